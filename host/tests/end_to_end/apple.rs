//! The ADTPro plugin in the daemon.

use crate::{daemon, world_with};
use retrohost_harness::apple::{ACK, Apple, BLOCK};
use retrohost_harness::{Wire, assert_has, eventually, noise};
use std::net::TcpListener;

const NAK: u8 = 0x15;
const APPLE: &str = "[session.apple]\nprotocol = 'adtpro'\nlink = 'tcp-listen:0'\n";

#[test]
fn an_emulator_is_dialled_again_and_its_disks_change_while_it_runs() {
    let world = world_with(&["adtpro"]);
    let emulator = TcpListener::bind("127.0.0.1:0").unwrap();
    emulator.set_nonblocking(true).unwrap();
    let accept = || {
        let (stream, _) = eventually("a call", || emulator.accept().ok());
        Apple(Wire::from(stream))
    };
    world.put("home/files/apple/a.po", noise(1, BLOCK));
    let link = format!("tcp:{}", emulator.local_addr().unwrap());
    let _daemon = daemon(&world, &APPLE.replace("tcp-listen:0", &link), &[]);
    assert_eq!(accept().read(2, 0), None);

    let apple = accept();
    world.run("mount apple 2 a.po").ok();
    assert_eq!(apple.read(2, 0), Some(noise(1, BLOCK)));
    apple.write(2, 0, &noise(2, BLOCK));
    assert_eq!(world.get("home/files/apple/a.po"), noise(2, BLOCK));
}

#[test]
fn a_repeated_packet_shows_in_the_status_and_reaches_scripts() {
    let world = world_with(&["adtpro"]);
    world.put("home/files/apple/a.po", [0; BLOCK]);
    let daemon = daemon(
        &world,
        APPLE,
        &[(
            "a.lua",
            "rh.on('transfer.suspect', function(e) print('again', e.path) end)",
        )],
    );
    let apple = Apple(world.connect("apple"));
    apple.request(b'G', b"\xc1\x00\x01");
    for status in [ACK, NAK] {
        apple.request(b'K', &[status, 0, 0]);
    }
    daemon.await_log("again");
    assert_has(&world.run("status").ok(), "a packet had to be repeated");
}

#[test]
fn a_bootstrap_waits_for_the_person_at_the_terminal() {
    let world = world_with(&["adtpro"]);
    world.put("home/files/apple/boot/PD.dmp", "0G\r");
    let _daemon = daemon(&world, APPLE, &[]);
    let apple = world.connect("apple");
    for (typed, status) in [("n\n", 1), ("y\n", 0)] {
        let (keyboard, terminal) = Wire::pty();
        let call = world.shell(&format!(
            "retrohost call apple bootstrap prodos <{0} 2>{0}",
            terminal.display()
        ));
        let mut screen = Vec::new();
        while !screen.ends_with(b"[y/N] ") {
            screen.extend(keyboard.read(1));
        }
        assert_has(&String::from_utf8_lossy(&screen), "IN#2");
        assert_eq!(world.status_of("sessions", "apple")["bytes_out"], 0);
        keyboard.send(typed.as_bytes());
        assert_eq!(call.finish().status, Some(status));
    }
    assert_eq!(apple.read(3), b"0G\x8d");
    assert_has(
        &world.run("call apple bootstrap prodos").ok(),
        "ProDOS is in memory",
    );
}
