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
        assert_eq!((clean.names(), clean.data("thesis")), (vec!["thesis"], noise(2, 1200)));
        for (at, &kind) in clean.amiga.requests.iter().enumerate().filter(|&(_, &kind)| kind != CLOSE) {
            let mut desk = replacing(is_fts4);
            desk.amiga.refusals = vec![at];
            let outcome = desk.call_with("put|new|DH0:thesis", |desk, _| {
                let holds =
                    |data: Vec<u8>| desk.amiga.nodes.values().any(|node| node.data.as_ref() == Some(&data));
                assert!(
                    desk.amiga.nodes.contains_key("thesis")
                        || (holds(noise(1, 900)) && holds(noise(2, 1200)))
                );
            });
            let is_new = desk.data("thesis") == noise(2, 1200);
            assert!(is_new || (outcome.is_err() && desk.data("thesis") == noise(1, 900)), "request {at}");
            assert!(![BLOCK, RENAME].contains(&kind) || desk.names() == ["thesis"], "request {at}");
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
        ("a%3ab", "no Amiga name"),
        ("a name that is longer than thirty", "no Amiga name"),
        ("FINE", "one name on the Amiga"),
        ("fine.uaem", "correct or remove it"),
    ] {
        let mut desk = desk(false, &[]);
        ["fine", path].iter().for_each(|name| desk.rig.root.put(format!("tree/{name}"), b"x"));
        desk.fails("put|tree|DH0:Tree", reason);
        assert_eq!(desk.amiga.requests, [0_u16; 0]);
    }
}

#[test]
fn nothing_is_replaced_without_overwrite_and_a_directory_never() {
    for (switches, target, reason) in
        [(&[][..], "DH0:dir/FILE", "overwrite=true"), (&["overwrite"], "DH0:Dir", "only one is a directory")]
    {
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
    assert_eq!((desk.rig.take_questions().len(), desk.amiga.count(BLOCK)), (0, 0));
    desk.ok(&format!("put|good.adf|{FLOPPY}"));
    assert_has(&desk.rig.take_questions()[0], FLOPPY);
    (0..2).for_each(|_| assert_eq!(desk.ok(&format!("sync|{FLOPPY}|back.adf"))["bytes"], 2048));
    assert_eq!(desk.rig.root.get("back.adf"), Some(noise(2, 2048)));
}
