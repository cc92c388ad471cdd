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
mod mmce;
mod paced;
mod scale;
mod usb;
mod virtdisk;

pub use floor::respond;

use retrohost_harness::{Process, World};
use std::time::{Duration, Instant};

/// Makes a new world each time.
type Worlds<'a> = &'a dyn Fn() -> World;
pub type Area = (&'static str, fn(Worlds<'_>));

pub const AREAS: [Area; 10] = [
    ("adtpro", |worlds| pinned(adtpro::measure, worlds)),
    ("amiga", |worlds| pinned(amiga::measure, worlds)),
    ("fdc", |worlds| pinned(fdc::measure, worlds)),
    ("mmce", |worlds| pinned(mmce::measure, worlds)),
    ("virtdisk", |worlds| pinned(virtdisk::measure, worlds)),
    ("daemon", |worlds| daemon::measure(&worlds())),
    ("backups", |worlds| backups::measure(&worlds())),
    ("card", card::measure),
    ("history", history::measure),
    ("scale", scale::measure),
];

/// Builds what is packaged, and gives a maker of worlds that have it.
pub fn release_world() -> anyhow::Result<impl Fn() -> World> {
    let built = crate::dist::build_native()?;
    let libraries =
        retrohost_harness::fleet::PLUGINS.map(|name| built.join(format!("libretrohost_{name}.so")));
    Ok(move || World::new(&built.join("retrohost"), &libraries))
}

/// Measures the named areas, or all of them.
pub fn run(names: &[String]) -> anyhow::Result<()> {
    let world = release_world()?;
    for (name, measure) in AREAS
        .iter()
        .filter(|(name, _)| names.is_empty() || names.iter().any(|wanted| wanted == name))
    {
        println!("{name}");
        measure(&world);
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

fn report(what: &str, figure: String) {
    println!("  {what:44} {figure}");
}

fn mebibytes(kibibytes: u64) -> String {
    format!("{:.1} MiB", kibibytes as f64 / 1024.0)
}

fn report_memory(server: Process) {
    report(
        "resident memory of `serve`",
        mebibytes(server.figure("VmRSS")),
    );
}
