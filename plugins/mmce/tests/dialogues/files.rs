//! Files and folders, which must behave alike on raw transfers and through an adapter.

use crate::*;

#[test]
fn reads_writes_and_seeks_on_two_handles_agree_with_a_model() {
    for mut ps2 in on_every_link(false) {
        let mut model = noise(1, 60_000);
        let mut random = fastrand::Rng::with_seed(2);
        let mut positions = [0_usize; 2];
        ps2.rig().root.put("VMC/card.bin", &model);
        let handles =
            ["/vmc/CARD.BIN", "\\VMC\\..//VMC/card.bin"].map(|path| ps2.open(path, BOTH).unwrap());
        for step in 0..200 {
            let which = random.usize(..2);
            let size = [0, 1, 255, 256, 257, 4096, 4097, 20_000][random.usize(..8)];
            let handle = handles[which];
            let at = &mut positions[which];
            let piece = |at: usize, size: usize| {
                model[at.min(model.len())..(at + size).min(model.len())].to_vec()
            };
            match random.u8(..5) {
                0 => {
                    *at = random.usize(..model.len() + 100);
                    assert_eq!(
                        ps2.seek(handle, *at as i64 - model.len() as i64, 2),
                        *at as i64
                    );
                }
                1 if size > 0 => {
                    assert_eq!(ps2.write(handle, &noise(step, size)), Some(size));
                    model.resize(model.len().max(*at + size), 0);
                    model[*at..*at + size].copy_from_slice(&noise(step, size));
                    *at += size;
                    assert!(
                        ps2.rig().root.get("VMC/card.bin").unwrap() == model,
                        "step {step}"
                    );
                }
                2 => {
                    let first = random.usize(..40);
                    let count = size / 2048;
                    let wanted = piece(first * 2048, count * 2048);
                    assert!(
                        ps2.read_sectors(handle, first as u32, count as u32)
                            .unwrap()
                            == wanted[..wanted.len() / 2048 * 2048],
                        "step {step}"
                    );
                    *at = first * 2048 + wanted.len();
                }
                _ => {
                    assert!(
                        ps2.read(handle, size).unwrap() == piece(*at, size),
                        "step {step}"
                    );
                    *at += piece(*at, size).len();
                }
            }
        }
    }
}

#[test]
fn names_are_made_listed_changed_and_removed() {
    for mut ps2 in on_every_link(false) {
        assert_eq!(ps2.with_paths(code::MAKE_FOLDER, &["/Art/x"]), 0);
        assert_eq!(ps2.with_paths(code::MAKE_FOLDER, &["/ART"]), 0);
        for (flags, count) in [
            (WRITE | CREATE | EXCLUSIVE, Some(2)),
            (WRITE | CREATE | EXCLUSIVE, None),
            (WRITE | APPEND, Some(2)),
            (0xff, None),
        ] {
            let mut written = None;
            if let Some(handle) = ps2.open("/art/Ü.png", flags) {
                written = ps2.write(handle, b"ab");
                assert!(written.is_none() || ps2.close(handle));
            }
            assert_eq!(written, count);
        }
        assert_eq!(ps2.size_of("/ART/Ü.PNG"), Some(4));
        assert_eq!(ps2.size_of("/../Art"), None);
        assert_eq!(ps2.with_paths(code::RENAME, &["/art/Ü.png", "/art/X"]), 1);
        assert_eq!(ps2.with_paths(code::RENAME, &["/art/x", "/art/X"]), 0);
        assert_eq!(ps2.list("art/"), ["X", "Ü.png"]);
        let cut_short = format!("/art/Ü.png{}", "x".repeat(255));
        for (command, path, status) in [
            (code::REMOVE_FOLDER, "/art", 1),
            (code::REMOVE, &cut_short, 1),
            (code::REMOVE, "/art/Ü.png", 0),
            (code::REMOVE_FOLDER, "/art/x", 0),
            (code::REMOVE_FOLDER, "/art", 0),
            (code::REMOVE_FOLDER, "/", 1),
        ] {
            assert_eq!(ps2.with_paths(command, &[path]), status, "{path}");
        }
    }
}

