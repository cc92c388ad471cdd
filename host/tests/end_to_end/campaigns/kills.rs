//! `kill -9` at seeded moments.

use super::assert_nothing_is_lost;
use crate::{ALTAIR, IMAGE, altair, daemon, save_script, seeds, world};
use retrohost_harness::altair::{TRACK, floppy};
use retrohost_harness::fleet::{self, Way};
use retrohost_harness::{noise, until};
use rustix::process::Signal;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

/// Snapshots and prunes without a pause, and notes each snapshot that it was told of.
const SCRIPT: &str = "rh.after('1ms', function() while true do
    local made = rh.backup.create('b', { 'altair', 'apple', 'ps2' }, { keep = { last = 3 } })
    rh.fs.write('latest-snapshot', made.snapshot)
end end)";
/// It comes after those of the five machines.
const SCRIPTS_TURN: usize = 5;

#[test]
fn kills_during_writes_snapshots_and_pruning_lose_nothing_acknowledged() {
    let world = super::world();
    let writes = [const { AtomicU64::new(0) }; 6];
    let mut machines = fleet::set_up(&world, "[history]\nmax_size = '4 MiB'");
    for seed in 0..seeds(18) {
        let mut random = fastrand::Rng::with_seed(seed);
        let daemon = world.start("run");
        assert_nothing_is_lost(
            &world,
            &machines,
            &world.text("home/files/latest-snapshot"),
            &format!("before round {seed}"),
        );
        save_script(&world, "busy.lua", SCRIPT);
        world.run("reload").ok();
        // Each machine in turn, and then the script, gets something done before the kill.
        let wires = fleet::connect(&world);
        let turn = (seed % 6) as usize;
        let snapshot_before = world.text("home/files/latest-snapshot");
        let before = writes[turn].load(Ordering::Relaxed);
        std::thread::scope(|scope| {
            for ((machine, wire), count) in machines.iter_mut().zip(&wires).zip(&writes) {
                let world = &world;
                let mut random = random.fork();
                // Only the Amiga's call can fail by the kill alone, and still have its line.
                scope.spawn(move || {
                    while let Ok(is_stored) = machine.write(world, wire, &mut random, |_| ()) {
                        assert!(
                            is_stored || machine.ledgers[0].way == Way::AmigaGet,
                            "{} was refused",
                            machine.name
                        );
                        count.fetch_add(is_stored.into(), Ordering::Relaxed);
                    }
                });
            }
            let has_progressed = || {
                writes[turn].load(Ordering::Relaxed) > before
                    || (turn == SCRIPTS_TURN
                        && world.text("home/files/latest-snapshot") != snapshot_before)
            };
            let waited = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
                until("something to be done", has_progressed);
            }));
            // Nothing is waited for here: the delay picks the moment of the kill.
            std::thread::sleep(Duration::from_micros(random.u64(..40_000)));
            daemon.signal(Signal::KILL);
            waited.unwrap();
        });
        daemon.finish();
        std::fs::remove_file(world.path("home/scripts/busy.lua")).unwrap();
    }
    let _daemon = world.start("run");
    assert_nothing_is_lost(
        &world,
        &machines,
        &world.text("home/files/latest-snapshot"),
        "at the end",
    );
    until("the folder to catch up", || {
        world.get("home/files/z80/b/data.bin") == Way::FolderSector.read(&world)
    });
    println!(
        "{} kills; writes of each machine: {:?}",
        seeds(18),
        &writes[..5]
    );
}

#[test]
fn an_image_that_is_changed_after_a_kill_is_left_as_it_is() {
    let world = world();
    for replacement in [floppy(0), floppy(1)] {
        let daemon = daemon(&world, ALTAIR, &[]);
        altair(&world).write(0, 2, &noise(1, TRACK));
        drop(daemon);
        world.put(IMAGE, &replacement);
        world.start("run").await_log("changed by another program");
        assert!(world.get(IMAGE) == replacement);
    }
}
