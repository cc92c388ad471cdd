//! A disk that is full, read-only or failing. Afterwards it works again, and then the power goes.

use super::disk::{Disk, Fault, Unsynced};
use super::power::start_in_earlier_boot;
use super::{assert_nothing_is_lost, world};
use crate::{ALTAIR, IMAGE, PROBE, seeds};
use fuser::Errno;
use retrohost_harness::altair::{TRACK, floppy};
use retrohost_harness::{fleet, noise, until};

fn machines_are_told_and_nothing_is_lost(error: Errno, rarity: u32) {
    let mut stored = 0;
    let mut refused = 0;
    for seed in 0..seeds(2) {
        let world = world();
        let mut random = fastrand::Rng::with_seed(seed);
        let mut snapshot = String::new();
        let mounted = Disk::empty().mount(&world.path("home"));
        let mut machines = fleet::set_up(&world, "");
        mounted.disk().settle();
        let daemon = start_in_earlier_boot(&world);
        fleet::check(&world, &machines).unwrap();
        let wires = fleet::connect(&world);
        // The fault comes before the first write for every second seed, and otherwise after it.
        let faulty_rounds = [seed % 2 == 0, true, true, true, true, true, false, false];
        for (round, is_faulty) in faulty_rounds.into_iter().enumerate() {
            mounted.disk().fault = if is_faulty {
                Some(Fault {
                    error,
                    rarity,
                    random: random.fork(),
                })
            } else {
                None
            };
            for (machine, wire) in machines.iter_mut().zip(&wires) {
                let is_stored = machine
                    .write(&world, wire, &mut random, |_| ())
                    .expect("the machine is told nothing");
                assert!(
                    is_stored || round < 7,
                    "seed {seed}: {} is still refused",
                    machine.name
                );
                if is_stored {
                    stored += 1;
                } else {
                    refused += 1;
                }
            }
            let made = world.run("backup create b altair ps2 --keep last=1 --json");
            assert!(
                made.status == Some(0) || (is_faulty && made.status == Some(1)),
                "{}",
                made.stderr
            );
            if made.status == Some(0) {
                snapshot = made.json()["snapshot"].as_str().unwrap().into();
            }
        }
        assert_nothing_is_lost(&world, &machines, &snapshot, &format!("seed {seed}"));
        assert!(!daemon.log().contains("restarting in"));
        drop(daemon);
        let disk = mounted.unmount();
        let _mounted = disk
            .after_cut(disk.now(), Unsynced::Dropped)
            .mount(&world.path("home"));
        let _daemon = world.start("run");
        assert_nothing_is_lost(
            &world,
            &machines,
            &snapshot,
            &format!("seed {seed}, after a power cut"),
        );
    }
    println!("{error:?}: {stored} writes stored, {refused} refused");
    assert!(refused > 0);
}

#[test]
#[ignore = "needs the right to mount"]
fn a_full_disk() {
    machines_are_told_and_nothing_is_lost(Errno::ENOSPC, 1);
}

#[test]
#[ignore = "needs the right to mount"]
fn a_read_only_disk() {
    machines_are_told_and_nothing_is_lost(Errno::EROFS, 1);
}

#[test]
#[ignore = "needs the right to mount"]
fn a_disk_with_io_errors() {
    machines_are_told_and_nothing_is_lost(Errno::EIO, 12);
}

#[test]
#[ignore = "needs the right to mount"]
fn a_root_that_has_stalled_holds_up_no_other_machine_and_no_edit() {
    let world = crate::world();
    let mounted = Disk::empty().mount(&world.path("share"));
    world.put("share/a.dsk", floppy(0));
    let far =
        ALTAIR.replace("altair", "far") + &format!("root = '{}'\n", world.path("share").display());
    // Should this fail, the stall has to end before the daemon can be killed.
    // So `daemon` is declared first, and dropped last.
    let daemon;
    let stall = mounted.disk();
    world.configure(&(far.clone() + PROBE));
    daemon = world.spawn(&["run"]);
    daemon.await_line("ready");
    daemon.await_log("share does not answer");
    world.configure(&(far + PROBE + ALTAIR));
    world.await_state("sessions", "altair", "listening");
    assert_eq!(crate::altair(&world).stat(), 1);
    drop(stall);
    assert_eq!(
        world.await_state("sessions", "far", "listening")["drives"][0]["error"],
        serde_json::Value::Null
    );
}

#[test]
#[ignore = "needs the right to mount"]
fn a_home_that_drops_out_and_returns_gets_its_writes_without_a_restart() {
    let world = crate::world_with(&["fdc"]);
    let gone = Disk::empty().mount(&world.path("home"));
    world.put(IMAGE, floppy(0));
    world.configure(ALTAIR);
    gone.disk().settle();
    let _daemon = world.start("run");
    let altair = crate::altair(&world);
    altair.write(0, 0, &noise(0, TRACK));
    // The image is synced once after its first write, and then not for a while.
    until("the image to be synced", || {
        let disk = gone.disk();
        disk.after_cut(disk.now(), Unsynced::Dropped)
            .holds(&noise(0, TRACK), floppy(0).len())
    });
    for track in 1..20 {
        altair.write(0, track, &noise(track.into(), TRACK));
    }
    let written = world.get(IMAGE);

    let mut disk = gone.disk();
    let medium = disk.after_cut(disk.now(), Unsynced::Dropped);
    disk.fault = Some(Fault {
        error: Errno::EIO,
        rarity: 1,
        random: fastrand::Rng::with_seed(0),
    });
    drop(disk);
    assert!(
        !medium.holds(&written, written.len()),
        "the writes had reached the disk already"
    );
    world.shell("umount --lazy home").finish().ok();
    let _back = medium.mount(&world.path("home"));
    assert!(altair.read(0, 19) == noise(19, TRACK));
    assert!(world.get(IMAGE) == written);
}
