//! Listing a history that is full at the default limits, and one a tenth as long.

use super::floor::Line;
use super::{Worlds, adtpro, mebibytes, median, report, time};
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
            format!("{:.0?}", median((0..11).map(|_| time(load_page)).collect())),
        );
        let list = || drop(world.run("history apple/a.po").ok());
        report(
            "  `history`",
            format!("{:.0?}", median((0..11).map(|_| time(list)).collect())),
        );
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

/// In KiB.
fn peak_memory(world: &World, option: &str) -> u64 {
    let mut command = world.command(world.path("bin/retrohost"));
    let mut child = command
        .args(["history", "apple/a.po", option])
        .stdout(Stdio::null())
        .spawn()
        .unwrap();
    let mut peak = 0;
    while child.try_wait().unwrap().is_none() {
        let status =
            std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap_or_default();
        let figure = status.lines().find_map(|line| {
            line.strip_prefix("VmHWM:")?
                .split_whitespace()
                .next()?
                .parse()
                .ok()
        });
        peak = figure.unwrap_or(peak);
        std::thread::sleep(Duration::from_millis(2));
    }
    assert!(child.wait().unwrap().success());
    peak
}
