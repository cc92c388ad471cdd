//! All machines at once, while scripts and plugins are replaced, snapshots are taken and the web
//! page is watched.

use super::{Machine, PLUGINS};
use crate::http::Client;
use crate::{Process, Wire, World};
use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::sleep;
use std::time::{Duration, Instant};

/// Each machine works for the first half of this, and rests so that its plugin can be replaced.
/// They take turns.
const CYCLE: Duration = Duration::from_secs(7);
const TICK: Duration = Duration::from_millis(250);
const TICKS_PER_RELOAD: usize = 8;
/// How long each machine waits for a reply. The Amiga waits for nothing, since it only answers.
const DEADLINES: [Duration; 5] = [
    Duration::from_secs(1),
    Duration::from_secs(1),
    Duration::from_millis(250),
    Duration::from_secs(1),
    Duration::MAX,
];
/// Work that is under way accounts for this much either way.
const TOLERANCE: Usage = Usage {
    resident_kib: 1024,
    threads: 2,
    descriptors: 4,
};
const SCRIPT: &str = "local rh = require 'retrohost'
    local function snapshot(e) rh.backup.create(e.session, { e.path }, { keep = { last = 3 } }) end
    rh.on('drive.idle', snapshot)
    rh.every('1s', function() rh.backup.create('all', '.', { keep = { last = 3 } }) end)";

/// What the daemon uses.
struct Usage {
    resident_kib: u64,
    threads: u64,
    descriptors: u64,
}

impl Usage {
    fn of(world: &World, daemon: &Process) -> Self {
        Self {
            descriptors: world.list(format!("/proc/{}/fd", daemon.id())).len() as u64,
            resident_kib: daemon.figure("VmRSS"),
            threads: daemon.figure("Threads"),
        }
    }

    fn median(samples: &[Self]) -> Self {
        let median_of = |figure: fn(&Self) -> u64| {
            let mut values: Vec<_> = samples.iter().map(figure).collect();
            values.sort_unstable();
            values[values.len() / 2]
        };
        Self {
            resident_kib: median_of(|usage| usage.resident_kib),
            threads: median_of(|usage| usage.threads),
            descriptors: median_of(|usage| usage.descriptors),
        }
    }
}

impl fmt::Display for Usage {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            out,
            "[{}, {}, {}]",
            self.resident_kib, self.threads, self.descriptors
        )
    }
}

#[derive(Default)]
pub struct Report {
    pub writes: usize,
    pub missed: usize,
    pub slowest: Vec<(&'static str, Duration)>,
    pub plugin_reloads: usize,
    pub script_reloads: usize,
    pub snapshots: usize,
    /// One for each tick.
    samples: Vec<Usage>,
}

impl Report {
    /// The median over one fifth of the run, counted from 0.
    fn usage_in_fifth(&self, index: usize) -> Usage {
        let length = self.samples.len() / 5;
        Usage::median(&self.samples[index * length..][..length])
    }

    fn early_usage(&self) -> Usage {
        self.usage_in_fifth(1)
    }

    fn late_usage(&self) -> Usage {
        self.usage_in_fifth(4)
    }

    /// Whether the daemon used no more at the end than early on.
    pub fn is_flat(&self) -> bool {
        let early = self.early_usage();
        let late = self.late_usage();
        late.resident_kib <= early.resident_kib + TOLERANCE.resident_kib
            && late.threads <= early.threads + TOLERANCE.threads
            && late.descriptors <= early.descriptors + TOLERANCE.descriptors
    }

    fn sample(&mut self, world: &World, daemon: &Process) {
        self.samples.push(Usage::of(world, daemon));
        let log = daemon.log();
        self.plugin_reloads = log.matches("takes over").count();
        self.script_reloads = log.matches("loaded\n").count();
        self.snapshots = log.matches(": made ").count();
    }

