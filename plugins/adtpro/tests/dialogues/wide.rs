//! ADTPro 2.x: gets, puts, listings and raw tracks.

use crate::*;
use retrohost_plugin_api::testkit::Noise;
use retrohost_plugin_api::{ErrorKind, LinkKind};

/// As the verdict on a raw track, this asks for another reading.
const ENQ: u8 = 0x05;
const HOME: &[u8] = b"\xc1\x00\x00\xd8\x19";

/// Only the Ethernet client repeats a packet.
fn ethernet_put(command: u8, typed: &str, blocks: usize) -> Rig {
    let mut rig = Rig::new(&PLUGIN).link(LinkKind::Udp).start();
    ask_by_datagram(
        &mut rig,
        &envelope(command, &[&name(typed), &(blocks as u16).to_le_bytes()]),
        &[0],
    );
    rig
}

/// Each byte of `replies` is a datagram, behind its sequence number.
#[track_caller]
fn ask_by_datagram(rig: &mut Rig, request: &[u8], replies: &[u8]) {
    rig.send(request);
    let received = rig.receive(replies.len() * 2, SECOND * 7 / 10);
    let payloads: Vec<u8> = received.chunks(2).map(|datagram| datagram[1]).collect();
    assert_eq!(payloads, replies);
}

fn begin_put(rig: &mut Rig, command: u8, typed: &str, blocks: usize) {
    ask(
        rig,
        &envelope(command, &[&name(typed), &(blocks as u16).to_le_bytes()]),
        &[0],
    );
}

fn send_blocks(rig: &mut Rig, image: &[u8]) {
    for (index, bytes) in image.chunks(1024).enumerate() {
        ask(rig, &data(index * 2, bytes), &[ACK]);
    }
}

fn put(rig: &mut Rig, command: u8, typed: &str, image: &[u8]) {
    begin_put(rig, command, typed, image.len() / 512);
    send_blocks(rig, image);
    rig.send(&envelope(b'Y', &[&[0]]));
}

/// A page of a listing.
struct Page {
    /// The rows from the first name on.
    names: Vec<String>,
    has_more: bool,
}

fn list(rig: &mut Rig, pattern: &str, page: u8) -> Page {
    rig.send(&envelope(b'D', &[&name(pattern), &[page]]));
    // Skip the header and the block number, and unpack the rest.
    let mut packet = rig.take().into_iter().skip(7);
    let mut text = Vec::new();
    let mut last = 0_u8;
    while text.len() < 1024 {
        let step = packet.next().unwrap();
        last = last.wrapping_add(step);
        let end = if step == 0 {
            text.len() / 256 * 256 + usize::from(packet.next().unwrap().wrapping_sub(1))
        } else {
            text.len()
        };
        text.resize(end + 1, last);
    }
    rig.send(&want(ACK, usize::from(page) + 2));
    let end = text.iter().position(|&byte| byte == 0).unwrap();
    let (_, names) = str::from_utf8(&text[..end])
        .unwrap()
        .split_once(&"-".repeat(40))
        .unwrap();
    Page {
        names: names.split_terminator('\r').map(Into::into).collect(),
        has_more: text[end + 1] == 1,
    }
}

#[test]
fn a_floppy_is_saved_in_dos_order_and_comes_back_with_any_packet_size() {
    let mut rig = rig();
    let image = disk(1, 280);
    put(&mut rig, b'P', "GAME", &image);
    assert!(rig.root.get("GAME.dsk").unwrap() == reordered(&image));
    assert_eq!(rig.take_progress().last(), Some(&143_360));
    for at_once in [1, 3, 40] {
        ask(&mut rig, &envelope(b'Z', &[&name("game")]), &[0x18, 1, 0]);
        ask(
            &mut rig,
            &envelope(b'G', &[&name("game"), &[at_once as u8]]),
            &[0],
        );
        let mut block = 0;
        for bytes in image
            .chunks(40 * 512)
            .flat_map(|buffer| buffer.chunks(at_once * 512))
        {
            ask(&mut rig, &want(ACK, block), &data(block, bytes));
            block += bytes.len() / 512;
        }
        rig.send(&want(ACK, 280));
        rig.expect_silence(SECOND);
        assert_eq!(rig.take_progress().last(), Some(&143_360));
    }
    assert_eq!(
        event_names(&mut rig),
        ["file.received", "file.sent", "file.sent", "file.sent"]
    );
}

