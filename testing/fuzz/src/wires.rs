//! Each plugin through its ABI. An input's first byte chooses the link.

use crate::steps::{PAUSE, RAW, join, play, steps};
use retrohost_harness::amiga::{self, Amiga};
use retrohost_harness::{altair, apple, noise, z80};
use retrohost_mmce_bridge::frame::FRAMING;
use retrohost_plugin_api::LinkKind::{Serial, Tcp, Udp};
use retrohost_plugin_api::testkit::Rig;
use retrohost_plugin_api::{LinkKind, Value};
use retrohost_virtdisk_wire::serial::{Content, MAX_FRAME};
use retrohost_virtdisk_wire::{MESSAGE, Message};
use std::time::Duration;

fn choose<'a>(input: &'a [u8], kinds: &[LinkKind]) -> (LinkKind, &'a [u8]) {
    input
        .split_first()
        .map_or((kinds[0], input), |(first, rest)| {
            (kinds[usize::from(*first) % kinds.len()], rest)
        })
}

/// `bytes`, cut or filled up to a length.
pub fn fitted(bytes: &[u8], length: usize) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    bytes.resize(length, 0);
    bytes
}

pub fn fdc(input: &[u8]) {
    let (link, input) = choose(input, &[Serial, Tcp]);
    let mut rig = Rig::new(&retrohost_fdc::PLUGIN).link(link).start();
    rig.root.put("a.dsk", &[0; 2 * altair::TRACK]);
    rig.mount(0, "a.dsk", false);
    rig.mount(1, "a.dsk", true);
    play(rig, input, |_, bytes| altair::sealed(bytes));
}

pub fn fdc_seeds() -> Vec<Vec<u8>> {
    vec![join(
        0,
        &[
            (3, b"STAT\0\0\0\0"),
            (PAUSE, b""),
            (3, b"READ\x01\0\x10\0"),
            (3, b"WRIT\x01\0\x10\0"),
            (3, &[7; 16]),
        ],
    )]
}

pub fn adtpro(input: &[u8]) {
    let (link, input) = choose(input, &[Serial, Tcp, Udp]);
    let mut rig = Rig::new(&retrohost_adtpro::PLUGIN).link(link).start();
    ["A.po", "SUB/B.po"]
        .iter()
        .for_each(|name| rig.root.put(name, &noise(1, 4096)));
    rig.mount(1, "A.po", false);
    play(rig, input, |kind, bytes| match (kind, bytes) {
        (3, [command, payload @ ..]) => apple::envelope(*command, &[payload]),
        (4, [block, count, data @ ..]) => apple::data(
            (*block).into(),
            &fitted(data, 512 * usize::from(1 + count % 26)),
        ),
        (5, _) => apple::packed(&fitted(bytes, 256)),
        (6, _) => apple::checked(&fitted(bytes, 512)),
        _ => apple::checked(bytes),
    });
}

pub fn adtpro_seeds() -> Vec<Vec<u8>> {
    let pause = (PAUSE, &[0; 9][..]);
    vec![
        join(
            0,
            &[
                (3, b"P\xc2\0\x02\0"),
                (4, b"\0\0abc"),
                (4, b"\x01\0"),
                (3, b"Y\0"),
                (3, b"D\0\0"),
                (3, b"C\xd3\xd5\xc2\0"),
            ],
        ),
        join(
            2,
            &[
                (3, b"Z\xc1\0"),
                (3, b"G\xc1\0\x02"),
                (3, b"K\x06\0\0"),
                (3, b"K\x15\x02\0"),
                (3, b"K\x06\x02\0"),
            ],
        ),
        join(
            0,
            &[
                (3, b"N\xc2\0\x18\x01"),
                (4, b"\0\x19\xff\xd5\xaa\x96"),
                (3, b"B\xc2\0\x01\0"),
                (4, b"\0\0a"),
            ],
        ),
        join(
            1,
            &[(7, b"\xc5\x03\x01\0"), (7, b"\xc5\x02\x01\0"), (6, b"data")],
        ),
        join(
            0,
            &[
                (RAW, b"\xd0\xc2\0\x01\0"),
                pause,
                (RAW, b"\x06\0\0\x02"),
                (5, b"a"),
                (RAW, b"\xc7\xc1\0"),
                pause,
                (RAW, b"\x06\0\0\x02"),
            ],
        ),
        join(
            0,
            &[
                (RAW, b"\xd3\xc3\0"),
                pause,
                (RAW, b"\x06"),
                (5, b"a"),
                pause,
                (RAW, b"\xc4"),
                pause,
                (RAW, b"\xd2\xc1\0"),
            ],
        ),
    ]
}

