//! The same work with ten times the files, image size or sessions.

use super::cores::{Core, Pin};
use super::floor::Line;
use super::{Worlds, adtpro, fdc, median, mmce, report, time, virtdisk};
use retrohost_harness::altair::floppy;
use retrohost_harness::amiga::Amiga;
use retrohost_harness::apple::{BLOCK, envelope, name};
use retrohost_harness::z80::{Bridge, DISK, SELECT, request};
use retrohost_harness::{Process, Wire, World, noise};
use retrohost_mmce_core::{RECORD, Request};
use std::time::Duration;

const TURNS: usize = 10;

/// Some of a load, with retrohost serving it.
struct Sample {
    size: usize,
    line: Line,
    server: Process,
    world: World,
}

/// A load, and ten times that. They take turns.
struct Pair([Sample; 2]);

impl Pair {
    fn new(
        worlds: Worlds<'_>,
        what: &str,
        size: usize,
        serve: impl Fn(&World, usize) -> (Process, Line),
    ) -> Self {
        println!("  {size} and {} {what}", size * 10);
        Self([size, size * 10].map(|size| {
            let world = worlds();
            let (server, line) = serve(&world, size);
            Sample {
                size,
                line,
                server,
                world,
            }
        }))
    }

    fn compare(
        &mut self,
        what: &str,
        runs: usize,
        mut job: impl FnMut(&mut Sample, usize) -> Duration,
    ) {
        let (mut times, step, _pin) = (
            [Vec::new(), Vec::new()],
            runs.div_ceil(TURNS),
            Pin::to(Core::Machines),
        );
        for start in (0..runs).step_by(step) {
            for (sample, times) in self.0.iter_mut().zip(&mut times) {
                times.extend((start..start + step).map(|n| job(sample, n)));
            }
        }
        let [small, large] = times.map(median);
        report(
            &format!("  {what}"),
            format!(
                "{small:.0?} and {large:.0?}: {:.2} times",
                large.div_duration_f64(small)
            ),
        );
    }

    fn compare_request(&mut self, what: &str, mut job: impl FnMut(&mut Line, usize, usize)) {
        self.compare(what, 1000, |Sample { line, size, .. }, n| {
            line.time(|line| job(line, *size, n))
        });
    }

    /// Each run has a name of its own, so none builds on another.
    fn compare_snapshot(&mut self, folder: &str) {
        self.compare("a first snapshot", 3, |Sample { world, .. }, n| {
            let mut command = world.command(world.path("bin/retrohost"));
            command.args(["backup", "create", &format!("b{n}"), folder]);
            time(|| assert!(command.output().unwrap().status.success()))
        });
    }
}

pub fn measure(worlds: Worlds<'_>) {
    let _pin = Pin::to(Core::Servers);
    image_size(worlds);
    files(worlds);
    sessions(worlds);
}

fn image_size(worlds: Worlds<'_>) {
    let image = noise(0, 65_530 * BLOCK);
    let mut pair = Pair::new(worlds, "blocks in an image", 6553, |world, blocks| {
        let (wire, port) = Wire::pty();
        (
            adtpro::serve(world, &port, &image[..blocks * BLOCK]),
            Line::new(wire),
        )
    });
    pair.compare_request("a block read", |line, blocks, n| {
        adtpro::read(line, &image[..blocks * BLOCK], n)
    });
    pair.compare_request("a block write", |line, blocks, n| {
        adtpro::write(line, &image[..blocks * BLOCK], n)
    });
    pair.compare_snapshot("disks");
}

