//! Power cuts: one run is recorded, and a daemon is then started on what each moment of it could leave.

use super::disk::{Disk, Unsynced};
use super::{assert_nothing_is_lost, world};
use crate::seeds;
use retrohost_harness::fleet::{self, Machine, Way};
use retrohost_harness::{Process, World, until};

const ROUNDS: usize = 6;

/// What the machines and the user have been told, from a moment on.
struct Told {
    moment: usize,
    machines: Vec<Machine>,
    snapshot: String,
}

/// Starts the daemon with another boot id than any that is started after it.
pub fn start_in_earlier_boot(world: &World) -> Process {
    world.put("boot", format!("{:036}\n", 0));
    let mount = "mount --bind boot /proc/sys/kernel/random/boot_id";
    let daemon = world.shell(&format!(
        "exec unshare --mount sh -c '{mount} && exec retrohost'"
    ));
    daemon.await_line("ready");
    daemon
}

fn record(world: &World) -> (Disk, Vec<Told>) {
    let (mounted, mut random) = (
        Disk::empty().mount(&world.path("home")),
        fastrand::Rng::with_seed(1),
    );
    let (mut machines, mut snapshot) = (fleet::furnish(world, ""), String::new());
    mounted.disk().settle();
    let mut told = vec![Told {
        moment: 0,
        machines: machines.clone(),
        snapshot: String::new(),
    }];
    let mut note = |which: usize, machine: &Machine, snapshot: &str| {
        let mut machines = told[told.len() - 1].machines.clone();
        machines[which] = machine.clone();
        told.push(Told {
            moment: mounted.disk().now(),
            machines,
            snapshot: snapshot.into(),
        });
    };
    let daemon = start_in_earlier_boot(world);
    fleet::check(world, &machines).unwrap();
    let wires = fleet::connect(world);
    for round in 0..ROUNDS {
        for (which, (machine, wire)) in machines.iter_mut().zip(&wires).enumerate() {
            assert!(
                machine
                    .write(world, wire, &mut random, |machine| note(
                        which, machine, &snapshot
                    ))
                    .unwrap()
            );
            note(which, machine, &snapshot);
        }
        if round % 2 == 0 {
            snapshot = world.json("backup create b altair ps2 --keep last=1")["snapshot"]
                .as_str()
                .unwrap()
                .into();
            note(0, &machines[0], &snapshot);
        }
    }
    until("the folder to catch up", || {
        world.get("home/files/z80/b/data.bin") == machines[2].ledgers[1].confirmed()
    });
    daemon.terminate();
    (mounted.unmount(), told)
}

#[test]
#[ignore = "needs the right to mount"]
fn after_a_power_cut_at_any_moment_nothing_acknowledged_is_lost() {
    let world = world();
    let (disk, told) = record(&world);
    let ways = |moment: usize| {
        let all = [
            Unsynced::Torn(moment as u64),
            Unsynced::Dropped,
            Unsynced::Kept,
        ];
        all.into_iter()
            .take(if disk.is_sync(moment) { 3 } else { 1 })
            .map(move |unsynced| (moment, unsynced))
    };
    let mut cuts: Vec<_> = (0..=disk.now())
        .filter(|&moment| disk.is_step(moment))
        .flat_map(ways)
        .collect();
    fastrand::Rng::with_seed(1).shuffle(&mut cuts);
    cuts.truncate(seeds(30) as usize);
    let first = &told[0].machines;
    for (n, &(moment, unsynced)) in cuts.iter().enumerate() {
        let (_mounted, when) = (
            disk.after_cut(moment, unsynced).mount(&world.path("home")),
            format!("after {moment} changes, {unsynced:?}"),
        );
        let (daemon, told) = (
            world.start("run"),
            told.iter().rfind(|told| told.moment <= moment).unwrap(),
        );
        assert_nothing_is_lost(&world, &told.machines, &told.snapshot, &when);
        assert!(!daemon.log().contains("another program"), "{when}");

        // Whatever has changed can still be had as it was.
        let ledger = first
            .iter()
            .flat_map(|machine| &machine.ledgers)
            .cycle()
            .nth(n)
            .unwrap();
        if ledger.way != Way::FolderSector && ledger.way.read(&world) != ledger.confirmed() {
            let rewound = world.run(&format!(
                "rewind {} --to yesterday --out first",
                ledger.way.file().0
            ));
            assert!(
                rewound.status == Some(0) && world.get("first") == ledger.confirmed(),
                "{when}: {}",
                rewound.stderr
            );
            std::fs::remove_file(world.path("first")).unwrap();
        }
    }
    println!("{} power cuts in {} changes", cuts.len(), disk.now());
}
