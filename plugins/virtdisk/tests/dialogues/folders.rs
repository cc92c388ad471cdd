//! A folder served as a CP/M disk.

use crate::*;

/// In a directory entry, the byte and the bit of the read-only flag.
const READ_ONLY_BYTE: usize = 9;
const READ_ONLY_BIT: u8 = 0x80;

fn with_files(files: &[(&str, &[u8])]) -> Cpm<Board> {
    Cpm::new(Board::with_folder(files))
}

#[track_caller]
fn assert_folder(cpm: &mut Cpm<Board>, files: &[(&str, &[u8])]) {
    let folder = cpm.bridge.folder();
    let wanted: BTreeMap<String, Vec<u8>> = files
        .iter()
        .map(|&(name, data)| (name.into(), data.into()))
        .collect();
    assert_eq!(
        folder.keys().collect::<Vec<_>>(),
        wanted.keys().collect::<Vec<_>>()
    );
    assert!(folder == wanted, "the contents differ");
}

#[test]
fn changes_raise_events_and_end_in_one_drive_idle() {
    let mut cpm = with_files(&[("Old.txt", b"odd length"), ("gone", b"x")]);
    cpm.save("NEW.COM", &noise(1, 256), &mut |_| ());
    cpm.rename("OLD.TXT", "OLD.BAK", &mut |_| ());
    cpm.erase("GONE", &mut |_| ());
    assert_folder(
        &mut cpm,
        &[("new.com", &noise(1, 256)), ("old.bak", b"odd length")],
    );
    cpm.bridge.rig().advance(SECOND * 60);
    assert_eq!(
        cpm.bridge.event_names(),
        [
            "file.received",
            "file.removed",
            "file.received",
            "file.removed",
            "drive.idle"
        ]
    );
}

#[test]
fn a_file_reaches_the_folder_in_two_seconds_though_the_machine_never_pauses() {
    let mut cpm = with_files(&[]);
    cpm.save("FIRST", &noise(1, 128), &mut |_| ());
    cpm.save("SECOND", &noise(2, 39 * SECTOR), &mut |cpm| {
        cpm.bridge.rig().advance(SECOND / 20);
    });
    assert_eq!(cpm.bridge.rig().root.get("b/first"), Some(noise(1, 128)));
}

#[test]
fn a_slow_rename_never_shows_half_a_file() {
    let data = noise(1, 1_000_001);
    let mut cpm = with_files(&[("long", &data)]);
    cpm.rename("LONG", "WIDE", &mut |cpm| {
        cpm.bridge.rig().advance(SECOND / 2);
        let root = &cpm.bridge.rig().root;
        assert!(root.files().len() == 1 && root.get(&root.files()[0]).unwrap() == data);
    });
    assert_folder(&mut cpm, &[("wide", &data)]);
}

#[test]
fn files_that_are_not_shown_are_never_touched() {
    let huge = vec![1; 8 << 20];
    let hidden = [
        ("a long name", b"1".as_slice()),
        ("twin", b"2"),
        (".rc", b"3"),
        ("sub/x", b"4"),
    ];
    let mut cpm = with_files(
        &[
            &hidden[..],
            &[("TWIN", b"shown"), ("huge", &huge), ("z", b"fits")],
        ]
        .concat(),
    );
    assert_eq!(cpm.count_files(), 2);
    assert_eq!(
        cpm.bridge.rig().status("DS0N01.DSK not shown")[1],
        "huge: no room"
    );
    for name in ["TWIN", "Z"] {
        cpm.erase(name, &mut |_| ());
    }
    cpm.bridge.folder();
    for name in ["TWIN", "HUGE", "SUB", "a/b"] {
        cpm.save(name, &[7; 128], &mut |_| ());
    }
    let saved = ["twin.z80-1", "huge.z80-1", "sub.z80-1", "a_b.z80-1"]
        .map(|name| (name, [7; 128].as_slice()));
    assert_folder(
        &mut cpm,
        &[&hidden[..], &saved, &[("huge", &huge)]].concat(),
    );
    cpm.bridge.crash();
    cpm.log_in();
    assert_eq!(cpm.count_files(), 4);
    assert_eq!(cpm.read("a/b"), Some(vec![7; 128]));
}

