//! The daemon carries on when a link, a plugin or its log fails, and stops cleanly.

use crate::{ALTAIR, PROBE, altair, daemon, world};
use retrohost_harness::altair::{Altair, TRACK};
use retrohost_harness::{Wire, World, assert_has, noise, until};
use std::os::unix::fs::symlink;

#[test]
fn an_adapter_that_is_absent_or_replugged_is_picked_up() {
    let world = world();
    let _daemon = daemon(&world, &ALTAIR.replace("tcp-listen:0", "./adapter"), &[]);
    let events = world.spawn(&["events"]);
    events.await_log("waiting for events");
    for _ in 0..2 {
        assert_has(
            world.await_state("sessions", "altair", "waiting")["error"]
                .as_str()
                .unwrap(),
            "plug the adapter in",
        );
        let (wire, device) = Wire::pty();
        symlink(device, world.path("home/adapter")).unwrap();
        events.await_line("session.up");
        let altair = Altair(wire);
        assert_eq!(altair.stat(), 1);
        std::fs::remove_file(world.path("home/adapter")).unwrap();
        drop(altair);
        events.await_line("session.down");
    }
}

#[test]
fn a_root_on_a_disk_that_is_mounted_late_is_waited_for_and_never_made() {
    let world = world();
    let _daemon = daemon(
        &world,
        &format!("{ALTAIR}root = '{}'", world.path("usb").display()),
        &[],
    );
    assert_has(
        world.await_state("sessions", "altair", "failed")["error"]
            .as_str()
            .unwrap(),
        "mount its disk",
    );
    std::fs::rename(world.path("home/files/altair"), world.path("usb")).unwrap();
    world.await_state("sessions", "altair", "listening");
    let altair = altair(&world);
    until("the disk", || altair.stat() == 1);
}

#[test]
fn a_plugin_that_panics_is_restarted_on_the_same_connection() {
    let world = world();
    let daemon = daemon(&world, PROBE, &[]);
    let wire = world.connect("probe");
    world
        .run("call probe panic")
        .failed(1, "panicked on purpose");
    wire.send(b"still here");
    assert_eq!(wire.read(10), b"still here");
    assert_eq!(world.status_of("sessions", "probe")["restarts"], 1);
    // The place of the panic, and the plugin's own log, come from inside the library.
    daemon.await_log("probe/src/lib.rs:");
    daemon.await_log("probe: the probe has started answer=42");
}

#[test]
fn a_plugin_that_keeps_failing_is_tried_less_and_less_often() {
    let world = world();
    let daemon = daemon(&world, &format!("{PROBE}options.broken = true"), &[]);
    for pause in ["250ms", "500ms", "1s", "2s"] {
        daemon.await_log(&format!("broken on purpose; restarting in {pause}"));
    }
    world
        .run("call probe echo x")
        .failed(1, "broken on purpose");
    daemon.terminate();
}

#[test]
fn a_hung_plugin_is_reported_and_holds_up_nothing() {
    let world = world();
    let config = format!(
        "{ALTAIR}{PROBE}{}",
        PROBE.replace("session.probe", "session.stays_hung")
    );
    let daemon = daemon(&world, &config, &[]);
    let calls = ["probe", "stays_hung"].map(|session| world.spawn(&["call", session, "hang"]));
    assert_eq!(altair(&world).stat(), 1);
    for call in calls {
        call.finish().failed(1, "has hung");
    }
    assert_eq!(world.status_of("sessions", "probe")["state"], "hung");
    world.run("call probe echo x").failed(1, "has hung");

    world.configure(&config.replacen(
        "protocol = 'probe'",
        "protocol = 'probe'\noptions.greeting = 'anew'",
        1,
    ));
    until("a fresh start", || {
        world.run("call probe about").stdout.contains("anew")
    });
    assert_has(
        &daemon.terminate().stderr,
        "stays_hung: the plugin does not stop, and is left behind",
    );
}

#[test]
fn sigterm_ends_a_call_leaves_the_image_whole_by_itself_and_clears_up() {
    let world = world();
    let daemon = daemon(
        &world,
        &format!("{ALTAIR}{PROBE}"),
        &[(
            "sleepy.lua",
            "rh.after('1ms', function() rh.sleep('1d') end)",
        )],
    );
    let call = world.spawn(&["call", "probe", "slow"]);
    until("the transfer", || {
        !world.status_of("sessions", "probe")["transfer"].is_null()
    });
    altair(&world).write(0, 1, &noise(1, TRACK));
    daemon.terminate();
    call.finish().failed(1, "stop");
    assert!(
        !world.path("home/state/control.sock").exists()
            && world.path("home/state/history/v2/active").is_dir()
            && world.list("home/state/history/v2/active").is_empty()
    );
}

#[test]
fn a_second_daemon_in_the_same_home_is_refused_but_a_killed_one_is_no_obstacle() {
    let world = world();
    let first = daemon(&world, ALTAIR, &[]);
    world.run("run").failed(1, "already running");
    assert_eq!(altair(&world).stat(), 1);
    drop(first);
    world.run("status").failed(1, "retrohost run");
    world.start("run").terminate();
}

/// Every file's name, size and times.
fn fingerprint(world: &World) -> String {
    world
        .shell("find home -printf '%p %s %T@ %C@\\n'")
        .finish()
        .ok()
}

#[test]
fn an_idle_daemon_neither_spins_nor_writes() {
    let world = world();
    let absent = "[session.absent]\nprotocol = 'fdc'\nlink = './absent'\n[session.pty]\nprotocol = 'fdc'\nlink = 'pty:p'\n";
    let script = "rh.cron('0 0 29 2 *', print) local n = 0 rh.every('1s', function() n = n + 1 print('beat', n) end)";
    let daemon = daemon(
        &world,
        &format!("{ALTAIR}{absent}"),
        &[("beat.lua", script)],
    );
    drop(altair(&world));
    let ticks = || {
        let stat = std::fs::read_to_string(format!("/proc/{}/stat", daemon.id())).unwrap();
        // The 14th and 15th fields are the user and the system time.
        stat.split(' ')
            .skip(13)
            .take(2)
            .map(|field| field.parse::<u64>().unwrap())
            .sum::<u64>()
    };
    daemon.await_log("beat 1");
    let files = fingerprint(&world);
    let used = ticks();
    daemon.await_log("beat 6");
    assert_eq!(fingerprint(&world), files);
    // Spinning would take 500 ticks of processor time, however busy the computer is with other
    // work.
    assert!(ticks() - used < 50);
    assert_eq!(daemon.log().matches("plug the adapter in").count(), 1);
}

#[test]
fn a_flood_of_log_lines_is_cut_and_hides_nobody_elses() {
    let world = world();
    let daemon = daemon(&world, &format!("{ALTAIR}{PROBE}"), &[]);
    world.run("call probe flood").ok();
    assert_eq!(altair(&world).try_write(5, 0, &noise(1, TRACK)).unwrap(), 1);
    daemon.await_log("track 0 was NOT written");
    assert!(daemon.log().lines().count() < 1000);
}

#[test]
fn a_log_that_nobody_reads_holds_up_no_machine() {
    let world = world();
    world.configure(&format!("{ALTAIR}{PROBE}"));
    let daemon = world.shell("mkfifo unread; exec retrohost run --log debug 2<>unread");
    daemon.await_line("ready");
    let altair = altair(&world);
    for _ in 0..3000 {
        altair.read(0, 0);
    }
    assert_eq!(altair.stat(), 1);
    daemon.terminate();
}
