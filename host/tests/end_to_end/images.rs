//! `image`, against other programs' disks and against disks that are built here by hand.

use crate::world_with;
use retrohost_harness::{World, assert_has, noise};

fn world() -> World {
    world_with(&["adtpro", "amiga", "fdc", "virtdisk"])
}

/// Overwrites bytes of an image.
fn patch(world: &World, image: &str, changes: &[(usize, &[u8])]) {
    let mut bytes = world.get(image);
    for &(at, new) in changes {
        bytes[at..][..new.len()].copy_from_slice(new);
    }
    world.put(image, bytes);
}

#[test]
fn every_blank_disk_is_known_again_and_never_replaces_a_file() {
    let world = world();
    for (words, size, free) in [
        ("a.dsk altair-cpm", 337_568, 303_104),
        ("b.dsk altair-cpm --set disk=minidisk", 76_720, 62_464),
        ("c.dsk altair-cpm --set disk=8mb", 8_978_432, 2042 * 4096),
        ("DS2N01.DSK z80-cpm", 8 << 20, 2040 * 4096),
        ("d.dsk prodos", 143_360, 273 * 512),
        (
            "e.hdv prodos --set size=32M --set name=Hard.1",
            65_535 * 512,
            65_513 * 512,
        ),
        ("f.po dos33", 143_360, 528 * 256),
        ("g.adf amiga-ofs", 901_120, 1756 * 512),
        ("h.adf amiga-ffs --set size=1760K", 1_802_240, 3516 * 512),
    ] {
        let mut arguments = words.split(' ');
        let file = arguments.next().unwrap();
        let format = arguments.next().unwrap();
        let info = world.json(&format!("image new {words}"));
        assert_eq!(
            (&info["format"], &info["size"], &info["free"]),
            (&format.into(), &size.into(), &free.into())
        );
        assert_eq!(world.run(&format!("image ls {file} --json")).ok(), "[]\n");
        world
            .run(&format!("image new {words}"))
            .failed(1, "exists already");
    }
    world
        .run("image new x.woz dos33")
        .failed(2, "end its name in");
    world
        .run("image new x.po prodos --set name=1st")
        .failed(2, "a letter first");
    world.run("image new x.po prodoss").failed(2, "prodos");
    assert!(!world.path("x.po").exists() && !world.path("x.woz").exists());
}

#[test]
#[ignore = "needs amitools"]
fn amitools_fills_our_blank_disks_and_we_read_them_back() {
    let world = world();
    for (name, size) in [
        ("Empty", 0),
        ("S/Start up", 488),
        ("S/Deep/ä", 72 * 512 + 1),
        ("Big", 300_000),
    ] {
        world.put(format!("tree/{name}"), noise(size as u64, size));
    }
    for make in [
        "retrohost image new a.adf amiga-ofs",
        "retrohost image new a.adf amiga-ffs",
        "xdftool a.adf format X ffs+intl",
    ] {
        let fill = "xdfscan a.adf | grep -q ' ok ' && xdftool a.adf write tree/S + write tree/Big + write tree/Empty";
        world.shell(&format!("rm -rf a.adf out && {make} && {fill} && retrohost image get a.adf --to out && diff -r tree out")).finish().ok();
    }
}

#[test]
#[ignore = "needs cpmtools"]
fn we_read_what_cpmtools_puts_on_a_z80s_disk_under_any_name() {
    let world = world();
    world.put("file", noise(1, 70_016));
    for (reserved, name) in [
        (0, "DS0N01.DSK"),
        (1, "DS0N00.DSK"),
        (0, "data.img"),
        (1, "system.img"),
    ] {
        world.put("diskdefs", format!("diskdef z\nseclen 512\ntracks 512\nsectrk 32\nblocksize 4096\nmaxdir 512\nskew 0\nboottrk {reserved}\nos 2.2\nend\n"));
        world.run(&format!("image new {name} z80-cpm")).ok();
        world
            .shell(&format!("cpmcp -f z {name} file 3:big.com"))
            .finish()
            .ok();
        world
            .run(&format!("image get {name} 03..big.com --to {name}.out"))
            .ok();
        assert!(world.get(format!("{name}.out/03..BIG.COM")) == noise(1, 70_016));
    }
}

