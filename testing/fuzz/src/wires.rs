//! Each plugin through its ABI. An input's first byte chooses the link.

use crate::steps::{FRAMED, KINDS, PAUSE, RAW, join, play, steps};
use retrohost_harness::amiga::{self, Amiga};
use retrohost_harness::{altair, apple, noise, ps2, z80};
use retrohost_mmce_bridge::frame::{FRAMING, HEADER};
use retrohost_plugin_api::LinkKind::{Serial, Tcp, Udp};
use retrohost_plugin_api::testkit::Rig;
use retrohost_plugin_api::{LinkKind, Value};
use retrohost_virtdisk_wire::serial::{Content, MAX_FRAME};
use retrohost_virtdisk_wire::{MESSAGE, Message};
use std::time::Duration;

/// The kind of link that the first byte chooses, and the rest of the input.
fn choose<'a>(input: &'a [u8], kinds: &[LinkKind]) -> (LinkKind, &'a [u8]) {
    match input.split_first() {
        Some((&first, rest)) => (kinds[usize::from(first) % kinds.len()], rest),
        None => (kinds[0], input),
    }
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
            (FRAMED, b"STAT\0\0\0\0"),
            (PAUSE, b""),
            (FRAMED, b"READ\x01\0\x10\0"),
            (FRAMED, b"WRIT\x01\0\x10\0"),
            (FRAMED, &[7; 16]),
        ],
    )]
}

// The kinds of step for ADTPro.
const ENVELOPE: u8 = FRAMED;
const DATA_PACKET: u8 = FRAMED + 1;
const PACKED_PAGE: u8 = FRAMED + 2;
const CHECKED_BLOCK: u8 = FRAMED + 3;
const CHECKED: u8 = FRAMED + 4;

pub fn adtpro(input: &[u8]) {
    let (link, input) = choose(input, &[Serial, Tcp, Udp]);
    let mut rig = Rig::new(&retrohost_adtpro::PLUGIN).link(link).start();
    for name in ["A.po", "SUB/B.po"] {
        rig.root.put(name, &noise(1, 4096));
    }
    rig.mount(1, "A.po", false);
    play(rig, input, |kind, bytes| match (kind, bytes) {
        (ENVELOPE, [command, payload @ ..]) => apple::envelope(*command, &[payload]),
        (DATA_PACKET, [block, count, data @ ..]) => {
            let size = apple::BLOCK * usize::from(1 + count % 26);
            apple::data((*block).into(), &fitted(data, size))
        }
        (PACKED_PAGE, _) => apple::packed(&fitted(bytes, 256)),
        (CHECKED_BLOCK, _) => apple::checked(&fitted(bytes, apple::BLOCK)),
        _ => apple::checked(bytes),
    });
}

pub fn adtpro_seeds() -> Vec<Vec<u8>> {
    let pause = (PAUSE, &[0; 9][..]);
    vec![
        join(
            0,
            &[
                (ENVELOPE, b"P\xc2\0\x02\0"),
                (DATA_PACKET, b"\0\0abc"),
                (DATA_PACKET, b"\x01\0"),
                (ENVELOPE, b"Y\0"),
                (ENVELOPE, b"D\0\0"),
                (ENVELOPE, b"C\xd3\xd5\xc2\0"),
            ],
        ),
        join(
            2,
            &[
                (ENVELOPE, b"Z\xc1\0"),
                (ENVELOPE, b"G\xc1\0\x02"),
                (ENVELOPE, b"K\x06\0\0"),
                (ENVELOPE, b"K\x15\x02\0"),
                (ENVELOPE, b"K\x06\x02\0"),
            ],
        ),
        join(
            0,
            &[
                (ENVELOPE, b"N\xc2\0\x18\x01"),
                (DATA_PACKET, b"\0\x19\xff\xd5\xaa\x96"),
                (ENVELOPE, b"B\xc2\0\x01\0"),
                (DATA_PACKET, b"\0\0a"),
            ],
        ),
        join(
            1,
            &[
                (CHECKED, b"\xc5\x03\x01\0"),
                (CHECKED, b"\xc5\x02\x01\0"),
                (CHECKED_BLOCK, b"data"),
            ],
        ),
        join(
            0,
            &[
                (RAW, b"\xd0\xc2\0\x01\0"),
                pause,
                (RAW, b"\x06\0\0\x02"),
                (PACKED_PAGE, b"a"),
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
                (PACKED_PAGE, b"a"),
                pause,
                (RAW, b"\xc4"),
                pause,
                (RAW, b"\xd2\xc1\0"),
            ],
        ),
    ]
}

