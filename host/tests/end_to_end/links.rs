//! Serial ports, pseudo-terminals, TCP and UDP.

use crate::{ALTAIR, PROBE, altair, daemon, world};
use retrohost_harness::altair::{Altair, frame};
use retrohost_harness::{TIMEOUT, Wire, assert_has, eventually, noise, until};
use rustix::termios::{ControlModes, InputModes};
use rustix::thread::{
    CapabilitySet, capabilities, remove_capability_from_bounding_set, set_capabilities,
};
use std::net::TcpListener;

fn assert_echoes(wire: &Wire, bytes: &[u8]) {
    wire.send(bytes);
    assert_eq!(wire.read(bytes.len()), bytes);
}

#[test]
fn a_serial_port_gets_any_baud_rate_and_flow_control_and_passes_every_byte() {
    let world = world();
    for (baud, flow) in [(403_200, "none"), (76_800, "rtscts"), (9600, "xonxoff")] {
        let (wire, port) = Wire::pty();
        let _serve = world.start(&format!(
            "serve probe --link {} --set baud={baud} --set flow={flow}",
            port.display()
        ));
        let settings = wire.settings();
        assert_eq!(settings.output_speed(), baud);
        assert_eq!(
            settings.control_modes.contains(ControlModes::CRTSCTS),
            flow == "rtscts"
        );
        assert_eq!(
            settings.input_modes.contains(InputModes::IXON),
            flow == "xonxoff"
        );
        if flow != "xonxoff" {
            assert_echoes(&wire, &(0..=255).collect::<Vec<u8>>());
        }
        world.run("call probe baud 2400").ok();
        assert_eq!(wire.settings().output_speed(), 2400);
        assert!(
            wire.settings()
                .control_modes
                .contains(ControlModes::CRTSCTS)
        );
    }
}

#[test]
fn a_busy_port_is_named_and_is_free_again_after_a_kill() {
    let world = world();
    let (_wire, port) = Wire::pty();
    let line = format!("serve fdc --link {}", port.display());
    let first = world.start(&line);
    world
        .run(&line)
        .failed(1, "is in use; close the other program");
    drop(first);
    world.start(&line).terminate();
}

#[test]
fn a_pseudo_terminal_serves_one_emulator_after_another_and_is_cleared_away() {
    let world = world();
    drop(world.start("serve fdc --link pty:line"));
    let serve = world.start("serve fdc --link pty:line");
    world
        .run("serve fdc --link pty:./line")
        .failed(1, "another session serves");
    for _ in 0..2 {
        assert_eq!(Altair(Wire::open(&world.path("line"))).stat(), 0);
    }
    serve.terminate();
    assert!(!world.path("line").is_symlink());
}

#[test]
fn what_is_sent_to_a_pseudo_terminal_that_nobody_has_open_is_gone() {
    let world = crate::world_with(&["xmodem"]);
    let _serve = world.start("serve xmodem --link pty:line");
    let abandoned = world.spawn(&["call", "xmodem", "receive", "a"]);
    until("the invitation", || {
        world.status_of("sessions", "xmodem")["bytes_out"] == 1
    });
    abandoned.signal(rustix::process::Signal::INT);
    abandoned.finish().failed(1, "cancelled");

    let sender = Wire::open(&world.path("line"));
    let _call = world.spawn(&["call", "xmodem", "receive", "a", "--set", "check=sum"]);
    assert_eq!(sender.read(1), [0x15]);
}

#[test]
fn a_second_tcp_client_waits_its_turn_or_takes_over_as_the_plugin_asks() {
    let world = world();
    let _daemon = daemon(&world, &format!("{ALTAIR}{PROBE}"), &[]);
    let first = altair(&world);
    let second = altair(&world);
    second.0.send(&frame(b"STAT", 0xff, 0));
    assert_eq!(first.stat(), 1);
    first.0.send(b"REA");
    drop(first);
    assert_eq!(second.0.read(10), frame(b"STAT", 0, 1));

    let old = world.connect("probe");
    assert_echoes(&old, b"old");
    assert_echoes(&world.connect("probe"), b"new");
    old.expect_closed();
}

#[test]
fn a_tcp_link_dials_until_it_is_answered_and_again_when_it_drops() {
    let world = world();
    let address = TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap();
    let _serve = world.start(&format!("serve probe --link tcp:{address}"));
    assert_has(
        world.await_state("sessions", "probe", "waiting")["error"]
            .as_str()
            .unwrap(),
        "check that the machine is on",
    );
    let listener = TcpListener::bind(address).unwrap();
    for _ in 0..2 {
        assert_echoes(&listener.accept().unwrap().0.into(), b"hello");
    }
    let about = world.json("call probe about");
    assert!(about["connections"].as_u64().unwrap() >= 2);
}

