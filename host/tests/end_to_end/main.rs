//! The real program, with real libraries, on pseudo-terminals and loopback.

mod amiga;
mod apple;
mod backups;
mod campaigns;
mod configuration;
mod containment;
mod control;
mod drives;
mod faces;
mod firmware;
mod health;
mod images;
mod links;
mod lua_api;
mod lua_tools;
mod main_job;
mod mount;
mod plugins;
mod protection;
mod ps2;
mod recovery;
mod released;
mod reloading;
mod shipped;
mod slow_disks;
mod storage;
mod supervision;
mod system;
mod web;
mod z80;

use mount::Mount;
use retrohost_harness::altair::{Altair, floppy};
use retrohost_harness::{Process, World, seeds};
use std::path::{Path, PathBuf};

const ALTAIR: &str =
    "[session.altair]\nprotocol = 'fdc'\nlink = 'tcp-listen:0'\ndrives = { 0 = 'a.dsk' }\n";
const PROBE: &str = "[session.probe]\nprotocol = 'probe'\nlink = 'tcp-listen:0'\n";
const IMAGE: &str = "home/files/altair/a.dsk";

/// The library that cargo has just built for a plugin.
fn library(name: &str) -> PathBuf {
    std::env::current_exe()
        .unwrap()
        .with_file_name(format!("libretrohost_{name}.so"))
}

fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

/// A world with these plugins installed beside the program.
fn world_with(plugins: &[&str]) -> World {
    World::new(
        env!("CARGO_BIN_EXE_retrohost").as_ref(),
        &plugins.iter().map(|name| library(name)).collect::<Vec<_>>(),
    )
}

/// A world with the fdc and probe plugins, and `floppy(0)` at [`IMAGE`].
fn world() -> World {
    let world = world_with(&["fdc", "probe"]);
    world.put(IMAGE, floppy(0));
    world
}

/// Starts the daemon with a configuration and scripts, in which the API is loaded as `rh`.
fn daemon(world: &World, config: &str, scripts: &[(&str, &str)]) -> Process {
    world.configure(config);
    for (name, code) in scripts {
        save_script(world, name, code);
    }
    world.start("run")
}

fn save_script(world: &World, name: &str, code: &str) {
    world.put(
        format!("home/scripts/{name}"),
        format!("local rh = require 'retrohost' {code}"),
    );
}

fn altair(world: &World) -> Altair {
    Altair(world.connect("altair"))
}

#[track_caller]
fn assert_sums_hold(world: &World, folder: &Path) {
    let mut check = world.command("sha256sum");
    check
        .args(["--strict", "--quiet", "-c", "SHA256SUMS"])
        .current_dir(folder);
    world.spawn_command(check).finish().ok();
}