// The kinds of step for VirtDisk.
const SECTOR_WRITE: u8 = FRAMED;
const WHOLE_MESSAGE: u8 = FRAMED + 2;

const READ_SECTOR_COMMAND: u8 = 0x09;
const WRITE_SECTOR_COMMAND: u8 = 0x0a;
/// Where a message's data begins.
const MESSAGE_DATA: usize = 22;
const FREE_ENTRY: u8 = 0xe5;

pub fn virtdisk(input: &[u8]) {
    let (link, input) = choose(input, &[Tcp, Serial]);
    let rig = Rig::new(&retrohost_virtdisk::PLUGIN)
        .link(link)
        .option("folder.DS0N01.DSK", "b");
    for name in ["DS0N00.DSK", "b/a.txt"] {
        rig.root.put(name, &noise(1, 1000));
    }
    play(rig.start(), input, |kind, bytes| {
        let bytes = match (kind, bytes) {
            // A sector of the folder's disk, most often of its directory.
            (SECTOR_WRITE..WHOLE_MESSAGE, [sector, data @ ..]) => {
                let mut entries = data.to_vec();
                entries.resize(z80::SECTOR, FREE_ENTRY);
                z80::request(
                    WRITE_SECTOR_COMMAND,
                    z80::DISK,
                    usize::from(sector % 64),
                    &entries,
                )
            }
            _ => fitted(bytes, MESSAGE),
        };
        let message = Message(bytes.try_into().unwrap());
        if link == Tcp {
            message.0.to_vec()
        } else {
            let id = message.0[MESSAGE_DATA].into();
            Content::Request(id, message)
                .encode(&mut [0; MAX_FRAME])
                .to_vec()
        }
    });
}

pub fn virtdisk_seeds() -> Vec<Vec<u8>> {
    let short = |command, name| z80::request(command, name, 1, &[])[..MESSAGE_DATA].to_vec();
    let entry = b"\0\0NEW     COM\0\0\0\x02\x04\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0";
    vec![
        join(
            0,
            &[
                (WHOLE_MESSAGE, &short(z80::SELECT, "DS0N00.DSK")),
                (WHOLE_MESSAGE, &short(z80::SEEK, "DS0N00.DSK")),
                (WHOLE_MESSAGE, &short(z80::READ, "DS0N00.DSK")),
            ],
        ),
        join(
            1,
            &[
                (WHOLE_MESSAGE, &short(READ_SECTOR_COMMAND, z80::DISK)),
                (SECTOR_WRITE, b"\x20data"),
                (SECTOR_WRITE, entry),
                (PAUSE, &[0; 25]),
                (SECTOR_WRITE, b"\0"),
                (PAUSE, &[0; 25]),
            ],
        ),
    ]
}

pub fn mmce(input: &[u8]) {
    let (link, input) = choose(input, &[Tcp, Serial]);
    let rig = Rig::new(&retrohost_mmce::PLUGIN).link(link);
    for name in ["a", "d/b"] {
        rig.root.put(name, &noise(1, 5000));
    }
    play(rig.start(), input, |kind, bytes| match bytes {
        [request, payload @ ..] if link == Serial => adapter_frame(*request, kind.into(), payload),
        _ => [&(bytes.len() as u16).to_le_bytes(), bytes].concat(),
    });
}

pub fn adapter_frame(kind: u8, id: u32, payload: &[u8]) -> Vec<u8> {
    const CRC_SIZE: usize = 4;
    let length = payload.len().min(FRAMING.largest - HEADER - CRC_SIZE);
    let mut buffer = [&[0; HEADER], &payload[..length], &[0; CRC_SIZE]].concat();
    FRAMING.seal(&mut buffer, kind, id, length).to_vec()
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
    transfers.map(|bytes| (FRAMED, bytes)).into()
}

pub fn mmce_seeds() -> Vec<Vec<u8>> {
    const OPEN: u8 = 3;
    const OPEN_FOLDER: u8 = 4;
    const READ: u8 = 7;
    const WRITE: u8 = 8;
    const ENTRY: u8 = 9;
    const RENAME: u8 = 14;
    const KEY: u8 = 1;
    let request = |kind: u8, count: u8, bytes: &[u8]| {
        [&[kind, KEY][..], &[0; 11], &[count, 0, 0, 0], bytes].concat()
    };
    let requests = [
        request(OPEN, ps2::BOTH | ps2::CREATE, b"a"),
        request(READ, 9, b""),
        request(WRITE, 0, b"x"),
        request(RENAME, 1, b"ac"),
        request(OPEN_FOLDER, 0, b"d"),
        request(ENTRY, 0, b""),
    ];
    // A step's kind becomes its frame's id, which must differ from the one before.
    let kinds = (FRAMED..KINDS).cycle();
    let steps: Vec<_> = kinds.zip(requests.iter().map(Vec::as_slice)).collect();
    vec![join(0, &transfers()), join(1, &steps)]
}

