//! What only an adapter has: restarts of the daemon, lost frames and reading ahead.

use crate::*;

fn adapter() -> Ps2 {
    let mut ps2 = Ps2::with_adapter(Rig::new(&PLUGIN), None);
    for name in ["game.iso", "card.bin", "a.cfg"] {
        ps2.rig().root.put(name, &noise(1, 64 * 2048));
    }
    ps2
}

/// Nothing is stored on the way out, and three seconds of requests are lost.
fn crash(ps2: &mut Ps2) {
    let mut rig = ps2.usb().rig.take().unwrap();
    rig.state.fail_writes(Some(ErrorKind::Other));
    rig.stop().unwrap();
    rig.state.fail_writes(None);
    ps2.usb().rig = Some(rig.start());
    ps2.usb().requests_to_lose = 30;
}

#[test]
fn a_game_goes_on_across_a_crash_but_half_a_replacement_does_not() {
    let mut ps2 = adapter();
    let disc = ps2.open("game.iso", READ).unwrap();
    let card = ps2.open("card.bin", BOTH).unwrap();
    let settings = ps2.open("a.cfg", WRITE | TRUNCATE).unwrap();
    ps2.set_game("SLUS_203.70");
    for first in [0, 16, 32] {
        assert!(
            ps2.read_sectors(disc, first, 16).unwrap()
                == noise(1, 64 * 2048)[first as usize * 2048..][..16 * 2048]
        );
        crash(&mut ps2);
    }
    assert_eq!(ps2.write(card, b"saved"), Some(5));
    assert_eq!(ps2.write(settings, b"half"), Some(0));
    assert!(!ps2.close(settings));
    let root = &ps2.rig().root;
    assert!(root.get("card.bin").unwrap().starts_with(b"saved"));
    assert!(root.get("a.cfg") == Some(noise(1, 64 * 2048)));
}

#[test]
fn a_game_goes_on_across_the_upgrade_from_the_state_of_0_1_0() {
    let mut ps2 = adapter();
    let disc = ps2.open("game.iso", READ).unwrap();
    ps2.set_game("SLUS_203.70");
    ps2.read_sectors(disc, 8, 1).unwrap();
    // Format 2 has the same JSON, after a header in its second slot.
    let state = ps2.rig().state.clone();
    let slots = state.get("open-files.v2").unwrap();
    state.put(
        "open-files.v1.json",
        &slots[retrohost_plugin_api::Checkpoint::SLOT_SIZE + 16..],
    );
    state.remove("open-files.v2");
    for _ in 0..2 {
        crash(&mut ps2);
        assert_eq!(state.files(), ["open-files.v2"]);
    }
    assert!(ps2.read_sectors(disc, 0, 1).unwrap() == noise(1, 64 * 2048)[..2048]);
}

#[test]
fn a_handle_that_was_used_again_just_before_a_crash_never_gives_the_older_file() {
    let mut ps2 = adapter();
    let handle = ps2.open("game.iso", READ).unwrap();
    ps2.rig().advance(Duration::from_secs(1));
    ps2.close(handle);
    assert_eq!(ps2.open("card.bin", READ), Some(handle));
    crash(&mut ps2);
    assert_eq!(ps2.read(handle, 16), Some(vec![]));
}

#[test]
fn a_card_that_was_exchanged_while_the_daemon_was_down_is_not_written() {
    let mut ps2 = adapter();
    let card = ps2.open("card.bin", BOTH).unwrap();
    ps2.rig().advance(Duration::from_secs(1));
    crash(&mut ps2);
    ps2.rig().root.remove("card.bin");
    ps2.rig().root.put("card.bin", b"another");
    assert_eq!(ps2.write(card, b"page"), Some(0));
    assert!(ps2.close(card));
}

#[test]
fn a_request_whose_reply_is_lost_is_done_once() {
    let mut ps2 = adapter();
    ps2.idle();
    ps2.usb().replies_to_lose = 3;
    assert_eq!(ps2.with_paths(code::REMOVE, &["a.cfg"]), 0);
    assert_eq!(ps2.rig().take_events().len(), 1);
}

#[test]
fn without_a_host_the_adapter_still_answers_and_files_fail_in_the_end() {
    let mut ps2 = adapter();
    ps2.usb().requests_to_lose = usize::MAX;
    assert_eq!(ps2.command(code::PING, &[], 7)[3..6], [1, 0, 1]);
    ps2.command(code::RESET, &[], 5);
    ps2.set_game("X");
    assert_eq!(ps2.usb().requests, 0);
    assert_eq!(ps2.open("game.iso", READ), None);
}

#[test]
fn it_reads_ahead_only_while_the_console_streams() {
    let mut ps2 = adapter();
    let disc = ps2.open("game.iso", READ).unwrap();
    let requests = [20, 4, 6, 8].map(|first| {
        ps2.usb().requests = 0;
        ps2.read_sectors(disc, first, 2);
        ps2.usb().requests
    });
    assert_eq!(requests, [1, 1, 4, 1]);
}

#[test]
fn on_a_noisy_line_every_save_arrives_and_reads_back() {
    for seed in 0..retrohost_harness::seeds(4) {
        let mut ps2 = Ps2::with_adapter(Rig::new(&PLUGIN), Some(Noise::new(seed, 8000)));
        ps2.rig().root.put("card.bin", &[0; 4096]);
        let card = ps2.open("card.bin", BOTH).unwrap();
        for n in 0..20 {
            let save = retrohost_harness::noise((seed << 8) | n, 3000);
            assert_eq!(ps2.seek(card, 0, 0), 0);
            assert_eq!(ps2.write(card, &save), Some(3000));
            assert_eq!(ps2.seek(card, 0, 0), 0);
            assert!(ps2.rig().root.get("card.bin").unwrap().starts_with(&save));
            assert!(ps2.read(card, 3000) == Some(save));
        }
    }
}

#[test]
fn a_game_id_that_promises_too_many_bytes_is_not_acknowledged_for_ever() {
    let Ps2::Adapter(mut device) = adapter() else {
        panic!("not an adapter")
    };
    // The address, SET_GAME, a byte that is ignored, and the size.
    let header = [0x8b, 0x08, 0xff, 0xff];
    for byte in header.into_iter().chain([b'A'; 300]) {
        poll_once(device.exchange(byte)).unwrap();
    }
    assert!(!device.acknowledges());
}
