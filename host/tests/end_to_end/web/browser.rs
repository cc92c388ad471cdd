//! The page in Chromium.

use super::{WEB, client};
use crate::{altair, daemon, repository, world_with};
use retrohost_harness::World;
use retrohost_harness::altair::TRACK;
use retrohost_harness::amiga::Amiga;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};

const CONFIG: &str = "[session.altair]\nprotocol = 'fdc'\nlink = 'tcp-listen:0'\ndrives = { 0 = 'a.dsk' }\n\
    [session.amiga]\nprotocol = 'amiga'\nlink = 'tcp-listen:0'\n";
/// As `testing/browser/page.js` expects it.
const MARKUP: &str = "<img src=x onerror=alert(1)>";

/// Runs a script of `testing/browser`, whose screenshots go to `target/screenshots`.
fn browse(world: &World, script: &str, address: &str) -> bool {
    let mut node = Command::new("node");
    node.arg(repository("testing/browser").join(script))
        .arg(format!("http://{address}/"))
        .current_dir(world.path(""));
    node.arg(std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("screenshots"))
        .status()
        .unwrap()
        .success()
}

#[test]
#[ignore = "needs Chromium"]
fn every_job_can_be_done_on_the_page() {
    let world = world_with(&["adtpro", "amiga", "fdc"]);
    world.put(format!("home/files/altair/{MARKUP}"), "text");
    world
        .run("image new home/files/altair/a.dsk altair-cpm")
        .ok();
    world
        .shell("echo 'correct horse' | retrohost password")
        .finish()
        .ok();
    let _daemon = daemon(
        &world,
        &format!("{CONFIG}{WEB}"),
        &[("broken.lua", &format!("error('{MARKUP}')"))],
    );
    let before = world.get("home/files/altair/a.dsk");
    let is_over = AtomicBool::new(false);
    altair(&world).write(0, 40, &[1; TRACK]);
    let mut amiga = Amiga::new(false);
    let wire = world.connect("amiga");
    let big_file = vec![7; 20_000];
    amiga.add("Big", &big_file).comment = MARKUP.into();
    let has_passed = std::thread::scope(|scope| {
        // It is as slow as a real line, so that there is progress to see.
        scope.spawn(|| {
            amiga.serve(&wire, |_| {
                std::thread::sleep(std::time::Duration::from_millis(40));
                is_over.load(Ordering::Relaxed)
            });
        });
        let has_passed = browse(&world, "page.js", &client(&world).address);
        is_over.store(true, Ordering::Relaxed);
        has_passed
    });
    assert!(has_passed && world.get("home/files/altair/before.dsk") == before);
    assert_eq!(world.get("home/files/amiga/Big"), big_file);
    assert_eq!(
        world.text("home/files/altair/back/altair/notes.txt"),
        "second"
    );
}

#[test]
#[ignore = "needs Chromium"]
fn the_page_shows_the_demo() {
    let world = world_with(&["fdc"]);
    let demo = world.spawn(&["demo"]);
    let ready = demo.await_line("ready");
    let address = ready.split('/').nth(2).unwrap();
    assert!(browse(&world, "demo.js", address));
    demo.terminate();
}
