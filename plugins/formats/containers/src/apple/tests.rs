use super::*;
use retrohost_plugin_api::testkit::Scratch;
use retrohost_plugin_api::{ErrorKind, Result};

/// Few enough values to pack well, and some long runs.
fn disk(blocks: usize) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(blocks as u64);
    let byte = |at: usize| {
        if at % 4096 > 3000 {
            0
        } else {
            [0x00, 0x41, 0xdb, 0xff, 0x96][random.usize(..5)]
        }
    };
    (0..blocks * BLOCK).map(byte).collect()
}

fn blocks_of(name: &str, contents: &[u8]) -> Result<Vec<u8>> {
    let store = Scratch::default();
    store.put(name, contents);
    let file = store.open(name);
    let image = Image::examine(&file, None)?;
    image.read(&file, 0, usize::from(image.blocks()) * 2)
}

/// A file of each kind that holds `blocks`, a 140K disk.
fn every_format(blocks: &[u8]) -> Vec<(&'static str, Vec<u8>)> {
    let sectors = Order::Dos.convert(blocks);
    vec![
        ("a.po", blocks.to_vec()),
        ("a.DO", sectors.clone()),
        ("a.dsk.gz", encode::gzip(&sectors)),
        ("a.nib", encode::nib(&sectors)),
        ("a.woz", encode::woz(&sectors)),
        ("a.woz.gz", encode::gzip(&encode::woz(&sectors))),
        ("a.sdk", encode::shrinkit(blocks, true)),
        ("sectors.2mg", encode::two_img(0, 0, &sectors)),
        ("blocks.2mg", encode::two_img(1, 0, blocks)),
        ("nibbles.2mg", encode::two_img(2, 0, &encode::nib(&sectors))),
    ]
}

#[test]
fn every_format_gives_the_same_blocks_for_35_tracks_and_for_40() {
    for blocks in [disk(280), disk(320)] {
        for (name, contents) in every_format(&blocks) {
            assert!(blocks_of(name, &contents).unwrap() == blocks, "{name}");
        }
    }
}

#[test]
fn a_woz_of_a_two_sided_disk_gives_its_blocks() {
    assert!(blocks_of("a.woz", &encode::woz(&disk(1600))).unwrap() == disk(1600));
}

#[test]
fn a_file_system_outweighs_the_extension() {
    let mut blocks = disk(280);
    for (at, byte) in [(0, 0), (1, 0), (4, 0xf4), (0x23, 0x27), (0x24, 0x0d)] {
        blocks[1024 + at] = byte;
    }
    assert!(blocks_of("a.dsk", &blocks).unwrap() == blocks);
    assert!(blocks_of("a.po", &Order::Dos.convert(&blocks)).unwrap() == blocks);
}

#[test]
fn what_is_no_disk_is_refused_with_its_reason() {
    let sectors = disk(280);
    let changed = |mut bytes: Vec<u8>, at: usize| {
        bytes[at] = if bytes[at] == 0x96 { 0x97 } else { 0x96 };
        bytes
    };
    for (name, contents, reason) in [
        ("a.po", vec![], "it has 0 bytes"),
        ("a.po", vec![0; 513], "it has 513 bytes"),
        (
            "a.nib",
            changed(encode::nib(&sectors), 100),
            "track 0 sector 0 cannot be decoded",
        ),
        (
            "a.woz",
            changed(encode::woz(&sectors), 5000),
            "checksum is wrong",
        ),
        (
            "a.sdk",
            changed(encode::shrinkit(&sectors, true), 5000),
            "archive is damaged",
        ),
        (
            "a.shk",
            encode::shrinkit(&sectors, false),
            "archive of files",
        ),
        (
            "a.2mg",
            encode::two_img(1, 0, &sectors)[..9999].to_vec(),
            "points outside",
        ),
        (
            "a.gz",
            encode::gzip(&sectors)[..9999].to_vec(),
            "cannot be unzipped",
        ),
        (
            "a.gz",
            encode::gzip(&vec![0; 1 << 20]).repeat(34),
            "more than 32 MiB",
        ),
    ] {
        let error = blocks_of(name, &contents).map(drop).unwrap_err();
        assert!(
            error.is(ErrorKind::Unsupported) && error.to_string().contains(reason),
            "{name}: {error}"
        );
    }
}

#[test]
fn a_damaged_file_is_read_or_refused_but_never_panics() {
    let mut random = fastrand::Rng::with_seed(5);
    for (name, sound) in every_format(&disk(280)) {
        for round in 0..24 {
            let mut contents = sound.clone();
            if name == "a.woz" {
                // Zero means that there is no checksum.
                contents[8..12].fill(0);
            }
            let header_size = [64, 300, 1600][round % 3];
            for _ in 0..4 {
                contents[random.usize(..header_size)] = random.u8(..);
            }
            if round % 4 == 0 {
                contents.truncate(random.usize(..contents.len()));
            }
            if let Err(error) = blocks_of(name, &contents) {
                assert!(error.is(ErrorKind::Unsupported), "{name}: {error}");
            }
        }
    }
}

#[test]
fn a_write_changes_its_block_alone_and_never_an_encoded_or_locked_file() {
    let before = disk(280);
    let store = Scratch::default();
    let mut after = before.clone();
    after[9 * BLOCK..10 * BLOCK].fill(7);
    let locked = ("locked.2mg", encode::two_img(1, 1 << 31, &before));
    let expected = every_format(&after).into_iter().chain([locked.clone()]);
    for ((name, old), (_, new)) in every_format(&before)
        .into_iter()
        .chain([locked])
        .zip(expected)
    {
        store.put(name, &old);
        let file = store.open(name);
        let is_writable = ["a.po", "a.DO", "sectors.2mg", "blocks.2mg"].contains(&name);
        assert_eq!(
            Image::examine(&file, None)
                .unwrap()
                .write(&file, 9, &[7; BLOCK])
                .is_ok(),
            is_writable,
            "{name}"
        );
        assert!(
            store.get(name).unwrap() == if is_writable { new } else { old },
            "{name}"
        );
    }
}
