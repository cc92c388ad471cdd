//! Each figure is printed beside what no program could beat, measured in the same run.

mod adtpro;
mod amiga;
mod backups;
mod card;
mod cores;
mod daemon;
mod fdc;
mod floor;
mod history;
mod memory;
mod mmce;
mod paced;
mod scale;
mod usb;
mod virtdisk;
mod wear;

pub use floor::respond;

use retrohost_harness::World;
use retrohost_harness::fleet::PLUGINS;
use std::fmt::Display;
use std::time::{Duration, Instant};

/// Makes a new world each time.
type Worlds<'a> = &'a dyn Fn() -> World;
pub type Area = (&'static str, fn(Worlds<'_>));

pub const AREAS: [Area; 11] = [
    ("adtpro", |worlds| pinned(adtpro::measure, worlds)),
    ("amiga", |worlds| pinned(amiga::measure, worlds)),
    ("fdc", |worlds| pinned(fdc::measure, worlds)),
    ("mmce", |worlds| pinned(mmce::measure, worlds)),
    ("virtdisk", |worlds| pinned(virtdisk::measure, worlds)),
    ("daemon", |worlds| daemon::measure(&worlds())),
    ("backups", |worlds| backups::measure(&worlds())),
    ("wear", |worlds| wear::measure(&worlds())),
    ("card", card::measure),
    ("history", history::measure),
    ("scale", scale::measure),
];

/// Builds what is packaged, and returns a function that makes worlds with it.
pub fn release_world() -> anyhow::Result<impl Fn() -> World> {
    let built = crate::dist::build_native()?;
    let libraries = PLUGINS.map(|name| built.join(format!("libretrohost_{name}.so")));
    Ok(move || World::new(&built.join("retrohost"), &libraries))
}

/// Measures the named areas, or all of them.
pub fn run(names: &[String]) -> anyhow::Result<()> {
    let worlds = release_world()?;
    for (name, measure) in AREAS {
        if names.is_empty() || names.iter().any(|wanted| wanted == name) {
            println!("{name}");
            measure(&worlds);
        }
    }
    Ok(())
}

fn pinned(measure: fn(&World), worlds: Worlds<'_>) {
    let _pin = cores::Pin::to(cores::Core::Servers);
    measure(&worlds());
}

fn time(job: impl FnOnce()) -> Duration {
    let start = Instant::now();
    job();
    start.elapsed()
}

fn median(mut times: Vec<Duration>) -> Duration {
    times.sort();
    times[times.len() / 2]
}

/// The median time of so many runs of `job`.
fn median_time(runs: usize, mut job: impl FnMut()) -> Duration {
    median((0..runs).map(|_| time(&mut job)).collect())
}

/// Runs `retrohost` to its end. Unlike [`World::run`], it has no timeout and does not poll, so it
/// can be timed.
fn run_retrohost(world: &World, arguments: &[&str]) {
    let mut command = world.command(world.path("bin/retrohost"));
    let output = command.args(arguments).output().unwrap();
    assert!(output.status.success());
}

fn report(what: &str, figure: impl Display) {
    println!("  {what:44} {figure}");
}
