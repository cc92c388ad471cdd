//! Writes the containers that are otherwise only read, for tests.

use super::NIBBLE_TRACK;
use super::gcr::{DISK_BYTES, DOS_SECTOR, xor};
use super::shrinkit::CRC;
use std::collections::HashMap;
use std::io::Write;

fn disk_bytes(values: &[u8]) -> Vec<u8> {
    values
        .iter()
        .map(|&value| DISK_BYTES[usize::from(value)])
        .collect()
}

fn sector(address: &[u8], data: &[u8]) -> Vec<u8> {
    [
        b"\xd5\xaa\x96",
        address,
        b"\xde\xaa\xeb",
        &[0xff; 6],
        b"\xd5\xaa\xad",
        data,
        b"\xde\xaa\xeb",
        &[0xff; 14],
    ]
    .concat()
}

/// One turn of a 5.25 inch track, from its 4096 bytes in DOS order.
pub fn turn(track: u8, bytes: &[u8]) -> Vec<u8> {
    let encode = |physical: u8| {
        let page = &bytes[DOS_SECTOR[usize::from(physical)] * 256..][..256];
        let mut values = vec![0; 86];
        for (at, byte) in page.iter().enumerate() {
            values[at % 86] |= ((byte & 1) << 1 | byte >> 1 & 1) << (2 * (at / 86));
        }
        values.extend(page.iter().map(|byte| byte >> 2).chain([0]));
        let chained: Vec<u8> = [0]
            .iter()
            .chain(&values)
            .zip(&values)
            .map(|(last, next)| last ^ next)
            .collect();
        let address = [0xfe, track, physical, 0xfe ^ track ^ physical]
            .map(|byte| [byte >> 1 | 0xaa, byte | 0xaa]);
        sector(address.as_flattened(), &disk_bytes(&chained))
    };
    (0..16).flat_map(encode).chain([0xff; 40]).collect()
}

/// Each track starts at another place, so that fields wrap round its end.
pub fn nib(image: &[u8]) -> Vec<u8> {
    let ring = |(track, bytes): (u8, &[u8])| {
        let mut ring = turn(track, bytes);
        ring.resize(NIBBLE_TRACK, 0xff);
        ring.rotate_left(usize::from(track) * 131);
        ring
    };
    (0..).zip(image.chunks(4096)).flat_map(ring).collect()
}

fn sector_35(cylinder: u8, side: u8, number: u8, block: &[u8]) -> Vec<u8> {
    let mut sums = [0_u8; 3];
    let mut carry = false;
    let mut scrambled = Vec::new();
    for (at, &byte) in [0; 12].iter().chain(block).enumerate() {
        if at % 3 == 0 {
            carry = sums[2] >= 0x80;
            sums[2] = sums[2].rotate_left(1);
        }
        scrambled.push(byte ^ sums[(at + 2) % 3]);
        (sums[at % 3], carry) = sums[at % 3].carrying_add(byte, carry);
    }
    let split = |group: &[u8]| {
        let tops = (1..)
            .zip(group)
            .fold(0, |tops, (n, byte)| tops | (byte & 0xc0) >> (2 * n));
        [tops]
            .into_iter()
            .chain(group.iter().map(|byte| byte & 0x3f))
            .collect::<Vec<_>>()
    };
    let values: Vec<u8> = [number]
        .into_iter()
        .chain(scrambled.chunks(3).flat_map(split))
        .chain(split(&sums))
        .collect();
    let address = [cylinder & 0x3f, number, side << 5 | cylinder >> 6, 0x22];
    sector(
        &disk_bytes(&[&address[..], &[xor(&address)]].concat()),
        &disk_bytes(&values),
    )
}

