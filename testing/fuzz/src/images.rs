//! The image readers. Inputs are short, since each is laid over a blank disk, and checksums are put
//! right.

use crate::steps::{join, steps};
use crate::wires::fitted;
use retrohost_containers::altair::GEOMETRIES;
use retrohost_plugin_api::testkit::Rig;
use std::collections::HashSet;

const FLOPPY: usize = 143_360;

/// Whatever is listed has a path of its own that leads nowhere else, and comes out with the listed
/// size or not at all.
fn explore(rig: &Rig, formats: &[&str], name: &str, image: &[u8]) {
    rig.root.put(name, image);
    for format in formats {
        let Ok(Some(entries)) = rig.list_image(format, name) else {
            continue;
        };
        let mut seen = HashSet::new();
        for entry in &entries {
            assert!(
                entry
                    .path
                    .split('/')
                    .all(|part| !["", ".", ".."].contains(&part))
            );
            assert!(seen.insert(&entry.path));
        }
        for entry in entries.iter().filter(|entry| !entry.folder).take(4) {
            if let Ok(bytes) = rig.read_from_image(format, name, &entry.path) {
                assert!(bytes.len() as u64 == entry.size || entry.details.contains_key("link"));
            }
        }
    }
}

/// Each step goes to the start of the unit that its kind numbers.
fn overlay(image: &mut [u8], unit: usize, input: &[u8]) {
    for (place, bytes) in steps(input) {
        let start = usize::from(place) * unit % image.len();
        for (old, new) in image[start..].iter_mut().zip(bytes) {
            *old = *new;
        }
    }
}

pub fn apple(input: &[u8]) {
    const NAMES: [&str; 8] = [
        "a.po", "a.do", "a.2mg", "a.woz", "a.nib", "a.sdk", "a.po.gz", "a.dsk",
    ];
    let Some((first, input)) = input.split_first() else {
        return;
    };
    let rig = Rig::new(&retrohost_adtpro::PLUGIN);
    let name = NAMES[usize::from(first % 8)];
    let blank = |format, from: usize, unit| {
        rig.create_image(format, name, &serde_json::Map::new())
            .unwrap();
        let mut image = rig.root.get(name).unwrap();
        overlay(&mut image[from..], unit, input);
        image
    };
    let mut image = match name {
        "a.po" => blank("prodos", 0, 512),
        "a.do" => blank("dos33", 17 * 4096, 256),
        "a.dsk" => fitted(input, FLOPPY),
        _ => input.to_vec(),
    };
    // A WOZ with no checksum is read unchecked.
    if name == "a.woz"
        && let Some(checksum) = image.get_mut(8..12)
    {
        checksum.fill(0);
    }
    explore(&rig, &["prodos", "dos33"], name, &image);
}

pub fn apple_seeds() -> Vec<Vec<u8>> {
    let entry =
        |start: &[u8], key| [fitted(start, 16), fitted(&[6, key, 0, 2, 0, 2, 2], 23)].concat();
    let directory = [
        vec![0; 4],
        entry(b"\xe1S", 0),
        entry(b"\x31T", 11),
        entry(b"\x51F", 13),
    ]
    .concat();
    let catalog = [
        &[0; 11][..],
        &[18, 0, 4, 0xc1],
        &[0xa0; 31],
        &[18, 0, 0, 0xc2],
    ]
    .concat();
    vec![
        join(
            0,
            &[
                (3, &[vec![2, 0, 0, 0], entry(b"\xd1S", 10)].concat()),
                (10, &directory),
                (11, &[12]),
                (12, &[9]),
                (13, &[1, 9, 0, 1, 0, 5]),
            ],
        ),
        join(1, &[(15, &catalog), (16, &[fitted(&[], 12), vec![18, 1]].concat()), (17, &[0, 8, 3, 0])]),
        [&b"\x022IMG\0\0\0\0\x40\0\x01\0\x01\0\0\0\0\0\0\0\x03\0\0\0\x40"[..], &[0; 1600]].concat(),
        b"\x03WOZ2\xff\n\r\n\0\0\0\0INFO\x02\0\0\0\x02\x01TMAP\x01\0\0\0\0TRKS\x08\0\0\0\0\0\x01\0\x40\0\0\0"
            .to_vec(),
        [&b"\x05\x4e\xf5\x46\xe9\x6c\xe5\0\0\x01"[..], &[0; 39], b"\x4e\xf5\x46\xd8", &[0; 100]].concat(),
    ]
}