pub fn virtdisk(input: &[u8]) {
    let (link, input) = choose(input, &[Tcp, Serial]);
    let rig = Rig::new(&retrohost_virtdisk::PLUGIN)
        .link(link)
        .option("folder.DS0N01.DSK", "b");
    ["DS0N00.DSK", "b/a.txt"]
        .iter()
        .for_each(|name| rig.root.put(name, &noise(1, 1000)));
    play(rig.start(), input, |kind, bytes| {
        let bytes = match (kind, bytes) {
            // A sector of the folder's disk, most often of its directory.
            (3 | 4, [sector, data @ ..]) => {
                let entries = data
                    .iter()
                    .copied()
                    .chain(std::iter::repeat(0xe5))
                    .take(z80::SECTOR)
                    .collect::<Vec<_>>();
                z80::request(0x0a, z80::DISK, usize::from(sector % 64), &entries)
            }
            _ => fitted(bytes, MESSAGE),
        };
        let message = Message(bytes.try_into().unwrap());
        if link == Tcp {
            message.0.to_vec()
        } else {
            Content::Request(message.0[22].into(), message)
                .encode(&mut [0; MAX_FRAME])
                .to_vec()
        }
    });
}

pub fn virtdisk_seeds() -> Vec<Vec<u8>> {
    let short = |command, name| z80::request(command, name, 1, &[])[..22].to_vec();
    let entry = b"\0\0NEW     COM\0\0\0\x02\x04\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0";
    vec![
        join(
            0,
            &[
                (5, &short(z80::SELECT, "DS0N00.DSK")),
                (5, &short(z80::SEEK, "DS0N00.DSK")),
                (5, &short(z80::READ, "DS0N00.DSK")),
            ],
        ),
        join(
            1,
            &[
                (5, &short(9, z80::DISK)),
                (3, b"\x20data"),
                (3, entry),
                (PAUSE, &[0; 25]),
                (3, b"\0"),
                (PAUSE, &[0; 25]),
            ],
        ),
    ]
}

pub fn mmce(input: &[u8]) {
    let (link, input) = choose(input, &[Tcp, Serial]);
    let rig = Rig::new(&retrohost_mmce::PLUGIN).link(link);
    ["a", "d/b"]
        .iter()
        .for_each(|name| rig.root.put(name, &noise(1, 5000)));
    play(rig.start(), input, |kind, bytes| match bytes {
        [request, payload @ ..] if link == Serial => adapter_frame(*request, kind.into(), payload),
        _ => [&(bytes.len() as u16).to_le_bytes(), bytes].concat(),
    });
}

pub fn adapter_frame(kind: u8, id: u32, payload: &[u8]) -> Vec<u8> {
    let payload = &payload[..payload.len().min(FRAMING.largest - 16)];
    FRAMING
        .seal(
            &mut [&[0; 12], payload, &[0; 4]].concat(),
            kind,
            id,
            payload.len(),
        )
        .to_vec()
}

/// What a console sends to open, read, write and list.
pub fn transfers() -> Vec<(u8, &'static [u8])> {
    let transfers: [&[u8]; 17] = [
        b"\x8b\x40\xff\x22\xff",
        b"a\0",
        &[0xff; 3],
        b"\x8b\x42\xff\0\x01\0\0\0\x09\xff",
        &[0xff; 9],
        &[0xff; 6],
        b"\x8b\x43\xff\0\x01\0\0\0\x02\xff",
        &[0xff; 2],
        b"ab",
        &[0xff; 2],
        &[0xff; 6],
        b"\x8b\x49\xff\xff",
        b"d\0",
        &[0xff; 3],
        b"\x8b\x4b\xff\x02\xff",
        &[0xff; 42],
        &[0xff; 2],
    ];
    transfers.map(|bytes| (3, bytes)).into()
}

