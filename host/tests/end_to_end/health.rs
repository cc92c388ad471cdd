//! Each problem shows, with its remedy, and goes when it is mended.

use crate::{ALTAIR, IMAGE, Mount, altair, daemon, save_script, world, world_with};
use retrohost_harness::altair::{TRACK, floppy};
use retrohost_harness::apple::{ACK, Apple, BLOCK};
use retrohost_harness::{World, assert_has, eventually, noise, until};
use serde_json::Value;
use std::fs;

/// The level and text of what `health` says about something.
fn finding(world: &World, about: &str) -> Option<String> {
    let findings: Vec<Value> = serde_json::from_str(&world.run("health --json").stdout).unwrap();
    let found = findings
        .iter()
        .find(|finding| finding["about"].as_str().unwrap().starts_with(about))?;
    Some(format!(
        "{}: {}",
        found["level"].as_str()?,
        found["text"].as_str()?
    ))
}

#[test]
fn a_home_without_the_nightly_script_is_told_what_is_unprotected() {
    for with_daemon in [false, true] {
        let world = world();
        world.configure(ALTAIR);
        world.put("home/files/loose.adf", "disk");
        let _daemon = with_daemon.then(|| world.start("run"));
        let said = world.run("health").failed(1, "found 3 problems").stdout;
        for wanted in [
            "Copy backup-home.lua",
            "files with no snapshot: 2 of 2",
            "on the same disk",
            "altair: it has no snapshot",
        ] {
            assert_has(&said, wanted);
        }
        world.run("backup create b altair").ok();
        assert_has(
            &finding(&world, "files with no").unwrap(),
            "1 of 2, such as loose.adf",
        );
        assert_has(
            &finding(&world, "session altair").unwrap(),
            "info: its last snapshot is from 20",
        );
        world.run("backup home").ok();
        world.run("health").failed(1, "found 1 problem");

        let snapshot = &world.list("home/backups/home")[0];
        fs::rename(
            snapshot,
            snapshot.with_file_name("2999-01-01T00-00-00.000Z"),
        )
        .unwrap();
        assert_has(
            &finding(&world, "times of snapshots").unwrap(),
            "Check the clock",
        );
    }
}

#[test]
fn damage_shows_in_the_status_and_as_an_event_until_its_snapshot_is_deleted() {
    let world = world();
    let script = "rh.on('health.changed', function(e) print(e.about, e.level, e.mended) end) rh.on('health.own', print)";
    let daemon = daemon(&world, ALTAIR, &[("watch.lua", script)]);
    let created = world.json("backup create b altair");
    world.put(
        format!("{}/altair/a.dsk", created["path"].as_str().unwrap()),
        floppy(1),
    );
    world.run("backup verify").failed(1, "1 damaged file");
    assert_has(&world.run("status").ok(), "damage in b");
    assert_eq!(world.json("status")["health"][0]["level"], "error");
    assert_eq!(
        world.lua("print(rh.health()[1].about)").ok(),
        "damage in b\n"
    );
    daemon.await_log("damage in b error false");

    world
        .run(&format!(
            "backup delete b {}",
            created["snapshot"].as_str().unwrap()
        ))
        .ok();
    assert!(!world.run("status").ok().contains("damage"));
    daemon.await_log("damage in b error true");
    assert_has(
        &finding(&world, "verify").unwrap(),
        "info: the backups were last read back on",
    );
    world.put(
        "home/state/verified.json",
        r#"{"format": 1, "data": {"time": 1000000000, "damaged": {}}}"#,
    );
    assert_has(
        &finding(&world, "verify").unwrap(),
        "warning: the backups were last read back on 2001",
    );
}

#[test]
fn a_script_is_failing_until_the_same_handler_succeeds() {
    let world = world();
    let script = "rh.on('my.job', function(e) assert(e.works, 'broken') end) rh.on('my.other', function() print('other ran') end)";
    let daemon = daemon(&world, "", &[("job.lua", script)]);
    world.await_state("scripts", "job.lua", "running");
    world.lua("rh.emit('my.job') rh.emit('my.other')").ok();
    daemon.await_log("other ran");
    assert_has(&finding(&world, "script job.lua").unwrap(), "broken");
    world.lua("rh.emit('my.job', { works = true })").ok();
    until("the problem to go", || finding(&world, "script").is_none());

    save_script(&world, "job.lua", "if then");
    world.await_state("scripts", "job.lua", "outdated");
    assert_has(&finding(&world, "script job.lua").unwrap(), "job.lua:1:");
}

