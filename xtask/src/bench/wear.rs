//! What small saves to a large disk write to the device, with the script of a new home.

use super::floor::Line;
use super::{adtpro, report};
use crate::shell::repository;
use retrohost_harness::apple::BLOCK;
use retrohost_harness::{World, noise, until};
use std::os::unix::fs::MetadataExt;

const SAVES: usize = 10;
const CONFIG: &str =
    "[session.apple]\nprotocol = 'adtpro'\nlink = 'tcp-listen:0'\ndrives = { 1 = 'a.po' }\n";
const LOG_IDLE: &str = "require('retrohost').on('drive.idle', function() print('left alone') end)";

/// Where a block device's `stat` has the sectors written, and their size.
const SECTORS_WRITTEN_FIELD: usize = 6;
const SECTOR: u64 = 512;

/// By all programs, so the computer has to be quiet. None if the world is not on a block device.
fn bytes_written(world: &World) -> Option<u64> {
    world.shell("sync -f .").finish().ok();
    let device = world.path("").metadata().ok()?.dev();
    let major = rustix::fs::major(device);
    let minor = rustix::fs::minor(device);
    let stat = std::fs::read_to_string(format!("/sys/dev/block/{major}:{minor}/stat")).ok()?;
    let sectors: u64 = stat
        .split_whitespace()
        .nth(SECTORS_WRITTEN_FIELD)?
        .parse()
        .ok()?;
    Some(sectors * SECTOR)
}

pub fn measure(world: &World) {
    let image = noise(0, 65_535 * BLOCK);
    world.put("home/files/apple/a.po", &image);
    world.put(
        "home/scripts/default.lua",
        world.get(repository("scripts/snapshot-on-idle.lua")),
    );
    world.put("home/scripts/log.lua", LOG_IDLE);
    world.configure(CONFIG);
    let daemon = world.start("run");
    daemon.await_log("backup apple: made");

    let before = bytes_written(world);
    let mut line = Line::new(world.connect("apple"));
    for number in 0..SAVES {
        adtpro::write(&mut line, &image, number);
        until("the disk to be idle", || {
            daemon.log().matches("left alone").count() > number
        });
    }
    let figure = match (before, bytes_written(world)) {
        (Some(before), Some(after)) => {
            format!("{} KiB each", (after - before) / 1024 / SAVES as u64)
        }
        _ => "this file system has no device to ask".into(),
    };
    report(
        &format!("{SAVES} saves of a block to a 32 MiB disk"),
        figure,
    );
}
