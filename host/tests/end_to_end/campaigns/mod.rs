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

/// With the daemon running: every file is as its machine was told, every snapshot is whole, and `told` is among them
/// or has a successor.
#[track_caller]
fn assert_nothing_is_lost(world: &World, machines: &[Machine], told: &str, when: &str) {
    fleet::check(world, machines).unwrap_or_else(|problem| panic!("{when}: {problem}"));
    let snapshots = world.list("home/backups/b");
    snapshots
        .iter()
        .for_each(|snapshot| assert_sums_hold(world, snapshot));
    let newest = snapshots
        .last()
        .map(|path| path.file_name().unwrap().to_str().unwrap());
    assert!(
        newest.unwrap_or_default() >= told,
        "{when}: the snapshot {told} is lost"
    );
}

#[test]
fn all_machines_work_on_through_reloads_and_backups() {
    let began_long_ago = |elapsed| {
        assert!(
            elapsed < retrohost_harness::TIMEOUT * 4,
            "the reloads never came"
        )
    };
    let report = fleet::soak::run(&world(), |elapsed, report| {
        began_long_ago(elapsed);
        report.plugin_reloads < 6 || report.script_reloads < 6 || report.snapshots < 6
    });
    assert!(report.writes > 50, "{report}");
}
