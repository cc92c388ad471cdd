//! ADTPro 1.x and DOS ADT.

use crate::*;

fn request(command: u8, typed: &str, rest: &[u8]) -> Vec<u8> {
    [&[command | 0x80], &name(typed)[..], rest].concat()
}

fn position(page: usize) -> Vec<u8> {
    vec![(page / 2) as u8, (page / 512) as u8, 2 - (page % 2) as u8]
}

fn half_block(image: &[u8], page: usize) -> Vec<u8> {
    [position(page), packed(&image[page * 256..][..256])].concat()
}

/// The sectors of a DOS-order image, as DOS ADT sends them.
fn sectors(image: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    image
        .chunks(4096)
        .flat_map(|track| track.chunks(256).rev())
        .map(packed)
}

fn greet(rig: &mut Rig, command: u8, rest: &[u8], status: u8) {
    ask(rig, &[command | 0x80, 1, 1, 0], &[ACK]);
    ask(rig, rest, &[status]);
}

#[test]
fn a_put_and_a_get_survive_lost_acknowledgements() {
    // Block 193's position starts like a 2.x envelope.
    let mut rig = rig();
    let image = disk(1, 200);
    ask(&mut rig, &request(b'P', "A", &[200, 0]), &[0]);
    rig.send(&[ACK]);
    for page in 0..400 {
        for _ in 0..2 {
            ask(&mut rig, &half_block(&image, page), &[ACK]);
        }
    }
    ask(&mut rig, &[0], &[]);
    assert!(rig.root.get("A.po").unwrap() == image);

    ask(&mut rig, &request(b'Z', "A.PO", &[]), &[200, 0, 0]);
    ask(&mut rig, &request(b'G', "A.PO", &[]), &[0]);
    for page in 0..400 {
        ask(
            &mut rig,
            &[vec![[ACK, NAK][page % 2]], position(page)].concat(),
            &half_block(&image, page),
        );
    }
    rig.send(&[ACK, 200, 0, 0, 0]);
    assert_eq!(event_names(&mut rig), ["file.received", "file.sent"]);
}

#[test]
fn three_bad_packets_end_a_put_and_keep_the_old_file() {
    let mut rig = rig();
    rig.root.put("A.po", &disk(1, 1));
    ask(&mut rig, &request(b'P', "A", &[2, 0]), &[0]);
    rig.send(&[ACK]);
    for _ in 0..3 {
        ask(&mut rig, &half_block(&disk(2, 2), 0)[..99], &[NAK]);
    }
    assert_eq!(event_names(&mut rig), ["transfer.failed"]);
    ask(&mut rig, &request(b'Z', "A", &[]), &[1, 0, 0]);
}

#[test]
fn dos_adt_sends_and_receives_but_never_overwrites() {
    let mut rig = rig();
    let image = disk(1, 280);
    greet(&mut rig, b'S', &name("A"), 0);
    rig.send(&[ACK]);
    for sector in sectors(&image) {
        ask(&mut rig, &sector, &[ACK]);
    }
    rig.send(&[0]);
    assert!(rig.root.get("A.dsk").unwrap() == image);
    ask(&mut rig, &request(b'S', "A", &[]), &[0x1c]);

    rig.root.put("b.po", &reordered(&image));
    greet(&mut rig, b'R', &name("B"), 0);
    for sector in sectors(&image) {
        ask(&mut rig, &[ACK], &sector);
        ask(&mut rig, &[NAK], &sector);
    }
    rig.send(&[ACK, 1]);
    assert_eq!(
        event_names(&mut rig),
        ["file.received", "transfer.suspect", "file.sent"]
    );
    rig.root.put("c.po", &disk(1, 8));
    ask(&mut rig, &request(b'R', "C", &[]), &[0x1e]);
    ask(&mut rig, &request(b'R', "D", &[]), &[0x1a]);
}

#[test]
fn old_nibble_and_half_track_puts_save_one_revolution_of_each_track() {
    for (command, word, tracks, file) in [
        (b'N', &[][..], 35, "A.nib"),
        (b'N', &[0xc7, 1], 35, "A.nib"),
        (b'M', &[0xc7, 1], 35, "A0001.nib"),
        (b'V', &[], 70, "A.v2d"),
    ] {
        let mut rig = rig();
        greet(&mut rig, command, &[&name("A"), word].concat(), 0);
        rig.send(&[ACK]);
        for track in 0..tracks {
            for (page, bytes) in (0..).zip(two_revolutions(track).chunks(256)) {
                let reply = if page == 51 { &[ACK, ACK][..] } else { &[ACK] };
                ask(
                    &mut rig,
                    &[vec![page, track as u8, 2], packed(bytes)].concat(),
                    reply,
                );
            }
        }
        rig.send(&[0]);
        assert!(rig.root.get(file).unwrap() == nibble_file(tracks), "{file}");
        assert_eq!(event_names(&mut rig), ["file.received"]);
    }
}

#[test]
fn a_listing_shows_every_name_over_several_screens() {
    let mut rig = rig();
    let names: Vec<String> = (0..150).map(|n| format!("DISK{n:03}.PO")).collect();
    for name in &names {
        rig.root.put(name, b"");
    }
    let mut text = Vec::new();
    let mut screens = 0;
    while !text.ends_with(&[0, 0]) {
        rig.send(&[0xc4]);
        text.extend(rig.receive(1, SECOND));
        screens += 1;
        assert!(screens < 10);
    }
    let text = String::from_utf8(text).unwrap();
    assert!(screens > 1);
    for name in &names {
        assert_eq!(text.matches(name.as_str()).count(), 1, "{name}");
    }
}

#[test]
fn noise_between_two_sectors_gets_no_answer() {
    let mut rig = rig();
    let image = disk(1, 280);
    greet(&mut rig, b'S', &name("A"), 0);
    rig.send(&[ACK]);
    for (n, sector) in sectors(&image).enumerate() {
        if n == 112 {
            ask(&mut rig, &[0xfe], &[]);
            rig.expect_silence(SECOND * 2);
        }
        ask(&mut rig, &sector, &[ACK]);
    }
    assert!(rig.root.get("A.dsk").unwrap() == image);
}

#[test]
fn a_position_out_of_order_makes_a_get_suspect() {
    let mut rig = rig();
    let image = disk(1, 8);
    rig.root.put("A.po", &image);
    ask(&mut rig, &request(b'G', "A.PO", &[]), &[0]);
    for page in [0, 1, 1, 6] {
        ask(
            &mut rig,
            &[vec![ACK], position(page)].concat(),
            &half_block(&image, page),
        );
    }
    assert_eq!(event_names(&mut rig), ["transfer.suspect"]);
}
