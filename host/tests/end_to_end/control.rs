//! The control socket, and the commands that talk to the daemon through it.

use crate::{ALTAIR, PROBE, altair, daemon, world};
use retrohost_harness::{TIMEOUT, Wire, assert_has, until};
use rustix::process::Signal;
use serde_json::{Value, json};
use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;

#[test]
fn the_socket_is_for_the_user_and_group_whatever_the_umask_and_however_long_the_path() {
    let world = world();
    let home = "h".repeat(150);
    world.put(format!("{home}/retrohost.toml"), "");
    let daemon = world.shell(&format!("umask 0; exec retrohost --home {home}"));
    daemon.await_line("ready");
    let socket = world.path(format!("{home}/state/control.sock"));
    let mode = socket.metadata().unwrap().permissions().mode();
    assert_eq!(mode & 0o777, 0o660);
    assert_eq!(
        world.json(&format!("status --home {home}"))["sessions"],
        json!([])
    );
}

#[test]
fn status_has_a_table_for_people_and_the_documented_keys_for_programs() {
    let world = world();
    let _daemon = daemon(&world, ALTAIR, &[("a.lua", "")]);
    world.await_state("scripts", "a.lua", "running");
    let status = world.json("status");
    let session = &status["sessions"][0];
    let script = &status["scripts"][0];
    assert_eq!(
        [&session["name"], &session["protocol"], &session["state"]],
        ["altair", "fdc", "listening"]
    );
    assert_eq!(
        session["drives"],
        json!([{"drive": 0, "file": "a.dsk", "path": "altair/a.dsk", "read_only": false, "error": null,
            "size": 337_664, "offset": 0, "reads": 0, "writes": 0}])
    );
    assert_eq!(
        (&script["name"], script.get("error")),
        (&json!("a.lua"), Some(&Value::Null))
    );
    let table = world.run("status").ok();
    assert!(
        table.starts_with("SESSION  PROTOCOL  STATE      LINK"),
        "{table}"
    );
    assert_has(&table, "0=a.dsk");
}

#[test]
fn a_usual_mistake_gets_the_hint_for_it() {
    let world = world();
    for (line, hint) in [
        ("unmount altair 0", "retrohost eject SESSION N"),
        ("undo", "retrohost rewind"),
        ("serve altair", "`fdc`"),
        ("serve altair --link pty:a", "`fdc`"),
        (
            "serve fdc --link pty:a --drive 0 cpm.dsk",
            "--drive 0=cpm.dsk",
        ),
    ] {
        world.run(line).failed(2, hint);
    }
}

#[test]
fn plugins_shows_what_a_plugin_declares_but_no_secret_and_ports_needs_no_daemon() {
    let world = world();
    let shown = world.run("plugins probe").ok();
    for wanted in [
        "baud",
        "What `about` says (text; default hello)",
        "upload PATH TEXT",
        "probe.pinged",
        "note",
    ] {
        assert_has(&shown, wanted);
    }
    assert!(!shown.contains("hunter2") && !world.json("plugins").to_string().contains("hunter2"));
    assert!(
        world.json("plugins probe")["path"]
            .as_str()
            .unwrap()
            .ends_with("bin/libretrohost_probe.so")
    );
    world.run("plugins prob").failed(2, "did you mean `probe`");
    assert!(world.json("ports").is_array());
}

#[test]
fn a_call_works_through_the_daemon_and_on_its_own_and_mistakes_get_suggestions() {
    let world = world();
    let _daemon = daemon(&world, PROBE, &[]);
    for link in ["", " --link pty:p --root home/files"] {
        assert_eq!(
            world.json(&format!("call probe echo ----rwed{link}")),
            "----rwed"
        );
        assert_eq!(
            world.json(&format!("call probe about --set greeting=hi{link}"))["greeting"],
            "hi"
        );
        assert_eq!(
            [1, 2].map(|_| world.json(&format!("call probe count{link}"))),
            [1, 2]
        );
        for (words, advice) in [
            ("probe ecoh", "did you mean `echo`"),
            ("prbe echo x", "did you mean `probe`"),
            ("probe echo", "usage: echo TEXT"),
            ("probe echo x --set greting=1", "did you mean `greeting`"),
        ] {
            world.run(&format!("call {words}{link}")).failed(2, advice);
        }
        world
            .run(&format!("call probe remove nothing{link}"))
            .failed(1, "no such file");
    }
    assert_eq!(world.json("call probe about")["greeting"], "hello");
    assert_eq!(world.list("home/files").len(), 2);
}