#[test]
fn a_put_that_is_cut_off_in_any_way_leaves_the_old_file() {
    let endings: [fn(&mut Rig); 6] = [
        |rig| rig.send(HOME),
        |rig| rig.send(&envelope(b'Y', &[&[0]])),
        |rig| ask(rig, &envelope(b'C', &[&name("/")]), &[0]),
        |rig| rig.advance(SECOND * 601),
        |rig| rig.reconnect(),
        |rig| rig.stop().unwrap(),
    ];
    for end in endings {
        let mut rig = Rig::new(&PLUGIN).link(LinkKind::Tcp).start();
        rig.root.put("A.po", b"the only copy");
        begin_put(&mut rig, b'P', "A", 8);
        send_blocks(&mut rig, &disk(1, 6));
        end(&mut rig);
        assert_eq!(rig.root.files(), ["A.po"]);
        assert_eq!(rig.root.get("A.po").unwrap(), b"the only copy");
        assert_eq!(event_names(&mut rig), ["transfer.failed"]);
    }
}

#[test]
fn the_last_packet_is_confirmed_only_if_the_file_is_saved() {
    let mut rig = ethernet_put(b'P', "A", 2);
    rig.root.fail_writes(Some(ErrorKind::Full));
    for _ in 0..2 {
        ask_by_datagram(&mut rig, &data(0, &disk(1, 2)), &[NAK]);
    }
    assert_eq!(event_names(&mut rig), ["transfer.failed"]);
    assert!(rig.root.files().is_empty());
}

#[test]
fn an_ethernet_put_survives_lost_and_damaged_datagrams() {
    for seed in 0..retrohost_harness::seeds(8) {
        let mut rig = ethernet_put(b'P', "A", 200);
        let image = disk(seed, 200);
        let mut tries = 0;
        rig.set_noise(Some(Noise::new(seed, 2000)));
        for (block, bytes) in image.chunks(512).enumerate() {
            loop {
                tries += 1;
                assert!(
                    tries < 1000,
                    "seed {seed} is stuck at block {block}: {:?}",
                    rig.take_events()
                );
                rig.send(&data(block, bytes));
                rig.advance(SECOND * 2);
                if matches!(rig.take()[..], [_, ACK]) {
                    break;
                }
            }
        }
        assert!(
            tries > 200 && rig.root.get("A.po").unwrap() == image,
            "seed {seed}"
        );
    }
}

#[test]
fn a_packet_whose_number_was_damaged_still_finds_its_place() {
    let mut rig = ethernet_put(b'P', "A", 5);
    let image = disk(1, 5);
    for (number, bytes) in [0, 1, 0, 3].into_iter().zip(image.chunks(512)) {
        ask_by_datagram(&mut rig, &data(number, bytes), &[ACK]);
    }
    ask_by_datagram(&mut rig, &data(0, &image[2048..]), &[NAK]);
    ask_by_datagram(&mut rig, &data(4, &image[2048..]), &[ACK]);
    assert_eq!(rig.root.get("A.po"), Some(image));
}

#[test]
fn a_late_duplicate_never_stands_in_for_a_lost_packet() {
    let mut rig = ethernet_put(b'P', "A", 5);
    let image = disk(1, 5);
    for (block, answer) in [(0, ACK), (1, ACK), (0, ACK), (3, NAK)] {
        ask_by_datagram(
            &mut rig,
            &data(block, &image[block * 512..][..512]),
            &[answer],
        );
    }
}

#[test]
fn a_track_in_one_packet_is_stored_once_even_if_it_comes_twice() {
    let mut rig = ethernet_put(b'N', "RAW", 0);
    // Track 0 comes twice.
    for track in std::iter::once(0).chain(0..35) {
        ask_by_datagram(&mut rig, &data(0, &two_revolutions(track)), &[ACK, ACK]);
    }
    assert!(rig.root.get("RAW.nib").unwrap() == nibble_file(35));
}

#[test]
fn a_batch_takes_free_numbers_and_unreadable_sectors_are_reported() {
    let mut rig = rig();
    rig.root.put("box0002.po", b"taken");
    put(&mut rig, b'B', "BOX", &disk(1, 2));
    begin_put(&mut rig, b'B', "BOX", 2);
    send_blocks(&mut rig, &disk(2, 2));
    rig.send(&envelope(b'Y', &[&[1]]));
    assert_eq!(rig.root.files(), ["BOX0001.po", "BOX0003.po", "box0002.po"]);
    assert_eq!(
        event_names(&mut rig),
        ["file.received", "file.received", "transfer.suspect"]
    );
}

