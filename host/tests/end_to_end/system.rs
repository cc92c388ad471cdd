//! As a service, and as a demonstration.

use crate::{ALTAIR, world, world_with};
use retrohost_harness::{TIMEOUT, assert_has, eventually};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::UnixDatagram;

#[test]
fn systemd_is_notified_of_readiness_liveness_and_stopping_and_the_journal_gets_levels() {
    let world = world();
    let name = format!("retrohost-test-{}", std::process::id());
    let systemd = UnixDatagram::bind_addr(
        &std::os::unix::net::SocketAddr::from_abstract_name(&name).unwrap(),
    )
    .unwrap();
    systemd.set_read_timeout(Some(TIMEOUT)).unwrap();
    let next = || {
        let mut message = [0; 64];
        let length = systemd.recv(&mut message).unwrap();
        String::from_utf8_lossy(&message[..length])
            .trim()
            .to_owned()
    };
    world.configure(ALTAIR);
    let variables = format!(
        "NOTIFY_SOCKET=@{name} WATCHDOG_USEC=300000 WATCHDOG_PID=$$ JOURNAL_STREAM=$(stat -Lc %d:%i /proc/$$/fd/2)"
    );
    let daemon = world.shell(&format!("{variables} exec retrohost run"));
    assert_eq!(
        [next(), next(), next()],
        ["READY=1", "WATCHDOG=1", "WATCHDOG=1"]
    );
    assert_has(&daemon.terminate().stderr, "\n<6>stopping\n");
    while next() != "STOPPING=1" {}
}

#[test]
fn the_demo_says_what_is_simulated_takes_a_snapshot_and_leaves_nothing() {
    let world = world_with(&["fdc"]);
    let demo = world.start("demo");
    demo.await_line("This Altair is simulated");
    let home = demo
        .await_line("It is all in")
        .split([' ', ','])
        .nth(4)
        .unwrap()
        .to_owned();
    demo.await_line("has saved NOTE01.TXT");
    let snapshots = eventually("a snapshot", || {
        let all = world.list(format!("{home}/backups/altair"));
        if all.len() > 1 { Some(all) } else { None }
    });
    let image = snapshots[1].join("altair/notes.dsk");
    world
        .run(&format!("image get {} note01.txt", image.display()))
        .ok();
    assert!(
        world
            .text("NOTE01.TXT")
            .starts_with("Note 1 from a simulated Altair")
    );
    demo.terminate();
    assert!(!world.path(home).exists() && !world.path("home").exists());
}

#[test]
fn the_manual_page_and_the_completions_have_every_command() {
    let world = world_with(&[]);
    assert_has(&world.run("manual").ok(), "retrohost backup restore");
    world
        .shell(
            "retrohost completions bash | grep -q rewind && retrohost completions bash | bash -n",
        )
        .finish()
        .ok();
}