#[test]
fn datagrams_keep_their_bounds_and_go_back_to_their_sender_if_that_is_allowed() {
    let world = world();
    let serve = world.start("serve probe --link udp-listen:0 --allow 127.0.0.0/30");
    let link = world.link_of("probe");
    let one = Wire::udp(&link, "127.0.0.1");
    let two = Wire::udp(&link, "127.0.0.2");
    let stranger = Wire::udp(&link, "127.0.0.9");
    stranger.send(b"let me in");
    one.send(b"a");
    one.send(&noise(1, 3000));
    two.send(b"b");
    assert_eq!(one.try_read_some(9000, TIMEOUT).unwrap(), b"a");
    assert_eq!(one.try_read_some(9000, TIMEOUT).unwrap(), noise(1, 3000));
    assert_eq!(two.try_read_some(9000, TIMEOUT).unwrap(), b"b");
    assert!(
        stranger
            .try_read_some(1, std::time::Duration::ZERO)
            .is_err()
    );
    serve.await_log("turned 127.0.0.9 away");
}

#[test]
fn allow_turns_a_tcp_client_away() {
    let world = world();
    let daemon = daemon(&world, &format!("{ALTAIR}allow = ['127.0.5.0/24']"), &[]);
    world.connect("altair").expect_closed();
    daemon.await_log("add it to this session's `allow`");
}

#[test]
fn a_plugin_can_listen_on_a_second_port() {
    let world = world();
    let (_serve, port) = eventually("two free ports in a row", || {
        let serve = world.start("serve probe --link tcp-listen:0");
        let port: u16 = world.link_of("probe").rsplit(':').next()?.parse().ok()?;
        if world.run("call probe side open").status != Some(0) {
            return None;
        }
        Some((serve, port))
    });
    let side = Wire::tcp(&(port + 1).to_string());
    world.run("call probe side R").ok();
    assert_eq!(side.read(1), b"R");
}

#[test]
fn nonsense_on_the_line_brings_a_hint_that_goes_when_sense_returns() {
    let world = world();
    let (wire, port) = Wire::pty();
    let _serve = world.start(&format!("serve fdc --link {}", port.display()));
    wire.send(&noise(1, 200));
    until("the hint", || {
        world.run("status").ok().contains("200 bytes arrived that made no sense; if that goes on, check that both ends use the same baud rate, and the cable")
    });
    assert_eq!(Altair(wire).stat(), 0);
    until("the hint to go", || {
        world.status_of("sessions", "fdc")["hint"].is_null()
    });
}

/// From now on our end receives nothing, as if its cable were pulled out.
fn drop_incoming_packets(wire: &Wire) {
    let accept_nothing = socket2::SockFilter::new((libc::BPF_RET | libc::BPF_K) as u16, 0, 0, 0);
    socket2::SockRef::from(&wire.file)
        .attach_filter(&[accept_nothing])
        .unwrap();
}

#[test]
fn a_silent_tcp_client_keeps_its_turn_for_as_long_as_its_computer_answers() {
    let world = world();
    let script = "local n = 0 rh.every('1s', function() n = n + 1 print('second', n) end)";
    let daemon = daemon(&world, ALTAIR, &[("clock.lua", script)]);
    let first = altair(&world);
    assert_eq!(first.stat(), 1);
    let second = altair(&world);
    second.0.send(&frame(b"STAT", 0xff, 0));
    daemon.await_log("second 7");
    assert_eq!(first.stat(), 1);

    drop_incoming_packets(&first.0);
    assert_eq!(second.0.read(10), frame(b"STAT", 0, 1));
    daemon.await_log("it no longer answers, and another client is waiting");
}

#[test]
fn a_client_that_gives_up_waiting_is_never_served() {
    let world = world();
    let daemon = daemon(&world, ALTAIR, &[]);
    let first = altair(&world);
    assert_eq!(first.stat(), 1);
    let impatient = altair(&world);
    impatient.0.send(&frame(b"STAT", 0xff, 0));
    rustix::net::shutdown(&impatient.0.file, rustix::net::Shutdown::Write).unwrap();
    impatient.0.expect_closed();
    assert_eq!(first.stat(), 1);
    assert!(!daemon.log().contains("link down"));
}

#[test]
fn an_emulator_that_dies_with_exclusive_access_does_not_lock_out_the_next() {
    // Root may open a locked terminal, so this thread and the daemons that it starts give that up.
    let _ = remove_capability_from_bounding_set(CapabilitySet::SYS_ADMIN);
    let mut rights = capabilities(None).unwrap();
    rights.effective.remove(CapabilitySet::SYS_ADMIN);
    set_capabilities(None, rights).unwrap();

    let world = world();
    let _serve = world.start("serve fdc --link pty:line");
    for has_spoken in [false, true] {
        let emulator = Altair(Wire::open(&world.path("line")));
        rustix::termios::ioctl_tiocexcl(&emulator.0.file).unwrap();
        if has_spoken {
            emulator.stat();
        }
        drop(emulator);
        let flags = rustix::fs::OFlags::RDWR | rustix::fs::OFlags::NOCTTY;
        until("a free line", || {
            rustix::fs::open(world.path("line"), flags, rustix::fs::Mode::empty()).is_ok()
        });
    }
    assert_eq!(Altair(Wire::open(&world.path("line"))).stat(), 0);
}

#[test]
fn a_tcp_link_can_dial_a_name() {
    let world = world();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    let _serve = world.start(&format!("serve probe --link tcp:localhost:{port}"));
    assert_echoes(&listener.accept().unwrap().0.into(), b"hello");
}
