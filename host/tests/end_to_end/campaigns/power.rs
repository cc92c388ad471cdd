//! Power cuts: one run is recorded, and a daemon is then started on what each moment of it could
//! leave.

use super::disk::{Disk, Unsynced};
use super::{assert_nothing_is_lost, world};
use crate::seeds;
use retrohost_harness::fleet::{self, Machine, Way};
use retrohost_harness::{Process, World, until};

const ROUNDS: usize = 6;

/// What the machines and the user have been told, from a moment on.
struct Confirmed {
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

fn record(world: &World) -> (Disk, Vec<Confirmed>) {
    let mounted = Disk::empty().mount(&world.path("home"));
    let mut random = fastrand::Rng::with_seed(1);
    let mut machines = fleet::set_up(world, "");
    let mut snapshot = String::new();
    mounted.disk().settle();
    let mut confirmed = vec![Confirmed {
        moment: 0,
        machines: machines.clone(),
        snapshot: String::new(),
    }];
    let mut note = |which: usize, machine: &Machine, snapshot: &str| {
        let mut machines = confirmed[confirmed.len() - 1].machines.clone();
        machines[which] = machine.clone();
        confirmed.push(Confirmed {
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
            let before = |machine: &Machine| note(which, machine, &snapshot);
            assert!(machine.write(world, wire, &mut random, before).unwrap());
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
    (mounted.unmount(), confirmed)
}

#[test]
#[ignore = "needs the right to mount"]
fn after_a_power_cut_at_any_moment_nothing_acknowledged_is_lost() {
    let world = world();
    let (disk, confirmed) = record(&world);
    let mut cuts = Vec::new();
    for moment in 0..=disk.now() {
        if !disk.is_step(moment) {
            continue;
        }
        cuts.push((moment, Unsynced::Torn(moment as u64)));
        if disk.is_sync(moment) {
            cuts.push((moment, Unsynced::Dropped));
            cuts.push((moment, Unsynced::Kept));
        }
    }
    fastrand::Rng::with_seed(1).shuffle(&mut cuts);
    cuts.truncate(seeds(30) as usize);
    let first = &confirmed[0].machines;
    for (n, &(moment, unsynced)) in cuts.iter().enumerate() {
        let _mounted = disk.after_cut(moment, unsynced).mount(&world.path("home"));
        let when = format!("after {moment} changes, {unsynced:?}");
        let daemon = world.start("run");
        let latest = confirmed
            .iter()
            .rfind(|state| state.moment <= moment)
            .unwrap();
        assert_nothing_is_lost(&world, &latest.machines, &latest.snapshot, &when);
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
                ledger.way.file().path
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
