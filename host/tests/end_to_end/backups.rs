//! Snapshots, the history and rewinding, also on a disk that fills up.

use crate::{ALTAIR, IMAGE, Mount, PROBE, altair, assert_sums_hold, daemon, world};
use retrohost_harness::altair::{TRACK, floppy, set_track, track_of};
use retrohost_harness::{Process, World, assert_has, noise, until};
use std::sync::atomic::{AtomicBool, Ordering};

#[test]
fn the_backup_commands_work_with_and_without_a_daemon() {
    for with_daemon in [false, true] {
        let world = world();
        let _daemon = if with_daemon {
            Some(daemon(&world, ALTAIR, &[]))
        } else {
            None
        };
        assert_has(&world.run("backup create b altair").ok(), "1 file");
        assert_has(
            &world.run("backup create b home/files/altair").ok(),
            "Nothing has changed",
        );
        world.put("home/files/altair/note", "new");
        let second = world.json("backup create b altair");
        assert_eq!(
            (second["files"].as_u64(), second["copied"].as_u64()),
            (Some(2), Some(3))
        );
        let first = world.json("backup list b")[0]["snapshot"]
            .as_str()
            .unwrap()
            .to_owned();
        assert_has(&world.run("backup list").ok(), &first);

        world
            .run(&format!("backup restore b {first} --to out"))
            .ok();
        assert!(
            world.get("out/altair/a.dsk") == floppy(0) && !world.path("out/altair/note").exists()
        );
        world.put("out/altair/note", "mine");
        world
            .run("backup restore b --to out")
            .failed(1, "would overwrite");
        world
            .run("backup restore c --to out")
            .failed(1, "unknown backup `c`");
        world
            .run("backup create b nothing")
            .failed(1, "nothing is neither in");

        assert_has(&world.run("backup verify").ok(), "3 files in 2 snapshots");
        world.put(format!("home/backups/b/{first}/altair/a.dsk"), floppy(1));
        assert_eq!(
            world
                .run("backup verify b")
                .failed(1, "2 damaged files")
                .stdout
                .matches("altair/a.dsk")
                .count(),
            2
        );
        assert_has(
            &world.run("backup create b altair --keep last=1").ok(),
            "Removed 2 old snapshots",
        );
        world.run("backup verify").ok();

        world.put("outside/x", "x");
        assert_eq!(world.json("backup create other outside")["files"], 1);
    }
}

#[test]
fn snapshots_are_deleted_by_name_and_pruned_by_rule() {
    let world = world();
    let mut names = Vec::new();
    for seed in 0..5 {
        world.put(IMAGE, floppy(seed));
        let created = world.json("backup create b altair");
        names.push(created["snapshot"].as_str().unwrap().to_owned());
    }
    let names_left = || {
        let list = world.json("backup list b");
        let entries = list.as_array().unwrap().iter();
        entries
            .map(|entry| entry["snapshot"].as_str().unwrap().to_owned())
            .collect::<Vec<_>>()
    };
    let day = &names[0][..10];
    world
        .run(&format!("backup delete b {day}"))
        .failed(1, "no snapshot called");
    world
        .run("backup delete b yesterday")
        .failed(1, "no snapshot called yesterday");
    world.run("backup delete c").failed(1, "unknown backup `c`");
    assert_has(&world.run("backup prune").ok(), "nothing to delete");
    assert_eq!(names_left(), names);

    world.run(&format!("backup delete b {}", names[3])).ok();
    world.run("backup prune b --keep last=2").ok();
    assert_eq!(names_left(), [names[2].clone(), names[4].clone()]);
    world.run("backup verify").ok();

    assert_eq!(
        world
            .json("backup delete b --yes")
            .as_array()
            .unwrap()
            .len(),
        2
    );
    assert!(!world.path("home/backups/b").exists());
    assert!(world.get(IMAGE) == floppy(4));
}

#[test]
fn what_cannot_be_read_is_named_and_costs_the_rest_nothing() {
    let world = world();
    world.put("home/files/altair/lost+found/1234", "x");
    world.put("home/files/altair/private", "x");
    // Root reads whatever it likes, unless it gives that right up.
    let without_privileges = if rustix::process::geteuid().is_root() {
        "setpriv --bounding-set=-dac_override,-dac_read_search"
    } else {
        ""
    };
    let unreadable = "home/files/altair/lost+found home/files/altair/private";
    let create = format!("{without_privileges} retrohost backup create b altair --json");
    let line = format!("chmod 0 {unreadable} && {create}; chmod 700 {unreadable}");
    let created = world.shell(&line).finish().json();
    assert_eq!(created["files"], 1);
    let mut skipped: Vec<String> = serde_json::from_value(created["skipped"].clone()).unwrap();
    skipped.sort();
    assert_eq!(skipped, ["altair/lost+found", "altair/private"]);
}

