//! The host's end of the serial line to a bridge on USB.

use retrohost_plugin_api::{Context, Host, Link, Result, Value, json};
use retrohost_virtdisk_wire::serial::{Content, FRAMING, MAX_FRAME, Start};
use retrohost_virtdisk_wire::{Key, Message};
use std::time::Duration;
use tracing::warn;

/// The silence that ends a truncated frame. The bridge waits longer before it resends.
const FRAME_TIMEOUT: Duration = Duration::from_millis(50);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct Serial {
    /// Kept so that a repeated request is answered without being executed again.
    last_reply: Option<SentReply>,
    has_wrong_version: bool,
}

struct SentReply {
    request_id: u32,
    message: Message,
}

impl Serial {
    /// `execute` turns a request into its reply, and returns whether to send that.
    pub fn serve(
        &mut self,
        host: &mut Host,
        execute: impl FnOnce(&Host, &mut Message) -> bool,
    ) -> Result<()> {
        host.link.peek(1, Duration::ZERO)?;
        let frame = match FRAMING.parse(host.link.buffered()) {
            Start::Frame(frame) => frame,
            Start::Junk(count) => return host.link.discard(count),
            Start::Incomplete(needed) => {
                if host.link.peek(needed, FRAME_TIMEOUT)?.len() < needed {
                    // Another frame may start inside this one, so drop only the first byte.
                    host.link.discard(1)?;
                }
                return Ok(());
            }
        };
        let size = frame.size();
        let version = frame.version;
        let content = Content::decode(frame);
        host.link.consume(size);
        self.report_version_mismatch(host, version)?;
        let Some(Content::Request(request_id, mut message)) = content else {
            return Ok(());
        };

        if let Some(last) = self.last_reply.take()
            && last.request_id == request_id
            && last.message.answers(&message)
        {
            message = last.message;
        } else {
            let has_reply = execute(host, &mut message);
            if !has_reply {
                return Ok(());
            }
        }
        self.last_reply = Some(SentReply {
            request_id,
            message: message.clone(),
        });
        let reply = Content::Reply(request_id, message);
        host.link.send(reply.encode(&mut [0; MAX_FRAME]))
    }

    /// Updates the status when the bridge's version starts or stops differing from ours.
    fn report_version_mismatch(&mut self, host: &Host, version: u8) -> Result<()> {
        let is_wrong = version != FRAMING.version;
        if is_wrong == self.has_wrong_version {
            return Ok(());
        }
        self.has_wrong_version = is_wrong;
        if !is_wrong {
            return host.events.set_status("problem", Value::Null);
        }
        let problem = format!(
            "the bridge speaks version {version}, and this plugin {}; update the older of the two",
            FRAMING.version
        );
        warn!("{problem}");
        host.events.set_status("problem", json!(problem))
    }
}

pub fn press(link: &mut Link, key: Key) -> Result<()> {
    const REMEDY: &str = "check that the bridge is plugged in";
    link.connect(CONNECT_TIMEOUT).about(REMEDY)?;
    link.send(Content::Key(key).encode(&mut [0; MAX_FRAME]))
        .about(REMEDY)
}
