//! Power cuts on file system drivers that are not ours. Each test runs once here, and again in each
//! boot of its guest.
//!
//! The guest takes numbered steps, and notes in the world's `progress` when it tries one and when
//! that has been confirmed.

use super::guest::{FileSystem, Guest, world_of_guest};
use super::{assert_nothing_is_lost, world};
use crate::seeds;
use retrohost_harness::fleet::{self, Machine, Way};
use retrohost_harness::ps2::{BOTH, Console};
use retrohost_harness::{World, noise};
use std::fs::File;
use std::io::Write;
use std::time::Duration;

/// The five machines in turn, then a snapshot, then a rename.
const KINDS_OF_STEP: usize = 7;
const SNAPSHOT: usize = 5;
const RENAME: usize = 6;
/// A file goes back and forth between these.
const NAMES: [&str; 2] = ["altair/moving.dsk", "a longer name, in the top folder.dsk"];

/// What the guest was told in earlier boots.
struct Confirmed {
    machines: Vec<Machine>,
    snapshot: String,
    steps: usize,
    log: File,
}

fn random_for(step: usize) -> fastrand::Rng {
    fastrand::Rng::with_seed(step as u64)
}

impl Confirmed {
    fn read(world: &World) -> Self {
        let log = File::options()
            .create(true)
            .append(true)
            .open(world.path("progress"))
            .unwrap();
        let mut confirmed = Self {
            machines: fleet::machines(),
            snapshot: String::new(),
            steps: 0,
            log,
        };
        for line in world.text("progress").lines() {
            match line.split(' ').collect::<Vec<_>>()[..] {
                ["snapshot", name] => confirmed.snapshot = name.into(),
                [word @ ("tried" | "stored"), step] => {
                    let step: usize = step.parse().unwrap();
                    confirmed.steps = step + 1;
                    if let Some(machine) = confirmed.machines.get_mut(step % KINDS_OF_STEP) {
                        machine.replay(&mut random_for(step), word == "stored");
                    }
                }
                _ => {}
            }
        }
        confirmed
    }

    fn note(&mut self, line: &str) {
        self.log.write_all(format!("{line}\n").as_bytes()).unwrap();
        self.log.sync_all().unwrap();
        println!("{line}");
    }
}

fn moving_file(world: &World) -> usize {
    let is_whole = |name| {
        std::fs::read(world.path("home/files").join(name))
            .is_ok_and(|file| file == noise(0, 50_000))
    };
    NAMES
        .iter()
        .position(is_whole)
        .expect("the renamed file is whole under neither name")
}

/// Whatever has changed can still be had as it was.
fn assert_first_states_are_in_reach(world: &World) {
    for ledger in fleet::machines()
        .iter()
        .flat_map(|machine| &machine.ledgers)
    {
        if ledger.way != Way::FolderSector && ledger.way.read(world) != ledger.confirmed() {
            world
                .run(&format!(
                    "rewind {} --to yesterday --out first",
                    ledger.way.file().path
                ))
                .ok();
            assert!(world.get("first") == ledger.confirmed(), "{:?}", ledger.way);
            std::fs::remove_file(world.path("first")).unwrap();
        }
    }
}

fn check_and_work_until_the_cut(world: &World) {
    let mut confirmed = Confirmed::read(world);
    if confirmed.steps == 0 {
        fleet::set_up(world, "");
        world.put(format!("home/files/{}", NAMES[0]), noise(0, 50_000));
        world
            .shell("sync home home/files home/backups; sync")
            .finish()
            .ok();
    }
    let daemon = world.start("run");
    assert_nothing_is_lost(
        world,
        &confirmed.machines,
        &confirmed.snapshot,
        &format!("after step {}", confirmed.steps),
    );
    moving_file(world);
    assert_first_states_are_in_reach(world);
    assert!(!daemon.log().contains("another program"));
    confirmed.note("checked");

    let wires = fleet::connect(world);
    for step in confirmed.steps.. {
        confirmed.note(&format!("tried {step}"));
        match step % KINDS_OF_STEP {
            SNAPSHOT => {
                let made = world.json("backup create b altair ps2 --keep last=1");
                confirmed.note(&format!("snapshot {}", made["snapshot"].as_str().unwrap()));
            }
            RENAME => {
                let from = moving_file(world);
                world
                    .lua(&format!(
                        "rh.fs.rename('{}', '{}')",
                        NAMES[from],
                        NAMES[1 - from]
                    ))
                    .ok();
            }
            which => assert!(
                confirmed.machines[which]
                    .write(world, &wires[which], &mut random_for(step), |_| ())
                    .unwrap()
            ),
        }
        confirmed.note(&format!("stored {step}"));
    }
}

fn cut_power_again_and_again(file_system: FileSystem) {
    if let Some(world) = world_of_guest() {
        return check_and_work_until_the_cut(&world);
    }
    let world = world();
    let guest = Guest::new(&world, file_system);
    let count = |word: &str| world.text("progress").matches(word).count();
    let mut random = fastrand::Rng::with_seed(1);
    let cuts = seeds(3) as usize;
    for boot in 1..=cuts + 1 {
        let _power = guest.boot();
        guest.wait_until("the check after a cut", || count("checked") == boot);
        let steps = count("tried") + random.usize(3..2 * KINDS_OF_STEP);
        guest.wait_until("some steps", || count("tried") >= steps);
        // Nothing is waited for here: the delay picks the moment of the cut.
        std::thread::sleep(Duration::from_micros(random.u64(..60_000)));
    }
    println!(
        "{file_system:?}: {cuts} power cuts in {} steps",
        count("tried")
    );
}

#[test]
#[ignore = "needs user-mode-linux"]
fn power_cuts_on_ext4() {
    cut_power_again_and_again(FileSystem::Ext4);
}

#[test]
#[ignore = "needs user-mode-linux and dosfstools"]
fn power_cuts_on_fat() {
    cut_power_again_and_again(FileSystem::Fat);
}

#[test]
#[ignore = "needs user-mode-linux, exfatprogs and exfat-fuse"]
fn power_cuts_on_exfat() {
    cut_power_again_and_again(FileSystem::ExFat);
}

#[test]
#[ignore = "needs user-mode-linux and dosfstools"]
fn on_fat_a_file_has_one_history_under_every_spelling() {
    let Some(world) = world_of_guest() else {
        let world = world();
        let guest = Guest::new(&world, FileSystem::Fat);
        let _power = guest.boot();
        return guest.wait_until("the guest's test", || {
            world.text("console").contains("1 passed")
        });
    };
    world.configure("[session.ps2]\nprotocol = 'mmce'\nlink = 'tcp-listen:0'\nroot = '.'\n");
    let _daemon = world.start("run");
    let mut ps2 = world.connect("ps2");
    assert_eq!(ps2.size_of("/card.bin"), None);
    world.put("home/files/Card.Bin", "old");
    let handle = ps2.open("/card.bin", BOTH).unwrap();
    assert_eq!(ps2.write(handle, b"new"), Some(3));
    world
        .lua(
            "rh.fs.write('other', 'one') rh.fs.write('OTHER', 'two') rh.fs.write('Other', 'three')",
        )
        .ok();
    for (name, wanted) in [
        ("Card.Bin", "old"),
        ("CARD.BIN", "old"),
        ("other", "one"),
        ("oTHER", "one"),
    ] {
        world
            .run(&format!("rewind {name} --to yesterday --out first-{name}"))
            .ok();
        assert_eq!(world.text(format!("first-{name}")), wanted);
    }
}