pub fn amiga(input: &[u8]) {
    let Some((first, input)) = input.split_first() else {
        return;
    };
    let mut image = vec![0; 32 * 512];
    overlay(&mut image, 512, input);
    for block in image.as_chunks_mut::<512>().0 {
        let sum = block.as_chunks().0.iter().fold(0_u32, |sum, word| {
            sum.wrapping_add(u32::from_be_bytes(*word))
        });
        let check = u32::from_be_bytes(block[20..24].try_into().unwrap()).wrapping_sub(sum);
        block[20..24].copy_from_slice(&check.to_be_bytes());
    }
    image[..4].copy_from_slice(&[b'D', b'O', b'S', first % 8]);
    explore(
        &Rig::new(&retrohost_amiga::PLUGIN),
        &["amiga-ofs", "amiga-ffs"],
        "a.adf",
        &image,
    );
}

pub fn amiga_seeds() -> Vec<Vec<u8>> {
    let block = |words: &[(usize, i32)]| {
        let mut block = [[0; 4]; 128];
        for &(index, value) in words {
            block[index] = value.to_be_bytes();
        }
        block.concat()
    };
    let name = (108, 0x0141_0000);
    let blocks = [
        (16, block(&[(0, 2), (6, 2), (78, -1), (79, 17), (127, 1)])),
        (2, block(&[(0, 2), (6, 3), name, (124, 7), (127, 2)])),
        (
            3,
            block(&[
                (0, 2),
                (2, 1),
                (77, 4),
                (81, 600),
                name,
                (126, 5),
                (127, -3),
            ]),
        ),
        (4, block(&[(0, 8), (1, 3), (3, 488)])),
        (5, block(&[(0, 16), (2, 1), (77, 6)])),
        (6, block(&[(0, 8), (1, 3), (3, 112)])),
        (7, block(&[(0, 2), name, (117, 3), (127, -4)])),
    ];
    [0, 1]
        .map(|flavour| {
            join(
                flavour,
                &blocks.each_ref().map(|(place, block)| (*place, &block[..])),
            )
        })
        .into()
}

pub fn cpm(input: &[u8]) {
    let Some((first, directory)) = input.split_first() else {
        return;
    };
    if let Some(disk) = GEOMETRIES[..2].get(usize::from(first % 4)) {
        let mut tracks: Vec<_> = (0..disk.tracks)
            .map(|track| disk.blank_track(track, 0xe5))
            .collect();
        for (record, bytes) in directory.as_chunks().0.iter().take(16).enumerate() {
            disk.sector_of(record).write(
                &mut tracks[usize::from(disk.sector_of(record).track)],
                bytes,
            );
        }
        explore(
            &Rig::new(&retrohost_fdc::PLUGIN),
            &["altair-cpm"],
            "a.dsk",
            &tracks.concat(),
        );
    } else {
        let image = [directory, &vec![0xe5; 40_000]].concat();
        explore(
            &Rig::new(&retrohost_virtdisk::PLUGIN),
            &["z80-cpm"],
            ["DS0N01.DSK", "DS2N00.DSK"][usize::from(first % 2)],
            &image,
        );
    }
}

pub fn cpm_seeds() -> Vec<Vec<u8>> {
    let entries = [
        fitted(b"\0A       TXT\0\0\0\x80\x04", 32),
        fitted(b"\0A       TXT\x01\0\0\x01\x05", 32),
        vec![0xe5; 64],
    ]
    .concat();
    (0..3)
        .map(|disk| [&[disk], &entries[..]].concat())
        .collect()
}
