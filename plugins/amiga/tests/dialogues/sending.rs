use crate::*;

fn replacing(is_fts4: bool) -> Desk {
    let mut desk = desk(is_fts4, &["overwrite"]);
    desk.amiga.add("thesis", &noise(1, 900)).flags = 1;
    desk.rig.root.put("new", &noise(2, 1200));
    desk
}

#[test]
fn whichever_request_fails_the_target_is_wholly_old_or_new() {
    for is_fts4 in [false, true] {
        let mut clean = replacing(is_fts4);
        clean.ok("put|new|DH0:thesis");
        assert_eq!(
            (clean.names(), clean.data("thesis")),
            (vec!["thesis"], noise(2, 1200))
        );
        for (at, &kind) in clean
            .amiga
            .requests
            .iter()
            .enumerate()
            .filter(|&(_, &kind)| kind != CLOSE)
        {
            let mut desk = replacing(is_fts4);
            desk.amiga.refusals = vec![at];
            let outcome = desk.call_with("put|new|DH0:thesis", |desk, _| {
                let holds = |data: Vec<u8>| {
                    desk.amiga
                        .nodes
                        .values()
                        .any(|node| node.data.as_ref() == Some(&data))
                };
                assert!(
                    desk.amiga.nodes.contains_key("thesis")
                        || (holds(noise(1, 900)) && holds(noise(2, 1200)))
                );
            });
            let is_new = desk.data("thesis") == noise(2, 1200);
            assert!(
                is_new || (outcome.is_err() && desk.data("thesis") == noise(1, 900)),
                "request {at}"
            );
            assert!(
                ![BLOCK, RENAME].contains(&kind) || desk.names() == ["thesis"],
                "request {at}"
            );
        }
    }
}

#[test]
fn a_full_disk_or_a_cancellation_leaves_only_the_old_file() {
    for is_fts4 in [false, true] {
        let (mut full, mut cancelled) = (replacing(is_fts4), replacing(is_fts4));
        full.amiga.room = Some(1000);
        full.fails("put|new|DH0:thesis", "has not arrived whole");
        let outcome = cancelled.call_with("put|new|DH0:thesis", |desk, _| {
            if desk.amiga.requests.last() == Some(&BLOCK) {
                desk.rig.cancel_call();
            }
        });
        assert!(outcome.unwrap_err().is(ErrorKind::Cancelled) && !cancelled.amiga.is_busy);
        [full, cancelled]
            .iter()
            .for_each(|desk| assert_eq!(desk.amiga.nodes, replacing(is_fts4).amiga.nodes));
    }
}

#[test]
fn one_bad_name_or_sidecar_stops_a_tree_before_the_amiga_hears_of_it() {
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
        let mut desk = desk(false, &[]);
        ["fine", path]
            .iter()
            .for_each(|name| desk.rig.root.put(format!("tree/{name}"), b"x"));
        desk.fails("put|tree|DH0:Tree", reason);
        assert_eq!(desk.amiga.requests, [0_u16; 0]);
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
        let mut desk = desk(false, switches);
        desk.amiga.add("dir/file", b"old");
        desk.rig.root.put("new", b"new");
        desk.fails(&format!("put|new|{target}"), reason);
        assert_eq!(desk.amiga.count(BLOCK), 0);
    }
}

#[test]
fn an_image_is_written_after_asking_if_it_fits_and_is_always_fetched_anew() {
    let mut desk = desk(false, &["overwrite"]);
    desk.amiga.add(FLOPPY, &noise(1, 2048));
    desk.rig.root.put("short.adf", &noise(2, 1024));
    desk.rig.root.put("good.adf", &noise(2, 2048));
    desk.fails(&format!("put|short.adf|{FLOPPY}"), "exactly 2048 bytes");
    desk.fails("put|good.adf|:DF0:Other.adf", "no image");
    assert_eq!(
        (desk.rig.take_questions().len(), desk.amiga.count(BLOCK)),
        (0, 0)
    );
    desk.ok(&format!("put|good.adf|{FLOPPY}"));
    assert_has(&desk.rig.take_questions()[0], FLOPPY);
    (0..2).for_each(|_| assert_eq!(desk.ok(&format!("sync|{FLOPPY}|back.adf"))["bytes"], 2048));
    assert_eq!(desk.rig.root.get("back.adf"), Some(noise(2, 2048)));
}

