//! A console at 24 MHz on the adapter's pins.

use super::pico::{Pico, reply_of};
use crate::{daemon, world_with};
use retrohost_harness::ps2::{CREATE, Console, READ, WRITE};
use retrohost_harness::{Process, World, noise};
use serde_json::{Value, json};

/// DAT, CMD, /SEL, CLK and /ACK.
const BOARDS: [(&str, [u8; 5]); 3] = [
    ("mmce-pico", [5, 6, 7, 8, 9]),
    ("mmce-sd2psx", [20, 19, 17, 18, 16]),
    ("mmce-zero", [9, 10, 11, 12, 13]),
];
/// As the cycle budget in the manual has it.
const SETUP_CYCLES: u64 = 5;
const PING: [u8; 7] = [0x8b, 0x01, 0xff, 0, 0, 0, 0];

/// A console's memory card slot, with the adapter in it.
struct Slot {
    pico: Pico,
    pins: [u8; 5],
}

impl Slot {
    fn play(&mut self, bytes: &[u8], changes: &Value) -> Value {
        let mut request = json!({ "command": "ps2", "pins": self.pins, "bytes": bytes, "timeout": 2_000_000, "selected": true });
        for (key, value) in changes.as_object().unwrap() {
            request[key] = value.clone();
        }
        let answer = self.pico.ask(&request);
        assert_eq!(answer["has_let_go"], true);
        answer
    }

    fn ping(&mut self) {
        // After a read that was given up, the first byte is still data. The console ignores it.
        assert_eq!(self.transfer(&PING)[1..], [0xaa, 0, 1, 0, 1, 0xff]);
    }
}

impl Console for Slot {
    fn transfer(&mut self, bytes: &[u8]) -> Vec<u8> {
        let answer = self.play(bytes, &json!({}));
        assert!(
            answer["setup_cycles"]
                .as_u64()
                .is_none_or(|cycles| cycles >= SETUP_CYCLES),
            "{answer}"
        );
        assert!(
            answer["ack_after_last"] == false && reply_of(&answer).len() == bytes.len(),
            "{answer}"
        );
        reply_of(&answer)
    }
}

fn plug_in((image, pins): (&str, [u8; 5])) -> (World, Process, Slot) {
    let world = world_with(&["mmce"]);
    world.put("home/files/ps2/game.iso", noise(1, 64 * 2048));
    let port = world.path("port");
    let daemon = daemon(
        &world,
        &format!(
            "[session.ps2]\nprotocol = 'mmce'\nlink = 'pty:{}'\n",
            port.display()
        ),
        &[],
    );
    world.await_state("sessions", "ps2", "connected");
    let pico = Pico::start(&format!("{image}.uf2"), &port, &pins[1..4]);
    (world, daemon, Slot { pico, pins })
}

#[test]
#[ignore = "needs the firmware"]
fn a_console_pings_lists_reads_and_writes_on_every_pin_out() {
    for board in BOARDS {
        let (world, _daemon, mut ps2) = plug_in(board);
        ps2.ping();
        assert_eq!(
            (ps2.list("/"), ps2.size_of("GAME.ISO")),
            (vec!["game.iso".into()], Some(64 * 2048))
        );
        let disc = ps2.open("/game.iso", READ).unwrap();
        let image = noise(1, 64 * 2048);
        assert!(ps2.read_sectors(disc, 3, 3).unwrap() == image[3 * 2048..6 * 2048]);
        for (at, size) in [(0, 1), (1, 2), (3, 3), (6, 4), (10, 257), (267, 514)] {
            assert_eq!(
                ps2.read(disc, size).unwrap(),
                image[6 * 2048 + at..][..size]
            );
        }
        let save = ps2.open("save.bin", WRITE | CREATE).unwrap();
        assert_eq!(
            (ps2.write(save, &noise(2, 4200)), ps2.close(save)),
            (Some(4200), true)
        );
        assert!(world.get("home/files/ps2/save.bin") == noise(2, 4200));
    }
}