#[test]
fn when_both_sides_change_a_file_both_versions_are_kept() {
    let mut cpm = with_files(&[("both", &[0; SECTOR]), ("erased", b"old")]);
    for path in ["b/both", "b/erased"] {
        cpm.bridge.rig().root.put(path, b"host");
    }
    cpm.patch("BOTH", 0, &[1; SECTOR]);
    cpm.erase("ERASED", &mut |_| ());
    cpm.select();
    assert_folder(
        &mut cpm,
        &[
            ("both", b"host"),
            ("both.z80-1", &[1; SECTOR]),
            ("erased", b"host"),
        ],
    );
    assert!(
        cpm.bridge
            .event_names()
            .contains(&"virtdisk.conflict".into())
    );
}

#[test]
fn a_host_file_gives_way_when_a_full_disk_makes_the_machine_take_its_blocks() {
    for has_looked in [false, true] {
        let filler = vec![1; 2040 * 4096];
        let late = noise(1, 4 * 4096);
        let saved = noise(2, 2 * 4096);
        let mut cpm = with_files(&[("filler", &filler)]);
        cpm.bridge.rig().root.put("b/late", &late);
        cpm.select();
        // It can save without reading the directory, and has not logged the drive in either way.
        cpm.caches = !has_looked;
        if has_looked {
            cpm.look();
        }
        cpm.save("SAVED", &saved, &mut |cpm| cpm.bridge.rig().advance(SECOND));
        let folder = cpm.bridge.folder();
        assert!(folder["late"] == late && folder["saved"] == saved && folder["filler"] == filler);
        cpm.log_in();
        assert!(cpm.read("SAVED") == Some(saved));
    }
}

#[test]
fn an_extent_for_a_version_that_the_host_has_replaced_does_not_join_the_new_one() {
    let mut cpm = with_files(&[("log", b"old")]);
    cpm.bridge.rig().root.put("b/log", b"host");
    cpm.select();
    let mut sector = cpm.bridge.read_sector(DISK, 0);
    // The second slot gets extent 2 of LOG, with one record in block 4.
    sector[32..64]
        .copy_from_slice(&[b"\0LOG        \x02\0\0\x01\x04".as_slice(), &[0; 15]].concat());
    cpm.bridge.write_sector(DISK, 0, &sector);
    assert_eq!(cpm.bridge.folder()["log"], b"host");
    assert!(
        cpm.bridge
            .event_names()
            .contains(&"virtdisk.conflict".into())
    );
}

#[test]
fn a_hidden_file_with_the_same_contents_is_not_taken_over() {
    let mut cpm = with_files(&[("A", b"same"), ("a", b"same")]);
    for (old, new) in [("A", "B"), ("B", "A")] {
        cpm.rename(old, new, &mut |_| ());
        cpm.bridge.folder();
    }
    cpm.erase("A", &mut |_| ());
    assert_folder(&mut cpm, &[("a", b"same")]);
}

#[test]
fn a_file_that_fills_the_disk_is_updated_under_its_own_name() {
    let mut data = vec![0; 2044 * 4096];
    let mut cpm = with_files(&[("base", &data)]);
    cpm.patch("BASE", 0, &[1; SECTOR]);
    data[..SECTOR].fill(1);
    assert_folder(&mut cpm, &[("base", &data)]);
}

#[test]
fn what_the_folder_cannot_take_waits_on_the_disk() {
    let mut cpm = with_files(&[("a", &[0; SECTOR])]);
    cpm.bridge.rig().root.fail_writes(Some(ErrorKind::Full));
    cpm.patch("A", 0, &[1; SECTOR]);
    assert_folder(&mut cpm, &[("a", &[0; SECTOR])]);
    cpm.log_in();
    assert_eq!(cpm.read("A"), Some(vec![1; SECTOR]));
    assert_eq!(cpm.bridge.rig().status("DS0N01.DSK unsaved"), json!(["A"]));
    cpm.bridge.rig().root.fail_writes(None);
    cpm.bridge.rig().advance(SECOND * 5);
    assert_folder(&mut cpm, &[("a", &[1; SECTOR])]);
}

#[test]
fn a_crash_between_the_folder_and_the_ledger_makes_no_second_copy() {
    let mut cpm = with_files(&[("a", &[0; SECTOR]), ("b", b"moves"), ("c", b"goes")]);
    cpm.patch("A", 0, &[1; SECTOR]);
    cpm.rename("B", "D", &mut |_| ());
    cpm.erase("C", &mut |_| ());
    cpm.save("E", &[2; 128], &mut |_| ());
    cpm.bridge.rig().state.fail_writes(Some(ErrorKind::Full));
    cpm.bridge.folder();
    cpm.bridge.crash();
    assert_folder(
        &mut cpm,
        &[("a", &[1; SECTOR]), ("d", b"moves"), ("e", &[2; 128])],
    );
}

