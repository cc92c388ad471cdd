//! Snapshots of many small files, and of one large one.

use super::memory::mebibytes;
use super::{median, report, run_retrohost, time};
use retrohost_harness::{World, noise};
use std::io::Write;

pub fn measure(world: &World) {
    world.configure("");
    unchanged_tree(world);
    large_file(world);
}

/// Returns false if rsync is not installed.
fn rsync(world: &World, arguments: &[&str]) -> bool {
    let Ok(output) = world.command("rsync").args(arguments).output() else {
        return false;
    };
    assert!(output.status.success());
    true
}

fn unchanged_tree(world: &World) {
    for n in 0..10_000 {
        world.put(
            format!("home/files/tree/{}/{n}.bin", n / 100),
            noise(n, 2000),
        );
    }
    let back_up = || run_retrohost(world, &["backup", "create", "tree", "tree"]);
    report(
        "first snapshot of 10,000 files",
        format!("{:.2?}", time(back_up)),
    );

    let has_rsync = rsync(world, &["-a", "home/files/tree/", "rsync"]);
    let link_dest = format!("--link-dest={}", world.path("rsync").display());
    let mut our_times = Vec::new();
    let mut rsync_times = Vec::new();
    for n in 0..9 {
        our_times.push(time(back_up));
        rsync_times.push(time(|| {
            rsync(
                world,
                &["-a", &link_dest, "home/files/tree/", &format!("rsync{n}")],
            );
        }));
    }
    report(
        "checking them unchanged",
        format!("{:.0?}", median(our_times)),
    );
    let rsync_figure = if has_rsync {
        format!("{:.0?}", median(rsync_times))
    } else {
        "not installed".into()
    };
    report("the same by rsync --link-dest", rsync_figure);
    assert_eq!(world.list("home/backups/tree").len(), 1);

    world.put("home/files/tree/0/0.bin", "changed");
    report(
        "a snapshot with one of them changed",
        format!("{:.2?}", time(back_up)),
    );
}

fn large_file(world: &World) {
    for size_mib in [4, 4096] {
        let mut file = std::fs::File::create(world.path("home/files/large")).unwrap();
        let piece = noise(size_mib, 1 << 20);
        for _ in 0..size_mib {
            file.write_all(&piece).unwrap();
        }
        file.sync_all().unwrap();
        let daemon = world.start("run");
        let took = time(|| run_retrohost(world, &["backup", "create", "large", "large"]));
        let peak = mebibytes(daemon.figure("VmHWM"));
        report(
            &format!("a file of {size_mib} MiB"),
            format!("{took:.2?}, in at most {peak}"),
        );
    }
}