#[test]
fn a_repeated_packet_makes_a_get_suspect_or_ends_it() {
    let image = disk(1, 3);
    let packet = |block: usize| data(block, &image[block * 512..][..512]);
    for (on_repeat, reply, events) in [
        ("warn", packet(1), &["transfer.suspect"][..]),
        (
            "abort",
            HOME.into(),
            &["transfer.suspect", "transfer.failed"],
        ),
    ] {
        let mut rig = Rig::new(&PLUGIN).option("on_repeat", on_repeat).start();
        rig.root.put("a.po", &image);
        ask(&mut rig, &envelope(b'G', &[&name("A"), &[1]]), &[0]);
        ask(&mut rig, &want(ACK, 0), &packet(0));
        // Only an ACK was lost, which does no harm.
        ask(&mut rig, &want(NAK, 1), &packet(1));
        assert_eq!(rig.take_events(), []);
        ask(&mut rig, &want(NAK, 1), &reply);
        assert_eq!(event_names(&mut rig), events);
    }
}

#[test]
fn on_udp_each_reply_is_one_numbered_datagram_and_a_repeat_is_harmless() {
    let mut rig = Rig::new(&PLUGIN)
        .link(LinkKind::Udp)
        .option("on_repeat", "abort")
        .start();
    let image = disk(1, 2);
    rig.root.put("a.po", &image);
    rig.send(&[0xd9]);
    ask(&mut rig, &envelope(b'G', &[&name("A"), &[2]]), &[1, 0]);
    for sequence in (2..=255).chain(0..3) {
        rig.send(&want(NAK, 0));
        assert_eq!(
            rig.take_sends(),
            [[vec![sequence], data(0, &image)].concat()]
        );
    }
    assert_eq!(rig.take_events(), []);
}

#[test]
fn listings_have_pages_and_patterns_and_their_rows_can_be_picked() {
    let mut rig = rig();
    for n in 1..=20 {
        rig.root.put(format!("games/[{n:02}].po"), &disk(0, n));
    }
    rig.root.put("games/.hidden.po", b"x");
    rig.root.put("games/notes", b"x");
    ask(&mut rig, &envelope(b'C', &[&name("..")]), &[6]);
    ask(&mut rig, &envelope(b'C', &[&name("GAMES")]), &[0]);
    assert_eq!(list(&mut rig, "[1?].*", 0).names.len(), 10);
    let empty = list(&mut rig, "(", 0);
    assert_eq!(empty.names, ["NO FILES"]);
    assert!(!empty.has_more);
    let first = list(&mut rig, "*.PO", 0);
    assert_eq!(first.names.len(), 18);
    assert!(first.has_more);
    let second = list(&mut rig, "*.PO", 1);
    assert_eq!(second.names, ["[19].po", "[20].po"]);
    assert!(!second.has_more);
    ask(&mut rig, &envelope(b'Z', &[&[1, 2, 4, 0]]), &[20, 0, 0]);
    ask(&mut rig, &envelope(b'Z', &[&[1, 2, 5, 0]]), &[0, 0, 2]);
    ask(&mut rig, &envelope(b'Z', &[&name("NOTES")]), &[0, 0, 4]);
}

#[test]
fn an_unreliable_track_is_read_again_and_one_revolution_of_each_is_saved() {
    let mut rig = rig();
    begin_put(&mut rig, b'N', "RAW", 0);
    let mut read = |raw: &[u8], verdict| {
        send_blocks(&mut rig, &raw[..24 * 512]);
        ask(&mut rig, &data(24, &raw[24 * 512..]), &[ACK, verdict]);
    };
    read(&disk(1, 26), ENQ);
    for track in 0..35 {
        read(&two_revolutions(track), ACK);
    }
    assert!(rig.root.get("RAW.nib").unwrap() == nibble_file(35));
}

#[test]
fn random_bytes_change_nothing_and_service_resumes() {
    let mut rig = rig();
    let mut random = fastrand::Rng::with_seed(9);
    rig.root.put("a.po", &disk(1, 4));
    rig.mount(1, "a.po", false);
    for _ in 0..2000 {
        let length = random.usize(1..40);
        let noise: Vec<u8> = (0..length).map(|_| random.u8(..)).collect();
        rig.send(&noise);
        rig.advance(SECOND * random.u32(..3) / 3);
    }
    rig.advance(SECOND * 601);
    rig.take();
    ask(&mut rig, &envelope(b'Z', &[&name("A")]), &[4, 0, 0]);
    assert!(rig.discarded() > 0);
    assert_eq!(rig.root.files(), ["a.po"]);
    assert!(rig.root.get("a.po") == Some(disk(1, 4)));
}

#[test]
fn a_blank_last_packet_whose_number_was_damaged_is_asked_for_again() {
    let mut rig = ethernet_put(b'P', "A", 4);
    for (number, answer) in [(0, ACK), (1, ACK), (2, ACK), (2, ACK), (1, NAK), (3, ACK)] {
        ask_by_datagram(&mut rig, &data(number, &[0; 512]), &[answer]);
    }
    assert_eq!(rig.root.get("A.po").unwrap(), [0; 2048]);
}
