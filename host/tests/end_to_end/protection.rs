//! What the default script protects, and what becomes of the snapshots that it asks for.

use crate::{ALTAIR, IMAGE, altair, daemon, repository, world, world_with};
use retrohost_harness::altair::{TRACK, floppy};
use retrohost_harness::ps2::{BOTH, Console, RENAME_COMMAND};
use retrohost_harness::z80::Cpm;
use retrohost_harness::{World, fleet, noise, until};
use std::fmt::Write;
use std::fs;

fn with_default_script(world: World) -> World {
    let script = world.get(repository("scripts/snapshot-on-idle.lua"));
    world.put("home/scripts/snapshot-on-idle.lua", script);
    world
}

/// Waits for a snapshot in `series` that has `path` with these contents.
#[track_caller]
fn await_copy(world: &World, series: &str, path: &str, contents: &[u8]) {
    until(&format!("a copy of {path} in {series}"), || {
        let snapshots = world.list(series);
        snapshots
            .iter()
            .any(|snapshot| fs::read(snapshot.join(path)).is_ok_and(|copy| copy == contents))
    });
}

#[test]
fn disks_that_are_received_uploaded_or_mounted_read_only_get_snapshots() {
    let world = with_default_script(world_with(&["fdc", "adtpro"]));
    world.put(IMAGE, floppy(0));
    let apple = "[session.apple]\nprotocol = 'adtpro'\nlink = 'tcp-listen:0'\n";
    let _daemon = daemon(&world, &format!("{ALTAIR}{apple}"), &[]);

    world.put("home/files/altair/b.dsk", floppy(1));
    world.run("mount altair 1 b.dsk --ro").ok();
    await_copy(&world, "home/backups/altair", "altair/b.dsk", &floppy(1));

    let sent = noise(2, 2048);
    assert!(
        fleet::Way::ApplePut
            .write(&world, &world.connect("apple"), 0, &sent)
            .unwrap()
    );
    await_copy(&world, "home/backups/apple", "apple/put.po", &sent);

    world
        .lua("rh.fs.write('notes.txt', 'text') rh.fs.write('new.adf', 'disk')")
        .ok();
    await_copy(&world, "home/backups/files", "new.adf", b"disk");
    assert_eq!(world.list("home/backups/files").len(), 1);
}

#[test]
fn a_file_that_is_written_and_renamed_at_once_is_kept_under_its_new_name() {
    let world = with_default_script(world_with(&["mmce"]));
    world.put("home/files/ps2/save.tmp", "....");
    let _daemon = daemon(
        &world,
        "[session.ps2]\nprotocol = 'mmce'\nlink = 'tcp-listen:0'\n",
        &[],
    );
    let mut ps2 = world.connect("ps2");
    let handle = ps2.open("/save.tmp", BOTH).unwrap();
    assert_eq!(ps2.write(handle, b"save"), Some(4));
    assert!(ps2.close(handle));
    assert_eq!(
        ps2.with_paths(RENAME_COMMAND, &["/save.tmp", "/save.bin"]),
        0
    );
    await_copy(&world, "home/backups/ps2", "ps2/save.bin", b"save");
}

#[test]
fn a_folder_disk_that_is_the_root_itself_gets_snapshots() {
    let world = with_default_script(world_with(&["virtdisk"]));
    let z80 = "[session.z80]\nprotocol = 'virtdisk'\nlink = 'tcp-listen:0'\noptions = { 'folder.DS0N01.DSK' = '.' }\n";
    let _daemon = daemon(&world, z80, &[]);
    Cpm::new(world.connect("z80")).save("NEW.COM", &noise(1, 256), &mut |_| ());
    await_copy(&world, "home/backups/z80", "z80/new.com", &noise(1, 256));
}

#[test]
fn each_session_that_is_added_while_running_gets_its_first_snapshot() {
    let world = with_default_script(world());
    let daemon = daemon(&world, "", &[]);
    let mut config = String::new();
    for number in 0..8 {
        let root = world.path(format!("outside{number}"));
        world.put(root.join("a.dsk"), floppy(number));
        let name = format!("altair{number}");
        writeln!(
            config,
            "{}root = '{}'",
            ALTAIR.replace("altair", &name),
            root.display()
        )
        .unwrap();
        world.configure(&config);
        world.await_snapshots(&name, 1);
    }
    assert!(!daemon.log().contains("failed"), "{}", daemon.log());
}

#[test]
fn a_request_waits_for_an_absent_disk_and_outlives_a_kill() {
    let world = with_default_script(world());
    fs::create_dir_all(world.path("usb/backups")).unwrap();
    let config = format!(
        "[backups]\nfolder = '{}'\n{ALTAIR}",
        world.path("usb/backups").display()
    );
    let first = daemon(&world, &config, &[]);
    await_copy(&world, "usb/backups/altair", "altair/a.dsk", &floppy(0));
    first.await_log("made");

    fs::rename(world.path("usb"), world.path("unplugged")).unwrap();
    altair(&world).write(0, 2, &noise(1, TRACK));
    first.await_log("backup altair failed");
    // With no disk to mount and no script, only the stored request can lead to the snapshot.
    drop(first);
    fs::remove_file(world.path("home/scripts/snapshot-on-idle.lua")).unwrap();
    let second = world.start("run");
    second.await_log("backup altair failed");

    fs::rename(world.path("unplugged"), world.path("usb")).unwrap();
    await_copy(
        &world,
        "usb/backups/altair",
        "altair/a.dsk",
        &world.get(IMAGE),
    );
    until("the request to be removed", || {
        world.list("home/state/backup-requests").is_empty()
    });
}

#[test]
fn a_large_disk_waits_for_its_next_snapshot_and_holds_up_no_small_one() {
    let world = world();
    world.put("home/files/large.hdv", noise(1, 8 << 20));
    let _daemon = daemon(&world, ALTAIR, &[]);
    world
        .lua("rh.backup.request('large', { 'large.hdv' })")
        .ok();
    world.await_snapshots("large", 1);

    world.put("home/files/large.hdv", noise(2, 8 << 20));
    world
        .lua("rh.backup.request('large', { 'large.hdv' }) rh.backup.request('small', { 'altair' })")
        .ok();
    world.await_snapshots("small", 1);
    until("only the large disk's request to be left", || {
        world.list("home/state/backup-requests").len() == 1
    });
    assert_eq!(world.list("home/backups/large").len(), 1);
    assert_eq!(world.json("backup create large large.hdv")["changed"], true);
}

#[test]
fn a_request_that_can_never_be_met_is_refused_at_once() {
    let world = world();
    let _daemon = daemon(&world, ALTAIR, &[]);
    world
        .lua("rh.backup.request('b', { 'misspelt' })")
        .failed(1, "misspelt");
    world
        .lua("rh.backup.request('b', {})")
        .failed(1, "at least one");
    world
        .lua("rh.backup.request('../b', { 'altair' })")
        .failed(1, "../b");
    assert!(world.list("home/state/backup-requests").is_empty());
}
