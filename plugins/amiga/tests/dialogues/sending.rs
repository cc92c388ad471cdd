//! `put`, and what it leaves on the Amiga when it fails.

use crate::*;

/// The local file `new` is about to replace the Amiga's protected file `thesis`.
fn replacing(is_fts4: bool) -> Fixture {
    let mut fixture = connect(is_fts4, &["overwrite"]);
    fixture.amiga.add("thesis", &noise(1, 900)).flags = NO_DELETE;
    fixture.rig.root.put("new", &noise(2, 1200));
    fixture
}

#[test]
fn whichever_request_fails_the_target_is_wholly_old_or_new() {
    for is_fts4 in [false, true] {
        let mut clean = replacing(is_fts4);
        clean.ok("put|new|DH0:thesis");
        assert_eq!(clean.names(), ["thesis"]);
        assert_eq!(clean.data("thesis"), noise(2, 1200));
        for (at, &kind) in clean.amiga.requests.iter().enumerate() {
            if kind == CLOSE {
                continue;
            }
            let mut fixture = replacing(is_fts4);
            fixture.amiga.refusals = vec![at];
            let outcome = fixture.call_with("put|new|DH0:thesis", |fixture, _| {
                let holds = |data: Vec<u8>| {
                    fixture
                        .amiga
                        .nodes
                        .values()
                        .any(|node| node.data.as_ref() == Some(&data))
                };
                assert!(
                    fixture.amiga.nodes.contains_key("thesis")
                        || (holds(noise(1, 900)) && holds(noise(2, 1200)))
                );
            });
            let is_new = fixture.data("thesis") == noise(2, 1200);
            assert!(
                is_new || (outcome.is_err() && fixture.data("thesis") == noise(1, 900)),
                "request {at}"
            );
            assert!(
                ![BLOCK, RENAME].contains(&kind) || fixture.names() == ["thesis"],
                "request {at}"
            );
        }
    }
}

#[test]
fn a_full_disk_or_a_cancellation_leaves_only_the_old_file() {
    for is_fts4 in [false, true] {
        let mut full = replacing(is_fts4);
        let mut cancelled = replacing(is_fts4);
        full.amiga.room = Some(1000);
        full.fails("put|new|DH0:thesis", "has not arrived whole");
        let outcome = cancelled.call_with("put|new|DH0:thesis", |fixture, _| {
            if fixture.amiga.requests.last() == Some(&BLOCK) {
                fixture.rig.cancel_call();
            }
        });
        assert!(outcome.unwrap_err().is(ErrorKind::Cancelled) && !cancelled.amiga.is_busy);
        for fixture in [full, cancelled] {
            assert_eq!(fixture.amiga.nodes, replacing(is_fts4).amiga.nodes);
        }
    }
}

#[test]
fn one_bad_name_or_sidecar_stops_a_tree_before_anything_is_sent() {
    for (path, reason) in [
        ("€", "ISO 8859-1"),
        ("a%3ab", "not a valid Amiga name"),
        (
            "a name that is longer than thirty",
            "not a valid Amiga name",
        ),
        ("FINE", "the same name on the Amiga"),
        ("fine.uaem", "correct or remove it"),
    ] {
        let mut fixture = connect(false, &[]);
        for name in ["fine", path] {
            fixture.rig.root.put(format!("tree/{name}"), b"x");
        }
        fixture.fails("put|tree|DH0:Tree", reason);
        assert_eq!(fixture.amiga.requests, [0_u16; 0]);
    }
}

#[test]
fn nothing_is_replaced_without_overwrite_and_a_directory_never() {
    for (switches, target, reason) in [
        (&[][..], "DH0:dir/FILE", "overwrite=true"),
        (
            &["overwrite"],
            "DH0:Dir",
            "only one of DH0:Dir and new is a directory",
        ),
    ] {
        let mut fixture = connect(false, switches);
        fixture.amiga.add("dir/file", b"old");
        fixture.rig.root.put("new", b"new");
        fixture.fails(&format!("put|new|{target}"), reason);
        assert_eq!(fixture.amiga.count(BLOCK), 0);
    }
}

#[test]
fn an_image_is_written_after_asking_if_it_fits_and_is_always_fetched_anew() {
    let mut fixture = connect(false, &["overwrite"]);
    fixture.amiga.add(FLOPPY, &noise(1, 2048));
    fixture.rig.root.put("short.adf", &noise(2, 1024));
    fixture.rig.root.put("good.adf", &noise(2, 2048));
    fixture.fails(&format!("put|short.adf|{FLOPPY}"), "exactly 2048 bytes");
    fixture.fails("put|good.adf|:DF0:Other.adf", "no image");
    assert_eq!(fixture.rig.take_questions().len(), 0);
    assert_eq!(fixture.amiga.count(BLOCK), 0);
    fixture.ok(&format!("put|good.adf|{FLOPPY}"));
    assert_has(&fixture.rig.take_questions()[0], FLOPPY);
    for _ in 0..2 {
        assert_eq!(
            fixture.ok(&format!("sync|{FLOPPY}|back.adf"))["bytes"],
            2048
        );
    }
    assert_eq!(fixture.rig.root.get("back.adf"), Some(noise(2, 2048)));
}