fn files(worlds: Worlds<'_>) {
    let mut pair = Pair::new(worlds, "files in a Z80's folder", 50, |world, count| {
        virtdisk::serve(world, count as u64)
    });
    pair.compare_request("a sector read", |line, _, n| virtdisk::read(line, DISK, n));
    pair.compare_request("a sector write", |line, _, n| {
        virtdisk::write(line, DISK, n)
    });
    pair.compare(
        "a select, which looks at all",
        50,
        |Sample { line, .. }, _| line.time(|line| drop(line.ok(&request(SELECT, DISK, 0, &[])))),
    );

    let mut pair = Pair::new(
        worlds,
        "files in a console's folder",
        1000,
        |world, count| {
            (0..count)
                .for_each(|n| world.put(format!("ps2/ART/SLUS_{n:05}_COV.png"), n.to_string()));
            mmce::serve(world)
        },
    );
    for (what, kind, length) in [
        ("a cover in another case", "cov", RECORD),
        ("a missing cover", "bg", 0),
    ] {
        pair.compare_request(what, |line, count, n| {
            let path = format!("/art/slus_{:05}_{kind}.png", n * 37 % count);
            assert_eq!(
                mmce::ask(line, Request::Stat(path.as_bytes()), length).is_some(),
                length > 0
            );
        });
    }
    pair.compare_snapshot("ps2");

    let mut pair = Pair::new(worlds, "files in an Apple's folder", 500, |world, count| {
        (0..count).for_each(|n| world.put(format!("disks/game{n}.po"), [0; BLOCK]));
        let (wire, port) = Wire::pty();
        (adtpro::serve(world, &port, &[0; BLOCK]), Line::new(wire))
    });
    pair.compare_request("a disk's size, by its name", |line, count, n| {
        assert_eq!(
            line.ask(
                &envelope(b'Z', &[&name(&format!("GAME{}.PO", n % count))]),
                3
            ),
            [1, 0, 0]
        );
    });

    let mut pair = Pair::new(
        worlds,
        "versions in a file's history",
        500,
        |world, count| {
            world.put("ps2/a.cfg", "");
            let (server, mut line) = mmce::serve(world);
            (0..count).for_each(|_| mmce::replace(&mut line, b"a.cfg"));
            (server, line)
        },
    );
    pair.compare("replacing it", 50, |Sample { line, .. }, _| {
        line.time(|line| mmce::replace(line, b"a.cfg"))
    });

    let mut pair = Pair::new(worlds, "files on an Amiga", 100, |world, _| {
        let (wire, port) = Wire::pty();
        world.put("amiga/.keep", "");
        (
            world.start(&format!(
                "serve amiga --link {} --root amiga",
                port.display()
            )),
            Line::new(wire),
        )
    });
    pair.compare(
        "fetching all",
        3,
        |Sample {
             size, line, world, ..
         },
         run| {
            let mut amiga = Amiga::new(false);
            (0..*size).for_each(|n| _ = amiga.add(&format!("Games/{n}"), &noise(n as u64, 1000)));
            let mut call = world.spawn(&["call", "amiga", "get", "DH0:Games", &run.to_string()]);
            let took = time(|| amiga.serve(&line.wire, |_| call.has_ended()));
            call.finish().ok();
            took
        },
    );
}

fn sessions(worlds: Worlds<'_>) {
    let image = floppy(0);
    let mut pair = Pair::new(worlds, "sessions", 20, |world, count| {
        let session = |n| {
            world.put(format!("home/files/m{n}/a.dsk"), &image);
            format!(
                "[session.m{n}]\nprotocol = 'fdc'\nlink = 'tcp-listen:0'\ndrives = {{ 0 = 'a.dsk' }}\n"
            )
        };
        world.configure(&(0..count).map(session).collect::<String>());
        (world.start("run"), Line::new(world.connect("m0")))
    });
    pair.compare_request("a track read", |line, _, n| fdc::read(line, &image, n));
    let [small, large] = pair
        .0
        .each_ref()
        .map(|sample| sample.server.figure("VmRSS"));
    report(
        "  resident memory",
        format!(
            "{} and {}",
            super::mebibytes(small),
            super::mebibytes(large)
        ),
    );
    pair.compare("start to `ready`", 5, |Sample { server, world, .. }, _| {
        server.stop();
        time(|| *server = world.start("run"))
    });
}
