//! The plugin against a scripted Altair, on a virtual clock.

use retrohost_fdc::PLUGIN;
use retrohost_plugin_api::testkit::{Noise, Rig};
use retrohost_plugin_api::{ErrorKind, LinkKind, json};
use std::time::Duration;

const TRACK: usize = 4384;
const TIMEOUT: Duration = Duration::from_secs(1);

fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

fn bytes(seed: u64, count: usize) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(seed);
    (0..count).map(|_| random.u8(..)).collect()
}

fn with_checksum(body: &[u8]) -> Vec<u8> {
    let sum: u32 = body.iter().map(|&byte| u32::from(byte)).sum();
    [body, &(sum as u16).to_le_bytes()].concat()
}

fn frame(name: &[u8], first: u16, second: u16) -> Vec<u8> {
    with_checksum(&[name, &first.to_le_bytes(), &second.to_le_bytes()].concat())
}

fn request(name: &[u8], drive: u16, track: u16) -> Vec<u8> {
    frame(name, (drive << 12) | track, TRACK as u16)
}

fn floppy(seed: u64) -> Vec<u8> {
    bytes(seed, 77 * TRACK + 96)
}

fn track_of(image: &[u8], track: u16) -> &[u8] {
    &image[usize::from(track) * TRACK..][..TRACK]
}

fn with_track(mut image: Vec<u8>, track: u16, data: &[u8]) -> Vec<u8> {
    image[usize::from(track) * TRACK..][..TRACK].copy_from_slice(data);
    image
}

/// A session with `floppy(0)` as a.dsk in drive 0, already synchronized.
fn altair_on(link: LinkKind) -> Rig {
    let mut rig = Rig::new(&PLUGIN).link(link).start();
    rig.root.put("a.dsk", &floppy(0));
    rig.mount(0, "a.dsk", false);
    assert_eq!(stat(&mut rig), frame(b"STAT", 0, 1));
    rig
}

fn altair() -> Rig {
    altair_on(LinkKind::Serial)
}

fn stat(rig: &mut Rig) -> Vec<u8> {
    rig.send(&frame(b"STAT", 0xff, 0));
    rig.receive(10, TIMEOUT)
}

fn read(rig: &mut Rig, drive: u16, track: u16) -> Vec<u8> {
    rig.send(&request(b"READ", drive, track));
    rig.receive(TRACK + 2, TIMEOUT)
}

/// One try at a write; returns the reply that ended it.
fn try_write(rig: &mut Rig, drive: u16, track: u16, on_wire: &[u8]) -> Vec<u8> {
    rig.send(&request(b"WRIT", drive, track));
    let reply = rig.receive(10, TIMEOUT);
    if reply != frame(b"WRIT", 0, 0) {
        return reply;
    }
    rig.send(on_wire);
    rig.receive(10, TIMEOUT)
}

#[track_caller]
fn write(rig: &mut Rig, drive: u16, track: u16, data: &[u8]) {
    assert_eq!(
        try_write(rig, drive, track, &with_checksum(data)),
        frame(b"WSTA", 0, 0)
    );
}

fn refusals(rig: &mut Rig) -> Vec<String> {
    let events = rig.take_events();
    assert!(events.iter().all(|event| event.name == "fdc.refused"));
    events
        .iter()
        .map(|event| event.fields["reason"].as_str().unwrap().to_owned())
        .collect()
}

#[test]
fn all_sixteen_drives_read_and_write_without_delay() {
    let mut rig = altair();
    let began = rig.elapsed();
    for drive in 0..16 {
        let name = format!("{drive}.dsk");
        let image = floppy(drive.into());
        let data = bytes(99, TRACK);
        rig.root.put(&name, &image);
        rig.mount(drive as u8, &name, false);
        assert_eq!(
            read(&mut rig, drive, 76),
            with_checksum(track_of(&image, 76))
        );
        write(&mut rig, drive, 76, &data);
        assert_eq!(rig.root.get(&name).unwrap(), with_track(image, 76, &data));
    }
    assert_eq!(stat(&mut rig), frame(b"STAT", 0, 0xffff));
    assert_eq!(rig.elapsed(), began);
}

#[test]
fn the_head_shows_in_the_status() {
    let mut rig = altair();
    rig.advance(ms(100));
    rig.send(&frame(b"STAT", 0xff02, 33));
    rig.expect(&frame(b"STAT", 0, 1));
    assert_eq!(
        rig.status("head"),
        json!({"drive": 2, "loaded": true, "track": 33})
    );
}

