//! The same work with ten times the files, image size or sessions.

use super::cores::{Core, Pin};
use super::floor::Line;
use super::{Worlds, adtpro, fdc, median, memory, mmce, report, run_retrohost, time, virtdisk};
use retrohost_harness::altair::floppy;
use retrohost_harness::amiga::Amiga;
use retrohost_harness::apple::{BLOCK, envelope, name};
use retrohost_harness::z80::{Bridge, DISK, SELECT, request};
use retrohost_harness::{Process, Wire, World, noise};
use retrohost_mmce_core::{RECORD, Request};
use std::fmt::Write;
use std::time::Duration;

const TURNS: usize = 10;

/// A load of one size, with retrohost serving it.
struct Sample {
    size: usize,
    line: Line,
    server: Process,
    world: World,
}

/// A load, and ten times that. They take turns.
struct Pair {
    small: Sample,
    large: Sample,
}

impl Pair {
    fn new(
        worlds: Worlds<'_>,
        what: &str,
        size: usize,
        serve: impl Fn(&World, usize) -> (Process, Line),
    ) -> Self {
        println!("  {size} and {} {what}", size * 10);
        let sample = |size| {
            let world = worlds();
            let (server, line) = serve(&world, size);
            Sample {
                size,
                line,
                server,
                world,
            }
        };
        Self {
            small: sample(size),
            large: sample(size * 10),
        }
    }

    fn compare(
        &mut self,
        what: &str,
        runs: usize,
        mut job: impl FnMut(&mut Sample, usize) -> Duration,
    ) {
        let _pin = Pin::to(Core::Machines);
        let mut small_times = Vec::new();
        let mut large_times = Vec::new();
        let runs_per_turn = runs.div_ceil(TURNS);
        for start in (0..runs).step_by(runs_per_turn) {
            for n in start..start + runs_per_turn {
                small_times.push(job(&mut self.small, n));
            }
            for n in start..start + runs_per_turn {
                large_times.push(job(&mut self.large, n));
            }
        }
        let small = median(small_times);
        let large = median(large_times);
        let ratio = large.div_duration_f64(small);
        report(
            &format!("  {what}"),
            format!("{small:.0?} and {large:.0?}: {ratio:.2} times"),
        );
    }

    /// `job` gets the size of the load, and the number of the run.
    fn compare_request(&mut self, what: &str, mut job: impl FnMut(&mut Line, usize, usize)) {
        self.compare(what, 1000, |sample, n| {
            sample.line.time(|line| job(line, sample.size, n))
        });
    }

    fn compare_memory(&self, what: &str, measure: fn(&Process) -> String) {
        let small = measure(&self.small.server);
        let large = measure(&self.large.server);
        report(&format!("  {what}"), format!("{small} and {large}"));
    }

    /// Each run has a name of its own, so none builds on another.
    fn compare_snapshot(&mut self, folder: &str) {
        self.compare("a first snapshot", 3, |sample, n| {
            let name = format!("b{n}");
            time(|| run_retrohost(&sample.world, &["backup", "create", &name, folder]))
        });
    }
}

pub fn measure(worlds: Worlds<'_>) {
    let _pin = Pin::to(Core::Servers);
    image_size(worlds);
    z80_folder(worlds);
    console_folder(worlds);
    apple_folder(worlds);
    file_history(worlds);
    amiga_files(worlds);
    sessions(worlds);
}

fn image_size(worlds: Worlds<'_>) {
    let largest_image = noise(0, 65_530 * BLOCK);
    let image = |blocks: usize| &largest_image[..blocks * BLOCK];
    let mut pair = Pair::new(worlds, "blocks in an image", 6553, |world, blocks| {
        let (wire, port) = Wire::pty();
        (adtpro::serve(world, &port, image(blocks)), Line::new(wire))
    });
    pair.compare_request("a block read", |line, blocks, n| {
        adtpro::read(line, image(blocks), n);
    });
    pair.compare_request("a block write", |line, blocks, n| {
        adtpro::write(line, image(blocks), n);
    });
    pair.compare_snapshot("disks");
}

