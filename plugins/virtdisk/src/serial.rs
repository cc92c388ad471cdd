//! The host's end of the line to a bridge on USB.

use retrohost_plugin_api::{Context, Host, Link, Result, Value, json};
use retrohost_virtdisk_wire::serial::{Content, FRAMING, MAX_FRAME, Start};
use retrohost_virtdisk_wire::{Key, Message};
use std::time::Duration;
use tracing::warn;

/// Ends a frame that stops short, before the bridge repeats it.
const GAP: Duration = Duration::from_millis(50);
const PLUG_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct Serial {
    /// The latest request's id and reply, so that a repeat is not done again.
    latest: Option<(u32, Message)>,
    has_wrong_version: bool,
}

impl Serial {
    /// `carry_out` makes a request into its reply, and says whether that is to be sent.
    pub fn serve(
        &mut self,
        host: &mut Host,
        carry_out: impl FnOnce(&Host, &mut Message) -> bool,
    ) -> Result<()> {
        host.link.peek(1, Duration::ZERO)?;
        let (size, version, content) = match FRAMING.parse(host.link.buffered()) {
            Start::Junk(count) => return host.link.discard(count),
            Start::Incomplete(needed) => {
                let stops_short = host.link.peek(needed, GAP)?.len() < needed;
                return host.link.discard(stops_short.into());
            }
            Start::Frame(frame) => (frame.size(), frame.version, Content::decode(frame)),
        };
        host.link.consume(size);
        self.check_version(host, version)?;
        let Some(Content::Request(id, mut message)) = content else {
            return Ok(());
        };
        match self
            .latest
            .take()
            .filter(|(latest, reply)| *latest == id && reply.answers(&message))
        {
            Some((_, reply)) => message = reply,
            None if carry_out(host, &mut message) => {}
            None => return Ok(()),
        }
        self.latest = Some((id, message.clone()));
        host.link
            .send(Content::Reply(id, message).encode(&mut [0; MAX_FRAME]))
    }

    fn check_version(&mut self, host: &Host, version: u8) -> Result<()> {
        let (ours, is_wrong) = (FRAMING.version, version != FRAMING.version);
        if std::mem::replace(&mut self.has_wrong_version, is_wrong) == is_wrong {
            return Ok(());
        }
        let problem = is_wrong.then(|| {
            format!(
                "the bridge speaks version {version}, and this plugin {ours}; update the older of the two"
            )
        });
        problem.iter().for_each(|problem| warn!("{problem}"));
        host.events.set_status(
            "problem",
            problem.map_or(Value::Null, |problem| json!(problem)),
        )
    }
}

pub fn press(link: &mut Link, key: Key) -> Result<()> {
    let sent = link
        .connect(PLUG_TIMEOUT)
        .and_then(|()| link.send(Content::Key(key).encode(&mut [0; MAX_FRAME])));
    sent.about("check that the bridge is plugged in")
}
