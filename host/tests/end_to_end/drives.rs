//! Mounting and ejecting disks, and images that change while they are mounted.

use crate::{ALTAIR, IMAGE, altair, daemon, world};
use retrohost_harness::altair::{TRACK, floppy, set_track, track_of};
use retrohost_harness::{World, assert_has, noise, until};
use std::fs;
use std::os::unix::fs::PermissionsExt;

fn drives(world: &World) -> String {
    let drives = world.status_of("sessions", "altair")["drives"]
        .as_array()
        .cloned()
        .unwrap_or_default();
    drives
        .iter()
        .map(|drive| format!("{}={}", drive["drive"], drive["file"].as_str().unwrap()))
        .collect::<Vec<_>>()
        .join(" ")
}

#[test]
fn a_track_held_across_a_disk_change_goes_to_the_old_disk_which_is_then_free() {
    let world = world();
    let mut old = floppy(0);
    world.put("home/files/altair/b.dsk", floppy(1));
    let _daemon = daemon(&world, ALTAIR, &[]);
    let altair = altair(&world);
    altair.read(0, 2);
    assert_eq!(world.run("mount altair 0 B.DSK").ok(), "altair: 0=b.dsk\n");

    set_track(&mut old, 2, &noise(9, TRACK));
    altair.write(0, 2, track_of(&old, 2));
    assert!(world.get(IMAGE) == old && world.get("home/files/altair/b.dsk") == floppy(1));
    world
        .start("serve fdc --link pty:p --root home/files/altair --drive 0=a.dsk")
        .terminate();
    assert_eq!(altair.read(0, 2), track_of(&floppy(1), 2));
}

#[test]
fn a_disk_is_not_changed_under_a_machine_that_keeps_using_it() {
    let world = world();
    let _daemon = daemon(&world, ALTAIR, &[]);
    let altair = altair(&world);
    let done = std::sync::atomic::AtomicBool::new(false);
    altair.read(0, 0);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            until("the refusal", || {
                altair.read(0, 1).len() == TRACK && done.load(std::sync::atomic::Ordering::Relaxed)
            });
        });
        world
            .run("eject altair 0")
            .failed(1, "the machine keeps using drive 0");
        done.store(true, std::sync::atomic::Ordering::Relaxed);
    });
    assert_eq!(altair.stat(), 1);
}

#[test]
fn an_image_is_writable_in_one_drive_session_and_process_only() {
    let world = world();
    let _daemon = daemon(
        &world,
        &format!("{ALTAIR}[session.other]\nprotocol = 'fdc'\nlink = 'pty:other'\nroot = 'altair'"),
        &[],
    );
    fs::hard_link(world.path(IMAGE), world.path("home/files/altair/twin.dsk")).unwrap();
    world
        .run("mount altair 1 twin.dsk")
        .failed(1, "writable in drive 0");
    world
        .run("mount other 0 a.dsk")
        .failed(1, "session altair has it open for writing");
    world
        .run("serve fdc --link pty:p --root home/files/altair --drive 0=a.dsk")
        .failed(1, "another program has it open");
    world
        .lua("rh.fs.write('altair/a.dsk', '')")
        .failed(1, "eject it there first");
    world.run("mount other 0 a.dsk --ro").ok();
    world.run("eject altair 0").ok();
    world.run("mount other 0 a.dsk").ok();
}

#[test]
fn a_drive_follows_its_images_name() {
    let world = world();
    fs::rename(world.path(IMAGE), world.path("later.dsk")).unwrap();
    let _daemon = daemon(&world, ALTAIR, &[]);
    let altair = altair(&world);
    assert_eq!(altair.stat(), 0);
    assert_has(
        &world.run("status").ok(),
        "altair: drive 0: there is no image a.dsk",
    );
    fs::rename(world.path("later.dsk"), world.path(IMAGE)).unwrap();
    until("the disk to go in", || altair.stat() == 1);

    world.put("new.dsk", floppy(5));
    fs::rename(world.path("new.dsk"), world.path(IMAGE)).unwrap();
    assert_eq!(altair.read(0, 3), track_of(&floppy(5), 3));
    fs::remove_file(world.path(IMAGE)).unwrap();
    assert_ne!(altair.try_write(0, 3, &noise(1, TRACK)).unwrap(), 0);
}

#[test]
fn a_file_without_write_permission_is_mounted_protected() {
    let world = world();
    fs::set_permissions(world.path(IMAGE), PermissionsExt::from_mode(0o444)).unwrap();
    let daemon = daemon(&world, ALTAIR, &[]);
    assert_eq!(altair(&world).try_write(0, 0, &noise(1, TRACK)).unwrap(), 1);
    daemon.await_log("track 0 was NOT written: a.dsk is write-protected");
}

#[test]
fn mounts_outlive_a_restart_until_the_configuration_of_that_drive_is_edited() {
    let world = world();
    for name in ["b", "c", "d"] {
        world.put(format!("home/files/altair/{name}.dsk"), floppy(1));
    }
    let first = daemon(&world, ALTAIR, &[]);
    for line in [
        "eject altair 0",
        "mount altair 1 altair/b.dsk --ro",
        "mount altair 2 home/files/altair/c.dsk",
    ] {
        world.run(line).ok();
    }
    world
        .run("mount altair 1 missing.dsk")
        .failed(1, "there is no image missing.dsk");
    world
        .run("mount altair 16 d.dsk")
        .failed(2, "drives 0 to 15");
    drop(first);

    let _second = world.start("run");
    assert_eq!(drives(&world), "1=b.dsk 2=c.dsk");
    assert_eq!(
        world.status_of("sessions", "altair")["drives"][0]["read_only"],
        true
    );
    world.configure(&ALTAIR.replace("0 = 'a.dsk'", "0 = 'a.dsk', 2 = 'd.dsk'"));
    until("the edit", || drives(&world) == "1=b.dsk 2=d.dsk");
}

#[test]
fn cp_over_a_mounted_image_is_a_disk_change_and_the_machines_own_writes_are_not() {
    let world = world();
    world.put("new.dsk", floppy(1));
    let daemon = daemon(
        &world,
        &ALTAIR.replace("'a.dsk'", "'a.dsk', 1 = 'a.dsk,ro'"),
        &[],
    );
    let altair = altair(&world);
    altair.write(0, 2, &noise(1, TRACK));
    assert_eq!(altair.read(1, 2), noise(1, TRACK));
    altair.read(0, 2);
    assert!(!daemon.log().contains("ejected"));

    world.shell(&format!("cp -p new.dsk {IMAGE}")).finish().ok();
    assert_eq!(altair.try_write(0, 2, &noise(2, TRACK)).unwrap(), 1);
    daemon.await_log("drive 0: ejected a.dsk");
    daemon.terminate();
    assert!(world.get(IMAGE) == floppy(1));
}
