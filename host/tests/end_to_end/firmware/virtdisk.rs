//! A Z80-MBC2 on the bridge's pins.

use super::pico::{Pico, reply_of};
use super::{DISK, read_sector, recorded, serve_z80, write_sector};
use crate::world_with;
use retrohost_harness::{Process, Wire, World, assert_has, eventually, noise, until};
use retrohost_virtdisk_master::{Master, Port};
use serde_json::json;
use std::time::Duration;

/// MOSI, /CS, SCK and MISO.
const PINS: [u8; 4] = [16, 17, 18, 19];
/// RESET and USER.
const KEYS: [u8; 2] = [20, 21];

impl Port for Pico {
    fn frame(&mut self, bytes: &mut [u8]) {
        let answer = self.ask(&json!({ "command": "spi", "pins": PINS, "bytes": bytes }));
        assert_eq!(answer["has_let_go"], true);
        bytes.copy_from_slice(&reply_of(&answer));
    }

    fn pause(&mut self, microseconds: u16) {
        self.wait(microseconds.into(), &[]);
    }
}

fn plug_in() -> (World, Process, Pico) {
    let world = world_with(&["virtdisk"]);
    recorded::prepare(&world);
    let daemon = serve_z80(&world, &format!("pty:{}", world.path("port").display()));
    world.await_state("sessions", "z80", "connected");
    let pico = Pico::start("virtdisk-usb.uf2", &world.path("port"), &PINS[1..2]);
    (world, daemon, pico)
}

#[test]
#[ignore = "needs the firmware"]
fn the_usb_image_gives_the_recorded_replies() {
    let (world, _daemon, mut pico) = plug_in();
    recorded::play(&world, &mut pico, |pico| pico.plug(false));
}

#[test]
#[ignore = "needs the firmware"]
fn a_sector_travels_both_ways_through_the_usb_image() {
    let (world, _daemon, pico) = plug_in();
    let mut master = Master::new(pico);
    world.put(DISK, noise(1, 2048));
    assert!(master.status().unwrap().is_ready());
    master.select(b"DS0N01.DSK").unwrap();
    assert!(read_sector(&mut master, 2).unwrap() == noise(1, 2048)[1024..1536]);
    // Stray clocks must not shift the frames that follow.
    master
        .port
        .ask(&json!({ "command": "spi", "pins": PINS, "bytes": [4, 0xff], "glitches": 3 }));
    write_sector(&mut master, 3, &noise(2, 512)).unwrap();
    assert!(world.get(DISK)[1536..] == noise(2, 512));
}

#[test]
#[ignore = "needs the firmware"]
fn the_usb_image_presses_the_keys() {
    let (world, _daemon, mut pico) = plug_in();
    for (method, steps) in [
        ("reset", &[(150, [true, false]), (100, [false, false])][..]),
        (
            "boot-menu",
            &[
                (150, [false, true]),
                (200, [true, true]),
                (2000, [false, true]),
                (100, [false, false]),
            ],
        ),
    ] {
        world.run(&format!("call z80 {method}")).ok();
        until("a key", || {
            pico.wait(1000, &KEYS)["levels"] != json!([false, false])
        });
        for (milliseconds, levels) in steps {
            assert_eq!(
                pico.wait(milliseconds * 1000, &KEYS)["levels"],
                json!(levels),
                "{method}"
            );
        }
    }
}

#[test]
#[ignore = "needs the firmware"]
fn the_wifi_image_keeps_its_settings_and_is_busy_until_its_radio_answers() {
    let (terminal, port) = Wire::pty();
    let mut pico = Pico::start("virtdisk-wifi.uf2", &port, &PINS[1..2]);
    let say = |pico: &mut Pico, line: &str, answer: &str| {
        let mut text = Vec::new();
        terminal.send(line.as_bytes());
        eventually(answer, || {
            pico.wait(5000, &[]);
            text.extend(
                terminal
                    .try_read_some(4096, Duration::ZERO)
                    .unwrap_or_default(),
            );
            let text = String::from_utf8_lossy(&text).into_owned();
            if text.contains(answer) {
                Some(text)
            } else {
                None
            }
        })
    };
    say(
        &mut pico,
        "network Attic\rpassword 12345678\rserver pi.local:999\rsave\r",
        "restarting",
    );
    assert_eq!(pico.wait(100_000, &[])["restarts"], 1);
    assert_has(
        &say(&mut pico, "show\r", "Pico W"),
        "network  Attic\r\npassword (set)\r\nserver   pi.local:999",
    );
    let mut status = [4, 0xff, 0xff, 0xff, 0xff];
    pico.frame(&mut status);
    assert_eq!(status[1..], [1, 0, 0, 0]);
}