#[test]
fn rewind_and_restore_say_which_moment_they_took_a_day_for() {
    let world = world();
    let _daemon = daemon(&world, ALTAIR, &[]);
    altair(&world).write(0, 1, &noise(1, TRACK));
    world.run("backup create b altair").ok();
    assert_has(
        &world
            .run("rewind altair/a.dsk --to today --out old.dsk")
            .ok(),
        "the start of",
    );
    assert!(world.get("old.dsk") == floppy(0));
    assert_has(
        &world.run("backup restore b today --to out").ok(),
        "the end of",
    );
    assert!(world.get("out/altair/a.dsk") == world.get(IMAGE));
}

#[test]
#[ignore = "needs the right to mount"]
fn a_changed_disk_shares_its_other_blocks_where_the_file_system_can() {
    const SIZE: usize = 16 << 20;
    let world = world();
    let _card = Mount::xfs(&world, "usb");
    world.configure(&format!(
        "[backups]\nfolder = '{}'\n",
        world.path("usb").display()
    ));
    let free_space = || {
        let space = rustix::fs::statvfs(world.path("usb")).unwrap();
        space.f_bavail * space.f_frsize
    };
    let mut disk = noise(1, SIZE);
    world.put(IMAGE, &disk);
    assert_eq!(world.json("backup create b altair")["copied"], SIZE);
    let free_before = free_space();

    let mut states = vec![disk.clone()];
    for length in [SIZE, SIZE - 5000, SIZE + 70_000] {
        disk.resize(length, 0);
        disk[length / 3] ^= 0xFF;
        world.put(IMAGE, &disk);
        world.run("backup create b altair").ok();
        states.push(disk.clone());
    }
    assert!(free_before.saturating_sub(free_space()) < SIZE as u64 / 4);
    let snapshots = world.list("usb/b");
    assert_eq!(snapshots.len(), states.len());
    for (snapshot, state) in snapshots.iter().zip(states) {
        assert!(world.get(snapshot.join("altair/a.dsk")) == state);
        assert_sums_hold(&world, snapshot);
    }
}

#[test]
fn a_disk_in_use_is_captured_as_it_stood_at_one_instant() {
    const TRACKS: u16 = 1024;
    let world = world();
    world.put(IMAGE, vec![0; usize::from(TRACKS) * TRACK]);
    let _daemon = daemon(&world, ALTAIR, &[]);
    let altair = altair(&world);
    let done = AtomicBool::new(false);
    let tracks = [0, TRACKS / 2, TRACKS - 1];
    let states: Vec<[u32; 3]> = std::thread::scope(|scope| {
        // Each round is written front to back, so at any instant the front is level or one ahead.
        // A plain copy, which reads the back last, finds the back ahead.
        scope.spawn(|| {
            let mut round = 0_u32;
            while !done.load(Ordering::Relaxed) {
                round += 1;
                for track in tracks {
                    altair.write(0, track, &round.to_le_bytes().repeat(TRACK / 4));
                }
            }
        });
        let snapshots: Vec<_> = (0..8)
            .map(|_| world.run("backup create b altair --json"))
            .collect();
        done.store(true, Ordering::Relaxed);
        let state = |created: retrohost_harness::Finished| {
            let image = world.get(format!(
                "{}/altair/a.dsk",
                created.json()["path"].as_str().unwrap()
            ));
            tracks.map(|track| {
                let data = track_of(&image, track);
                assert!(data == data[..4].repeat(TRACK / 4), "a torn track");
                u32::from_le_bytes(*data.first_chunk().unwrap())
            })
        };
        snapshots.into_iter().map(state).collect()
    });
    assert!(
        states
            .iter()
            .all(|&[front, middle, back]| front >= middle && middle >= back && front - back <= 1),
        "{states:?}"
    );
    assert!(states[7][0] > states[0][0]);
}

