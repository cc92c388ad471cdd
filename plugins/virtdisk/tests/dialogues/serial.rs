//! A bridge on USB.

use super::*;
use retrohost_virtdisk_wire::serial::{Content, FRAMING, MAX_FRAME};
use retrohost_virtdisk_wire::{Command, Key, Message};

fn frame(content: &Content) -> Vec<u8> {
    content.encode(&mut [0; MAX_FRAME]).to_vec()
}

fn write(id: u32, byte: u8) -> Vec<u8> {
    let mut request = Message::new(Command::WriteSector, b"A.DSK");
    request.set_data(&[byte; 512]);
    frame(&Content::Request(id, request))
}

fn plug_in() -> Rig {
    let rig = Rig::new(&PLUGIN);
    rig.root.put("A.DSK", &[0; 512]);
    rig.start()
}

#[test]
fn a_repeat_gets_the_same_reply_and_is_not_carried_out_again() {
    let mut rig = plug_in();
    rig.send(&write(7, 1));
    let reply = rig.take();
    assert_eq!(reply.len(), MAX_FRAME);
    assert_eq!(rig.root.get("A.DSK").unwrap(), [1; 512]);
    rig.root.put("A.DSK", &[2; 512]);
    rig.send(&write(7, 1));
    rig.expect(&reply);
    assert_eq!(rig.root.get("A.DSK").unwrap(), [2; 512]);
}

#[test]
fn a_frame_that_stops_short_does_not_swallow_the_next() {
    let mut rig = plug_in();
    rig.send(&[&write(1, 1)[..100], &write(2, 2)].concat());
    assert_eq!(rig.receive(MAX_FRAME, SECOND).len(), MAX_FRAME);
    assert_eq!(rig.root.get("A.DSK").unwrap(), [2; 512]);
}

#[test]
fn another_version_is_named_in_the_status_and_not_obeyed() {
    let mut rig = plug_in();
    let mut bytes = write(1, 1);
    let mut newer = FRAMING;
    newer.version = 2;
    rig.send(newer.seal(&mut bytes, 1, 1, 536));
    rig.expect_silence(SECOND);
    assert!(
        rig.status("problem")
            .as_str()
            .unwrap()
            .contains("version 2")
    );
    assert_eq!(rig.root.get("A.DSK").unwrap(), [0; 512]);
}

#[test]
fn keys_go_as_frames() {
    let mut rig = plug_in();
    rig.begin_call("reset", &[]);
    rig.expect(&frame(&Content::Key(Key::Reset)));
}

#[test]
fn on_a_noisy_line_a_sector_is_old_or_new_and_gets_through() {
    for seed in 0..retrohost_harness::seeds(8) {
        let mut rig = plug_in();
        let mut tries = 0;
        rig.set_noise(Some(retrohost_plugin_api::testkit::Noise::new(seed, 1000)));
        for byte in 1..=100 {
            while rig.root.get("A.DSK").unwrap() != [byte; 512] {
                assert!(
                    rig.root.get("A.DSK").unwrap() == [byte - 1; 512] && tries < 400,
                    "seed {seed}"
                );
                rig.send(&write(byte.into(), byte));
                rig.advance(SECOND * 15 / 100);
                tries += 1;
            }
        }
        assert!(tries > 120, "the noise must cause some retries");
    }
}
