use crate::*;

fn counts(answer: &Value) -> [u64; 4] {
    ["files", "bytes", "unchanged", "deleted"].map(|key| answer[key].as_u64().unwrap())
}

#[test]
fn a_tree_survives_the_round_trip_and_is_not_touched_by_it() {
    for mut desk in both(&[]) {
        let script = desk.amiga.add("From/S/Grüße 100%", &noise(1, 1500));
        (script.flags, script.comment) = (0x42, "für dich".into());
        desk.amiga.add("From/S/..", b"");
        desk.amiga.nodes.get_mut("From/S").unwrap().comment = "scripts".into();
        let before = desk.amiga.nodes.clone();
        assert_eq!(
            desk.ok("get|work:From|copy"),
            json!({ "files": 2, "bytes": 1500 })
        );
        assert_eq!(desk.amiga.nodes, before);
        assert_eq!(
            desk.rig.root.get("copy/S/Grüße 100%25.uaem").unwrap(),
            b"-s--rw-d 1993-07-15 10:20:00.00 f%fcr dich\n"
        );
        assert_eq!(desk.rig.take_progress().last(), Some(&1500));
        desk.ok("put|copy|DH0:To");
        before.iter().for_each(|(path, node)| {
            assert_eq!(&desk.amiga.nodes[&path.replace("From", "To")], node)
        });
        assert_eq!(desk.amiga.nodes.len(), 2 * before.len());
    }
}

#[test]
fn a_second_sync_moves_no_file_data_and_a_third_only_the_changed_file() {
    for mut desk in both(&[]) {
        (0..3).for_each(|n| desk.amiga.add(&format!("Dir/{n}"), &noise(n, 20_000)).flags = 0x40);
        assert_eq!(counts(&desk.ok("sync|DH0:|disk")), [3, 60_000, 0, 0]);

        desk.amiga.requests.clear();
        desk.rig.root.fail_writes(Some(ErrorKind::Full));
        assert_eq!(counts(&desk.ok("sync|DH0:|disk")), [0, 0, 3, 0]);
        // Three listings, of a block and an end each.
        assert_eq!(
            (desk.amiga.count(NEXT), desk.amiga.count(READ)),
            (6, desk.amiga.is_fts4.into())
        );
        desk.rig.root.fail_writes(None);

        desk.amiga.add("Dir/1", &noise(9, 20_000)).date[1] += 1;
        desk.amiga.nodes.get_mut("Dir/2").unwrap().flags = 0;
        assert_eq!(counts(&desk.ok("sync|DH0:|disk")), [1, 20_000, 2, 0]);
        assert_eq!(desk.rig.root.get("disk/Dir/1"), Some(noise(9, 20_000)));
        assert_eq!(
            desk.rig.root.files(),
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
        let mut desk = desk(is_fts4, &[]);
        (0..3).for_each(|n| desk.amiga.add(&n.to_string(), &noise(n, 20_000)).flags = 0x40);
        let before = desk.amiga.nodes.clone();
        let outcome = desk.call_with("sync|DH0:|.", |desk, reply| match desk.amiga.count(NEXT) {
            60 if is_cancelled => desk.rig.cancel_call(),
            60.. => reply.clear(),
            _ => {}
        });
        assert_eq!(
            outcome.unwrap_err().kind(),
            if is_cancelled {
                ErrorKind::Cancelled
            } else {
                ErrorKind::Timeout
            }
        );
        assert_eq!(
            (desk.amiga.is_busy, desk.rig.root.files().len()),
            (!is_cancelled, 2)
        );
        assert_eq!(counts(&desk.ok("sync|DH0:|.")), [2, 40_000, 1, 0]);
        assert_eq!(desk.amiga.nodes, before);
    }
}

#[test]
fn what_is_gone_is_deleted_only_on_request_and_after_a_flawless_listing() {
    let with_strangers = |switches| {
        let mut desk = desk(true, switches);
        ["d/gone", "d/gone.uaem", "d/Old/deep"]
            .iter()
            .for_each(|path| desk.rig.root.put(path, b"x"));
        desk.amiga.add("Dir/kept", b"kept");
        desk
    };
    assert_eq!(counts(&with_strangers(&[]).ok("sync|DH0:|d"))[3], 0);

    let mut desk = with_strangers(&["delete"]);
    desk.amiga.nodes.get_mut("Dir").unwrap().flags = 8;
    desk.fails("sync|DH0:|d", "1 skipped");
    desk.amiga.nodes.get_mut("Dir").unwrap().flags = 0;
    (0..500).for_each(|n| _ = desk.amiga.add(&format!("Big/{n:03}"), b""));
    desk.fails("sync|DH0:|d", "may have cut the listing of DH0:Big");
    assert!(
        ["d/gone", "d/Old/deep", "d/Dir/kept", "d/Big/000"]
            .iter()
            .all(|path| desk.rig.root.get(path).is_some())
    );

    desk.amiga.nodes.retain(|path, _| !path.starts_with("Big"));
    desk.amiga.add("Old", b"now a file");
    desk.ok("sync|DH0:|d");
    assert_eq!(desk.rig.root.files(), ["d/Dir/kept", "d/Old"]);
}

#[test]
fn a_copy_follows_a_change_of_case_and_outlasts_an_unreadable_successor() {
    let mut desk = desk(false, &["delete"]);
    ["d/foo", "d/foo.uaem", "d/X/keep"]
        .iter()
        .for_each(|path| desk.rig.root.put(path, b"x"));
    desk.amiga.add("Foo", b"new");
    desk.amiga.add("X", b"locked").flags = 8;
    desk.fails("sync|DH0:|", "whole root");
    desk.fails("sync|DH0:|d", "1 skipped");
    assert_eq!(desk.rig.root.files(), ["d/Foo", "d/X.replaced1/keep"]);
}

#[test]
fn an_unreadable_or_misnamed_entry_is_skipped_and_the_rest_fetched() {
    for mut desk in both(&[]) {
        desk.amiga.add("a", b"locked").flags = 8;
        ["b:c", "d"]
            .iter()
            .for_each(|name| _ = desk.amiga.add(name, b"x"));
        desk.rig.root.put("a", b"older");
        desk.fails("get|DH0:|.", "2 skipped");
        assert_eq!(
            (desk.rig.root.files(), desk.rig.root.get("a")),
            (vec!["a".into(), "d".into()], Some(b"older".into()))
        );
        assert_eq!(
            desk.rig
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
    let mut desk = desk(true, &[]);
    desk.amiga.add("dir/large", &noise(1, 3000));
    desk.amiga.add("dir/small", b"fine");
    desk.amiga.unreadable_from = Some(1016);
    let before = desk.amiga.nodes.clone();
    desk.fails("get|DH0:dir|dir", "the Amiga cannot read it from byte 1016");
    assert_eq!(
        (desk.rig.root.files(), &desk.amiga.nodes),
        (vec!["dir/small".into()], &before)
    );
}

#[test]
fn a_name_that_could_not_be_put_back_is_announced_first_and_fetched() {
    let mut desk = desk(false, &[]);
    desk.amiga
        .add("dir/a name of well over thirty letters", b"x");
    let mut early_warnings = String::new();
    let outcome = desk.call_with("get|DH0:dir|dir", |desk, _| {
        if desk.rig.root.files().is_empty() {
            early_warnings += &desk.warnings();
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
        let mut desk = desk(true, &[]);
        desk.amiga.add(&file, b"data");
        desk.ok(&format!("get|DH0:{asked}|copy"));
        assert_has(&desk.warnings(), &format!("{long} back"));
    }
}
