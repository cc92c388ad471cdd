//! `get` and `sync`.

use crate::*;

/// The files, bytes, unchanged files and deleted files that a `sync` reports.
fn counts(answer: &Value) -> [u64; 4] {
    ["files", "bytes", "unchanged", "deleted"].map(|key| answer[key].as_u64().unwrap())
}

#[test]
fn a_tree_survives_the_round_trip_and_is_not_touched_by_it() {
    for mut fixture in both_dialects(&[]) {
        let script = fixture.amiga.add("From/S/Grüße 100%", &noise(1, 1500));
        script.flags = SCRIPT | NO_EXECUTE;
        script.comment = "für dich".into();
        fixture.amiga.add("From/S/..", b"");
        fixture.amiga.nodes.get_mut("From/S").unwrap().comment = "scripts".into();
        let before = fixture.amiga.nodes.clone();
        assert_eq!(
            fixture.ok("get|work:From|copy"),
            json!({ "files": 2, "bytes": 1500 })
        );
        assert_eq!(fixture.amiga.nodes, before);
        assert_eq!(
            fixture.rig.root.get("copy/S/Grüße 100%25.uaem").unwrap(),
            b"-s--rw-d 1993-07-15 10:20:00.00 f%fcr dich\n"
        );
        assert_eq!(fixture.rig.take_progress().last(), Some(&1500));
        fixture.ok("put|copy|DH0:To");
        for (path, node) in &before {
            assert_eq!(&fixture.amiga.nodes[&path.replace("From", "To")], node);
        }
        assert_eq!(fixture.amiga.nodes.len(), 2 * before.len());
    }
}

#[test]
fn a_second_sync_moves_no_file_data_and_a_third_only_the_changed_file() {
    for mut fixture in both_dialects(&[]) {
        for n in 0..3 {
            fixture
                .amiga
                .add(&format!("Dir/{n}"), &noise(n, 20_000))
                .flags = SCRIPT;
        }
        assert_eq!(counts(&fixture.ok("sync|DH0:|disk")), [3, 60_000, 0, 0]);

        fixture.amiga.requests.clear();
        fixture.rig.root.fail_writes(Some(ErrorKind::Full));
        assert_eq!(counts(&fixture.ok("sync|DH0:|disk")), [0, 0, 3, 0]);
        // Three listings, of a block and an end each.
        assert_eq!(fixture.amiga.count(NEXT), 6);
        assert_eq!(
            fixture.amiga.count(READ),
            usize::from(fixture.amiga.is_fts4)
        );
        fixture.rig.root.fail_writes(None);

        fixture.amiga.add("Dir/1", &noise(9, 20_000)).date[1] += 1;
        fixture.amiga.nodes.get_mut("Dir/2").unwrap().flags = 0;
        assert_eq!(counts(&fixture.ok("sync|DH0:|disk")), [1, 20_000, 2, 0]);
        assert_eq!(fixture.rig.root.get("disk/Dir/1"), Some(noise(9, 20_000)));
        assert_eq!(
            fixture.rig.root.files(),
            [
                "disk/Dir/0",
                "disk/Dir/0.uaem",
                "disk/Dir/1",
                "disk/Dir/1.uaem",
                "disk/Dir/2"
            ]
        );
    }
}

#[test]
fn a_sync_that_is_cancelled_or_cut_off_carries_on_where_it_stopped() {
    for (is_fts4, is_cancelled) in [(false, false), (false, true), (true, false), (true, true)] {
        let mut fixture = connect(is_fts4, &[]);
        for n in 0..3 {
            fixture.amiga.add(&n.to_string(), &noise(n, 20_000)).flags = SCRIPT;
        }
        let before = fixture.amiga.nodes.clone();
        let outcome = fixture.call_with("sync|DH0:|.", |fixture, reply| {
            match fixture.amiga.count(NEXT) {
                60 if is_cancelled => fixture.rig.cancel_call(),
                60.. => reply.clear(),
                _ => {}
            }
        });
        assert_eq!(
            outcome.unwrap_err().kind(),
            if is_cancelled {
                ErrorKind::Cancelled
            } else {
                ErrorKind::Timeout
            }
        );
        assert_eq!(fixture.amiga.is_busy, !is_cancelled);
        assert_eq!(fixture.rig.root.files().len(), 2);
        assert_eq!(counts(&fixture.ok("sync|DH0:|.")), [2, 40_000, 1, 0]);
        assert_eq!(fixture.amiga.nodes, before);
    }
}