#[test]
fn reads_that_cannot_be_served_get_silence() {
    let mut rig = altair();
    for command in [
        request(b"READ", 1, 0),
        request(b"READ", 0, 77),
        frame(b"READ", 0, 0),
    ] {
        rig.send(&command);
        rig.expect_silence(TIMEOUT);
    }
    assert_eq!(read(&mut rig, 0, 0), with_checksum(track_of(&floppy(0), 0)));
}

#[test]
fn a_read_sees_what_another_program_just_wrote() {
    let mut rig = altair();
    read(&mut rig, 0, 5);
    rig.root.put("a.dsk", &floppy(1));
    assert_eq!(read(&mut rig, 0, 5), with_checksum(track_of(&floppy(1), 5)));
}

#[test]
fn the_longest_track_at_the_highest_number_grows_the_image() {
    let mut rig = altair();
    let data = bytes(1, 65535);
    rig.send(&frame(b"WRIT", 4095, 65535));
    rig.expect(&frame(b"WRIT", 0, 0));
    rig.send(&with_checksum(&data));
    rig.expect(&frame(b"WSTA", 0, 0));
    let image = rig.root.get("a.dsk").unwrap();
    assert!(image.len() == 4096 * 65535 && image.ends_with(&data) && image.starts_with(&floppy(0)));
}

#[test]
fn every_refused_write_is_reported_and_stores_nothing() {
    let mut rig = altair();
    let good = with_checksum(&bytes(1, TRACK));
    let mut flipped = good.clone();
    flipped[9] ^= 1;
    rig.mount(1, "a.dsk", true);

    assert_eq!(try_write(&mut rig, 1, 2, &good), frame(b"WRIT", 1, 0));
    assert_eq!(try_write(&mut rig, 2, 2, &good), frame(b"WRIT", 1, 0));
    assert_eq!(try_write(&mut rig, 0, 2, &flipped), frame(b"WSTA", 2, 0));
    assert_eq!(
        try_write(&mut rig, 0, 2, &good[..100]),
        frame(b"WSTA", 2, 0)
    );
    rig.root.fail_writes(Some(ErrorKind::Full));
    assert_eq!(try_write(&mut rig, 0, 2, &good), frame(b"WSTA", 3, 0));
    rig.send(&frame(b"WRIT", 2, 0));
    rig.expect(&frame(b"WRIT", 1, 0));

    let wanted = [
        "a.dsk is write-protected",
        "drive 2 is empty",
        "it was damaged on the line",
        "only 100 of its 4386 bytes arrived",
        "the test made this write fail",
        "the machine gave a track length of 0",
    ];
    assert_eq!(refusals(&mut rig), wanted);
    assert_eq!(rig.root.get("a.dsk").unwrap(), floppy(0));
}

#[test]
fn gaps_of_a_fifth_of_a_second_are_tolerated_anywhere() {
    let mut rig = altair();
    let data = bytes(1, TRACK);
    for piece in request(b"WRIT", 0, 3).chunks(3) {
        rig.expect_silence(ms(200));
        rig.send(piece);
    }
    rig.expect(&frame(b"WRIT", 0, 0));
    for piece in with_checksum(&data).chunks(100) {
        rig.expect_silence(ms(200));
        rig.send(piece);
    }
    rig.expect(&frame(b"WSTA", 0, 0));
}

#[test]
fn whatever_came_before_a_command_is_obeyed_after_half_a_second_of_silence() {
    let go_ahead_then_half = [request(b"WRIT", 0, 1), bytes(2, 2000)];
    for before in [
        &[bytes(1, 3)][..],
        &[bytes(1, 10)],
        &[bytes(1, 50_000)],
        &go_ahead_then_half,
    ] {
        let mut rig = altair();
        for burst in before {
            rig.send(burst);
        }
        rig.advance(ms(500));
        rig.take();
        rig.send(&request(b"READ", 0, 4));
        assert_eq!(
            rig.receive(TRACK + 2, ms(50)),
            with_checksum(track_of(&floppy(0), 4))
        );
        assert!(rig.discarded() > 0);
    }
}

#[test]
fn a_command_inside_a_stray_track_is_never_obeyed() {
    let command = request(b"WRIT", 0, 2);
    let mut rig = altair();
    rig.send(&[command.as_slice(), &bytes(1, 100)].concat());
    rig.expect_silence(TIMEOUT);

    // A slow line delivers it alone, with pauses on both sides.
    for piece in [&bytes(2, 214), &command, &bytes(3, 100)] {
        rig.send(piece);
        rig.expect_silence(ms(200));
    }
    rig.expect_silence(TIMEOUT);

    // The session starts in the middle of the track, exactly at the command.
    let mut rig = rig.restart();
    rig.send(&command);
    rig.expect_silence(ms(16));
    rig.send(&bytes(4, 100));
    rig.expect_silence(TIMEOUT);
}

