//! The Amiga plugin in the daemon: calls, syncing and the nightly script.

use crate::{daemon, repository, world_with};
use retrohost_harness::amiga::{Amiga, BLOCK};
use retrohost_harness::{Process, Wire, World, assert_has, noise, until};
use rustix::process::Signal;
use std::os::unix::fs::symlink;
use std::sync::atomic::{AtomicBool, Ordering};

fn start(config: &str) -> (World, Wire, Process) {
    let world = world_with(&["amiga"]);
    let (wire, port) = Wire::pty();
    let session = format!(
        "[session.amiga]\nprotocol = 'amiga'\nlink = '{}'\n{config}",
        port.display()
    );
    let daemon = daemon(&world, &session, &[]);
    (world, wire, daemon)
}

/// Runs `test` while an Amiga with one file is switched on.
fn switched_on(wire: &Wire, test: impl FnOnce()) {
    let mut amiga = Amiga::new(false);
    let is_over = AtomicBool::new(false);
    amiga.add("S/go", &noise(1, 700)).comment = "starts it".into();
    std::thread::scope(|scope| {
        scope.spawn(|| amiga.serve(wire, |_| is_over.load(Ordering::Relaxed)));
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(test));
        is_over.store(true, Ordering::Relaxed);
        outcome.unwrap();
    });
}

#[test]
fn ls_reads_like_a_listing_and_the_password_shows_nowhere() {
    let (world, wire, daemon) = start("options = { password = 'Denise' }");
    switched_on(&wire, || {
        world.run("call amiga attr DH0:S/go -s--rw-d").ok();
        let listing = world.run("call amiga ls DH0:S").ok();
        assert_eq!(
            listing.lines().nth(1),
            Some("go    file  700   1993-07-15T10:20:00  -s--rw-d  starts it")
        );
    });
    let commands = [
        "status --json",
        "trace amiga",
        "trace amiga --json",
        "plugins amiga",
    ];
    let shown = commands.map(|line| world.run(line).ok()).concat() + &daemon.log();
    let crc = crc32fast::hash(b"Denise")
        .to_be_bytes()
        .map(|byte| format!("{byte:02x}"));
    for secret in ["Denise".into(), crc.concat(), crc.join(" ")] {
        assert!(!shown.contains(&secret));
    }
}

#[test]
fn a_sync_that_deletes_never_follows_a_link() {
    let (world, wire, _daemon) = start("");
    for path in ["DH0/gone", "other/kept"] {
        world.put(format!("home/files/amiga/{path}"), "x");
    }
    std::fs::create_dir(world.path("home/files/amiga/DH0/Old")).unwrap();
    symlink("../../other", world.path("home/files/amiga/DH0/Old/link")).unwrap();
    symlink("../other", world.path("home/files/amiga/DH0/S")).unwrap();
    switched_on(&wire, || {
        assert_eq!(
            world.json("call amiga sync DH0: DH0 --set delete=true")["deleted"],
            1
        );
    });
    assert_eq!(world.text("home/files/amiga/other/kept"), "x");
}

#[test]
fn the_nightly_script_waits_for_an_amiga_that_is_switched_off() {
    let (world, wire, daemon) = start("options = { timeout = 0.5, retries = 0 }");
    let script = world.text(repository("scripts/amiga-nightly.lua"));
    // Due now, and never again by the calendar.
    world.put(
        "home/scripts/nightly.lua",
        script
            .replace("rh.cron(WHEN,", "rh.after('1ms',")
            .replace("\"1h\"", "'200ms'"),
    );
    until("a second try", || {
        daemon.log().matches("no backup yet").count() >= 2
    });
    switched_on(&wire, || {
        let copy = world.await_snapshots("amiga", 1)[0].join("amiga/DH0/S");
        assert_eq!(world.get(copy.join("go")), noise(1, 700));
        assert_has(&world.text(copy.join("go.uaem")), "starts it");
    });
}

#[test]
fn a_terminal_that_closes_leaves_no_partial_file_and_nohup_lets_the_put_finish() {
    for (launcher, files) in [("", &[][..]), ("nohup", &["big"])] {
        let world = world_with(&["amiga"]);
        let (wire, port) = Wire::pty();
        world.put("big", noise(1, 500_000));
        let line = format!(
            "exec {launcher} retrohost call amiga put big DH0:big --root . --link {}",
            port.display()
        );
        let mut call = world.shell(&line);
        let mut amiga = Amiga::new(true);
        amiga.serve(&wire, |amiga| amiga.count(BLOCK) >= 3);
        // Both the terminal and its shell send one.
        call.signal(Signal::HUP);
        amiga.serve(&wire, |amiga| {
            amiga.count(BLOCK) >= 4 || amiga.nodes.is_empty()
        });
        call.signal(Signal::HUP);
        amiga.serve(&wire, |_| call.has_ended());
        assert_eq!(amiga.nodes.keys().collect::<Vec<_>>(), files);
    }
}
