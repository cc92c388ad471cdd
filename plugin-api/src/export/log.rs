//! Forwards a loaded library's `tracing` events and panic messages to the host.
//!
//! Each library has its own copy of tracing's globals, so without this its events would vanish.

use crate::abi::LogSink;
use crate::boundary::{self, contain};
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Metadata, Subscriber};

pub(super) extern "C" fn init(sink: LogSink) {
    // There is nowhere to report a failure to set up reporting.
    let _ = contain(|| {
        if tracing::subscriber::set_global_default(Forwarder(sink)).is_ok() {
            std::panic::set_hook(Box::new(|panic| tracing::error!("{panic}")));
        }
        Ok(())
    });
}

struct Forwarder(LogSink);

impl Subscriber for Forwarder {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_event() && boundary::level_number(*metadata.level()) <= self.0.max_level
    }

    fn event(&self, event: &Event<'_>) {
        let level = boundary::level_number(*event.metadata().level());
        (self.0.write)(level, boundary::event_text(event).as_str().into());
    }

    // Spans are never enabled: the host names the session.
    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }
    fn record(&self, _: &Id, _: &Record<'_>) {}
    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn enter(&self, _: &Id) {}
    fn exit(&self, _: &Id) {}
}
