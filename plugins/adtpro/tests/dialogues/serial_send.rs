//! Sends by the 2.x serial client, which cannot repeat a packet.

use crate::*;
use retrohost_harness::apple::{Fault, Screen, Sender, Sent};
use retrohost_harness::{Cable, assert_has};
use retrohost_plugin_api::testkit::Noise;
use retrohost_plugin_api::{ErrorKind, LinkKind};

const OLD: &[u8] = b"the only copy";

fn with_old_file(link: LinkKind) -> Rig {
    let rig = Rig::new(&PLUGIN).link(link).start();
    rig.root.put("A.po", OLD);
    rig
}

fn send_with(rig: &mut Rig, at_once: usize, image: &[u8], at: usize, fault: Fault) -> Sent {
    Sender::new(rig, at_once).send("A", image, |_, packet| (packet == at).then_some(fault))
}

#[track_caller]
fn assert_told_to_send_again(rig: &mut Rig) {
    assert_eq!(rig.root.get("A.po").unwrap(), OLD);
    let events = rig.take_events();
    assert_eq!(events.len(), 1, "{events:?}");
    assert_eq!(events[0].name, "transfer.failed");
    assert_has(
        events[0].fields["error"].as_str().unwrap(),
        "send the disk again",
    );
    assert_has(
        rig.status("problem").as_str().unwrap(),
        "send the disk again",
    );
}

#[test]
fn a_clean_send_is_saved_at_any_packet_size() {
    for at_once in [1, 2, 5, 40] {
        let mut rig = with_old_file(LinkKind::Serial);
        let sent = Sender::new(&mut rig, at_once).send("A", &disk(1, 83), |_, _| None);
        assert_eq!((sent.screen, sent.stray), (Screen::Complete, vec![]));
        assert!(rig.root.get("A.po").unwrap() == disk(1, 83));
    }
}

#[test]
fn any_fault_in_any_packet_keeps_the_old_file_and_shows_an_error() {
    let faults = [
        Fault::FlipBit(0),
        Fault::FlipBit(2),
        Fault::FlipBit(5),
        Fault::FlipBit(200),
        Fault::LoseByte(200),
        Fault::LoseAnswer,
        Fault::LosePacket,
    ];
    for link in [LinkKind::Serial, LinkKind::Tcp] {
        for at_once in [1, 2] {
            let last = 80 / at_once - 1;
            for fault in faults {
                for at in [0, 1, 10, 40 / at_once - 1, last - 1, last] {
                    // The tests below have these two, in which the file is saved before anything
                    // shows.
                    if (fault, at) == (Fault::LosePacket, 0)
                        || (fault, at) == (Fault::LoseAnswer, last)
                    {
                        continue;
                    }
                    println!("{fault:?} in packet {at}, at {at_once} blocks at once");
                    let mut rig = with_old_file(link);
                    let sent = send_with(&mut rig, at_once, &disk(1, 80), at, fault);
                    assert_eq!(
                        (sent.screen, sent.stray),
                        (Screen::CompleteWithErrors, vec![])
                    );
                    assert_told_to_send_again(&mut rig);
                }
            }
        }
    }
}

#[test]
fn a_lost_answer_is_noticed_among_blank_blocks_too() {
    let mut rig = with_old_file(LinkKind::Serial);
    let image = [vec![0; 30 * 512], disk(1, 50)].concat();
    send_with(&mut rig, 2, &image, 3, Fault::LoseAnswer);
    assert_told_to_send_again(&mut rig);
}

#[test]
fn a_spare_answer_to_noise_does_not_hide_the_error() {
    let mut rig = with_old_file(LinkKind::Serial);
    assert_eq!(
        send_with(&mut rig, 2, &disk(1, 80), 20, Fault::Noise).screen,
        Screen::CompleteWithErrors
    );
    assert_told_to_send_again(&mut rig);
}

#[test]
fn large_packets_are_all_answered_since_a_wait_would_harm_drive_two() {
    for at_once in [5, 10, 40] {
        for at in [0, 81 / at_once] {
            let mut rig = with_old_file(LinkKind::Serial);
            assert_eq!(
                send_with(&mut rig, at_once, &disk(1, 81), at, Fault::FlipBit(90)).screen,
                Screen::Complete
            );
            assert_told_to_send_again(&mut rig);
        }
    }
}

#[test]
fn escape_anywhere_in_a_packet_leaves_no_byte_in_the_card() {
    let image = disk(1, 8);
    for place in 0..data(4, &image[4 * 512..6 * 512]).len() {
        let mut rig = with_old_file(LinkKind::Serial);
        let sent = send_with(&mut rig, 2, &image, 2, Fault::Escape(place));
        assert_eq!(sent.stray, [0_u8; 0], "after byte {place}");
        assert_eq!(rig.root.get("A.po").unwrap(), OLD);
        assert_has(
            rig.take_events()[0].fields["error"].as_str().unwrap(),
            "cancelled on the Apple",
        );
    }
}

