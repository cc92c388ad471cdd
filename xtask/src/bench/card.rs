//! Each machine's slowest reply on the model of a slow SD card, against its deadline.

use super::{Worlds, report};
use crate::shell::{self, repository, target};
use retrohost_harness::fleet::{self, Machine, Way};
use retrohost_harness::z80::{self, Bridge, Cpm};
use retrohost_harness::{Card, Wire, World, noise};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

const SYNC_MILLISECONDS: u64 = 60;
const LOAD: Duration = Duration::from_secs(20);
const SNAPSHOT_SIZE: usize = 32 << 20;
/// How long each machine waits, in the fleet's order. The Amiga, which is last, only answers.
const DEADLINES: [Duration; 4] = [
    Duration::from_secs(1),
    Duration::from_millis(700),
    Duration::from_millis(200),
    Duration::from_secs(1),
];
/// Each snapshot has a name of its own, so it is a whole copy.
const SNAPSHOTS: &str = "local rh = require 'retrohost'
    rh.after('1ms', function() for n = 1, 1000 do rh.backup.create('b' .. n, 'large') end end)";

pub fn build_card() -> PathBuf {
    let mut cargo = Command::new(env!("CARGO"));
    cargo
        .args([
            "build",
            "--release",
            "--locked",
            "--package",
            "retrohost-card",
        ])
        .current_dir(repository(""));
    shell::run(&mut cargo).unwrap();
    target("release/libslow_card.so")
}

pub fn measure(worlds: Worlds<'_>) {
    let library = build_card();
    println!(
        "  {SYNC_MILLISECONDS} ms a sync, 10 MB/s: the slowest reply alone, and during snapshots"
    );
    for (which, deadline) in DEADLINES.into_iter().enumerate() {
        let alone = slowest_reply(&worlds(), &library, which, false);
        let busy = slowest_reply(&worlds(), &library, which, true);
        let name = fleet::machines()[which].name;
        report(
            &format!("  {name}"),
            format!("{alone:.0?} and {busy:.0?}; it waits {deadline:?}"),
        );
    }

    let world = worlds();
    fleet::set_up(&world, "");
    let (card, _daemon) = Card::start(&world, &library, "run");
    card.set_sync_time(300);
    let wire = world.connect("altair");
    let track = noise(0, Way::Track.file().part_size);
    assert!(Way::Track.write(&world, &wire, 0, &track).unwrap());
    report(
        "the Altair's first write, at 300 ms a sync",
        format!("{:.0?}", wire.take_slowest_reply()),
    );
}

/// In a new home, so that the first write counts.
fn slowest_reply(world: &World, library: &Path, which: usize, takes_snapshots: bool) -> Duration {
    let mut machine = fleet::set_up(world, "").swap_remove(which);
    world.put("home/files/large", noise(0, SNAPSHOT_SIZE));
    world.put("home/files/z80/DS0N00.DSK", noise(0, 8 << 20));
    let (card, daemon) = Card::start(world, library, "run");
    card.set_sync_time(SYNC_MILLISECONDS);
    if takes_snapshots {
        world.put("home/scripts/snapshots.lua", SNAPSHOTS);
        world.run("reload").ok();
    }
    let wire = world.connect(machine.name);
    let slowest = if machine.name == "z80" {
        work_as_z80(wire)
    } else {
        work(world, &mut machine, &wire)
    };
    if takes_snapshots {
        let has_begun = !world.list("home/backups/.retrohost").is_empty();
        assert!(has_begun, "{}", daemon.log());
    }
    slowest
}

/// Usually no pause, but now and then one that is long enough for background work to be under way
/// at the next request.
fn pause(random: &mut fastrand::Rng) {
    let milliseconds = match random.u8(..40) {
        0 => random.u64(3000..3300),
        1..8 => random.u64(300..500),
        _ => 0,
    };
    std::thread::sleep(Duration::from_millis(milliseconds));
}

fn work(world: &World, machine: &mut Machine, wire: &Wire) -> Duration {
    let mut random = fastrand::Rng::with_seed(0);
    let end = Instant::now() + LOAD;
    while Instant::now() < end {
        assert!(machine.write(world, wire, &mut random, |_| ()).unwrap());
        pause(&mut random);
    }
    wire.take_slowest_reply()
}

/// With the stock bridge's requests. A reply that would be late is never sent, and then this fails.
fn work_as_z80(wire: Wire) -> Duration {
    let mut cpm = Cpm::new(wire);
    let mut random = fastrand::Rng::with_seed(0);
    let end = Instant::now() + LOAD;
    let mut round = 0;
    while Instant::now() < end {
        round += 1;
        cpm.select();
        cpm.save(
            &format!("FILE{}", round % 3),
            &noise(round, 2 * z80::SECTOR),
            &mut |_| (),
        );
        pause(&mut random);
        for _ in 0..4 {
            cpm.bridge.write_sector(
                "DS0N00.DSK",
                random.usize(..16_384),
                &noise(round, z80::SECTOR),
            );
            pause(&mut random);
        }
    }
    cpm.bridge.take_slowest_reply()
}