/// A WOZ 2 file of a 140K image in DOS order, or of an 800K one.
pub fn woz(image: &[u8]) -> Vec<u8> {
    let mut info = [0; 60];
    let mut map = [0xff; 160];
    let mut blocks = image.chunks(512);
    let tracks: Vec<Vec<u8>> = if image.len() == 819_200 {
        info[1] = 2;
        info[37] = 2;
        let mut track = |n: u8| {
            (0..12 - n / 32)
                .flat_map(|number| sector_35(n / 2, n % 2, number, blocks.next().unwrap()))
                .collect()
        };
        (0..160).map(&mut track).collect()
    } else {
        info[1] = 1;
        info[37] = 1;
        (0..)
            .zip(image.chunks(4096))
            .map(|(track, bytes)| turn(track, bytes))
            .collect()
    };
    let mut table = Vec::new();
    let mut bits = Vec::new();
    for (index, track) in tracks.iter().enumerate() {
        let position = if tracks.len() == 160 {
            index
        } else {
            index * 4
        };
        map[position] = index as u8;
        table.extend(
            [3 + bits.len() / 512, track.len().div_ceil(512)]
                .iter()
                .flat_map(|&word| (word as u16).to_le_bytes()),
        );
        table.extend((track.len() as u32 * 8).to_le_bytes());
        bits.extend(track);
        bits.resize(bits.len().next_multiple_of(512), 0);
    }
    table.resize(1280, 0);
    let chunk =
        |name: &[u8], body: &[u8]| [name, &(body.len() as u32).to_le_bytes(), body].concat();
    let body = [
        chunk(b"INFO", &info),
        chunk(b"TMAP", &map),
        chunk(b"TRKS", &[table, bits].concat()),
    ]
    .concat();
    let mut crc = flate2::Crc::new();
    crc.update(&body);
    [b"WOZ2\xff\n\r\n", &crc.sum().to_le_bytes()[..], &body].concat()
}

/// A 2MG file with these fields, and a comment after its data.
pub fn two_img(format: u32, flags: u32, data: &[u8]) -> Vec<u8> {
    let fields = [0, 0, format, flags, 0, 64, data.len() as u32].map(u32::to_le_bytes);
    [b"2IMG", fields.as_flattened(), &[0; 32], data, b"a comment"].concat()
}

/// A `.gz` file.
pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn runs(chunk: &[u8]) -> Vec<u8> {
    let pieces = chunk
        .chunk_by(|a, b| a == b)
        .flat_map(|run| run.chunks(256));
    let short = pieces.flat_map(|run| {
        if run.len() > 3 || run[0] == 0xdb {
            vec![0xdb, run[0], (run.len() - 1) as u8]
        } else {
            run.to_vec()
        }
    });
    let packed: Vec<u8> = short.collect();
    if packed.len() < 4096 {
        packed
    } else {
        chunk.to_vec()
    }
}

fn lzw(bytes: &[u8]) -> Vec<u8> {
    let mut table = HashMap::new();
    let mut bits = Vec::new();
    let mut code = usize::from(bytes[0]);
    for next in bytes[1..].iter().copied().map(Some).chain([None]) {
        if let Some(&longer) = table.get(&(code, next)) {
            code = longer;
            continue;
        }
        let free = 0x101 + table.len();
        bits.extend((0..=free.ilog2()).map(|bit| (code >> bit & 1) as u8));
        table.insert((code, next), free);
        code = next.unwrap_or(0).into();
    }
    bits.chunks(8)
        .map(|bits| bits.iter().rev().fold(0, |byte, bit| byte << 1 | bit))
        .collect()
}

/// A ShrinkIt archive of a disk, or else of a file, packed by LZW/1.
pub fn shrinkit(disk: &[u8], is_disk: bool) -> Vec<u8> {
    let mut packed = [&CRC.checksum(disk).to_le_bytes()[..], &[254, 0xdb]].concat();
    for chunk in disk.chunks(4096).map(runs) {
        packed.extend([&(chunk.len() as u16).to_le_bytes()[..], &[1], &lzw(&chunk)].concat());
    }
    let mut record = [0; 74];
    // The header's size and one thread: data, packed by LZW/1.
    for (offset, value) in [(6, 58), (10, 1), (58, 2), (60, 2), (62, is_disk.into())] {
        record[offset] = value;
    }
    record[0x1a..0x1e].copy_from_slice(&(disk.len() as u32 / 512).to_le_bytes());
    record[70..].copy_from_slice(&(packed.len() as u32).to_le_bytes());
    let crc = CRC.checksum(&record[6..]).to_le_bytes();
    [
        b"N\xf5F\xe9l\xe5\0\0\x01",
        &[0; 39][..],
        b"N\xf5F\xd8",
        &crc,
        &record[6..],
        &packed,
    ]
    .concat()
}
