use super::{mebibytes, median, report, time};
use retrohost_harness::{World, noise};
use std::io::Write;

pub fn measure(world: &World) {
    world.configure("");
    unchanged_tree(world);
    large_file(world);
}

fn unchanged_tree(world: &World) {
    (0..10_000).for_each(|n| {
        world.put(
            format!("home/files/tree/{}/{n}.bin", n / 100),
            noise(n, 2000),
        )
    });
    let run = |program: &std::path::Path, words: &[&str]| {
        // Only rsync can be missing.
        world
            .command(program)
            .args(words)
            .output()
            .map(|output| assert!(output.status.success()))
            .is_ok()
    };
    let back_up = || {
        assert!(run(
            &world.path("bin/retrohost"),
            &["backup", "create", "tree", "tree"]
        ))
    };
    report(
        "first snapshot of 10,000 files",
        format!("{:.2?}", time(back_up)),
    );
    let has_rsync = run("rsync".as_ref(), &["-a", "home/files/tree/", "rsync"]);
    let earlier = format!("--link-dest={}", world.path("rsync").display());
    let rsync = |n| {
        run(
            "rsync".as_ref(),
            &["-a", &earlier, "home/files/tree/", &format!("rsync{n}")],
        )
    };
    let (ours, theirs) = (0..9)
        .map(|n| (time(back_up), time(|| _ = rsync(n))))
        .unzip();
    report("checking them unchanged", format!("{:.0?}", median(ours)));
    report(
        "the same by rsync --link-dest",
        if has_rsync {
            format!("{:.0?}", median(theirs))
        } else {
            "not installed".into()
        },
    );
    assert_eq!(world.list("home/backups/tree").len(), 1);
    world.put("home/files/tree/0/0.bin", "changed");
    report(
        "a snapshot with one of them changed",
        format!("{:.2?}", time(back_up)),
    );
}

fn large_file(world: &World) {
    for size in [4, 4096] {
        let (mut file, piece) = (
            std::fs::File::create(world.path("home/files/large")).unwrap(),
            noise(size, 1 << 20),
        );
        (0..size).for_each(|_| file.write_all(&piece).unwrap());
        file.sync_all().unwrap();
        let daemon = world.start("run");
        let took = time(|| {
            assert!(
                world
                    .command(world.path("bin/retrohost"))
                    .args(["backup", "create", "large", "large"])
                    .output()
                    .unwrap()
                    .status
                    .success()
            )
        });
        report(
            &format!("a file of {size} MiB"),
            format!(
                "{took:.2?}, in at most {}",
                mebibytes(daemon.figure("VmHWM"))
            ),
        );
    }
}