#[test]
fn a_replacement_takes_effect_only_with_its_close() {
    for mut ps2 in on_every_link(false) {
        ps2.rig().root.put("a.cfg", b"old");
        for (is_closed, wanted) in [(false, b"old"), (true, b"new")] {
            let handle = ps2.open("a.cfg", WRITE | TRUNCATE).unwrap();
            ps2.write(handle, b"new");
            if !is_closed {
                ps2.command(code::RESET, &[], 5);
            }
            assert_eq!(ps2.close(handle), is_closed);
            assert_eq!(ps2.rig().root.get("a.cfg").unwrap(), wanted);
        }
    }
}

#[test]
fn a_replacement_that_has_missed_a_write_is_dropped_and_an_open_one_cannot_be_moved() {
    for mut ps2 in on_every_link(false) {
        ps2.rig().root.put("a.cfg", b"old");
        let handle = ps2.open("a.cfg", WRITE | TRUNCATE).unwrap();
        assert_eq!(ps2.with_paths(code::RENAME, &["a.cfg", "b"]), 1);
        assert_eq!(ps2.with_paths(code::REMOVE, &["a.cfg"]), 1);
        ps2.seek(handle, 32 << 30, 0);
        assert_eq!(ps2.write(handle, b"x"), Some(0));
        assert!(!ps2.close(handle));
        assert_eq!(ps2.rig().root.get("a.cfg").unwrap(), b"old");
    }
}

#[test]
fn a_full_disk_shows_in_the_count_and_a_read_only_session_changes_nothing() {
    for (mut full, mut locked) in on_every_link(false).into_iter().zip(on_every_link(true)) {
        let handle = full.open("a", WRITE | CREATE).unwrap();
        full.rig().root.fail_writes(Some(ErrorKind::Full));
        assert_eq!(full.write(handle, &[1; 9000]), Some(0));
        assert_eq!(full.seek(handle, 0, 1), 0);

        locked.rig().root.put("DVD/a", b"x");
        assert_eq!(locked.open("DVD/a", BOTH), None);
        assert_eq!(locked.open("b", READ | CREATE), None);
        assert_eq!(locked.open("DVD/a", READ), Some(1));
        assert_eq!(locked.with_paths(code::MAKE_FOLDER, &["DVD"]), 0);
        assert_eq!(locked.with_paths(code::MAKE_FOLDER, &["CD"]), 1);
        assert_eq!(locked.with_paths(code::REMOVE, &["DVD/a"]), 1);
        assert_eq!(locked.with_paths(code::RENAME, &["DVD", "CD"]), 1);
        assert_eq!(locked.rig().root.files(), ["DVD/a"]);
    }
}

#[test]
fn there_are_249_handles_and_a_reset_frees_them() {
    for mut ps2 in on_every_link(false) {
        ps2.rig().root.put("a", b"x");
        for _ in 0..2 {
            assert_eq!(
                std::iter::from_fn(|| ps2.open("a", READ)).collect::<Vec<_>>(),
                (1..=249).collect::<Vec<_>>()
            );
            ps2.command(code::RESET, &[], 5);
        }
    }
}

/// Records the console's transfers, and answers each as a device that accepts everything.
#[derive(Default)]
struct Recorder {
    transfers: Vec<Vec<u8>>,
}

impl Console for Recorder {
    fn transfer(&mut self, bytes: &[u8]) -> Vec<u8> {
        self.transfers.push(bytes.into());
        let mut reply = vec![0, 0xaa];
        reply.resize(bytes.len(), 0);
        reply
    }
}

/// The transfers of a remove, a rename, a read and a write.
fn recorded_series() -> [Vec<Vec<u8>>; 4] {
    let mut remove = Recorder::default();
    remove.with_paths(code::REMOVE, &["a"]);

    let mut rename = Recorder::default();
    rename.with_paths(code::RENAME, &["a", "b"]);

    let mut read = Recorder::default();
    read.command(code::READ, &[&[0, 1, 0, 0, 9, 0]], 10);
    read.receive(600);

    let mut write = Recorder::default();
    write.command(code::WRITE, &[&[0, 1, 0, 0, 1, 7]], 10);
    for length in [2, 256, 7, 2] {
        write.listen(length);
    }
    [remove, rename, read, write].map(|recorder| recorder.transfers)
}

