//! Faults on the link: damaged, lost, late and stale frames.

use crate::*;
use retrohost_plugin_api::LinkKind;
use retrohost_plugin_api::testkit::Noise;

const ACK_SIZE: usize = 4;

/// Damages a reply, which is an acknowledgement and then a frame.
type Fault = fn(&mut Vec<u8>);

/// Fetches a file with `fault` in one reply, counted from 1. Returns the requests that were run.
fn fetch_with_fault(is_fts4: bool, faulty_reply: usize, fault: Fault) -> Vec<u16> {
    let mut fixture = connect(is_fts4, &[]);
    let data = b"PkOkPkRs".repeat(150);
    fixture.amiga.add("file", &data);
    let mut replies = 0;
    let outcome = fixture.call_with("get|DH0:file|copy", |_, reply| {
        replies += 1;
        if replies == faulty_reply && reply.len() > ACK_SIZE {
            fault(reply);
        }
    });
    assert_eq!(outcome.err(), None, "reply {faulty_reply}");
    assert_eq!(
        fixture.rig.root.get("copy"),
        Some(data),
        "reply {faulty_reply}"
    );
    fixture.amiga.requests
}

#[test]
fn no_single_fault_in_any_reply_costs_data_or_doubles_a_request() {
    let faults: [(&str, Fault); 7] = [
        ("lost ack", |reply| drop(reply.drain(..ACK_SIZE))),
        ("damaged ack", |reply| reply[1] ^= 1),
        ("junk first", |reply| drop(reply.splice(..0, *b"\xff\0P"))),
        ("damaged header", |reply| reply[6] ^= 1),
        ("damaged CRC", |reply| *reply.last_mut().unwrap() ^= 1),
        ("lost last byte", |reply| reply.truncate(reply.len() - 1)),
        ("damaged ack and header", |reply| {
            reply[0] = 0;
            reply[9] = !reply[9];
        }),
    ];
    for is_fts4 in [false, true] {
        let clean = fetch_with_fault(is_fts4, 0, |_| ());
        for (name, fault) in faults {
            for reply in 1..clean.len() + 4 {
                let requests = fetch_with_fault(is_fts4, reply, fault);
                assert_eq!(requests, clean, "{name} in reply {reply}");
            }
        }
    }
}

#[test]
fn on_a_noisy_line_a_copy_is_right_or_reported() {
    let seeds = retrohost_harness::seeds(20);
    let mut successes = 0;
    for seed in 0..seeds {
        let mut fixture = connect(seed % 2 == 0, &[]);
        let data = noise(seed, 20_000);
        fixture.rig.root.put("file", &data);
        fixture.rig.set_noise(Some(Noise::new(seed, 5000)));
        if fixture.call_with("put|file|DH0:file", |_, _| ()).is_ok()
            && fixture.call_with("get|DH0:file|copy", |_, _| ()).is_ok()
        {
            assert!(fixture.data("file") == data && fixture.rig.root.get("copy") == Some(data));
            successes += 1;
        }
    }
    assert!(successes >= seeds * 9 / 10, "only {successes} got through");
}

#[test]
fn a_slow_reply_is_waited_for_and_never_asked_for_twice() {
    let mut fixture = connect(false, &[]);
    let outcome = fixture.call_with("volumes", |fixture, reply| {
        if reply.len() > ACK_SIZE {
            fixture
                .rig
                .send(&reply.drain(..ACK_SIZE).collect::<Vec<_>>());
            fixture.rig.expect_silence(Duration::from_secs(29));
        }
    });
    assert_eq!(outcome.unwrap()[0]["path"], "DH0:");
}

#[test]
fn a_silent_or_babbling_amiga_gets_a_message_about_cable_baud_and_server() {
    for babble in [&b""[..], b"\xf8\x00\x80"] {
        let mut rig = Rig::new(&PLUGIN).start();
        rig.begin_call("volumes", &[]);
        for _ in 0..300 {
            rig.send(babble);
            rig.advance(Duration::from_millis(100));
        }
        let error = rig.answer().unwrap().unwrap_err().to_string();
        for word in ["does not answer", "cable", "19200", "AExplorer"] {
            assert_has(&error, word);
        }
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
    let mut fixture = Fixture {
        rig: Rig::new(&PLUGIN).link(LinkKind::Tcp).start(),
        amiga: Amiga::new(false),
    };
    let mut is_stale = true;
    let outcome = fixture.call_with("volumes", |fixture, reply| {
        if std::mem::take(&mut is_stale) {
            reply.clear();
            fixture.rig.reconnect();
        }
        while reply.len() > 9 {
            fixture.rig.send(&reply.drain(..9).collect::<Vec<_>>());
            fixture.rig.expect_silence(Duration::from_millis(900));
        }
    });
    assert_eq!(outcome.unwrap()[0]["path"], "DH0:");
}

#[test]
fn an_acknowledgement_that_was_meant_for_a_killed_client_is_not_trusted() {
    let mut fixture = connect(true, &[]);
    let mut is_first = true;
    let outcome = fixture.call_with("volumes", |fixture, reply| {
        // FTS4 answers the other client's last request, and takes our greeting for a damaged frame.
        if std::mem::take(&mut is_first) {
            fixture.rig.send(&[b"PkOk", &frame(NEXT, &[])[..]].concat());
            fixture.rig.advance(Duration::from_secs(1));
            *reply = b"PkRs".into();
        }
    });
    assert_eq!(outcome.unwrap()[0]["path"], "Work:");
    assert!(fixture.rig.elapsed() < Duration::from_secs(5));
}