#[test]
fn history_shows_each_write_and_rewind_goes_back_to_any_of_them() {
    let world = world();
    let mut image = floppy(0);
    let daemon = daemon(&world, &format!("{ALTAIR}{PROBE}"), &[]);
    let altair = altair(&world);
    let mut states = vec![image.clone()];
    for seed in 1..4 {
        set_track(&mut image, 2, &noise(seed, TRACK));
        altair.write(0, 2, track_of(&image, 2));
        states.push(image.clone());
    }
    let listing = world.run("history altair/a.dsk").ok();
    assert_eq!(listing.matches("4384 bytes written at 8768").count(), 3);
    let history = world.json(&format!("history {IMAGE}"));
    let points = history.as_array().unwrap();
    for (n, (point, state)) in points.iter().zip(&states).enumerate() {
        let time = point["time"].as_str().unwrap();
        world
            .run(&format!("rewind altair/a.dsk --to {time} --out {n}.dsk"))
            .ok();
        assert!(world.get(format!("{n}.dsk")) == *state);
    }
    for words in ["upload f one", "upload f two", "remove f"] {
        world.run(&format!("call probe {words}")).ok();
    }
    daemon.terminate();

    let words = [
        "rewind",
        "altair/a.dsk",
        "--to",
        "10 minutes ago",
        "--out",
        "before.dsk",
    ];
    world.spawn(&words).finish().ok();
    assert!(world.get("before.dsk") == floppy(0) && world.get(IMAGE) == image);
    world
        .run(&format!("rewind altair/a.dsk --to now --out {IMAGE}"))
        .failed(1, "exists already");
    // The output is looked for where the input is, if the working folder has no such place.
    let said = world
        .run("rewind altair/a.dsk --to now --out altair/b.dsk")
        .ok();
    assert!(world.get("home/files/altair/b.dsk") == image);
    assert!(said.contains("home/files/altair/b.dsk"), "{said}");
    world
        .run("rewind altair/a.dsk --to teatime --out x")
        .failed(2, "10 minutes ago");
    world
        .run("rewind probe/f --to now --out x")
        .failed(1, "it had been removed");
    world
        .run(&format!(
            "rewind probe/f --to {} --out f",
            world.json("history probe/f")[1]["time"].as_str().unwrap()
        ))
        .ok();
    assert_eq!(world.text("f"), "two");

    world.put(IMAGE, floppy(7));
    world
        .run("rewind altair/a.dsk --to yesterday --out x")
        .failed(1, "another program has changed");
    assert_has(&world.run("history altair/a.dsk").ok(), "out of reach");
    assert!(!world.path("x").exists());
}

/// Starts the daemon with a small disk of its own at `folder`. Also returns that disk's path as
/// seen from here.
fn daemon_with_small_disk(
    world: &World,
    folder: &str,
    size: &str,
) -> (Process, std::path::PathBuf) {
    std::fs::create_dir_all(world.path(folder)).unwrap();
    let mount = format!("mount -t tmpfs -o size={size} small {folder}");
    let daemon = world.shell(&format!(
        "exec unshare --map-root-user --mount sh -c '{mount} && exec retrohost'"
    ));
    daemon.await_line("ready");
    let seen = format!("/proc/{}/root{}", daemon.id(), world.path(folder).display());
    (daemon, seen.into())
}

#[test]
#[ignore = "needs the right to mount"]
fn a_full_backup_disk_raises_backup_failed_and_harms_nothing() {
    let world = world();
    world.configure(&format!("{ALTAIR}[backups]\nfolder = '../usb'"));
    crate::save_script(
        &world,
        "alarm.lua",
        "rh.on('backup.failed', function(e) print('alarm', e.name, e.error) end)",
    );
    let (daemon, usb) = daemon_with_small_disk(&world, "usb", "500k");
    let create = "rh.backup.create('b', 'altair', { keep = { last = 1 } })";
    world.lua(create).ok();
    let altair = altair(&world);
    altair.write(0, 1, &noise(1, TRACK));
    world.lua(create).failed(1, "the disk is full");
    daemon.await_log("alarm b");

    let [snapshot] = &world.list(usb.join("b"))[..] else {
        panic!("not one snapshot")
    };
    assert_sums_hold(&world, snapshot);
    assert!(!usb.join(".retrohost/b/work").exists());
    altair.write(0, 2, &noise(2, TRACK));
}

#[test]
#[ignore = "needs the right to mount"]
fn the_history_gives_way_before_its_disk_fills() {
    let world = world();
    let mut image = floppy(0);
    world.configure(ALTAIR);
    let (daemon, disk) = daemon_with_small_disk(&world, "home/state/history", "16m");
    let altair = altair(&world);
    for seed in 0..4000 {
        let track = (seed % 77) as u16;
        set_track(&mut image, track, &noise(seed, TRACK));
        altair.write(0, track, track_of(&image, track));
    }
    assert!(world.get(IMAGE) == image);
    until("a tenth to be free", || {
        rustix::fs::statvfs(&disk).is_ok_and(|disk| disk.f_bavail * 10 >= disk.f_blocks)
    });
    let archive = world.list(disk.join("v2/files")).remove(0);
    assert!(
        world.list(archive.join("000000")).len() > 1,
        "it gave way altogether:\n{}",
        daemon.log()
    );
}

#[test]
fn a_write_that_does_not_fit_is_refused_whole() {
    let world = world();
    world.configure(ALTAIR);
    // The limit is in blocks of 512 bytes, and falls inside track 77.
    let daemon = world.shell("ulimit -f 662; exec retrohost");
    daemon.await_line("ready");
    let altair = altair(&world);
    assert_eq!(altair.try_write(0, 77, &noise(1, TRACK)).unwrap(), 3);
    assert!(world.get(IMAGE) == floppy(0));
    altair.write(0, 1, &noise(2, TRACK));
    drop(daemon);
    world
        .run("rewind altair/a.dsk --to yesterday --out before.dsk")
        .ok();
    assert!(world.get("before.dsk") == floppy(0) && world.get(IMAGE).len() == floppy(0).len());
}