#[test]
fn any_series_that_is_cut_off_anywhere_is_harmless() {
    let ping = b"\x8b\x01\xff\0\0\0\0";
    for series in recorded_series() {
        for mut ps2 in on_every_link(false) {
            ps2.rig().root.put("a", &noise(1, 4096));
            let handle = ps2.open("a", BOTH).unwrap();
            for cut in 1..series.len() {
                for bytes in &series[..cut] {
                    ps2.transfer(bytes);
                }
                // The driver pings up to six times.
                assert!((0..6).any(|_| ps2.transfer(ping)[1] == 0xaa));
                assert_eq!(ps2.read_sectors(handle, 0, 2), Some(noise(1, 4096)));
                assert_eq!(ps2.rig().root.files(), ["a"]);
            }
        }
    }
}

#[test]
fn random_transfers_never_stop_the_device() {
    for mut ps2 in on_every_link(true) {
        let mut random = fastrand::Rng::with_seed(3);
        ps2.rig().root.put("a", &noise(1, 5000));
        for _ in 0..5000 {
            let length = [1, 2, 3, 4, 5, 10, 11, 14, 22, 42, 255, 256, 300][random.usize(..13)];
            let mut bytes: Vec<u8> = (0..length)
                .map(|_| [0, 1, 2, 0xff, b'a', random.u8(..)][random.usize(..6)])
                .collect();
            // Half of them start like a command.
            let command = [0x8b, random.u8(..0x59)];
            if random.usize(..2) == 1 {
                for (place, byte) in bytes.iter_mut().zip(command) {
                    *place = byte;
                }
            }
            assert_eq!(ps2.transfer(&bytes).len(), length);
            if random.u8(..50) == 0 {
                ps2.transfer(&[0x81; 300]);
                ps2.open("a", READ);
            }
        }
        ps2.transfer(&[0x81; 300]);
        assert_eq!(ps2.size_of("a"), Some(5000));
    }
}

#[test]
fn a_game_id_raises_an_event_and_shows_in_the_status() {
    for mut ps2 in on_every_link(false) {
        ps2.set_game("SLUS_203.70");
        ps2.idle();
        let event = ps2.rig().take_events().remove(0);
        assert_eq!(event.name, "mmce.game");
        assert_eq!(event.fields, json!({ "id": "SLUS_203.70" }));
        assert_eq!(ps2.rig().status("game"), json!("SLUS_203.70"));
    }
}

#[test]
fn a_replacement_whose_write_the_console_gave_up_is_dropped() {
    for mut ps2 in on_every_link(false) {
        ps2.rig().root.put("a.cfg", b"old");
        let handle = ps2.open("a.cfg", WRITE | TRUNCATE).unwrap();
        assert_eq!(ps2.write(handle, b"start"), Some(5));
        ps2.command(code::WRITE, &[&[0, handle], &9_u32.to_be_bytes()], 10);
        assert!(!ps2.close(handle));
        assert_eq!(ps2.rig().root.get("a.cfg").unwrap(), b"old");
    }
}

#[test]
fn half_a_raw_frame_waits_on_tcp_and_is_dropped_on_a_serial_line() {
    let ping = b"\x07\0\x8b\x01\xff\0\0\0\0";
    for (link, rest) in [(LinkKind::Tcp, &ping[3..]), (LinkKind::Serial, &ping[..])] {
        let mut rig = Rig::new(&PLUGIN)
            .link(link)
            .option("framing", "sio2")
            .start();
        rig.send(&ping[..3]);
        rig.expect_silence(Duration::from_secs(60));
        rig.send(rest);
        assert_eq!(rig.take().len(), 7);
    }
}
