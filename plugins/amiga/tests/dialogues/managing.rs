use crate::*;

#[test]
fn each_method_does_its_work_in_both_dialects() {
    for mut desk in both(&[]) {
        desk.amiga.add("A/one", b"12345").comment = "kept".into();
        for line in [
            "mkdir|DH0:B",
            "rename|DH0:A/one|One",
            "cp|DH0:A/one|DH0:",
            "mv|DH0:A|DH0:B",
            "attr|DH0:one|-s--rw-d",
        ] {
            assert_eq!(desk.ok(line), json!({}));
        }
        assert_eq!(desk.names(), ["B", "B/A", "B/A/One", "One"]);
        assert_eq!(
            desk.ok("du|Work:"),
            json!({ "files": 2, "dirs": 2, "bytes": 10 })
        );
        desk.ok("rm|DH0:b");
        let file = json!({ "name": "One", "kind": "file", "size": 5, "flags": "-s--rw-d", "date": "1993-07-15T10:20:00", "comment": "kept" });
        assert_eq!(desk.ok("ls|DH0:"), json!([file]));
        assert_eq!(desk.ok("volumes")[0]["label"], "Work");
    }
}

#[test]
fn what_would_destroy_something_is_refused() {
    for mut desk in both(&[]) {
        ["A/same", "B/SAME", "B/other"]
            .iter()
            .for_each(|path| _ = desk.amiga.add(path, path.as_bytes()));
        let before = desk.amiga.nodes.clone();
        for (line, reason) in [
            ("mv|DH0:A/same|DH0:B", "exists already"),
            ("cp|DH0:A/same|DH0:B", "exists already"),
            ("rename|DH0:B/other|same", "exists already"),
            ("mkdir|DH0:a", "exists already"),
            ("mv|DH0:A|DH0:a/deeper", "into itself"),
            ("rm|DH0:", "whole volume"),
            ("rm|DH0:A//B", "invalid path"),
            ("rm|DH0:#?", "there is no"),
            ("attr|DH0:A|rwx", "invalid flags"),
        ] {
            desk.fails(line, reason);
        }
        assert_eq!(desk.amiga.nodes, before);
    }
}

#[test]
fn the_shell_behind_fts4_is_never_given_a_pattern_or_a_tree_to_copy() {
    let mut desk = desk(true, &[]);
    ["Game (1990)", "Game 1990", "a\"b", "Dir/Sub/file", "To/x"]
        .iter()
        .for_each(|path| _ = desk.amiga.add(path, b"x"));
    desk.fails("cp|DH0:Game (1990)|DH0:To", "pattern");
    desk.fails("cp|DH0:Dir|DH0:To", "leave out");
    desk.fails("rm|DH0:a\"b", "shell");
    desk.fails("format|DF0:|New", "cannot format");
    desk.ok("rm|DH0:Game (1990)");
    desk.ok("mv|DH0:Game 1990|Work:To");
    assert_eq!(
        desk.names(),
        [
            "Dir",
            "Dir/Sub",
            "Dir/Sub/file",
            "To",
            "To/Game 1990",
            "To/x",
            "a\"b"
        ]
    );
}

#[test]
fn a_listing_that_fts4_may_have_cut_is_not_relied_on() {
    let mut desk = desk(true, &[]);
    (0..500).for_each(|n| _ = desk.amiga.add(&format!("Big/{n:03}"), b""));
    desk.amiga.add("499", b"other");
    ["du|DH0:Big", "cp|DH0:499|DH0:Big"]
        .iter()
        .for_each(|line| desk.fails(line, "may have cut"));
    desk.rig.take_events();
    assert!(desk.ok("ls|DH0:Big").as_array().unwrap().len() < 500);
    assert_eq!(desk.rig.take_events()[0].name, "amiga.warning");
}

#[test]
fn format_asks_first_and_names_what_is_lost() {
    let mut desk = desk(false, &[]);
    desk.amiga.add("old", b"x");
    desk.ok("format|work:|Fresh");
    assert_eq!(
        (desk.rig.take_questions(), desk.names().len()),
        (vec!["This erases everything on DH0: (Work).".into()], 0)
    );
}