#[test]
fn a_failure_to_store_is_no_reason_for_a_nak() {
    for at in [3, 39] {
        let mut rig = with_old_file(LinkKind::Serial);
        let sent = Sender::new(&mut rig, 2).send("A", &disk(1, 80), |rig, packet| {
            rig.root
                .fail_writes((packet >= at).then_some(ErrorKind::Full));
            None
        });
        assert_eq!(sent.screen, Screen::CompleteWithErrors);
        assert_told_to_send_again(&mut rig);
    }
}

#[test]
fn a_host_that_starts_in_the_middle_of_a_packet_sends_nothing_but_ack() {
    for seed in 0..retrohost_harness::seeds(40) {
        let mut rig = with_old_file(LinkKind::Serial);
        // Long runs put zeros behind bytes that look like commands.
        let bytes: Vec<u8> = retrohost_harness::noise(seed, 256)
            .iter()
            .flat_map(|&byte| [byte; 4])
            .collect();
        for piece in data(4, &bytes)[9..].chunks(1 + seed as usize % 3) {
            rig.send(piece);
            rig.advance(SECOND / 1000);
        }
        rig.expect_silence(SECOND * 2);
        rig.send(&data(4, &bytes));
        rig.expect_silence(SECOND * 2);
        ask(&mut rig, &data(4, &bytes), &[ACK]);
        assert_told_to_send_again(&mut rig);
    }
}

#[test]
fn a_slow_packet_is_no_fault_if_the_apple_reports_none() {
    let mut rig = with_old_file(LinkKind::Serial);
    let sent = Sender::new(&mut rig, 2).send("A", &disk(1, 8), |rig, _| {
        rig.advance(SECOND * 16 / 10);
        None
    });
    assert_eq!(sent.screen, Screen::Complete);
    assert!(rig.root.get("A.po").unwrap() == disk(1, 8));
}

#[test]
fn what_only_the_flag_shows_is_reported_as_a_possible_shift() {
    for (at, fault) in [(0, Fault::LosePacket), (3, Fault::LoseAnswer)] {
        let mut rig = with_old_file(LinkKind::Serial);
        assert_eq!(
            send_with(&mut rig, 2, &disk(1, 8), at, fault).screen,
            Screen::CompleteWithErrors
        );
        let report = rig.take_events().pop().unwrap();
        assert_eq!(report.name, "transfer.suspect");
        assert_has(report.fields["reason"].as_str().unwrap(), "up to 40 blocks");
    }
}

#[test]
fn the_problem_stays_in_the_status_until_that_disk_is_saved() {
    let mut rig = with_old_file(LinkKind::Serial);
    send_with(&mut rig, 2, &disk(1, 8), 1, Fault::FlipBit(50));
    Sender::new(&mut rig, 2).send("B", &disk(2, 8), |_, _| None);
    assert_has(rig.status("problem").as_str().unwrap(), "A.po");
    Sender::new(&mut rig, 2).send("A", &disk(1, 8), |_, _| None);
    assert!(rig.status("problem").is_null());
}

#[test]
fn a_spoiled_nibble_send_ends_with_its_track() {
    for damaged in [0, 5, 12] {
        let mut rig = rig();
        ask(&mut rig, &envelope(b'N', &[&name("RAW"), &[0, 0]]), &[0]);
        for (number, bytes) in two_revolutions(0).chunks(1024).enumerate() {
            let mut packet = data(number * 2, bytes);
            packet[100] ^= u8::from(number == damaged);
            ask(
                &mut rig,
                &packet,
                if number == 12 { &[ACK, 0] } else { &[ACK] },
            );
        }
        assert_eq!(event_names(&mut rig), ["transfer.failed"]);
        assert!(rig.root.files().is_empty());
    }
}

/// Damages only what the Apple sends: no host can recover from a damaged ACK.
struct NoisyTowardsHost {
    rig: Rig,
    noise: Noise,
}

impl Cable for NoisyTowardsHost {
    fn transmit(&mut self, bytes: &[u8]) {
        let is_packet = bytes.len() > 100;
        if is_packet {
            self.rig.transmit(&self.noise.apply(bytes));
        } else {
            self.rig.transmit(bytes);
        }
    }

    fn listen(&mut self, timeout: Duration) -> Vec<u8> {
        self.rig.listen(timeout)
    }
}

#[test]
fn on_a_noisy_line_the_file_is_old_or_new_and_drive_two_is_safe() {
    let mut screens = Vec::new();
    for seed in 0..retrohost_harness::seeds(24) {
        let mut cable = NoisyTowardsHost {
            rig: with_old_file(LinkKind::Serial),
            noise: Noise::new(seed, 40_000),
        };
        let sent = Sender::new(&mut cable, 2).send("A", &disk(seed, 80), |_, _| None);
        let file = cable.rig.root.get("A.po").unwrap();
        assert_ne!(sent.screen, Screen::DriveTwoHarmed, "seed {seed}");
        let expected = if sent.screen == Screen::Complete {
            disk(seed, 80)
        } else {
            OLD.into()
        };
        assert!(file == expected, "seed {seed}");
        screens.push(sent.screen);
    }
    assert!(screens.contains(&Screen::Complete) && screens.contains(&Screen::CompleteWithErrors));
}
