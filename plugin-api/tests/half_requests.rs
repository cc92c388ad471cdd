//! A plugin that only uses `?` is never left with half a request, and cannot starve its host.

use retrohost_plugin_api::testkit::Rig;
use retrohost_plugin_api::{
    Call, Description, Host, Method, Protocol, Result, Value, export_plugin,
};
use std::time::Duration;

const SECOND: Duration = Duration::from_secs(1);

/// Echoes requests of four bytes. Those that start with `?` it only peeks at until they are whole.
struct Echo;

export_plugin!("echo", Echo);

impl Protocol for Echo {
    fn describe() -> Description {
        Description::new("Echoes")
            .method(Method::new("ask", "Reads a reply"))
            .method(Method::new("rest", "Nothing"))
    }

    fn start(_: &mut Host) -> Result<Self> {
        Ok(Self)
    }

    fn serve(&mut self, host: &mut Host) -> Result<()> {
        if let [b'?'] | [b'?', _] | [b'?', _, _] = host.link.peek(4, Duration::ZERO)? {
            return Ok(());
        }
        let request: [u8; 4] = host.link.read_array(SECOND)?;
        host.link.send(&request)
    }

    fn call(&mut self, host: &mut Host, call: &Call) -> Result<Value> {
        if call.method == "ask" {
            host.link.read(4, SECOND)?;
        }
        Ok(Value::Null)
    }
}

#[test]
fn half_a_request_is_discarded_after_its_timeout() {
    let mut rig = Rig::new(&PLUGIN).start();
    rig.send(b"ab");
    rig.expect_silence(SECOND * 2);
    rig.send(b"1234");
    rig.expect(b"1234");
    assert_eq!(rig.discarded(), 2);
}

#[test]
fn half_a_reply_to_a_failed_call_is_not_served_as_a_request() {
    let mut rig = Rig::new(&PLUGIN).start();
    rig.begin_call("ask", &[]);
    rig.send(b"ab");
    rig.advance(SECOND);
    assert!(rig.answer().unwrap().is_err());
    rig.send(b"1234");
    rig.expect(b"1234");
}

#[test]
fn input_that_a_plugin_leaves_unread_holds_up_no_call_and_ends_with_its_connection() {
    let mut rig = Rig::new(&PLUGIN).start();
    rig.send(b"?a");
    rig.begin_call("rest", &[]);
    assert_eq!(rig.answer(), Some(Ok(Value::Null)));
    rig.send(b"bc?d");
    rig.expect(b"?abc");
    rig.reconnect();
    rig.send(b"1234");
    rig.expect(b"1234");
}