fn z80_folder(worlds: Worlds<'_>) {
    let mut pair = Pair::new(worlds, "files in a Z80's folder", 50, |world, count| {
        virtdisk::serve(world, count as u64)
    });
    pair.compare_request("a sector read", |line, _, n| virtdisk::read(line, DISK, n));
    pair.compare_request("a sector write", |line, _, n| {
        virtdisk::write(line, DISK, n);
    });
    pair.compare("a select, which looks at all", 50, |sample, _| {
        sample.line.time(|line| {
            line.ok(&request(SELECT, DISK, 0, &[]));
        })
    });
}

fn console_folder(worlds: Worlds<'_>) {
    let mut pair = Pair::new(
        worlds,
        "files in a console's folder",
        1000,
        |world, count| {
            for n in 0..count {
                world.put(format!("ps2/ART/SLUS_{n:05}_COV.png"), n.to_string());
            }
            mmce::serve(world)
        },
    );
    for (what, kind, length) in [
        ("a cover in another case", "cov", RECORD),
        ("a missing cover", "bg", 0),
    ] {
        pair.compare_request(what, |line, count, n| {
            let path = format!("/art/slus_{:05}_{kind}.png", (n * 37) % count);
            let record = mmce::ask(line, Request::Stat(path.as_bytes()), length);
            assert_eq!(record.is_some(), length > 0);
        });
    }
    pair.compare_snapshot("ps2");
}

fn apple_folder(worlds: Worlds<'_>) {
    let mut pair = Pair::new(worlds, "files in an Apple's folder", 500, |world, count| {
        for n in 0..count {
            world.put(format!("disks/game{n}.po"), [0; BLOCK]);
        }
        let (wire, port) = Wire::pty();
        (adtpro::serve(world, &port, &[0; BLOCK]), Line::new(wire))
    });
    pair.compare_request("a disk's size, by its name", |line, count, n| {
        let file = name(&format!("GAME{}.PO", n % count));
        // One block, and no error.
        assert_eq!(line.ask(&envelope(b'Z', &[&file]), 3), [1, 0, 0]);
    });
}

fn file_history(worlds: Worlds<'_>) {
    let mut pair = Pair::new(
        worlds,
        "versions in a file's history",
        500,
        |world, count| {
            world.put("ps2/a.cfg", "");
            let (server, mut line) = mmce::serve(world);
            for _ in 0..count {
                mmce::replace(&mut line, b"a.cfg");
            }
            (server, line)
        },
    );
    pair.compare("replacing it", 50, |sample, _| {
        sample.line.time(|line| mmce::replace(line, b"a.cfg"))
    });
}

fn amiga_files(worlds: Worlds<'_>) {
    let mut pair = Pair::new(worlds, "files on an Amiga", 100, |world, _| {
        let (wire, port) = Wire::pty();
        world.put("amiga/.keep", "");
        let command = format!("serve amiga --link {} --root amiga", port.display());
        (world.start(&command), Line::new(wire))
    });
    pair.compare("fetching all", 3, |sample, run| {
        let mut amiga = Amiga::new(false);
        for n in 0..sample.size {
            amiga.add(&format!("Games/{n}"), &noise(n as u64, 1000));
        }
        let folder = run.to_string();
        let mut call = sample
            .world
            .spawn(&["call", "amiga", "get", "DH0:Games", &folder]);
        let took = time(|| amiga.serve(&sample.line.wire, |_| call.has_ended()));
        call.finish().ok();
        took
    });
}

fn sessions(worlds: Worlds<'_>) {
    let image = floppy(0);
    let mut pair = Pair::new(worlds, "sessions", 20, |world, count| {
        let mut config = String::new();
        for n in 0..count {
            world.put(format!("home/files/m{n}/a.dsk"), &image);
            writeln!(config, "[session.m{n}]\nprotocol = 'fdc'\nlink = 'tcp-listen:0'\ndrives = {{ 0 = 'a.dsk' }}").unwrap();
        }
        world.configure(&config);
        (world.start("run"), Line::new(world.connect("m0")))
    });
    pair.compare_request("a track read", |line, _, n| fdc::read(line, &image, n));
    pair.compare_memory("private memory", memory::private);
    pair.compare_memory("resident memory in all", memory::resident);
    pair.compare("start to `ready`", 5, |sample, _| {
        sample.server.stop();
        time(|| sample.server = sample.world.start("run"))
    });
}
