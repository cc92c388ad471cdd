//! The trait that a plugin implements, and the loop that drives it.

use crate::abi::{HostBox, wake};
use crate::{Call, Description, Error, ErrorKind, Host, ImageFormat, Result};
use serde_json::Value;
use std::time::Duration;

/// One protocol. A value of it is one session's state, and outlives connections.
///
/// From any method, errors of kind `Timeout` and `Disconnected` end the exchange and discard the
/// input that is buffered, so that half a request is never taken for a new one. Other errors, and
/// panics, restart the session after a pause. The errors of [`call`](Self::call) go to the caller
/// instead.
pub trait Protocol: Sized {
    /// The image formats that the plugin knows.
    const FORMATS: &'static [&'static dyn ImageFormat] = &[];

    /// Options, methods, events, drives and link defaults.
    fn describe() -> Description;

    /// Begins a session. The machine need not be connected yet.
    fn start(host: &mut Host) -> Result<Self>;

    /// Input is waiting: read one request and answer it. By default, input is discarded.
    fn serve(&mut self, host: &mut Host) -> Result<()> {
        host.link.discard_until_quiet(Duration::ZERO).map(drop)
    }

    /// Carries out a declared method. Its arguments have been checked.
    fn call(&mut self, _host: &mut Host, call: &Call) -> Result<Value> {
        Err(Error::new(
            ErrorKind::Unsupported,
            format!("`{}` is declared but not written", call.method),
        ))
    }

    /// A connection has begun, or the port has been opened.
    fn connected(&mut self, _host: &mut Host) -> Result<()> {
        Ok(())
    }

    /// The connection has ended.
    fn disconnected(&mut self, _host: &mut Host) -> Result<()> {
        Ok(())
    }

    /// The time set by [`Host::set_alarm`] has come.
    fn alarm(&mut self, _host: &mut Host) -> Result<()> {
        Ok(())
    }

    /// The session is ending in good order, or making way for a newer plugin. Files and the link
    /// still work for a moment, or for the plugin's [`stop_grace`](Description::stop_grace). A
    /// crash or a power cut gives no such notice.
    fn stop(&mut self, _host: &mut Host) -> Result<()> {
        Ok(())
    }
}

/// Runs a session until the host stops it.
pub(crate) fn run<P: Protocol>(raw: HostBox) -> Result<()> {
    match serve_until_stopped::<P>(raw) {
        Err(error) if error.is(ErrorKind::Stopped) => Ok(()),
        outcome => outcome,
    }
}

fn serve_until_stopped<P: Protocol>(raw: HostBox) -> Result<()> {
    let mut host = Host::new(raw)?;
    let mut protocol = P::start(&mut host)?;
    loop {
        match step(&mut protocol, &mut host) {
            Ok(()) => {}
            Err(error) if error.is(ErrorKind::Stopped) => return protocol.stop(&mut host),
            Err(error) if ends_exchange(&error) => {
                tracing::debug!("exchange ended: {error}");
                host.link.discard(usize::MAX)?;
            }
            Err(error) => return Err(error),
        }
    }
}

fn ends_exchange(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::Timeout | ErrorKind::Disconnected)
}

fn step<P: Protocol>(protocol: &mut P, host: &mut Host) -> Result<()> {
    match host.wait()? {
        wake::INPUT => protocol.serve(host),
        wake::CALL => {
            let call = host.take_call()?;
            let result = protocol.call(host, &call);
            if result.is_err() {
                // What is left is part of a reply that the call never finished reading.
                host.link.consume(usize::MAX);
            }
            host.finish_call(result)
        }
        wake::CONNECTED => protocol.connected(host),
        wake::DISCONNECTED => protocol.disconnected(host),
        wake::TIMEOUT => protocol.alarm(host),
        _ => Ok(()),
    }
}
