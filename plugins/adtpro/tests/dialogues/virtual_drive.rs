//! The virtual drives, as VSDRIVE and VEDRIVE use them.

use crate::*;
use retrohost_plugin_api::{ErrorKind, LinkKind};

fn request(command: u8, block: u8) -> Vec<u8> {
    checked(&[0xc5, command, block, 0])
}

/// The block, if the Apple would accept the reply.
fn read(rig: &mut Rig, drive: u8, block: u8) -> Option<Vec<u8>> {
    rig.send(&request(1 + drive * 2, block));
    let reply = rig.take();
    assert_eq!((reply.len(), xor(&reply[..9])), (522, 0));
    if xor(&reply[9..]) != 0 {
        return None;
    }
    Some(reply[9..521].to_vec())
}

/// Whether the Apple would believe the block written. `frame` is the block and its check.
fn write(rig: &mut Rig, drive: u8, block: u8, frame: &[u8]) -> bool {
    rig.send(&[&request(drive * 2, block), frame].concat());
    [frame[512], xor(&frame[..512])].contains(&rig.receive(5, SECOND)[4])
}

#[test]
fn a_read_sets_the_clock_unless_the_driver_is_an_early_one() {
    let mut rig = rig();
    rig.root.put("a.po", &disk(1, 1));
    rig.mount(1, "a.po", false);
    let [low, high] = (24 * 512 + 2 * 32 + 29_u16).to_le_bytes();
    ask(
        &mut rig,
        &request(3, 0),
        &[
            checked(&[0xc5, 3, 0, 0, 0, 12, low, high]),
            checked(&disk(1, 1)),
        ]
        .concat(),
    );
    rig.advance(SECOND * 60);
    ask(
        &mut rig,
        &request(3, 0),
        &[
            checked(&[0xc5, 3, 0, 0, 1, 12, low, high]),
            checked(&disk(1, 1)),
        ]
        .concat(),
    );
    ask(
        &mut rig,
        &request(1, 0),
        &[request(1, 0), checked(&disk(1, 1))].concat(),
    );
}

#[test]
fn both_drives_keep_their_order_and_follow_a_change_of_disk() {
    let mut rig = rig();
    let mut image = disk(1, 280);
    let block = disk(2, 1);
    rig.root.put("a.po", &image);
    rig.root.put("b.dsk", &reordered(&image));
    rig.mount(1, "a.po", false);
    rig.mount(2, "b.dsk", false);
    assert!(write(&mut rig, 1, 9, &checked(&block)) && write(&mut rig, 2, 9, &checked(&block)));
    image[9 * 512..][..512].copy_from_slice(&block);
    assert!(
        rig.root.get("a.po").unwrap() == image
            && rig.root.get("b.dsk").unwrap() == reordered(&image)
    );
    rig.mount(1, "b.dsk", true);
    assert_eq!(read(&mut rig, 1, 9), Some(block));
    rig.eject(1);
    assert_eq!(read(&mut rig, 1, 9), None);
}

#[test]
fn a_write_that_is_not_stored_fails_on_the_apple_and_raises_an_event() {
    let mut rig = rig();
    let good = checked(&disk(2, 1));
    rig.root.put("a.po", &disk(1, 4));
    rig.mount(1, "a.po", false);
    assert!(!write(
        &mut rig,
        1,
        0,
        &[&[good[0] ^ 1], &good[1..]].concat()
    ));
    assert!(!write(&mut rig, 1, 4, &good) && !write(&mut rig, 2, 0, &good));
    rig.mount(2, "a.po", true);
    assert!(!write(&mut rig, 2, 0, &good));
    rig.root.fail_writes(Some(ErrorKind::Full));
    assert!(!write(&mut rig, 1, 0, &good));
    assert_eq!(event_names(&mut rig), ["adtpro.refused"; 5]);
    assert!(rig.root.get("a.po").unwrap() == disk(1, 4));
    assert!(read(&mut rig, 1, 4).is_none() && read(&mut rig, 1, 3).is_some());
}

#[test]
fn on_udp_a_write_whose_second_datagram_was_lost_is_tried_again() {
    let mut rig = Rig::new(&PLUGIN).link(LinkKind::Udp).start();
    let block = disk(2, 1);
    rig.root.put("a.po", &disk(1, 1));
    rig.mount(1, "a.po", false);
    rig.send(&request(2, 0));
    rig.send(&request(2, 0));
    ask(&mut rig, &checked(&block), &[1, 0xc5, 2, 0, 0, xor(&block)]);
    assert_eq!(rig.root.get("a.po"), Some(block));
}

#[test]
fn on_a_noisy_line_wrong_blocks_are_as_rare_as_the_manual_says() {
    let mut writes = 0_u32;
    let mut stored = 0;
    let mut wrong = 0;
    for seed in 0..retrohost_harness::seeds(8) {
        let mut rig = rig();
        rig.root.put("a.po", &disk(0, 4));
        rig.mount(1, "a.po", false);
        rig.set_noise(Some(retrohost_plugin_api::testkit::Noise::new(seed, 2000)));
        for n in 0..200 {
            let before = rig.root.get("a.po").unwrap();
            let data = retrohost_harness::noise((seed << 8) | n, 512);
            rig.send(&[request(2, 1), checked(&data)].concat());
            rig.advance(SECOND * 2);
            let after = rig.root.get("a.po").unwrap();
            let is_new = after == [&before[..512], &data, &before[1024..]].concat();
            writes += 1;
            if is_new {
                stored += 1;
            } else if after != before {
                wrong += 1;
            }
        }
    }
    println!("{wrong} wrong and {stored} right, of {writes}");
    assert!(
        (writes * 7 / 10..writes * 9 / 10).contains(&stored) && wrong <= (writes - stored) / 100
    );
}