#[test]
#[ignore = "needs the firmware"]
fn it_stays_off_the_bus_for_traffic_that_is_not_its_own() {
    let (_world, _daemon, mut ps2) = plug_in(BOARDS[0]);
    for (bytes, is_selected) in [
        (&[0x81, 0x11, 0, 0][..], true),
        (&[0x01, 0x42, 0, 0, 0], true),
        (&PING, false),
    ] {
        assert_eq!(
            ps2.play(bytes, &json!({ "selected": is_selected, "timeout": 1000 }))["has_driven"],
            false
        );
        ps2.ping();
    }
}

#[test]
#[ignore = "needs the firmware"]
fn a_console_may_give_up_at_any_bit_and_while_the_host_is_away() {
    let (_world, _daemon, mut ps2) = plug_in(BOARDS[0]);
    let disc = ps2.open("game.iso", READ).unwrap();
    for bits in [0, 3, 8, 13, 16, 800, 803, 2040, 2047] {
        ps2.command(0x58, &[&[disc, 0, 0, 0, 0, 0, 1]], 11);
        ps2.play(&[0xff; 256], &json!({ "bits": bits }));
        ps2.ping();
        assert!(
            ps2.read_sectors(disc, 1, 1).unwrap() == noise(1, 4096)[2048..],
            "after {bits} bits"
        );
    }
    ps2.pico.plug(false);
    let close = [0x8b, 0x41, 0xff, disc, 0xff, 0xff];
    let answer = ps2.play(&close, &json!({ "timeout": 50_000 }));
    assert_eq!(reply_of(&answer).len(), 4);
    for _ in 0..4 {
        assert_eq!(
            ps2.play(&PING, &json!({ "timeout": 1000 }))["has_driven"],
            false
        );
    }
    ps2.pico.plug(true);
    ps2.pico.wait(200_000, &[]);
    ps2.ping();
    assert_eq!(ps2.list("/"), ["game.iso"]);
}

#[test]
#[ignore = "needs the firmware"]
fn the_led_is_lit_and_the_watchdog_restarts_only_firmware_that_hangs() {
    let (_world, _daemon, mut ps2) = plug_in(BOARDS[0]);
    let state = ps2.pico.wait(5_000_000, &[25]);
    assert_eq!(
        (&state["levels"][0], &state["restarts"]),
        (&json!(true), &json!(0))
    );
    ps2.pico.ask(&json!({ "command": "hang" }));
    assert_eq!(ps2.pico.wait(2_100_000, &[])["restarts"], 1);
    ps2.ping();
}

/// Has a long interrupt at the end of every transfer.
struct Interrupted(Slot);

impl Console for Interrupted {
    fn transfer(&mut self, bytes: &[u8]) -> Vec<u8> {
        let reply = reply_of(
            &self
                .0
                .play(bytes, &json!({ "interrupt": 50, "timeout": 200_000 })),
        );
        assert_eq!(reply.len(), bytes.len(), "the console timed out");
        reply
    }
}

#[test]
#[ignore = "needs the firmware"]
fn an_interrupt_may_outlast_a_transfer_of_one_byte() {
    let (world, _daemon, ps2) = plug_in(BOARDS[0]);
    let mut ps2 = Interrupted(ps2);
    let disc = ps2.open("game.iso", READ).unwrap();
    let image = noise(1, 64 * 2048);
    assert_eq!(ps2.read(disc, 1).unwrap(), image[..1]);
    assert_eq!(ps2.read(disc, 257).unwrap(), image[1..258]);
    let save = ps2.open("save.bin", WRITE | CREATE).unwrap();
    assert_eq!(
        (ps2.write(save, &image[..257]), ps2.close(save)),
        (Some(257), true)
    );
    assert_eq!(world.get("home/files/ps2/save.bin"), image[..257]);
}