#[test]
fn an_altairs_file_is_found_in_both_sector_layouts_and_checked() {
    let world = world();
    let data = noise(1, 128);
    let sum = |bytes: &[u8]| [bytes.iter().fold(0_u8, |sum, &byte| sum.wrapping_add(byte))];
    world.run("image new a.dsk altair-cpm").ok();
    // Block 9 is record 16 of track 6, which is sector 1 before the step of 17.
    let mut directory = [0xe5; 128];
    directory[..32].copy_from_slice(b"\0../A    TXT\0\0\0\x01\x09\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0");
    let first = 2 * 4384;
    let block = 6 * 4384 + 17 * 137;
    let check = sum(&data);
    patch(
        &world,
        "a.dsk",
        &[
            (first + 3, &directory),
            (first + 132, &sum(&directory)),
            (block + 7, &data),
            (block + 4, &check),
        ],
    );
    world.run("image get a.dsk --to out").ok();
    assert_eq!(world.get("out/..%2fA.TXT"), data);
    patch(&world, "a.dsk", &[(block + 4, &[!check[0]])]);
    world
        .run("image get a.dsk --to again")
        .failed(1, "track 6 has a sector with a wrong checksum");
    assert!(world.list("again").is_empty());
}

#[test]
fn prodos_files_have_holes_and_a_looping_directory_is_an_error() {
    let world = world();
    world.run("image new a.po prodos").ok();
    let block = |number: usize| number * 512;
    let entry = 4 + 0x27;
    patch(
        &world,
        "a.po",
        &[
            (block(2) + entry, b"\xd3SUB"),
            (block(2) + entry + 0x11, &[10]),
            (block(10) + 4, b"\xe3SUB"),
            (block(10) + entry, b"\x22AB"),
            (block(10) + entry + 0x10, &[6, 11, 0, 2, 0, 2, 2]),
            (block(11) + 1, &[4]),
            (block(11) + 257, &[1]),
            (block(260), b"xyz"),
        ],
    );
    world.run("image get a.po sub --to out").ok();
    assert_eq!(world.get("out/SUB/AB"), [&[0; 512][..], b"xy"].concat());
    world
        .run("image get a.po --to out")
        .failed(1, "exists already");
    patch(&world, "a.po", &[(block(10) + 2, &[10])]);
    world.run("image ls a.po").failed(1, "loop at block 10");
}

#[test]
fn a_dos_binary_loses_its_header_and_one_bad_file_does_not_stop_the_rest() {
    let world = world();
    world.run("image new a.do dos33").ok();
    let sector = |track: usize, sector: usize| (track * 16 + sector) * 256;
    let entry = |list: u8, name: &str| {
        let mut entry = vec![18, list, 4];
        entry.extend(format!("{name:30}").bytes().map(|byte| byte | 0x80));
        entry
    };
    patch(
        &world,
        "a.do",
        &[
            (sector(17, 15) + 0x0b, &entry(1, "..")),
            (sector(17, 15) + 0x2e, &entry(3, "LOOP")),
            (sector(18, 1) + 0x0c, &[18, 2]),
            (sector(18, 2), b"\x00\x08\x03\x00abcd"),
            (sector(18, 3) + 1, &[18, 3]),
        ],
    );
    assert_has(
        &world
            .run("image ls a.do")
            .failed(1, "the image is damaged")
            .stdout,
        "$0800",
    );
    world
        .run("image get a.do --to out")
        .failed(1, "skipped LOOP");
    assert_eq!(world.text("out/%2e%2e"), "abc");
    patch(&world, "a.do", &[(sector(17, 0) + 1, &[17, 99])]);
    world
        .run("image ls a.do")
        .failed(1, "no track 17, sector 99");
}

#[test]
fn an_amiga_directory_that_holds_itself_is_an_error() {
    let world = world();
    world.run("image new a.adf amiga-ffs").ok();
    let root = 880 * 512;
    // One word goes up by as much as another goes down, so the checksum holds.
    patch(
        &world,
        "a.adf",
        &[
            (root + 24, &880_u32.to_be_bytes()),
            (root + 16, &880_u32.wrapping_neg().to_be_bytes()),
        ],
    );
    world
        .run("image ls a.adf")
        .failed(1, "the image is damaged");
}

#[test]
fn whatever_a_plugin_lists_nothing_leaves_the_folder() {
    let world = world_with(&["probe"]);
    world.put("n.img", "NOTEunruly");
    world.put("out/.keep", "");
    std::os::unix::fs::symlink("..", world.path("out/link")).unwrap();
    let refusals = world
        .run("image get n.img --to out")
        .failed(1, "skipped 4 files")
        .stderr;
    assert_eq!(refusals.matches("leads outside").count(), 4);
    assert_eq!(world.text("out/text"), "unruly");
}
