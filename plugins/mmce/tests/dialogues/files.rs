use crate::*;

#[test]
fn reads_writes_and_seeks_on_two_handles_agree_with_a_model() {
    for mut ps2 in every_way(false) {
        let (mut model, mut random, mut positions) =
            (noise(1, 60_000), fastrand::Rng::with_seed(2), [0_usize; 2]);
        ps2.rig().root.put("VMC/card.bin", &model);
        let handles =
            ["/vmc/CARD.BIN", "\\VMC\\..//VMC/card.bin"].map(|path| ps2.open(path, BOTH).unwrap());
        for step in 0..200 {
            let (which, size) = (
                random.usize(..2),
                [0, 1, 255, 256, 257, 4096, 4097, 20_000][random.usize(..8)],
            );
            let (handle, at) = (handles[which], &mut positions[which]);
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
                    let (first, count) = (random.usize(..40), size / 2048);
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
    for mut ps2 in every_way(false) {
        assert_eq!(
            ["/Art/x", "/ART"].map(|path| ps2.with_paths(0x47, &[path])),
            [0, 0]
        );
        for (flags, count) in [
            (WRITE | CREATE | EXCLUSIVE, Some(2)),
            (WRITE | CREATE | EXCLUSIVE, None),
            (WRITE | APPEND, Some(2)),
            (0xff, None),
        ] {
            assert_eq!(
                ps2.open("/art/Ü.png", flags)
                    .and_then(|handle| ps2.write(handle, b"ab").filter(|_| ps2.close(handle))),
                count
            );
        }
        assert_eq!(
            (ps2.size_of("/ART/Ü.PNG"), ps2.size_of("/../Art")),
            (Some(4), None)
        );
        assert_eq!(
            [["/art/Ü.png", "/art/X"], ["/art/x", "/art/X"]]
                .map(|paths| ps2.with_paths(0x4e, &paths)),
            [1, 0]
        );
        assert_eq!(ps2.list("art/"), ["X", "Ü.png"]);
        let cut_short = format!("/art/Ü.png{}", "x".repeat(255));
        let removals = [
            (0x48, "/art"),
            (0x46, &cut_short),
            (0x46, "/art/Ü.png"),
            (0x48, "/art/x"),
            (0x48, "/art"),
            (0x48, "/"),
        ];
        assert_eq!(
            removals.map(|(code, path)| ps2.with_paths(code, &[path])),
            [1, 1, 0, 0, 0, 1]
        );
    }
}

#[test]
fn a_replacement_takes_effect_only_with_its_close() {
    for mut ps2 in every_way(false) {
        ps2.rig().root.put("a.cfg", b"old");
        for (is_closed, wanted) in [(false, b"old"), (true, b"new")] {
            let handle = ps2.open("a.cfg", WRITE | TRUNCATE).unwrap();
            ps2.write(handle, b"new");
            (!is_closed).then(|| ps2.command(0x09, &[], 5));
            assert_eq!(
                (ps2.close(handle), ps2.rig().root.get("a.cfg").unwrap()),
                (is_closed, wanted.into())
            );
        }
    }
}

#[test]
fn a_replacement_that_has_missed_a_write_is_dropped_and_an_open_one_cannot_be_moved() {
    for mut ps2 in every_way(false) {
        ps2.rig().root.put("a.cfg", b"old");
        let handle = ps2.open("a.cfg", WRITE | TRUNCATE).unwrap();
        assert_eq!(
            (
                ps2.with_paths(0x4e, &["a.cfg", "b"]),
                ps2.with_paths(0x46, &["a.cfg"])
            ),
            (1, 1)
        );
        ps2.seek(handle, 32 << 30, 0);
        assert_eq!(
            (ps2.write(handle, b"x"), ps2.close(handle)),
            (Some(0), false)
        );
        assert_eq!(ps2.rig().root.get("a.cfg").unwrap(), b"old");
    }
}

#[test]
fn a_full_disk_shows_in_the_count_and_a_read_only_session_changes_nothing() {
    for (mut full, mut locked) in every_way(false).into_iter().zip(every_way(true)) {
        let handle = full.open("a", WRITE | CREATE).unwrap();
        full.rig().root.fail_writes(Some(ErrorKind::Full));
        assert_eq!(
            (full.write(handle, &[1; 9000]), full.seek(handle, 0, 1)),
            (Some(0), 0)
        );

        locked.rig().root.put("DVD/a", b"x");
        assert_eq!(
            [("DVD/a", BOTH), ("b", READ | CREATE), ("DVD/a", READ)]
                .map(|(path, flags)| locked.open(path, flags)),
            [None, None, Some(1)]
        );
        assert_eq!(
            [(0x47, "DVD"), (0x47, "CD"), (0x46, "DVD/a")]
                .map(|(code, path)| locked.with_paths(code, &[path])),
            [0, 1, 1]
        );
        assert_eq!(
            (
                locked.with_paths(0x4e, &["DVD", "CD"]),
                locked.rig().root.files()
            ),
            (1, vec!["DVD/a".into()])
        );
    }
}

#[test]
fn there_are_249_handles_and_a_reset_frees_them() {
    for mut ps2 in every_way(false) {
        ps2.rig().root.put("a", b"x");
        for _ in 0..2 {
            assert_eq!(
                std::iter::from_fn(|| ps2.open("a", READ)).collect::<Vec<_>>(),
                (1..=249).collect::<Vec<_>>()
            );
            ps2.command(0x09, &[], 5);
        }
    }
}

#[test]
fn any_series_that_is_cut_off_anywhere_is_harmless() {
    struct Script(Vec<Vec<u8>>);
    impl Console for Script {
        fn transfer(&mut self, bytes: &[u8]) -> Vec<u8> {
            self.0.push(bytes.into());
            [0, 0xaa]
                .into_iter()
                .chain([0; 256])
                .take(bytes.len())
                .collect()
        }
    }
    let jobs: [fn(&mut Script); 4] = [
        |ps2| _ = ps2.with_paths(0x46, &["a"]),
        |ps2| _ = ps2.with_paths(0x4e, &["a", "b"]),
        |ps2| {
            _ = ps2
                .command(0x42, &[&[0, 1, 0, 0, 9, 0]], 10)
                .pop()
                .map(|_| ps2.receive(600))
        },
        |ps2| {
            _ = ps2
                .command(0x43, &[&[0, 1, 0, 0, 1, 7]], 10)
                .pop()
                .map(|_| [2, 256, 7, 2].map(|length| ps2.listen(length)))
        },
    ];
    for (mut ps2, job) in jobs
        .into_iter()
        .flat_map(|job| every_way(false).map(|ps2| (ps2, job)))
    {
        let mut script = Script(Vec::new());
        job(&mut script);
        ps2.rig().root.put("a", &noise(1, 4096));
        let handle = ps2.open("a", BOTH).unwrap();
        for cut in 1..script.0.len() {
            script.0[..cut]
                .iter()
                .for_each(|bytes| drop(ps2.transfer(bytes)));
            assert!((0..6).any(|_| ps2.transfer(b"\x8b\x01\xff\0\0\0\0")[1] == 0xaa));
            assert_eq!(
                (ps2.read_sectors(handle, 0, 2), ps2.rig().root.files()),
                (Some(noise(1, 4096)), vec!["a".into()])
            );
        }
    }
}

#[test]
fn random_transfers_never_stop_the_device() {
    for mut ps2 in every_way(true) {
        let mut random = fastrand::Rng::with_seed(3);
        ps2.rig().root.put("a", &noise(1, 5000));
        for _ in 0..5000 {
            let length = [1, 2, 3, 4, 5, 10, 11, 14, 22, 42, 255, 256, 300][random.usize(..13)];
            let mut bytes: Vec<u8> = (0..length)
                .map(|_| [0, 1, 2, 0xff, b'a', random.u8(..)][random.usize(..6)])
                .collect();
            bytes
                .iter_mut()
                .zip([0x8b, random.u8(..0x59)])
                .take(random.usize(..2) * 2)
                .for_each(|(byte, start)| *byte = start);
            assert_eq!(ps2.transfer(&bytes).len(), length);
            (random.u8(..50) == 0).then(|| (ps2.transfer(&[0x81; 300]), ps2.open("a", READ)));
        }
        ps2.transfer(&[0x81; 300]);
        assert_eq!(ps2.size_of("a"), Some(5000));
    }
}

#[test]
fn a_game_id_raises_an_event_and_shows_in_the_status() {
    for mut ps2 in every_way(false) {
        ps2.set_game("SLUS_203.70");
        ps2.rest();
        let event = ps2.rig().take_events().remove(0);
        assert_eq!(
            (event.name.as_str(), event.fields, ps2.rig().status("game")),
            (
                "mmce.game",
                json!({ "id": "SLUS_203.70" }),
                json!("SLUS_203.70")
            )
        );
    }
}

#[test]
fn a_replacement_whose_write_the_console_gave_up_is_dropped() {
    for mut ps2 in every_way(false) {
        ps2.rig().root.put("a.cfg", b"old");
        let handle = ps2.open("a.cfg", WRITE | TRUNCATE).unwrap();
        assert_eq!(ps2.write(handle, b"start"), Some(5));
        ps2.command(0x43, &[&[0, handle], &9_u32.to_be_bytes()], 10);
        assert_eq!(
            (ps2.close(handle), ps2.rig().root.get("a.cfg").unwrap()),
            (false, b"old".to_vec())
        );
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