#[test]
fn a_spare_byte_before_a_command_or_inside_a_track_costs_at_most_that_try() {
    let mut rig = altair();
    rig.send(&[0]);
    assert_eq!(read(&mut rig, 0, 1), with_checksum(track_of(&floppy(0), 1)));

    let data = bytes(1, TRACK);
    let mut longer = with_checksum(&data);
    longer.insert(50, 0x55);
    assert_eq!(try_write(&mut rig, 0, 1, &longer), frame(b"WSTA", 2, 0));
    write(&mut rig, 0, 1, &data);
}

#[test]
fn a_track_read_before_a_disk_change_goes_back_to_the_old_disk() {
    let mut rig = altair();
    let directory = bytes(1, TRACK);
    let other = bytes(2, TRACK);
    rig.root.put("b.dsk", &floppy(1));
    read(&mut rig, 0, 2);
    rig.mount(0, "b.dsk", false);

    write(&mut rig, 0, 2, &other);
    write(&mut rig, 0, 2, &directory);
    assert_eq!(
        rig.root.get("a.dsk").unwrap(),
        with_track(floppy(0), 2, &directory)
    );
    assert_eq!(rig.root.get("b.dsk").unwrap(), floppy(1));

    assert_eq!(read(&mut rig, 0, 2), with_checksum(track_of(&floppy(1), 2)));
    write(&mut rig, 0, 2, &other);
    assert_eq!(
        rig.root.get("b.dsk").unwrap(),
        with_track(floppy(1), 2, &other)
    );
}

#[test]
fn a_track_read_before_an_eject_is_still_stored() {
    let mut rig = altair();
    read(&mut rig, 0, 2);
    rig.eject(0);
    write(&mut rig, 0, 2, &bytes(1, TRACK));
    assert_eq!(
        rig.root.get("a.dsk").unwrap(),
        with_track(floppy(0), 2, &bytes(1, TRACK))
    );
}

#[test]
fn the_old_disk_is_remembered_across_a_restart_but_only_until_the_next_read() {
    let mut rig = altair();
    rig.root.put("b.dsk", &floppy(1));
    read(&mut rig, 0, 2);
    rig.mount(0, "b.dsk", false);
    let mut rig = rig.restart();
    write(&mut rig, 0, 2, &bytes(1, TRACK));
    assert_eq!(
        rig.root.get("a.dsk").unwrap(),
        with_track(floppy(0), 2, &bytes(1, TRACK))
    );

    read(&mut rig, 0, 2);
    let mut rig = rig.restart();
    write(&mut rig, 0, 2, &bytes(2, TRACK));
    assert_eq!(
        rig.root.get("b.dsk").unwrap(),
        with_track(floppy(1), 2, &bytes(2, TRACK))
    );
}

#[test]
fn protecting_a_disk_takes_effect_for_the_track_already_read() {
    let mut rig = altair();
    read(&mut rig, 0, 2);
    rig.mount(0, "a.dsk", true);
    assert_eq!(
        try_write(&mut rig, 0, 2, &with_checksum(&bytes(1, TRACK))),
        frame(b"WRIT", 1, 0)
    );
    read(&mut rig, 0, 2);
    rig.mount(0, "a.dsk", false);
    write(&mut rig, 0, 2, &bytes(1, TRACK));
}

#[test]
fn a_new_tcp_client_starts_afresh() {
    let mut rig = altair_on(LinkKind::Tcp);
    read(&mut rig, 0, 2);
    rig.send(&request(b"WRIT", 0, 2));
    rig.expect(&frame(b"WRIT", 0, 0));
    rig.send(&bytes(1, 1000));
    rig.root.put("b.dsk", &floppy(1));
    rig.mount(0, "b.dsk", false);
    rig.reconnect();
    assert_eq!(refusals(&mut rig), ["the connection ended"]);

    write(&mut rig, 0, 2, &bytes(2, TRACK));
    assert_eq!(rig.root.get("a.dsk").unwrap(), floppy(0));
    assert_eq!(
        rig.root.get("b.dsk").unwrap(),
        with_track(floppy(1), 2, &bytes(2, TRACK))
    );
}