#[test]
fn what_is_gone_is_deleted_only_on_request_and_after_a_flawless_listing() {
    let with_extra_files = |switches| {
        let mut fixture = connect(true, switches);
        for path in ["d/gone", "d/gone.uaem", "d/Old/deep"] {
            fixture.rig.root.put(path, b"x");
        }
        fixture.amiga.add("Dir/kept", b"kept");
        fixture
    };
    assert_eq!(counts(&with_extra_files(&[]).ok("sync|DH0:|d"))[3], 0);

    let mut fixture = with_extra_files(&["delete"]);
    fixture.amiga.nodes.get_mut("Dir").unwrap().flags = NO_READ;
    fixture.fails("sync|DH0:|d", "1 skipped");
    fixture.amiga.nodes.get_mut("Dir").unwrap().flags = 0;
    for n in 0..500 {
        fixture.amiga.add(&format!("Big/{n:03}"), b"");
    }
    fixture.fails("sync|DH0:|d", "may have cut the listing of DH0:Big");
    assert!(
        ["d/gone", "d/Old/deep", "d/Dir/kept", "d/Big/000"]
            .iter()
            .all(|path| fixture.rig.root.get(path).is_some())
    );

    fixture
        .amiga
        .nodes
        .retain(|path, _| !path.starts_with("Big"));
    fixture.amiga.add("Old", b"now a file");
    fixture.ok("sync|DH0:|d");
    assert_eq!(fixture.rig.root.files(), ["d/Dir/kept", "d/Old"]);
}

#[test]
fn a_copy_follows_a_change_of_case_and_outlasts_an_unreadable_successor() {
    let mut fixture = connect(false, &["delete"]);
    for path in ["d/foo", "d/foo.uaem", "d/X/keep"] {
        fixture.rig.root.put(path, b"x");
    }
    fixture.amiga.add("Foo", b"new");
    fixture.amiga.add("X", b"locked").flags = NO_READ;
    fixture.fails("sync|DH0:|", "whole root");
    fixture.fails("sync|DH0:|d", "1 skipped");
    assert_eq!(fixture.rig.root.files(), ["d/Foo", "d/X.replaced1/keep"]);
}

#[test]
fn an_unreadable_or_misnamed_entry_is_skipped_and_the_rest_fetched() {
    for mut fixture in both_dialects(&[]) {
        fixture.amiga.add("a", b"locked").flags = NO_READ;
        for name in ["b:c", "d"] {
            fixture.amiga.add(name, b"x");
        }
        fixture.rig.root.put("a", b"older");
        fixture.fails("get|DH0:|.", "2 skipped");
        assert_eq!(fixture.rig.root.files(), ["a", "d"]);
        assert_eq!(fixture.rig.root.get("a").unwrap(), b"older");
        assert_eq!(
            fixture
                .rig
                .take_events()
                .iter()
                .filter(|event| event.name == "amiga.warning")
                .count(),
            2
        );
    }
}

#[test]
fn a_read_error_on_the_amiga_is_not_blamed_on_the_line() {
    let mut fixture = connect(true, &[]);
    fixture.amiga.add("dir/large", &noise(1, 3000));
    fixture.amiga.add("dir/small", b"fine");
    fixture.amiga.unreadable_from = Some(1016);
    let before = fixture.amiga.nodes.clone();
    fixture.fails("get|DH0:dir|dir", "the Amiga cannot read it from byte 1016");
    assert_eq!(fixture.rig.root.files(), ["dir/small"]);
    assert_eq!(fixture.amiga.nodes, before);
}

#[test]
fn a_name_that_could_not_be_put_back_is_announced_first_and_fetched() {
    let mut fixture = connect(false, &[]);
    fixture
        .amiga
        .add("dir/a name of well over thirty letters", b"x");
    let mut early_warnings = String::new();
    let outcome = fixture.call_with("get|DH0:dir|dir", |fixture, _| {
        if fixture.rig.root.files().is_empty() {
            early_warnings += &fixture.warnings();
        }
    });
    assert_eq!(outcome.unwrap()["files"], 1);
    assert_has(
        &early_warnings,
        "DH0:dir/a name of well over thirty letters",
    );
}

#[test]
fn a_name_too_long_to_put_back_gets_a_warning_also_when_it_is_the_one_asked_for() {
    let long = "a name that is longer than thirty";
    for (file, asked) in [
        (long.to_string(), long),
        (format!("{long}/file"), long),
        (format!("dir/{long}"), "dir"),
    ] {
        let mut fixture = connect(true, &[]);
        fixture.amiga.add(&file, b"data");
        fixture.ok(&format!("get|DH0:{asked}|copy"));
        assert_has(&fixture.warnings(), &format!("{long} back"));
    }
}