pub fn mmce_seeds() -> Vec<Vec<u8>> {
    let request = |kind: u8, count: u8, bytes: &[u8]| {
        [&[kind, 1][..], &[0; 11], &[count, 0, 0, 0], bytes].concat()
    };
    let frames = [
        request(3, 0x22, b"a"),
        request(7, 9, b""),
        request(8, 0, b"x"),
        request(14, 1, b"ac"),
        request(4, 0, b"d"),
        request(9, 0, b""),
    ];
    vec![
        join(0, &transfers()),
        join(
            1,
            &(3..8)
                .cycle()
                .zip(frames.iter().map(Vec::as_slice))
                .collect::<Vec<_>>(),
        ),
    ]
}

/// Here retrohost asks, so the first byte chooses a call.
fn calling(first: u8) -> Rig {
    const CALLS: [&str; 6] = [
        "volumes",
        "get|DH0:|copy",
        "put|mine|DH0:new",
        "du|DH0:",
        "rm|DH0:S",
        "get|:DF0:Game.adf|game",
    ];
    let mut rig = Rig::new(&retrohost_amiga::PLUGIN)
        .option("retries", 1)
        .start();
    rig.root.put("mine", &noise(1, 700));
    let words: Vec<Value> = CALLS[usize::from(first) % CALLS.len()]
        .split('|')
        .map(Value::from)
        .collect();
    rig.begin_call(words[0].as_str().unwrap(), &words[1..]);
    rig
}

pub fn amiga(input: &[u8]) {
    let Some((&first, input)) = input.split_first() else {
        return;
    };
    let mut rig = calling(first);
    for (kind, bytes) in steps(input) {
        match (kind % 4, bytes) {
            (PAUSE, _) => rig.advance(Duration::from_secs(2)),
            (2 | 3, [kind, payload @ ..]) => {
                rig.send(&[b"PkOk", &amiga::frame((*kind).into(), payload)[..]].concat())
            }
            _ => rig.send(bytes),
        }
    }
    rig.advance(Duration::from_secs(3600));
    assert!(rig.answer().is_some(), "the call never ends");
}

/// What both kinds of server answer to each call.
pub fn amiga_seeds() -> Vec<Vec<u8>> {
    let record = |first: u8| {
        let (mut rig, mut machine, mut replies) =
            (calling(first), Amiga::new(first >= 6), Vec::new());
        machine.add("S/go", &noise(2, 700));
        while rig.answer().is_none() && replies.len() < 60 {
            let reply = machine.hear(&rig.take());
            rig.send(&reply);
            rig.advance(Duration::from_millis(if reply.is_empty() {
                100
            } else {
                0
            }));
            replies.extend(reply.get(5).map(|kind| {
                [&[*kind], reply.get(16..reply.len() - 4).unwrap_or_default()].concat()
            }));
        }
        join(
            first,
            &replies
                .iter()
                .map(|reply| (3, &reply[..]))
                .collect::<Vec<_>>(),
        )
    };
    (0..12).map(record).collect()
}

pub fn xmodem(input: &[u8]) {
    let mut rig = Rig::new(&retrohost_xmodem::PLUGIN).start();
    rig.begin_call("receive", &["a".into()]);
    play(rig, input.get(1..).unwrap_or_default(), |kind, bytes| {
        let (number, data) = (
            bytes.first().copied().unwrap_or(1),
            fitted(bytes, if kind == 3 { 128 } else { 1024 }),
        );
        let crc = crc::Crc::<u16>::new(&crc::CRC_16_XMODEM)
            .checksum(&data)
            .to_be_bytes();
        [
            &[if kind == 3 { 1 } else { 2 }, number, !number],
            &data[..],
            &crc,
        ]
        .concat()
    });
}

pub fn xmodem_seeds() -> Vec<Vec<u8>> {
    vec![join(
        0,
        &[(3, b"\x01"), (4, b"\x02"), (RAW, b"\x04"), (RAW, b"\x04")],
    )]
}