#[test]
fn the_wrong_drive_type_is_pointed_out_but_served() {
    let mut rig = altair();
    let minidisk = bytes(1, 76_800);
    rig.root.put("mini.dsk", &minidisk);
    rig.mount(1, "mini.dsk", false);
    assert_eq!(read(&mut rig, 1, 0), with_checksum(track_of(&minidisk, 0)));
    assert!(
        rig.status("drive 1")
            .as_str()
            .unwrap()
            .contains("drive type 6")
    );

    rig.mount(1, "a.dsk", true);
    read(&mut rig, 1, 0);
    assert_eq!(rig.status("drive 1"), json!(null));
}

#[test]
fn on_a_noisy_line_a_track_is_old_or_new_unless_its_errors_cancel_out() {
    let seeds = retrohost_harness::seeds(8);
    let mut stored = 0;
    let mut failed_tries = 0;
    let mut undetected = 0;
    for seed in 0..seeds {
        let mut rig = altair();
        rig.set_noise(Some(Noise::new(seed, 15_000)));
        for track in 0..77 {
            let before = rig.root.get("a.dsk").unwrap();
            let data = bytes(seed * 100 + u64::from(track) + 1, TRACK);
            let mut is_confirmed = false;
            for _ in 0..3 {
                rig.take();
                if try_write(&mut rig, 0, track, &with_checksum(&data)) == frame(b"WSTA", 0, 0) {
                    is_confirmed = true;
                    break;
                }
                failed_tries += 1;
            }
            let after = rig.root.get("a.dsk").unwrap();
            let is_new = after == with_track(before.clone(), track, &data);
            let is_old_and_unconfirmed = !is_confirmed && after == before;
            if !is_new && !is_old_and_unconfirmed {
                let wrong = track_of(&after, track);
                let has_its_sum = with_checksum(wrong)[TRACK..] == with_checksum(&data)[TRACK..];
                assert!(
                    has_its_sum && after == with_track(before, track, wrong),
                    "seed {seed}, track {track}"
                );
                undetected += 1;
            }
            stored += usize::from(is_new);
        }
    }
    println!("{stored} tracks right and {undetected} wrong, after {failed_tries} failed tries");
    assert!(failed_tries > 100 && undetected <= failed_tries / 500);
    assert!(
        stored > seeds as usize * 77 * 95 / 100,
        "only {stored} tracks got through"
    );
}

#[test]
fn a_disk_that_is_copied_over_the_image_never_gets_the_old_disks_track() {
    // The second differs from the old disk only in a track that the machine does not hold.
    for new_disk in [floppy(1), with_track(floppy(0), 70, &bytes(9, TRACK))] {
        for restarts in [false, true] {
            let mut rig = altair();
            read(&mut rig, 0, 2);
            rig.root.put("a.dsk", &new_disk);
            if restarts {
                rig = rig.restart();
            }
            assert_eq!(
                try_write(&mut rig, 0, 2, &with_checksum(&bytes(1, TRACK))),
                frame(b"WRIT", 1, 0)
            );
            assert!(refusals(&mut rig)[0].contains("has been replaced"));
            assert!(rig.root.get("a.dsk").unwrap() == new_disk);

            read(&mut rig, 0, 2);
            write(&mut rig, 0, 2, &bytes(1, TRACK));
        }
    }
}

#[test]
fn new_times_on_the_same_contents_cost_no_write() {
    let mut rig = altair();
    read(&mut rig, 0, 2);
    rig.root.put("a.dsk", &floppy(0));
    write(&mut rig, 0, 2, &bytes(1, TRACK));
    write(&mut rig, 0, 2, &bytes(2, TRACK));
}

#[test]
fn a_command_that_waited_for_a_processor_too_long_gets_no_reply() {
    for command in [
        frame(b"STAT", 0xff, 0),
        request(b"READ", 0, 2),
        request(b"WRIT", 0, 2),
    ] {
        let mut rig = altair_on(LinkKind::Tcp);
        rig.send_late(&command, ms(1000));
        rig.expect_silence(ms(500));
    }
}

#[test]
fn a_stop_lets_a_slow_track_arrive() {
    let mut rig = altair();
    rig.send(&request(b"WRIT", 0, 2));
    rig.expect(&frame(b"WRIT", 0, 0));
    rig.begin_stop();
    // At 9600 baud.
    for piece in with_checksum(&bytes(1, TRACK)).chunks(96) {
        rig.advance(ms(100));
        rig.send(piece);
    }
    rig.expect(&frame(b"WSTA", 0, 0));
    assert!(rig.has_ended());
}