#[test]
fn a_suspect_copy_stands_until_it_is_made_again() {
    const NAK: u8 = 0x15;
    let world = world_with(&["adtpro"]);
    world.put("home/files/apple/a.po", [0; BLOCK]);
    let daemon = daemon(
        &world,
        "[session.apple]\nprotocol = 'adtpro'\nlink = 'tcp-listen:0'\n",
        &[],
    );
    let apple = Apple(world.connect("apple"));
    for (sent, statuses) in [(1, &[ACK, NAK][..]), (2, &[ACK])] {
        apple.request(b'G', b"\xc1\x00\x01");
        for &status in statuses {
            apple.request(b'K', &[status, 0, 0]);
        }
        apple.request(b'K', &[ACK, 1, 0]);
        apple.request(b'Y', &[0]);
        until("the copy to end", || {
            daemon.log().matches("sent a.po").count() == sent
        });
        assert_eq!(finding(&world, "copy of apple/a.po").is_some(), sent == 1);
    }
}

#[test]
#[ignore = "needs the right to mount"]
fn backups_on_their_own_disk_are_sound_until_it_is_full_or_away() {
    let world = world();
    let usb = Mount::ext4(&world, "usb");
    let _daemon = daemon(
        &world,
        &format!(
            "{ALTAIR}[backups]\nfolder = '{}'\n",
            world.path("usb").display()
        ),
        &[],
    );
    world.run("backup home").ok();
    world.run("health").ok();

    world.shell("cat /dev/zero > usb/filler; sync usb").finish();
    world.put("home/files/new", noise(1, 1 << 20));
    world.run("backup home").failed(1, "");
    assert_has(&finding(&world, "backups' disk").unwrap(), "warning: only");
    assert_has(
        &finding(&world, "backup home").unwrap(),
        "error: its last snapshot failed",
    );
    world.shell("rm usb/filler; sync usb").finish().ok();
    world.run("backup home").ok();
    world.run("health").ok();

    drop(usb);
    assert_has(
        &finding(&world, "backups folder").unwrap(),
        "mount its disk",
    );
}

#[test]
#[ignore = "needs the right to mount"]
fn a_full_card_shows_refused_writes_and_a_suspended_history() {
    let world = world_with(&["fdc"]);
    let _card = Mount::ext4(&world, "home");
    // Track 1 has its blocks, and the later ones are a hole.
    world.put(IMAGE, noise(1, 2 * TRACK));
    fs::File::options()
        .write(true)
        .open(world.path(IMAGE))
        .unwrap()
        .set_len(floppy(0).len() as u64)
        .unwrap();
    let _daemon = daemon(&world, ALTAIR, &[]);
    let altair = altair(&world);
    eventually("the disk to stay full", || {
        world
            .shell("cat /dev/zero >> home/filler; sync home; cat /dev/zero >> home/filler")
            .finish();
        altair.try_write(0, 1, &noise(2, TRACK)).unwrap();
        finding(&world, "history of")
    });
    let refused =
        (40..70).find(|&track| altair.try_write(0, track, &noise(3, TRACK)).unwrap() != 0);
    assert_has(
        &finding(&world, "writes to altair/a.dsk").unwrap(),
        "error: the last one was refused",
    );
    assert_has(&finding(&world, "home's disk").unwrap(), "warning");

    world.shell("rm home/filler; sync home").finish().ok();
    until("a write to be stored with its history", || {
        let is_stored = altair
            .try_write(0, refused.unwrap(), &noise(3, TRACK))
            .unwrap()
            == 0;
        is_stored && finding(&world, "history of").is_none()
    });
    assert_eq!(finding(&world, "writes to"), None);
}
