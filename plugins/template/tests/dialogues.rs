//! The test kit plays the sender. Its clock is virtual, so a minute's timeout takes no time.

use retrohost_plugin_api::testkit::{Noise, Rig};
use retrohost_plugin_api::{ErrorKind, json};
use retrohost_xmodem::PLUGIN;
use std::time::Duration;

const SOH: u8 = 0x01;
const EOT: &[u8] = b"\x04";
const ACK: &[u8] = b"\x06";
const NAK: &[u8] = b"\x15";
const CANCEL: &[u8] = b"\x18\x18";

fn block(number: u8, data: &[u8; 128]) -> Vec<u8> {
    let crc = crc::Crc::<u16>::new(&crc::CRC_16_XMODEM).checksum(data);
    [&[SOH, number, !number], data.as_slice(), &crc.to_be_bytes()].concat()
}

fn receiving() -> Rig {
    let mut rig = Rig::new(&PLUGIN).start();
    rig.root.put("a.bin", b"old");
    rig.begin_call("receive", &[json!("a.bin")]);
    rig.expect(b"C");
    rig
}

#[test]
fn a_file_appears_only_when_it_is_whole() {
    let mut rig = receiving();
    for (sent, answer) in [
        (block(1, &[7; 128]), ACK),
        (block(1, &[7; 128]), ACK),
        (EOT.to_vec(), NAK),
    ] {
        rig.send(&sent);
        rig.expect(answer);
        assert_eq!(rig.root.get("a.bin").unwrap(), b"old");
    }
    rig.send(EOT);
    rig.expect(ACK);
    assert_eq!(rig.answer(), Some(Ok(json!({ "bytes": 128 }))));
    assert_eq!(rig.root.get("a.bin").unwrap(), [7; 128]);
    assert_eq!(rig.take_events()[0].name, "file.received");
}

#[test]
fn silence_and_cancelling_leave_the_old_file() {
    let mut rig = receiving();
    rig.advance(Duration::from_secs(120));
    assert!(rig.take().ends_with(CANCEL));
    let error = rig.answer().unwrap().unwrap_err();
    assert!(error.to_string().contains("check the cable"));

    let mut rig = receiving();
    rig.send(&block(1, &[7; 128]));
    rig.expect(ACK);
    rig.cancel_call();
    rig.expect(CANCEL);
    assert!(rig.answer().unwrap().unwrap_err().is(ErrorKind::Cancelled));
    assert_eq!(rig.root.get("a.bin").unwrap(), b"old");
}

/// Sends a packet until it is acknowledged, and returns how often it had to be repeated.
fn send_with_retries(rig: &mut Rig, packet: &[u8]) -> usize {
    for retries in 0..10 {
        rig.send(packet);
        if rig.receive(1, Duration::from_secs(10)).ends_with(ACK) {
            return retries;
        }
    }
    panic!("the packet was never acknowledged");
}

#[test]
fn a_noisy_line_costs_retries_and_no_data() {
    let mut rig = receiving();
    rig.set_noise(Some(Noise::new(1, 1000)));
    let blocks: Vec<[u8; 128]> = (1..=300).map(|n| [n as u8; 128]).collect();
    let mut retries = 0;
    for data in &blocks {
        retries += send_with_retries(&mut rig, &block(data[0], data));
    }
    retries += send_with_retries(&mut rig, EOT);
    assert!(retries > 10);
    assert_eq!(rig.root.get("a.bin").unwrap(), blocks.concat());
}
