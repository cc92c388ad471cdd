//! The host's end of the line to an adapter.

use crate::library::Library;
use crate::saved::SavedFiles;
use retrohost_mmce_bridge::frame::{self, HEADER, MAX_FRAME, Start};
use retrohost_mmce_bridge::message::{self, DONE, FAILED};
use retrohost_mmce_core::{BLOCK, Request};
use retrohost_plugin_api::{Host, Result, Value, json};
use std::time::Duration;
use tracing::warn;

/// Ends a frame that stops short, before the adapter repeats it.
const GAP: Duration = Duration::from_millis(50);
/// A menu opens hundreds of covers for a moment each, and those are not worth a write to storage.
const SAVE_AFTER: Duration = Duration::from_secs(1);

pub struct Server {
    library: Library,
    reply: [u8; MAX_FRAME],
    /// The latest request that is not safe to do twice, and its reply.
    latest: (u32, Vec<u8>),
    saved: SavedFiles,
    will_save: bool,
    adapter_version: u8,
}

impl Server {
    /// Takes over the files that the console had open, since a game never opens them again.
    pub fn new(host: &Host, mut library: Library) -> Self {
        let saved = SavedFiles::load(&host.state);
        library.table.restore(saved.files());
        Self {
            library,
            reply: [0; MAX_FRAME],
            latest: (0, Vec::new()),
            saved,
            will_save: false,
            adapter_version: frame::FRAMING.version,
        }
    }

    pub fn serve(&mut self, host: &mut Host) -> Result<()> {
        host.link.peek(1, Duration::ZERO)?;
        let (size, is_urgent, reply) = match frame::FRAMING.parse(host.link.buffered()) {
            Start::Junk(count) => return host.link.discard(count),
            Start::Incomplete(needed) => {
                let stops_short = host.link.peek(needed, GAP)?.len() < needed;
                return host.link.discard(stops_short.into());
            }
            Start::Frame(frame) if frame.kind >= DONE => return host.link.discard(frame.size()),
            Start::Frame(frame) => {
                self.check_version(host, frame.version)?;
                let request = message::decode(frame);
                // By its first sign of life, a game has opened all that it ever will.
                let is_urgent = matches!(request, Some(Request::Game(_) | Request::Write(..)));
                (frame.size(), is_urgent, self.answer(frame.id, request))
            }
        };
        host.link.consume(size);
        if self.library.table.take_change() && !std::mem::replace(&mut self.will_save, true) {
            host.set_alarm(Some(SAVE_AFTER));
        }
        if is_urgent && self.will_save {
            // The alarm syncs it, so that a write does not wait for two syncs.
            self.saved.update(&host.state, self.library.table.to_save());
        }
        host.link.send(&reply)
    }

    fn answer(&mut self, id: u32, request: Option<Request<'_>>) -> Vec<u8> {
        if self.latest.0 == id && !self.latest.1.is_empty() {
            return self.latest.1.clone();
        }
        let room = if let Some(Request::Read(_, _, wanted)) = request {
            wanted as usize
        } else {
            BLOCK
        };
        let length = request.and_then(|request| {
            self.library
                .carry_out(request, &mut self.reply[HEADER..][..room])
                .ok()
        });
        let reply = frame::FRAMING
            .seal(
                &mut self.reply,
                length.map_or(FAILED, |_| DONE),
                id,
                length.unwrap_or(0),
            )
            .to_vec();
        if !matches!(request, Some(Request::Read(..))) {
            self.latest = (id, reply.clone());
        }
        reply
    }

    fn check_version(&mut self, host: &Host, version: u8) -> Result<()> {
        if std::mem::replace(&mut self.adapter_version, version) == version {
            return Ok(());
        } else if version == frame::FRAMING.version {
            return host.events.set_status("problem", Value::Null);
        }
        let problem = format!(
            "the adapter speaks version {version}, and this plugin {}; update the older of the two",
            frame::FRAMING.version
        );
        warn!("{problem}");
        host.events.set_status("problem", json!(problem))
    }

    pub fn save(&mut self, host: &Host) {
        if std::mem::take(&mut self.will_save) {
            self.saved.update(&host.state, self.library.table.to_save());
            self.will_save = !self.saved.sync();
        }
    }
}
