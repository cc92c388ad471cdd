//! The methods that work only on the Amiga.

use crate::*;

#[test]
fn each_method_does_its_work_in_both_dialects() {
    for mut fixture in both_dialects(&[]) {
        fixture.amiga.add("A/one", b"12345").comment = "kept".into();
        for line in [
            "mkdir|DH0:B",
            "rename|DH0:A/one|One",
            "cp|DH0:A/one|DH0:",
            "mv|DH0:A|DH0:B",
            "attr|DH0:one|-s--rw-d",
        ] {
            assert_eq!(fixture.ok(line), json!({}));
        }
        assert_eq!(fixture.names(), ["B", "B/A", "B/A/One", "One"]);
        assert_eq!(
            fixture.ok("du|Work:"),
            json!({ "files": 2, "dirs": 2, "bytes": 10 })
        );
        fixture.ok("rm|DH0:b");
        let file = json!({ "name": "One", "kind": "file", "size": 5, "flags": "-s--rw-d", "date": "1993-07-15T10:20:00", "comment": "kept" });
        assert_eq!(fixture.ok("ls|DH0:"), json!([file]));
        assert_eq!(fixture.ok("volumes")[0]["label"], "Work");
    }
}

#[test]
fn what_would_destroy_something_is_refused() {
    for mut fixture in both_dialects(&[]) {
        for path in ["A/same", "B/SAME", "B/other"] {
            fixture.amiga.add(path, path.as_bytes());
        }
        let before = fixture.amiga.nodes.clone();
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
            fixture.fails(line, reason);
        }
        assert_eq!(fixture.amiga.nodes, before);
    }
}

#[test]
fn the_shell_behind_fts4_is_never_given_a_pattern_or_a_tree_to_copy() {
    let mut fixture = connect(true, &[]);
    for path in ["Game (1990)", "Game 1990", "a\"b", "Dir/Sub/file", "To/x"] {
        fixture.amiga.add(path, b"x");
    }
    fixture.fails("cp|DH0:Game (1990)|DH0:To", "pattern");
    fixture.fails("cp|DH0:Dir|DH0:To", "leave out");
    fixture.fails("rm|DH0:a\"b", "shell");
    fixture.fails("format|DF0:|New", "cannot format");
    fixture.ok("rm|DH0:Game (1990)");
    fixture.ok("mv|DH0:Game 1990|Work:To");
    assert_eq!(
        fixture.names(),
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
    let mut fixture = connect(true, &[]);
    for n in 0..500 {
        fixture.amiga.add(&format!("Big/{n:03}"), b"");
    }
    fixture.amiga.add("499", b"other");
    for line in ["du|DH0:Big", "cp|DH0:499|DH0:Big"] {
        fixture.fails(line, "may have cut");
    }
    fixture.rig.take_events();
    assert!(fixture.ok("ls|DH0:Big").as_array().unwrap().len() < 500);
    assert_eq!(fixture.rig.take_events()[0].name, "amiga.warning");
}

#[test]
fn format_asks_first_and_names_what_is_lost() {
    let mut fixture = connect(false, &[]);
    fixture.amiga.add("old", b"x");
    fixture.ok("format|work:|Fresh");
    assert_eq!(
        fixture.rig.take_questions(),
        ["This erases everything on DH0: (Work)."]
    );
    assert_eq!(fixture.names().len(), 0);
}
