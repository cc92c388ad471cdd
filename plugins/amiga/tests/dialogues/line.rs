use crate::*;
use retrohost_plugin_api::LinkKind;
use retrohost_plugin_api::testkit::Noise;

#[test]
fn no_single_fault_in_any_reply_costs_data_or_doubles_a_request() {
    let faults: [fn(&mut Vec<u8>); 7] = [
        |reply| drop(reply.drain(..4)),
        |reply| reply[1] ^= 1,
        |reply| drop(reply.splice(..0, *b"\xff\0P")),
        |reply| reply[6] ^= 1,
        |reply| *reply.last_mut().unwrap() ^= 1,
        |reply| _ = reply.pop(),
        |reply| (reply[0], reply[9]) = (0, !reply[9]),
    ];
    let fetch = |is_fts4, at: usize, fault: fn(&mut Vec<u8>)| {
        let (mut desk, data) = (desk(is_fts4, &[]), b"PkOkPkRs".repeat(150));
        desk.amiga.add("file", &data);
        let mut replies = 0;
        let outcome = desk.call_with("get|DH0:file|copy", |_, reply| {
            replies += 1;
            if replies == at && reply.len() > 4 {
                fault(reply);
            }
        });
        assert_eq!(
            (outcome.map(drop), desk.rig.root.get("copy")),
            (Ok(()), Some(data)),
            "reply {at}"
        );
        desk.amiga.requests
    };
    for is_fts4 in [false, true] {
        let clean = fetch(is_fts4, 0, |_| ());
        for (number, fault) in faults.into_iter().enumerate() {
            (1..clean.len() + 4).for_each(|at| {
                assert_eq!(
                    fetch(is_fts4, at, fault),
                    clean,
                    "fault {number} in reply {at}"
                )
            });
        }
    }
}

#[test]
fn on_a_noisy_line_a_copy_is_right_or_reported() {
    let (mut successes, seeds) = (0, retrohost_harness::seeds(20));
    for seed in 0..seeds {
        let (mut desk, data) = (desk(seed % 2 == 0, &[]), noise(seed, 20_000));
        desk.rig.root.put("file", &data);
        desk.rig.set_noise(Some(Noise::new(seed, 5000)));
        if ["put|file|DH0:file", "get|DH0:file|copy"]
            .iter()
            .all(|line| desk.call_with(line, |_, _| ()).is_ok())
        {
            assert!(desk.data("file") == data && desk.rig.root.get("copy") == Some(data));
            successes += 1;
        }
    }
    assert!(successes >= seeds * 9 / 10, "only {successes} got through");
}

#[test]
fn a_slow_reply_is_waited_for_and_never_asked_for_twice() {
    let mut desk = desk(false, &[]);
    let outcome = desk.call_with("volumes", |desk, reply| {
        if reply.len() > 4 {
            desk.rig.send(&reply.drain(..4).collect::<Vec<_>>());
            desk.rig.expect_silence(Duration::from_secs(29));
        }
    });
    assert_eq!(outcome.unwrap()[0]["path"], "DH0:");
}

#[test]
fn a_silent_or_babbling_amiga_gets_a_message_about_cable_baud_and_server() {
    for babble in [&b""[..], b"\xf8\x00\x80"] {
        let mut rig = Rig::new(&PLUGIN).start();
        rig.begin_call("volumes", &[]);
        (0..300).for_each(|_| {
            rig.send(babble);
            rig.advance(Duration::from_millis(100));
        });
        let error = rig.answer().unwrap().unwrap_err().to_string();
        ["does not answer", "cable", "19200", "AExplorer"]
            .iter()
            .for_each(|word| assert_has(&error, word));
    }
}

#[test]
fn waiting_for_a_silent_amiga_can_be_cancelled() {
    let mut rig = Rig::new(&PLUGIN).start();
    rig.begin_call("volumes", &[]);
    rig.cancel_call();
    rig.advance(Duration::from_secs(4));
    assert!(rig.answer().unwrap().unwrap_err().is(ErrorKind::Cancelled));
}

#[test]
fn on_tcp_a_stale_connection_is_replaced_and_a_pause_in_a_frame_is_no_fault() {
    let (mut desk, mut is_stale) = (
        Desk {
            rig: Rig::new(&PLUGIN).link(LinkKind::Tcp).start(),
            amiga: Amiga::new(false),
        },
        true,
    );
    let outcome = desk.call_with("volumes", |desk, reply| {
        if std::mem::take(&mut is_stale) {
            reply.clear();
            desk.rig.reconnect();
        }
        while reply.len() > 9 {
            desk.rig.send(&reply.drain(..9).collect::<Vec<_>>());
            desk.rig.expect_silence(Duration::from_millis(900));
        }
    });
    assert_eq!(outcome.unwrap()[0]["path"], "DH0:");
}

#[test]
fn an_acknowledgement_that_was_meant_for_a_killed_client_is_not_trusted() {
    let mut desk = desk(true, &[]);
    let mut is_first = true;
    let outcome = desk.call_with("volumes", |desk, reply| {
        // FTS4 answers the last request of the other client, and takes our greeting for a damaged frame.
        if std::mem::take(&mut is_first) {
            desk.rig.send(&[b"PkOk", &frame(NEXT, &[])[..]].concat());
            desk.rig.advance(Duration::from_secs(1));
            *reply = b"PkRs".into();
        }
    });
    assert_eq!(outcome.unwrap()[0]["path"], "Work:");
    assert!(desk.rig.elapsed() < Duration::from_secs(5));
}
