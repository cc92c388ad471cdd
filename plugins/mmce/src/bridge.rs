//! The host's end of the line to an adapter.

use crate::files::Files;
use crate::saved::SavedFiles;
use retrohost_mmce_bridge::frame::{FRAMING, HEADER, MAX_FRAME, Start};
use retrohost_mmce_bridge::message::{self, DONE, FAILED};
use retrohost_mmce_core::{BLOCK, Failed, Request};
use retrohost_plugin_api::{Host, Result, Value, json};
use std::time::Duration;
use tracing::warn;

/// After this much silence an incomplete frame is dropped. That is before the adapter repeats it.
const GAP: Duration = Duration::from_millis(50);
/// A menu opens hundreds of covers for a moment each, and those are not worth a write to storage.
const SAVE_AFTER: Duration = Duration::from_secs(1);

struct CachedReply {
    id: u32,
    frame: Vec<u8>,
}

pub struct Server {
    files: Files,
    reply: [u8; MAX_FRAME],
    /// The reply to the latest request that is not safe to do twice.
    latest: Option<CachedReply>,
    saved: SavedFiles,
    is_save_pending: bool,
    adapter_version: u8,
}

impl Server {
    /// Takes over the files that the console had open, since a game never opens them again.
    pub fn new(host: &Host, mut files: Files) -> Self {
        let saved = SavedFiles::load(&host.state);
        files.table.restore(saved.files());
        Self {
            files,
            reply: [0; MAX_FRAME],
            latest: None,
            saved,
            is_save_pending: false,
            adapter_version: FRAMING.version,
        }
    }

    pub fn serve(&mut self, host: &mut Host) -> Result<()> {
        host.link.peek(1, Duration::ZERO)?;
        let (size, is_urgent, reply) = match FRAMING.parse(host.link.buffered()) {
            Start::Junk(count) => return host.link.discard(count),
            Start::Incomplete(needed) => {
                let stops_short = host.link.peek(needed, GAP)?.len() < needed;
                // Only the first byte goes, since another frame may start inside this one.
                let junk = usize::from(stops_short);
                return host.link.discard(junk);
            }
            // A reply, such as an echo of our own, gets no answer.
            Start::Frame(frame) if frame.kind >= DONE => return host.link.discard(frame.size()),
            Start::Frame(frame) => {
                self.check_version(host, frame.version)?;
                let request = message::decode(frame);
                // By the time that a game sends its id or writes, it has opened all that it ever
                // will.
                let is_urgent = matches!(request, Some(Request::Game(_) | Request::Write(..)));
                (frame.size(), is_urgent, self.answer(frame.id, request))
            }
        };
        host.link.consume(size);
        if self.files.table.take_change() && !self.is_save_pending {
            self.is_save_pending = true;
            host.set_alarm(Some(SAVE_AFTER));
        }
        if is_urgent && self.is_save_pending {
            // The alarm syncs it, so that a write does not wait for two syncs.
            self.saved.update(&host.state, self.files.table.to_save());
        }
        host.link.send(&reply)
    }

    /// Returns the reply's frame. `request` is `None` if it was not understood.
    fn answer(&mut self, id: u32, request: Option<Request<'_>>) -> Vec<u8> {
        if let Some(latest) = &self.latest
            && latest.id == id
        {
            return latest.frame.clone();
        }
        let max_length = match request {
            Some(Request::Read(_, _, wanted)) => wanted as usize,
            _ => BLOCK,
        };
        let outcome = match request {
            Some(request) => self
                .files
                .execute(request, &mut self.reply[HEADER..][..max_length]),
            None => Err(Failed),
        };
        let frame = match outcome {
            Ok(length) => FRAMING.seal(&mut self.reply, DONE, id, length),
            Err(Failed) => FRAMING.seal(&mut self.reply, FAILED, id, 0),
        };
        if !matches!(request, Some(Request::Read(..))) {
            self.latest = Some(CachedReply {
                id,
                frame: frame.to_vec(),
            });
        }
        frame.to_vec()
    }

    /// Reports a mismatch, or its end, whenever the adapter's version changes.
    fn check_version(&mut self, host: &Host, version: u8) -> Result<()> {
        if version == self.adapter_version {
            return Ok(());
        }
        self.adapter_version = version;
        if version == FRAMING.version {
            return host.events.set_status("problem", Value::Null);
        }
        let problem = format!(
            "the adapter speaks version {version}, and this plugin {}; update the older of the two",
            FRAMING.version
        );
        warn!("{problem}");
        host.events.set_status("problem", json!(problem))
    }

    /// Stores the list of open files durably, if it has changed. After a failure the save stays
    /// pending.
    pub fn save(&mut self, host: &Host) {
        if self.is_save_pending {
            self.saved.update(&host.state, self.files.table.to_save());
            self.is_save_pending = !self.saved.sync();
        }
    }
}