/// Puts a tree twice, and returns the bytes that went over the link.
fn bytes_to_put_twice(is_fts4: bool, count: usize) -> usize {
    let mut fixture = connect(is_fts4, &["overwrite"]);
    for number in 0..count {
        let root = &fixture.rig.root;
        root.put(format!("icons/file{number:03}"), &[1; 500]);
        root.put(format!("icons/dir{:03}/file", number / 2), &[1; 500]);
    }
    // The second replaces every file.
    fixture.ok("put|icons|DH0:Icons");
    fixture.ok("put|icons|DH0:Icons");
    assert_eq!(fixture.names().len(), 1 + count * 2);
    assert!(fixture.amiga.count(LIST) <= 10 + count * 2);
    fixture.amiga.bytes_on_line
}

#[test]
fn the_bytes_on_the_line_grow_in_step_with_the_number_of_files() {
    for is_fts4 in [false, true] {
        let few = bytes_to_put_twice(is_fts4, 20);
        let many = bytes_to_put_twice(is_fts4, 200);
        assert!(
            many < few * 11,
            "{few} bytes for a tenth of the files, and {many} for all"
        );
    }
}

#[test]
fn a_file_that_may_not_be_read_is_checked_all_the_same() {
    for mut fixture in both_dialects(&[]) {
        fixture.rig.root.put("secret", b"text");
        fixture
            .rig
            .root
            .put("secret.uaem", b"-----wed 1993-07-15 10:20:00.00");
        fixture.ok("put|secret|DH0:secret");
        assert_eq!(fixture.data("secret"), b"text");
        assert_eq!(fixture.amiga.nodes["secret"].flags, NO_READ);
    }
}

#[test]
fn an_old_file_that_fts4_only_claims_to_delete_is_reported() {
    let mut fixture = replacing(true);
    fixture.amiga.ignores_deletes = true;
    fixture.fails("put|new|DH0:thesis", "DH0:retrohost1.old");
    assert_eq!(fixture.data("thesis"), noise(2, 1200));
}

#[test]
fn a_directory_that_fts4_will_not_list_whole_is_announced_first_and_sent_whole() {
    for mut fixture in both_dialects(&[]) {
        for number in 0..450 {
            fixture
                .rig
                .root
                .put(format!("tree/many/Icon{number:04}.info"), b"x");
        }
        let mut early_warnings = String::new();
        let outcome = fixture.call_with("put|tree|DH0:Tree", |fixture, _| {
            if fixture.amiga.nodes.is_empty() || fixture.names() == ["Tree"] {
                early_warnings += &fixture.warnings();
            }
        });
        assert_eq!(outcome.unwrap()["files"], 450);
        assert_eq!(
            early_warnings.contains("DH0:Tree/many will be too long for FTS4"),
            fixture.amiga.is_fts4
        );
    }
}

#[test]
fn what_a_killed_put_left_is_deleted_unless_it_may_be_the_only_old_version() {
    for mut fixture in both_dialects(&[]) {
        fixture.amiga.add("retrohost1.new", b"half").flags = NO_DELETE;
        fixture.amiga.add("retrohost2.old", b"the only copy");
        fixture.amiga.add("retrohost.new", b"the user's");
        fixture.rig.root.put("file", b"new");
        fixture.ok("put|file|DH0:file");
        assert_eq!(fixture.names(), ["file", "retrohost.new", "retrohost2.old"]);
        assert_has(&fixture.warnings(), "DH0:retrohost2.old");
    }
}

#[test]
fn a_stop_of_the_session_leaves_only_the_old_file() {
    for is_fts4 in [false, true] {
        let mut fixture = replacing(is_fts4);
        let outcome = fixture.call_with("put|new|DH0:thesis", |fixture, _| {
            if fixture.amiga.requests.last() == Some(&BLOCK) && fixture.amiga.count(BLOCK) == 1 {
                fixture.rig.begin_stop();
            }
        });
        assert!(outcome.is_err() && fixture.rig.has_ended());
        let mut after_upload = fixture
            .amiga
            .requests
            .iter()
            .skip_while(|&&request| request != BLOCK);
        assert!(
            !after_upload.any(|&request| request == LIST),
            "a listing can outlast the stop"
        );
        assert_eq!(fixture.amiga.nodes, replacing(is_fts4).amiga.nodes);
    }
}

#[test]
fn names_from_a_mac_and_from_unadf_arrive_as_the_amiga_spells_them() {
    use std::os::unix::ffi::OsStrExt;
    let mut fixture = connect(true, &[]);
    fixture.rig.root.put("tree/gru\u{308}n", b"mac");
    fixture
        .rig
        .root
        .put(std::ffi::OsStr::from_bytes(b"tree/K\xf6ln"), b"unadf");
    fixture.rig.root.put(
        std::ffi::OsStr::from_bytes(b"tree/K\xf6ln.uaem"),
        b"-s--rwed 1993-07-15 10:20:00.00",
    );
    fixture.ok("put|tree|DH0:Bu\u{308}ro");
    assert_eq!(fixture.names(), ["Büro", "Büro/Köln", "Büro/grün"]);
    assert_eq!(fixture.amiga.nodes["Büro/Köln"].flags, SCRIPT);

    fixture.rig.root.put("tree/grün", b"twin");
    fixture.fails("put|tree|DH0:Other", "the same name on the Amiga");
}
