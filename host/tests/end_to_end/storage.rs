//! Where files are kept, and whose they are.

use crate::{ALTAIR, IMAGE, Mount, altair, daemon, world, world_with};
use retrohost_harness::altair::{TRACK, floppy};
use retrohost_harness::{assert_has, noise};

#[test]
fn a_backups_folder_above_a_root_is_refused_and_its_correction_needs_no_restart() {
    let world = world();
    world.put("usb/altair/a.dsk", floppy(0));
    let config = |folder: &str| {
        let root = world.path("usb/altair");
        format!(
            "{ALTAIR}root = '{}'\n[backups]\nfolder = '../{folder}'\n",
            root.display()
        )
    };
    let daemon = daemon(&world, &config("usb"), &[]);
    daemon.await_log("give the backups a folder of their own");
    let session = world.await_state("sessions", "altair", "failed");
    assert_has(
        session["error"].as_str().unwrap(),
        "among retrohost's backups",
    );
    world
        .run("check")
        .failed(1, "give the backups a folder of their own");

    world.configure(&config("usb/backups"));
    world.run("reload").ok();
    world.await_state("sessions", "altair", "listening");
    let altair = altair(&world);
    altair.write(0, 1, &noise(1, TRACK));

    world.configure(&config("usb"));
    world
        .run("reload")
        .failed(1, "give the backups a folder of their own");
    altair.write(0, 2, &noise(2, TRACK));
}

#[test]
fn no_command_writes_into_a_snapshot_on_another_disk() {
    let world = world();
    std::fs::create_dir(world.path("usb")).unwrap();
    world.configure("[backups]\nfolder = '../usb'");
    let made = world.json("backup create b altair");
    let snapshot = made["path"].as_str().unwrap();
    for words in [
        format!("image new {snapshot}/x.dsk altair-cpm"),
        format!("backup restore b --to {snapshot}/back"),
        format!("rewind {IMAGE} --to now --out {snapshot}/x.dsk"),
    ] {
        let refusal = world.run(&words).failed(1, "among retrohost's backups");
        assert!(!refusal.stderr.contains("would overwrite"), "{words}");
    }
    world.run("backup verify").ok();
}

#[test]
#[ignore = "needs root"]
fn commands_under_sudo_leave_nothing_of_roots_in_a_users_home() {
    let world = world();
    let daemon = daemon(&world, ALTAIR, &[]);
    altair(&world).write(0, 1, &noise(1, TRACK));
    drop(daemon);
    world.shell("chown -R 4321:4321 home").finish().ok();

    world.run("history altair/a.dsk").ok();
    world
        .run("rewind altair/a.dsk --to yesterday --out home/files/old.dsk")
        .ok();
    world.run("backup create b altair").ok();
    world.run("backup restore b --to home/files/back").ok();
    world.run("image new home/files/new.dsk altair-cpm").ok();
    let daemon = world.start("run");
    altair(&world).write(0, 2, &noise(2, TRACK));
    daemon.terminate();
    assert_eq!(
        world.shell("find home ! -type l ! -uid 4321").finish().ok(),
        ""
    );
}

#[test]
fn after_an_edit_from_outside_a_snapshot_keeps_the_earlier_states_in_reach() {
    let world = world();
    let _daemon = daemon(&world, ALTAIR, &[]);
    let altair = altair(&world);
    altair.write(0, 1, &noise(1, TRACK));
    world.run("backup create b altair").ok();
    altair.write(0, 2, &noise(2, TRACK));
    let last = world.get(IMAGE);
    world.run("eject altair 0").ok();
    world
        .lua("rh.fs.rename('altair/a.dsk', 'altair/b.dsk')")
        .ok();
    world.put("home/files/altair/b.dsk", floppy(1));

    let states = world.json("history altair/b.dsk");
    assert_eq!(states[3]["change"], "outside");
    for (state, wanted) in [(0, floppy(0)), (2, last)] {
        world
            .run(&format!(
                "rewind altair/b.dsk --to {} --out {state}",
                states[state]["time"].as_str().unwrap()
            ))
            .ok();
        assert!(world.get(state.to_string()) == wanted);
    }
    world.shell("rm -r home/backups/b").finish().ok();
    world
        .run("rewind altair/b.dsk --to yesterday --out lost")
        .failed(1, "another program has changed");
}

#[test]
#[ignore = "needs the right to mount"]
fn a_filling_disk_refuses_snapshots_first_and_prunes_only_what_helps() {
    let world = world_with(&["fdc", "probe"]);
    let _card = Mount::ext4(&world, "home");
    world.put(IMAGE, floppy(0));
    world.put("home/files/large", noise(0, 24 << 20));
    let daemon = daemon(&world, ALTAIR, &[]);
    let altair = altair(&world);
    for track in 0..60 {
        altair.write(0, track, &noise(track.into(), TRACK));
    }
    world.run("eject altair 0").ok();
    world
        .run("backup create b large")
        .failed(1, "no room for the snapshot");
    assert_eq!(world.list("home/backups/b"), [] as [std::path::PathBuf; 0]);
    daemon.terminate();

    // A tenth of the disk is to stay free, and the history has half a megabyte to give.
    let space = rustix::fs::statvfs(world.path("home")).unwrap();
    let usable = (space.f_bavail - space.f_blocks / 10) * space.f_frsize;
    let tidy_when_short_of = |bytes: u64| {
        world
            .shell(&format!(
                "rm -f home/filler && fallocate -l {} home/filler",
                usable + bytes
            ))
            .finish()
            .ok();
        // A call with a link of its own tidies before it ends.
        world
            .run("call probe about --link tcp-listen:0 --root home/files/altair")
            .stderr
    };
    assert!(!tidy_when_short_of(2 << 20).contains("pruned"));
    world.run("history altair/a.dsk").ok();
    assert_has(
        &tidy_when_short_of(200 << 10),
        "pruned early, since the home's disk is nearly full",
    );
}
