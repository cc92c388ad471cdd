//! `kill -9` at seeded moments.

use crate::{ALTAIR, IMAGE, altair, assert_sums_hold, daemon, world};
use retrohost_harness::altair::{TRACK, floppy, set_track};
use retrohost_harness::noise;
use rustix::process::Signal;
use std::time::Duration;

/// Snapshots and prunes without a pause, and notes each snapshot that it was told of.
const SCRIPT: &str = "while true do
    rh.fs.write('altair/notes/' .. math.random(20), tostring(math.random()))
    local made = rh.backup.create('b', 'altair', { keep = { last = 3 } })
    rh.fs.write('told', made.snapshot)
end";

#[test]
fn kills_during_writes_snapshots_and_pruning_lose_nothing_acknowledged() {
    let rounds = std::env::var("RETROHOST_TEST_KILLS").map_or(30, |count| count.parse().unwrap());
    let (world, mut image, mut writes) = (world(), floppy(0), 0);
    for seed in 0..rounds {
        let mut random = fastrand::Rng::with_seed(seed);
        let daemon =
            daemon(&world, ALTAIR, &[("busy.lua", &format!("rh.after('1ms', function() {SCRIPT} end)"))]);
        let altair = altair(&world);
        altair.stat();
        let moment = Duration::from_micros(random.u64(..80_000));
        let in_doubt = std::thread::scope(|scope| {
            scope.spawn(|| {
                // Nothing is waited for here: the delay picks the moment of the kill.
                std::thread::sleep(moment);
                daemon.signal(Signal::KILL);
            });
            loop {
                let (track, data, mut next) = (random.u16(..77), noise(random.u64(..), TRACK), image.clone());
                set_track(&mut next, track, &data);
                match altair.try_write(0, track, &data) {
                    Ok(code) => assert_eq!(code, 0),
                    Err(_) => break next,
                }
                (image, writes) = (next, writes + 1);
            }
        });
        daemon.finish();

        // Any command that opens the history finishes a torn write.
        world.run("history altair/a.dsk");
        let found = world.get(IMAGE);
        assert!(
            found == image || found == in_doubt,
            "seed {seed}: the image is neither before nor after the last write"
        );
        image = found;
        let snapshots = world.list("home/backups/b");
        snapshots.iter().for_each(|snapshot| assert_sums_hold(&world, snapshot));
        let newest = snapshots.last().map(|path| path.file_name().unwrap().to_str().unwrap().to_owned());
        assert!(
            newest.unwrap_or_default() >= world.text("home/files/told"),
            "seed {seed}: a snapshot is lost"
        );
        assert!(snapshots.len() <= 3 + seed as usize);
    }
    world.run("backup verify").ok();
    assert!(
        writes > rounds && world.list("home/backups/b").len() >= 3,
        "the kills came too early to show anything"
    );
    if rounds <= 30 {
        world.run("rewind altair/a.dsk --to yesterday --out first.dsk").ok();
        assert!(world.get("first.dsk") == floppy(0));
    }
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