#[test]
fn the_bytes_on_the_line_grow_in_step_with_the_number_of_files() {
    for is_fts4 in [false, true] {
        let [few, many] = [20, 200].map(|count| {
            let mut desk = desk(is_fts4, &["overwrite"]);
            for number in 0..count {
                desk.rig
                    .root
                    .put(format!("icons/file{number:03}"), &[1; 500]);
                desk.rig
                    .root
                    .put(format!("icons/dir{:03}/file", number / 2), &[1; 500]);
            }
            // The second replaces every file.
            desk.ok("put|icons|DH0:Icons");
            desk.ok("put|icons|DH0:Icons");
            assert_eq!(desk.names().len(), 1 + count * 2);
            assert!(desk.amiga.count(LIST) <= 10 + count * 2);
            desk.amiga.bytes_on_line
        });
        assert!(
            many < few * 11,
            "{few} bytes for a tenth of the files, and {many} for all"
        );
    }
}

#[test]
fn a_file_that_may_not_be_read_is_checked_all_the_same() {
    for mut desk in both(&[]) {
        desk.rig.root.put("secret", b"text");
        desk.rig
            .root
            .put("secret.uaem", b"-----wed 1993-07-15 10:20:00.00");
        desk.ok("put|secret|DH0:secret");
        assert_eq!(
            (desk.data("secret"), desk.amiga.nodes["secret"].flags),
            (b"text".to_vec(), 8)
        );
    }
}

#[test]
fn an_old_file_that_fts4_only_claims_to_delete_is_reported() {
    let mut desk = replacing(true);
    desk.amiga.ignores_deletes = true;
    desk.fails("put|new|DH0:thesis", "DH0:retrohost1.old");
    assert_eq!(desk.data("thesis"), noise(2, 1200));
}

#[test]
fn a_directory_that_fts4_will_not_list_whole_is_announced_first_and_sent_whole() {
    for mut desk in both(&[]) {
        for number in 0..450 {
            desk.rig
                .root
                .put(format!("tree/many/Icon{number:04}.info"), b"x");
        }
        let mut early_warnings = String::new();
        let outcome = desk.call_with("put|tree|DH0:Tree", |desk, _| {
            if desk.amiga.nodes.is_empty() || desk.names() == ["Tree"] {
                early_warnings += &desk.warnings();
            }
        });
        assert_eq!(outcome.unwrap()["files"], 450);
        assert_eq!(
            early_warnings.contains("DH0:Tree/many will be too long for FTS4"),
            desk.amiga.is_fts4
        );
    }
}

#[test]
fn what_a_killed_put_left_is_deleted_unless_it_may_be_the_only_old_version() {
    for mut desk in both(&[]) {
        desk.amiga.add("retrohost1.new", b"half").flags = 1;
        desk.amiga.add("retrohost2.old", b"the only copy");
        desk.amiga.add("retrohost.new", b"the user's");
        desk.rig.root.put("file", b"new");
        desk.ok("put|file|DH0:file");
        assert_eq!(desk.names(), ["file", "retrohost.new", "retrohost2.old"]);
        assert_has(&desk.warnings(), "DH0:retrohost2.old");
    }
}

#[test]
fn a_stop_of_the_session_leaves_only_the_old_file() {
    for is_fts4 in [false, true] {
        let mut desk = replacing(is_fts4);
        let outcome = desk.call_with("put|new|DH0:thesis", |desk, _| {
            if desk.amiga.requests.last() == Some(&BLOCK) && desk.amiga.count(BLOCK) == 1 {
                desk.rig.begin_stop();
            }
        });
        assert!(outcome.is_err() && desk.rig.has_ended());
        let mut after_upload = desk
            .amiga
            .requests
            .iter()
            .skip_while(|&&request| request != BLOCK);
        assert!(
            !after_upload.any(|&request| request == LIST),
            "a listing can outlast the stop"
        );
        assert_eq!(desk.amiga.nodes, replacing(is_fts4).amiga.nodes);
    }
}

#[test]
fn names_from_a_mac_and_from_unadf_arrive_as_the_amiga_spells_them() {
    use std::os::unix::ffi::OsStrExt;
    let mut desk = desk(true, &[]);
    desk.rig.root.put("tree/gru\u{308}n", b"mac");
    desk.rig
        .root
        .put(std::ffi::OsStr::from_bytes(b"tree/K\xf6ln"), b"unadf");
    desk.rig.root.put(
        std::ffi::OsStr::from_bytes(b"tree/K\xf6ln.uaem"),
        b"-s--rwed 1993-07-15 10:20:00.00",
    );
    desk.ok("put|tree|DH0:Bu\u{308}ro");
    assert_eq!(desk.names(), ["Büro", "Büro/Köln", "Büro/grün"]);
    assert_eq!(desk.amiga.nodes["Büro/Köln"].flags, 0x40);

    desk.rig.root.put("tree/grün", b"twin");
    desk.fails("put|tree|DH0:Other", "the same name on the Amiga");
}