#[test]
fn a_long_call_draws_a_bar_and_ctrl_c_cancels_it() {
    let world = world();
    let (screen, terminal) = Wire::pty();
    let _daemon = daemon(&world, PROBE, &[]);
    for link in ["", "--link pty:p"] {
        let call = world.shell(&format!(
            "TERM=xterm exec retrohost call probe slow {link} 2>{}",
            terminal.display()
        ));
        let mut shown = String::new();
        let mut await_text = |wanted: &str| {
            while !shown.contains(wanted) {
                shown += &String::from_utf8_lossy(&screen.try_read_some(4096, TIMEOUT).unwrap());
            }
        };
        for text in ["slow.bin [", "/976.56 KiB", "B/s", " left"] {
            await_text(text);
        }
        call.signal(Signal::INT);
        await_text("retrohost: cancelled");
        assert_eq!(call.finish().status, Some(1));
    }
    assert_eq!(world.json("call probe echo ready"), "ready");
}

#[test]
fn a_call_whose_caller_dies_is_cancelled() {
    let world = world();
    let _daemon = daemon(&world, PROBE, &[]);
    let call = world.spawn(&["call", "probe", "slow"]);
    until("the transfer", || {
        world
            .run("status")
            .ok()
            .contains("transferring probe/slow.bin")
    });
    drop(call);
    assert_eq!(world.json("call probe echo ready"), "ready");
}

#[test]
fn events_stream_as_they_happen_and_a_machines_text_cannot_control_the_terminal() {
    let world = world();
    let daemon = daemon(&world, PROBE, &[]);
    let plain = world.spawn(&["events"]);
    let json = world.spawn(&["events", "--json"]);
    for watcher in [&plain, &json] {
        watcher.await_log("waiting for events");
    }
    world.run("call probe upload \x1b[2J\nevil x").ok();
    assert_has(
        &plain.await_line("file.received"),
        r"path=probe/\u{1b}[2J\nevil",
    );
    let event: Value = serde_json::from_str(&json.await_line("file.received")).unwrap();
    assert_eq!(
        [&event["session"], &event["path"], &event["size"]],
        [&json!("probe"), &json!("probe/\x1b[2J\nevil"), &json!(1)]
    );
    daemon.await_log(r"received \u{1b}[2J\nevil");

    world.run("call probe alarm").ok();
    assert_has(&plain.await_line("probe.pinged"), "text=alarm");
    plain.signal(Signal::INT);
    plain.finish().ok();
}

#[test]
fn trace_shows_the_recent_bytes_in_both_directions() {
    let world = world();
    let _daemon = daemon(&world, ALTAIR, &[]);
    let altair = altair(&world);
    altair.stat();
    altair.read(0, 0);
    altair.stat();
    let shown = world.run("trace altair").ok();
    for wanted in [
        "< 53 54 41 54 ff 00 00 00 3b 02",
        "> 53 54 41 54 00 00 01 00",
        "READ",
        "(4258 bytes not shown)",
    ] {
        assert_has(&shown, wanted);
    }
    for _ in 0..500 {
        altair.stat();
    }
    assert_eq!(world.json("trace altair").as_array().unwrap().len(), 200);
}

#[test]
fn a_client_that_sends_nonsense_or_nothing_harms_no_other() {
    let world = world();
    let _daemon = daemon(&world, ALTAIR, &[]);
    let folder = std::fs::File::open(world.path("home/state")).unwrap();
    let connect = || {
        UnixStream::connect(format!(
            "/proc/self/fd/{}/control.sock",
            std::os::fd::AsRawFd::as_raw_fd(&folder)
        ))
        .unwrap()
    };
    let _silent = connect();
    for nonsense in [b"{\n".to_vec(), vec![b'x'; 4 << 20]] {
        let mut client = connect();
        let mut answer = String::new();
        client.write_all(&nonsense).unwrap();
        BufReader::new(client).read_line(&mut answer).unwrap();
        assert_has(&answer, "does not understand");
    }
    assert_eq!(world.status_of("sessions", "altair")["state"], "listening");
}
