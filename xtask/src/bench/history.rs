//! Listing a history that is full at the default limits, and one a tenth as long.

use super::floor::Line;
use super::memory::mebibytes;
use super::{Worlds, adtpro, median_time, report, time};
use retrohost_harness::apple::BLOCK;
use retrohost_harness::http::Client;
use retrohost_harness::{Card, World, noise};
use std::process::Stdio;
use std::time::Duration;

/// So many writes of a block fill 512 MiB.
const FULL: usize = 470_000;
const CONFIG: &str = "[session.apple]\nprotocol = 'adtpro'\nlink = 'tcp-listen:0'\ndrives = { 1 = 'a.po' }\n[web]\nlisten = '0'\n";

pub fn measure(worlds: Worlds<'_>) {
    let library = super::card::build_card();
    for writes in [FULL / 10, FULL] {
        println!("  {writes} writes to a 32 MiB disk");
        let world = worlds();
        let image = noise(0, 65_535 * BLOCK);
        world.put("home/files/apple/a.po", &image);
        world.put("home/scripts/none.lua", "");
        world.configure(CONFIG);
        // The card's instant syncs only save time here.
        let (_, daemon) = Card::start(&world, &library, "run");
        let mut line = Line::new(world.connect("apple"));
        for number in 0..writes {
            adtpro::write(&mut line, &image, number);
        }
        daemon.terminate();

        let _daemon = world.start("run");
        let page = Client::new(world.json("status")["web"]["address"].as_str().unwrap());
        let load_page = || assert_eq!(page.get("/api/history?path=apple/a.po").status, 200);
        report(
            "  the page's newest 5,000 states",
            format!("{:.0?}", median_time(11, load_page)),
        );
        let list = || {
            world.run("history apple/a.po").ok();
        };
        report("  `history`", format!("{:.0?}", median_time(11, list)));
        for option in ["--json", "--all"] {
            let mut peak = 0;
            let took = time(|| peak = peak_memory(&world, option));
            report(
                &format!("  `history {option}`"),
                format!("{took:.1?}, in {}", mebibytes(peak)),
            );
        }
    }
}

/// In KiB; none once the process has ended.
fn peak_so_far(process: u32) -> Option<u64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    let line = status.lines().find(|line| line.starts_with("VmHWM:"))?;
    line.split_whitespace().nth(1)?.parse().ok()
}

/// Runs `history` with an option, and returns its peak memory in KiB.
fn peak_memory(world: &World, option: &str) -> u64 {
    let mut command = world.command(world.path("bin/retrohost"));
    let mut child = command
        .args(["history", "apple/a.po", option])
        .stdout(Stdio::null())
        .spawn()
        .unwrap();
    let mut peak = 0;
    while child.try_wait().unwrap().is_none() {
        if let Some(latest) = peak_so_far(child.id()) {
            peak = latest;
        }
        std::thread::sleep(Duration::from_millis(2));
    }
    assert!(child.wait().unwrap().success());
    peak
}
