//! Faults, against all five machines. `cargo xtask prove` runs these at length.

mod disk;
mod disks;
mod drivers;
mod guest;
mod kills;
mod limits;
mod power;

use crate::{assert_sums_hold, world_with};
use retrohost_harness::World;
use retrohost_harness::fleet::{self, Machine, PLUGINS};

fn world() -> World {
    world_with(&PLUGINS)
}

/// With the daemon running: every file is as its machine was told, every snapshot is whole, and the
/// confirmed snapshot is among them or has a successor.
#[track_caller]
fn assert_nothing_is_lost(
    world: &World,
    machines: &[Machine],
    confirmed_snapshot: &str,
    when: &str,
) {
    if let Err(problem) = fleet::check(world, machines) {
        panic!("{when}: {problem}");
    }
    let snapshots = world.list("home/backups/b");
    for snapshot in &snapshots {
        assert_sums_hold(world, snapshot);
    }
    let newest = snapshots
        .last()
        .map(|path| path.file_name().unwrap().to_str().unwrap());
    assert!(
        newest.unwrap_or_default() >= confirmed_snapshot,
        "{when}: the snapshot {confirmed_snapshot} is lost"
    );
}

#[test]
fn all_machines_work_on_through_reloads_and_backups() {
    let report = fleet::soak::run(&world(), |elapsed, report| {
        assert!(
            elapsed < retrohost_harness::TIMEOUT * 4,
            "the reloads never came"
        );
        report.plugin_reloads < 6 || report.script_reloads < 6 || report.snapshots < 6
    });
    assert!(report.writes > 50, "{report}");
}
