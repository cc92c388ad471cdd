//! The VirtDisk plugin in the daemon.

use crate::{daemon, repository, world_with};
use retrohost_harness::z80::{Bridge, Cpm, DISK, SECTOR, SELECT, StockBoard, request};
use retrohost_harness::{Cable, Wire, assert_has, eventually, noise, until};
use rustix::process::Signal;
use std::time::Duration;

const STATUS: u8 = 0x01;
const Z80: &str = "[session.z80]\nprotocol = 'virtdisk'\nlink = 'tcp-listen:0'\noptions = { 'folder.DS0N01.DSK' = 'b' }\n";

#[test]
fn the_default_script_and_the_history_protect_images_and_folders() {
    let world = world_with(&["virtdisk"]);
    world.put(
        "home/scripts/default.lua",
        world.get(repository("scripts/snapshot-on-idle.lua")),
    );
    world.put("home/files/z80/ds0n00.dsk", [0; SECTOR]);
    world.put("home/files/z80/b/old.txt", "the only copy");
    let _daemon = daemon(&world, Z80, &[]);
    let mut cpm = Cpm::new(world.connect("z80"));
    cpm.bridge.write_sector("DS0N00.DSK", 0, &[1; SECTOR]);
    cpm.erase("OLD.TXT", &mut |_| ());
    cpm.save("NEW.COM", &noise(1, 256), &mut |_| ());
    let snapshots = world.await_snapshots("z80", 2);
    for (path, data) in [
        ("z80/ds0n00.dsk", vec![1; SECTOR]),
        ("z80/b/new.com", noise(1, 256)),
    ] {
        assert!(
            snapshots
                .iter()
                .any(|snapshot| std::fs::read(snapshot.join(path)).is_ok_and(|copy| copy == data)),
            "{path}"
        );
    }
    assert_has(&world.run("history z80/b/old.txt").ok(), "removed");
    assert_has(
        &world.run("history z80/ds0n00.dsk").ok(),
        "512 bytes written at 0",
    );
}

#[test]
fn a_script_puts_a_build_in_the_folder_and_restarts_the_machine() {
    let world = world_with(&["virtdisk"]);
    // The port above a free one is not always free.
    let (_daemon, port) = eventually("two free ports", || {
        let daemon = daemon(&world, Z80, &[]);
        let port: u16 = world
            .link_of("z80")
            .rsplit(':')
            .next()
            .unwrap()
            .parse()
            .unwrap();
        let mut cpm = Cpm::new(world.connect("z80"));
        if cpm.read("PROG.COM").is_some() || daemon.log().contains("no control port") {
            return None;
        }
        Some((daemon, port))
    });
    world
        .run("call z80 reset")
        .failed(1, "check that the bridge is on");
    let control = Wire::tcp(&format!(":{}", port + 1));
    let mut cpm = Cpm::new(world.connect("z80"));
    world
        .lua("rh.fs.write('z80/b/prog.com', ('x'):rep(128)) rh.session('z80'):call('reset')")
        .ok();
    assert_eq!(control.read(10)[0], b'R');
    cpm.log_in();
    assert_eq!(cpm.read("PROG.COM"), Some(vec![b'x'; 128]));
    cpm.change("PROG.COM", |entry| entry[9] |= 0x80, &mut |_| ());
    until("the flag", || {
        world
            .path("home/files/z80/b/prog.com")
            .metadata()
            .unwrap()
            .permissions()
            .readonly()
    });
}

const CARD: &str = "[session.z80]\nprotocol = 'virtdisk'\nlink = 'tcp-listen:0'\n";
const CARD_IMAGE: &str = "home/files/z80/DS0N01.DSK";

#[test]
fn sigterm_does_not_come_between_a_seek_and_its_write() {
    let world = world_with(&["virtdisk"]);
    // A busy computer can hold this test up for longer than the bridge would take.
    until("a write that is stored", || {
        world.put(CARD_IMAGE, [0; SECTOR]);
        let daemon = daemon(&world, CARD, &[]);
        let mut wire = world.connect("z80");
        let read = StockBoard::default().write_then_read(&mut wire, (0, &[7; SECTOR]), 0, |_| {
            daemon.signal(Signal::TERM);
            daemon.await_log("stopping");
        });
        assert_eq!(daemon.finish().status, Some(0));
        read.is_none() && world.get(CARD_IMAGE) == [7; SECTOR]
    });
}

#[test]
fn a_request_that_came_while_the_daemon_was_frozen_gets_no_late_reply() {
    let world = world_with(&["virtdisk"]);
    world.put(CARD_IMAGE, [0; SECTOR]);
    let daemon = daemon(&world, CARD, &[]);
    let link = world.link_of("z80");
    for is_accepted in [true, false] {
        let mut accepted = Wire::tcp(&link);
        accepted.exchange(&request(STATUS, "", 0, &[]));
        daemon.freeze();
        let mut wire = if is_accepted {
            accepted
        } else {
            Wire::tcp(&link)
        };
        wire.send(&request(SELECT, DISK, 0, &[]));
        assert_eq!(wire.listen(Duration::from_millis(250)), [0_u8; 0]);
        daemon.signal(Signal::CONT);
        wire.expect_closed();
    }
}