    fn add_writes(&mut self, machine: &'static str, times: &[Duration], deadline: Duration) {
        self.writes += times.len();
        self.missed += times.iter().filter(|&&time| time >= deadline).count();
        if let Some(&slowest) = times.iter().max() {
            self.slowest.push((machine, slowest));
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            out,
            "{} writes, {} snapshots, {} plugin and {} script reloads",
            self.writes, self.snapshots, self.plugin_reloads, self.script_reloads
        )?;
        writeln!(
            out,
            "{} missed deadlines; slowest: {:.0?}",
            self.missed, self.slowest
        )?;
        write!(
            out,
            "resident KiB, threads and descriptors: {} early, {} late",
            self.early_usage(),
            self.late_usage()
        )
    }
}

/// Runs for as long as `should_continue` says, and panics if a write is refused or lost.
pub fn run(world: &World, should_continue: impl Fn(Duration, &Report) -> bool) -> Report {
    let mut machines = super::set_up(world, "[web]\nlisten = '0'\n");
    let daemon = world.start("run");
    let began = Instant::now();
    let is_over = &AtomicBool::new(false);
    let wires = super::connect(world);
    let mut report = Report::default();
    std::thread::scope(|scope| {
        let mut workers = Vec::new();
        for (number, (machine, wire)) in (0..).zip(machines.iter_mut().zip(&wires)) {
            let name = machine.name;
            let thread = scope.spawn(move || work(world, machine, wire, number, is_over));
            workers.push((name, thread));
        }
        let reloader = scope.spawn(|| watch_and_reload(world, is_over));
        // A worker ends early only by a panic.
        while should_continue(began.elapsed(), &report)
            && !workers.iter().any(|(_, thread)| thread.is_finished())
        {
            sleep(TICK);
            report.sample(world, &daemon);
        }
        is_over.store(true, Ordering::Relaxed);
        reloader.join().unwrap();
        for ((name, thread), deadline) in workers.into_iter().zip(DEADLINES) {
            report.add_writes(name, &thread.join().unwrap(), deadline);
        }
    });
    super::check(world, &machines).unwrap();
    world.run("backup verify").ok();
    let log = daemon.terminate().stderr;
    assert_eq!(log.lines().find(|line| line.contains("ERROR")), None);
    report
}

/// Returns how long each write took.
fn work(
    world: &World,
    machine: &mut Machine,
    wire: &Wire,
    number: u32,
    is_over: &AtomicBool,
) -> Vec<Duration> {
    let mut random = fastrand::Rng::with_seed(number.into());
    let mut times = Vec::new();
    let start = Instant::now();
    let head_start = CYCLE * number / PLUGINS.len() as u32;
    let pause_ms = if machine.name == "amiga" { 200 } else { 10 };
    while !is_over.load(Ordering::Relaxed) {
        sleep(Duration::from_millis(pause_ms));
        let ms_into_cycle = (start.elapsed() + head_start).as_millis() % CYCLE.as_millis();
        if ms_into_cycle < CYCLE.as_millis() / 2 {
            let began = Instant::now();
            let is_stored = machine.write(world, wire, &mut random, |_| ()).unwrap();
            assert!(is_stored, "{} was refused", machine.name);
            times.push(began.elapsed());
        }
    }
    times
}

/// Polls the page, and now and then replaces the script and a plugin.
fn watch_and_reload(world: &World, is_over: &AtomicBool) {
    let page = Client::new(world.json("status")["web"]["address"].as_str().unwrap());
    let mut tick = 0;
    while !is_over.load(Ordering::Relaxed) {
        page.get("/api/status").json();
        if tick % TICKS_PER_RELOAD == 0 {
            let round = tick / TICKS_PER_RELOAD;
            world.put("home/scripts/soak.lua", format!("{SCRIPT} -- {round}"));
            replace_plugin(world, round);
        }
        sleep(TICK);
        tick += 1;
    }
}

/// The plugins take turns. Each alternates between two builds, which differ in a byte at the end.
fn replace_plugin(world: &World, round: usize) {
    let name = format!("libretrohost_{}.so", PLUGINS[round % PLUGINS.len()]);
    let build = (round / PLUGINS.len()) % 2;
    let mut library = world.get(format!("bin/{name}"));
    library.push(build as u8);
    world.put("next", library);
    std::fs::rename(world.path("next"), world.path("home/plugins").join(name)).unwrap();
}