/// With an Amiga it is retrohost that asks, so an input's first byte chooses one of these calls.
const AMIGA_CALLS: [(&str, &[&str]); 6] = [
    ("volumes", &[]),
    ("get", &["DH0:", "copy"]),
    ("put", &["mine", "DH0:new"]),
    ("du", &["DH0:"]),
    ("rm", &["DH0:S"]),
    ("get", &[":DF0:Game.adf", "game"]),
];
/// In an acknowledgement and the frame after it: the low byte of the kind, and the start of the
/// payload.
const AMIGA_REPLY_KIND: usize = 5;
const AMIGA_REPLY_PAYLOAD: usize = 16;
const AMIGA_CRC_SIZE: usize = 4;

fn begin_amiga_call(first: u8) -> Rig {
    let mut rig = Rig::new(&retrohost_amiga::PLUGIN)
        .option("retries", 1)
        .start();
    rig.root.put("mine", &noise(1, 700));
    let (method, arguments) = AMIGA_CALLS[usize::from(first) % AMIGA_CALLS.len()];
    let arguments: Vec<_> = arguments.iter().copied().map(Value::from).collect();
    rig.begin_call(method, &arguments);
    rig
}

pub fn amiga(input: &[u8]) {
    let Some((&first, input)) = input.split_first() else {
        return;
    };
    let mut rig = begin_amiga_call(first);
    for (kind, bytes) in steps(input) {
        match (kind % 4, bytes) {
            (PAUSE, _) => rig.advance(Duration::from_secs(2)),
            (RAW, _) | (_, []) => rig.send(bytes),
            (_, [frame_kind, payload @ ..]) => {
                let frame = amiga::frame((*frame_kind).into(), payload);
                rig.send(&[b"PkOk", &frame[..]].concat());
            }
        }
    }
    rig.advance(Duration::from_secs(3600));
    assert!(rig.answer().is_some(), "the call never ends");
}

/// What both kinds of server answer to each call.
pub fn amiga_seeds() -> Vec<Vec<u8>> {
    (0..2 * AMIGA_CALLS.len() as u8)
        .map(record_amiga_call)
        .collect()
}

fn record_amiga_call(first: u8) -> Vec<u8> {
    const MAX_REPLIES: usize = 60;
    let mut rig = begin_amiga_call(first);
    let is_fts4 = usize::from(first) >= AMIGA_CALLS.len();
    let mut machine = Amiga::new(is_fts4);
    machine.add("S/go", &noise(2, 700));
    let mut replies = Vec::new();
    while rig.answer().is_none() && replies.len() < MAX_REPLIES {
        let reply = machine.respond_to(&rig.take());
        rig.send(&reply);
        let pause_ms = if reply.is_empty() { 100 } else { 0 };
        rig.advance(Duration::from_millis(pause_ms));
        if let Some(&kind) = reply.get(AMIGA_REPLY_KIND) {
            let payload = reply.get(AMIGA_REPLY_PAYLOAD..reply.len() - AMIGA_CRC_SIZE);
            replies.push([&[kind], payload.unwrap_or_default()].concat());
        }
    }
    let steps: Vec<_> = replies.iter().map(|reply| (FRAMED, &reply[..])).collect();
    join(first, &steps)
}

// The kinds of step for XMODEM.
const SHORT_BLOCK: u8 = FRAMED;
const LONG_BLOCK: u8 = FRAMED + 1;

const SOH: u8 = 0x01;
const STX: u8 = 0x02;
const EOT: u8 = 0x04;

pub fn xmodem(input: &[u8]) {
    let mut rig = Rig::new(&retrohost_xmodem::PLUGIN).start();
    rig.begin_call("receive", &["a".into()]);
    play(rig, input.get(1..).unwrap_or_default(), |kind, bytes| {
        let number = bytes.first().copied().unwrap_or(1);
        let start = if kind == SHORT_BLOCK { SOH } else { STX };
        let data = fitted(bytes, if start == SOH { 128 } else { 1024 });
        let crc = crc::Crc::<u16>::new(&crc::CRC_16_XMODEM).checksum(&data);
        [&[start, number, !number], &data[..], &crc.to_be_bytes()].concat()
    });
}

pub fn xmodem_seeds() -> Vec<Vec<u8>> {
    vec![join(
        0,
        &[
            (SHORT_BLOCK, b"\x01"),
            (LONG_BLOCK, b"\x02"),
            (RAW, &[EOT]),
            (RAW, &[EOT]),
        ],
    )]
}
