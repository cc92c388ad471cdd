//! The fault campaigns at length. `cargo test` runs each of them briefly.

use crate::bench::release_world;
use crate::shell::{self, repository, target};
use anyhow::{Context, Result, ensure};
use clap::ValueEnum;
use retrohost_harness::fleet;
use std::process::Command;
use std::time::Duration;

const FUZZ_TARGETS: [&str; 10] = [
    "adtpro",
    "amiga",
    "fdc",
    "mmce",
    "virtdisk",
    "xmodem",
    "firmware",
    "apple-images",
    "amiga-images",
    "cpm-images",
];
const FUZZ_SECONDS: u32 = 300;
const SOAK: Duration = Duration::from_secs(15 * 60);

#[derive(Clone, Copy, ValueEnum)]
pub enum Campaign {
    /// 1,000 times kill -9
    Kills,
    /// A power cut after every change to the disk; needs root
    Power,
    /// 40 power cuts each on the real ext4, FAT and exFAT; needs user-mode-linux
    Drivers,
    /// 500 mixtures of writes, cuts, clock jumps, copies of the home and outside edits
    History,
    /// A full disk, a read-only one and I/O errors; needs root
    Disks,
    /// Dropped, flipped and inserted bytes
    Noise,
    /// Every stated limit, just past its edge
    Limits,
    /// Five minutes for each parser; needs cargo-fuzz
    Fuzz,
    /// Fifteen minutes of all machines at once
    Soak,
}

pub fn run(campaigns: &[Campaign]) -> Result<()> {
    let campaigns = if campaigns.is_empty() {
        Campaign::value_variants()
    } else {
        campaigns
    };
    for campaign in campaigns {
        match campaign {
            Campaign::Kills => test(&["campaigns::kills"], 1000)?,
            Campaign::Power => test(&["campaigns::power"], u32::MAX)?,
            Campaign::Drivers => test(&["campaigns::drivers"], 40)?,
            Campaign::History => test(&["history::tests::model"], 500)?,
            Campaign::Disks => test(&["campaigns::disks"], 30)?,
            Campaign::Noise => test(&["noisy", "bit_errors"], 100)?,
            Campaign::Limits => test(&["campaigns::limits"], 1)?,
            Campaign::Fuzz => {
                for name in FUZZ_TARGETS {
                    fuzz(name)?;
                }
            }
            Campaign::Soak => soak()?,
        }
    }
    Ok(())
}

fn soak() -> Result<()> {
    let make_world = release_world()?;
    let report = fleet::soak::run(&make_world(), |elapsed, _| elapsed < SOAK);
    println!("{report}");
    ensure!(
        report.missed == 0 && report.is_flat(),
        "a deadline was missed, or the daemon grew"
    );
    Ok(())
}

fn test(filters: &[&str], seeds: u32) -> Result<()> {
    let mut cargo = Command::new(env!("CARGO"));
    cargo
        .args([
            "test",
            "--workspace",
            "--tests",
            "--",
            "--nocapture",
            "--include-ignored",
        ])
        .args(filters)
        .current_dir(repository(""));
    cargo.env("RETROHOST_SEEDS", seeds.to_string());
    shell::run(cargo.stdout(std::io::stdout()))?;
    Ok(())
}

/// Nothing in a target is unsafe, so it needs no sanitizer and no nightly Rust. Its corpus is kept
/// for the next run.
fn fuzz(name: &str) -> Result<()> {
    let work = target("fuzz");
    let corpus = work.join("corpus").join(name);
    std::fs::create_dir_all(&corpus)?;
    let mut cargo = Command::new(env!("CARGO"));
    cargo
        .args([
            "fuzz",
            "run",
            "--sanitizer=none",
            "--features=link",
            "--fuzz-dir=testing/fuzz",
            "--target-dir",
        ])
        .arg(&work);
    cargo.arg("fuzz").arg(&corpus).args([
        "--",
        "-timeout=10",
        "-rss_limit_mb=1024",
        "-verbosity=0",
        "-print_final_stats=1",
    ]);
    cargo
        .arg(format!("-max_total_time={FUZZ_SECONDS}"))
        .arg(format!("-artifact_prefix={}/{name}-", work.display()));
    cargo
        .env("RETROHOST_FUZZ", name)
        .env("RETROHOST_CORPUS", corpus)
        .env("CARGO_PROFILE_RELEASE_LTO", "off");
    shell::run(cargo.current_dir(repository("")))
        .with_context(|| format!("fuzzing {name} (with `cargo install cargo-fuzz`)"))?;
    Ok(())
}
