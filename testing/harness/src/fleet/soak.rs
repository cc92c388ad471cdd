//! All machines at once, while scripts and plugins are replaced, snapshots are taken and the web page is watched.

use super::{Machine, PLUGINS};
use crate::http::Client;
use crate::{Wire, World};
use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::sleep;
use std::time::{Duration, Instant};

/// Each machine works for the first half of this, and rests so that its plugin can be replaced. They take turns.
const CYCLE: Duration = Duration::from_secs(7);
const TICK: Duration = Duration::from_millis(250);
/// In milliseconds. The Amiga waits for nothing, since it only answers.
const DEADLINES: [u64; 5] = [1000, 1000, 250, 1000, u64::MAX];
const SCRIPT: &str = "local rh = require 'retrohost'
    local function snapshot(e) rh.backup.create(e.session, { e.path }, { keep = { last = 3 } }) end
    rh.on('drive.idle', snapshot)
    rh.every('1s', function() rh.backup.create('all', '.', { keep = { last = 3 } }) end)";

#[derive(Default)]
pub struct Report {
    pub writes: usize,
    pub missed: usize,
    pub slowest: Vec<(&'static str, Duration)>,
    pub plugin_reloads: usize,
    pub script_reloads: usize,
    pub snapshots: usize,
    /// Resident KiB, threads and descriptors, at each tick.
    samples: Vec<[u64; 3]>,
}

impl Report {
    /// The medians of the second and the last fifth of the run.
    fn levels(&self) -> [[u64; 3]; 2] {
        let fifth = self.samples.len() / 5;
        let median = |start: usize, figure: usize| {
            let mut values: Vec<_> = self.samples[start..][..fifth]
                .iter()
                .map(|sample| sample[figure])
                .collect();
            *values.select_nth_unstable(fifth / 2).1
        };
        [fifth, 4 * fifth].map(|start| [0, 1, 2].map(|figure| median(start, figure)))
    }

    /// Work that is under way accounts for a little either way.
    pub fn is_flat(&self) -> bool {
        let [early, late] = self.levels();
        early
            .iter()
            .zip(late)
            .zip([1024, 2, 4])
            .all(|((early, late), slack)| late <= early + slack)
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (
            Self {
                writes,
                missed,
                slowest,
                plugin_reloads,
                script_reloads,
                snapshots,
                ..
            },
            [early, late],
        ) = (self, self.levels());
        writeln!(
            out,
            "{writes} writes, {snapshots} snapshots, {plugin_reloads} plugin and {script_reloads} script reloads"
        )?;
        writeln!(out, "{missed} missed deadlines; slowest: {slowest:.0?}")?;
        write!(
            out,
            "resident KiB, threads and descriptors: {early:?} early, {late:?} late"
        )
    }
}

/// Runs for as long as `go_on` says, and panics if a write is refused or lost.
pub fn run(world: &World, go_on: impl Fn(Duration, &Report) -> bool) -> Report {
    let mut machines = super::furnish(world, "[web]\nlisten = '0'\n");
    let (daemon, began, is_over) = (world.start("run"), Instant::now(), AtomicBool::new(false));
    let (wires, is_over) = (super::connect(world), &is_over);
    let report = std::thread::scope(|scope| {
        let threads: Vec<_> = (0..)
            .zip(machines.iter_mut().zip(&wires))
            .map(|(n, (machine, wire))| {
                (
                    machine.name,
                    scope.spawn(move || work(world, machine, wire, n, is_over)),
                )
            })
            .collect();
        let disturbing = scope.spawn(|| disturb(world, is_over));
        let mut report = Report::default();
        while go_on(began.elapsed(), &report)
            && !threads.iter().any(|(_, thread)| thread.is_finished())
        {
            sleep(TICK);
            let descriptors = world.list(format!("/proc/{}/fd", daemon.id())).len() as u64;
            report.samples.push([
                daemon.figure("VmRSS"),
                daemon.figure("Threads"),
                descriptors,
            ]);
            let log = daemon.log();
            [
                report.plugin_reloads,
                report.script_reloads,
                report.snapshots,
            ] = ["takes over", "loaded\n", ": made "].map(|sign| log.matches(sign).count());
        }
        is_over.store(true, Ordering::Relaxed);
        disturbing.join().unwrap();
        for ((name, thread), deadline) in threads.into_iter().zip(DEADLINES) {
            let times = thread.join().unwrap();
            report.writes += times.len();
            report.missed += times
                .iter()
                .filter(|&&time| time >= Duration::from_millis(deadline))
                .count();
            report
                .slowest
                .extend(times.into_iter().max().map(|time| (name, time)));
        }
        report
    });
    super::check(world, &machines).unwrap();
    world.run("backup verify").ok();
    let log = daemon.terminate().stderr;
    assert!(
        !log.contains("ERROR"),
        "{:?}",
        log.lines().find(|line| line.contains("ERROR"))
    );
    report
}

/// Gives how long each write took.
fn work(
    world: &World,
    machine: &mut Machine,
    wire: &Wire,
    number: u32,
    is_over: &AtomicBool,
) -> Vec<Duration> {
    let (mut random, mut times, start) = (
        fastrand::Rng::with_seed(number.into()),
        Vec::new(),
        Instant::now(),
    );
    while !is_over.load(Ordering::Relaxed) {
        sleep(Duration::from_millis(if machine.name == "amiga" {
            200
        } else {
            10
        }));
        if (start.elapsed() + CYCLE * number / 5).as_millis() % CYCLE.as_millis()
            < CYCLE.as_millis() / 2
        {
            let began = Instant::now();
            assert!(
                machine.write(world, wire, &mut random, |_| ()).unwrap(),
                "{} was refused",
                machine.name
            );
            times.push(began.elapsed());
        }
    }
    times
}

/// Each plugin has two builds, which differ in a byte at the end.
fn disturb(world: &World, is_over: &AtomicBool) {
    let page = Client::new(world.json("status")["web"]["address"].as_str().unwrap());
    for tick in (0_usize..).take_while(|_| !is_over.load(Ordering::Relaxed)) {
        page.get("/api/status").json();
        if tick % 8 == 0 {
            let (round, name) = (
                tick / 8,
                format!("libretrohost_{}.so", PLUGINS[tick / 8 % 5]),
            );
            world.put("home/scripts/soak.lua", format!("{SCRIPT} -- {round}"));
            world.put(
                "next",
                [
                    world.get(format!("bin/{name}")),
                    vec![(round / 5 % 2) as u8],
                ]
                .concat(),
            );
            std::fs::rename(world.path("next"), world.path("home/plugins").join(name)).unwrap();
        }
        sleep(TICK);
    }
}
