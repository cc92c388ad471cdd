//! The home, `retrohost.toml`, and edits to it while the daemon runs.

use crate::{ALTAIR, PROBE, altair, daemon, world, world_with};
use retrohost_harness::{assert_has, until};
use rustix::process::Signal;

#[test]
fn an_empty_home_is_set_up_and_serves_on_loopback_only() {
    let world = world_with(&["fdc"]);
    let daemon = world.spawn(&[]);
    assert!(daemon.await_line("").starts_with("ready"));
    for wanted in ["retrohost.toml", "files", "Next"] {
        daemon.await_line(wanted);
    }
    let status = world.json("status");
    let sessions = status["sessions"].as_array().unwrap();
    assert!(!sessions.is_empty());
    for session in sessions {
        assert_has(session["link"].as_str().unwrap(), "-listen:127.0.0.1:");
    }
    world.await_state("scripts", "snapshot-on-idle.lua", "running");
    world.run("check").ok();
    daemon.terminate();

    // From now on the home is the user's.
    std::fs::remove_dir_all(world.path("home/scripts")).unwrap();
    world.configure("");
    world.start("run").terminate();
    assert!(world.path("home/scripts").is_dir() && world.list("home/scripts").is_empty());
    assert_eq!(world.text("home/retrohost.toml"), "");
}

#[test]
fn the_home_comes_from_the_flag_then_the_variable_then_xdg() {
    let world = world_with(&[]);
    for (line, home) in [
        ("retrohost status --home flag", "flag"),
        ("retrohost status", "home"),
        (
            "env -u RETROHOST_HOME XDG_DATA_HOME=$PWD/xdg retrohost status",
            "xdg/retrohost",
        ),
        (
            "env -u RETROHOST_HOME -u XDG_DATA_HOME HOME=$PWD retrohost status",
            ".local/share/retrohost",
        ),
    ] {
        world.shell(line).finish().failed(
            1,
            &format!("not running in {};", world.path(home).display()),
        );
    }
}

#[test]
fn a_taken_port_stops_only_its_session_and_only_while_it_is_taken() {
    let world = world();
    let other_listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let taken = PROBE.replace(
        ":0",
        &format!(":{}", other_listener.local_addr().unwrap().port()),
    );
    let _daemon = daemon(&world, &format!("{taken}{ALTAIR}"), &[]);
    assert_has(
        world.status_of("sessions", "probe")["error"]
            .as_str()
            .unwrap(),
        "the port is taken",
    );
    assert_eq!(altair(&world).stat(), 1);
    drop(other_listener);
    world.await_state("sessions", "probe", "listening");
}

#[test]
fn check_finds_mistakes_without_starting_and_run_refuses_them() {
    let world = world();
    world.configure(&format!("{ALTAIR}optoins = {{}}"));
    world
        .run("check")
        .failed(1, "line 5: unknown key `optoins`; did you mean `options`?");
    world.run("run").failed(1, "line 5: unknown key `optoins`");
    world.configure(&ALTAIR.replace("'fdc'", "'fcd'"));
    world
        .run("check")
        .failed(1, "line 2: unknown protocol `fcd`; did you mean `fdc`?");

    world.configure(&ALTAIR.replace("a.dsk", "absent.dsk"));
    assert_has(
        &world.json("check")["warnings"][0].to_string(),
        "absent.dsk is not there",
    );
    world.put("home/scripts/bad.lua", "\n\nif then");
    world.run("check").failed(1, "bad.lua:3:");
    assert!(!world.path("home/state/control.sock").exists());
}

#[test]
fn a_file_saved_on_windows_works() {
    let world = world();
    let text = format!("\u{feff}{}", ALTAIR.replace('\n', "\r\n"));
    for bytes in [
        text.clone().into_bytes(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ] {
        world.put("home/retrohost.toml", bytes);
        let _daemon = world.start("run");
        assert_eq!(altair(&world).stat(), 1);
    }
}

#[test]
fn an_edit_touches_only_the_sessions_that_it_changes() {
    let world = world();
    let _daemon = daemon(&world, &format!("{ALTAIR}{PROBE}"), &[]);
    let altair = altair(&world);
    assert_eq!(altair.stat(), 1);

    let added = "[session.added]\nprotocol = 'probe'\nlink = 'pty:added'\n";
    world.configure(&format!(
        "{ALTAIR}{added}{PROBE}options.greeting = 'edited'"
    ));
    until("the new option", || {
        world.run("call probe about").stdout.contains("edited")
    });
    world.await_state("sessions", "added", "connected");
    world.configure(&ALTAIR.replace("0 = ", "1 = "));
    until("the disk to move", || altair.stat() == 0b10);
    assert_eq!(
        world.json("status")["sessions"].as_array().unwrap().len(),
        1
    );
    assert!(!world.path("home/added").is_symlink());
}

#[test]
fn a_bad_edit_leaves_everything_as_it_was_and_shows_until_it_is_corrected() {
    let world = world();
    let _daemon = daemon(&world, ALTAIR, &[]);
    let altair = altair(&world);
    let error = || {
        world.json("status")["config_error"]
            .as_str()
            .unwrap_or_default()
            .to_owned()
    };
    for (config, complaint) in [
        (format!("{PROBE}[session"), "line 4"),
        (ALTAIR.replace("'fdc'", "'fcd'"), "did you mean `fdc`"),
    ] {
        world.configure(&config);
        until("the complaint", || error().contains(complaint));
        world.run("reload").failed(1, complaint);
        assert_eq!(altair.stat(), 1);
    }
    std::fs::remove_file(world.path("home/retrohost.toml")).unwrap();
    until("the complaint", || error().contains("no such file"));
    world.configure(ALTAIR);
    until("the complaint to go", || error().is_empty());
    assert_eq!(altair.stat(), 1);
}

#[test]
fn a_drive_keeps_its_disk_until_the_image_that_is_to_follow_it_exists() {
    let world = world();
    let _daemon = daemon(&world, ALTAIR, &[]);
    world.configure(&ALTAIR.replace("a.dsk", "b.dsk"));
    assert_has(
        &world.run("reload").ok(),
        "drive 0 still holds a.dsk: there is no image b.dsk",
    );
    world.put("home/files/altair/b.dsk", "");
    until("the change", || {
        world.status_of("sessions", "altair")["drives"][0]["file"] == "b.dsk"
    });
}

#[test]
fn reload_has_applied_an_edit_when_it_returns() {
    let world = world();
    let _daemon = daemon(&world, "", &[]);
    world.configure(ALTAIR);
    assert_eq!(world.json("reload")["sessions"][0]["name"], "altair");
    assert_eq!(altair(&world).stat(), 1);
}

#[test]
fn sighup_reloads() {
    let world = world();
    let daemon = daemon(&world, ALTAIR, &[]);
    daemon.signal(Signal::HUP);
    daemon.await_log("reloading");
    assert_eq!(altair(&world).stat(), 1);
}