#[test]
fn a_large_file_is_changed_in_place_and_a_protected_one_can_be_freed_and_changed() {
    let mut data = noise(1, 600 * SECTOR);
    let mut cpm = with_files(&[("Base.DBF", &data)]);
    let file = cpm.bridge.rig().root.open("b/Base.DBF");
    cpm.change(
        "BASE.DBF",
        |entry| entry[READ_ONLY_BYTE] |= READ_ONLY_BIT,
        &mut |_| (),
    );
    cpm.bridge.folder();
    cpm.change(
        "BASE.DBF",
        |entry| entry[READ_ONLY_BYTE] &= !READ_ONLY_BIT,
        &mut |_| (),
    );
    cpm.patch("BASE.DBF", 599, &[1; SECTOR]);
    data[599 * SECTOR..].fill(1);
    assert_folder(&mut cpm, &[("Base.DBF", &data)]);
    assert!(file.read_all(1 << 20).unwrap() == data);
}

#[test]
fn labels_and_time_stamps_read_back_and_make_no_files() {
    let mut cpm = with_files(&[]);
    // A label, time stamps, a password and a free slot.
    let sector = [[0x20; 32], [0x21; 32], [0x10; 32], [0xe5; 32]]
        .repeat(4)
        .concat();
    cpm.bridge.write_sector(DISK, 0, &sector);
    cpm.bridge.crash();
    assert_eq!(cpm.bridge.read_sector(DISK, 0), sector);
    assert_folder(&mut cpm, &[]);
}

#[test]
fn state_without_its_blocks_is_started_again_rather_than_exported() {
    let mut cpm = with_files(&[("a", b"precious")]);
    let state = &cpm.bridge.rig().state;
    for name in state.files() {
        if name.ends_with(".v2.disk") {
            state.put(name, b"");
        }
    }
    cpm.bridge.crash();
    cpm.log_in();
    assert_eq!(cpm.read("A"), Some(padded(b"precious")));
    assert_folder(&mut cpm, &[("a", b"precious")]);
}

#[test]
fn cpm_3_sees_a_new_file_when_it_reads_its_directory_from_the_start() {
    let rig = Rig::new(&PLUGIN)
        .link(LinkKind::Tcp)
        .option("folder.DS2N00.DSK", "a");
    let mut board = Board::start(rig);
    assert_eq!(board.read_sector("DS2N00.DSK", 32), [0xe5; SECTOR]);
    board.rig().root.put("a/new.txt", b"new");
    assert_eq!(&board.read_sector("DS2N00.DSK", 32)[..12], b"\0NEW     TXT");
}

#[test]
fn entries_that_cpm_cannot_have_made_are_read_back_and_make_no_files() {
    let mut sector = [0xe5; SECTOR];
    // As offset and value: a control character, a bad EX, a bad RC, a block in the directory, a
    // block past the end, and an extent past 8 MiB.
    let faults = [(3, 7), (12, 32), (15, 129), (16, 2), (17, 8), (14, 16)];
    for (slot, (offset, value)) in faults.into_iter().enumerate() {
        let entry = &mut sector[slot * 32..][..32];
        entry.fill(0);
        entry[1..12].copy_from_slice(format!("JUNK{slot}   DAT").as_bytes());
        entry[offset] = value;
    }
    let mut cpm = with_files(&[("kept", b"kept")]);
    cpm.bridge.write_sector(DISK, 8, &sector);
    assert_folder(&mut cpm, &[("kept", b"kept")]);
    assert_eq!(
        cpm.bridge
            .rig()
            .status("DS0N01.DSK junk entries")
            .as_array()
            .unwrap()
            .len(),
        6
    );
    cpm.bridge.crash();
    assert_eq!(cpm.bridge.read_sector(DISK, 8), sector);

    cpm.bridge.write_sector(DISK, 8, &[0xe5; SECTOR]);
    assert_eq!(cpm.bridge.read_sector(DISK, 8), [0xe5; SECTOR]);
    assert!(cpm.bridge.rig().status("DS0N01.DSK junk entries").is_null());
    assert_folder(&mut cpm, &[("kept", b"kept")]);
}
