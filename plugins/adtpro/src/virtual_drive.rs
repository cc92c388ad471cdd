//! The two drives that VSDRIVE and VEDRIVE give to ProDOS.

use crate::image::Image;
use crate::line::{self, GAP, QUIET, Replies};
use crate::wire::drive::{HEADER, Operation, Request};
use crate::wire::{BLOCK, xor};
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;
use retrohost_plugin_api::{Clock, Error, File, Host, LinkKind, Result, json};
use std::time::UNIX_EPOCH;
use tracing::warn;

/// What is known of the images in drives 1 and 2. Their blocks are read from the file each time.
#[derive(Default)]
pub struct Drives {
    images: [Option<Image>; 2],
    /// The latest minute since 1970 in which the time was asked for, and that in local time.
    time: (u64, DateTime),
}

impl Drives {
    /// Serves the request that the input starts with; false, with nothing read, if its header is bad.
    pub fn serve(&mut self, host: &mut Host, replies: &mut Replies) -> Result<bool> {
        let Some(request) = host.link.peek(HEADER, GAP)?.get(..HEADER).and_then(Request::parse) else {
            return Ok(false);
        };
        host.link.consume(HEADER);
        let Request { drive, block, .. } = request;
        match request.operation {
            Operation::Read { with_time } => {
                let data =
                    self.with_image(host, drive, |file, image| image.read(file, usize::from(block) * 2, 2));
                let data =
                    data.inspect_err(|error| warn!("drive {drive}: cannot read block {block}: {error}"));
                let time = with_time.then(|| self.local_time(&host.clock));
                replies.send(&mut host.link, &request.read_reply(time, data.ok().as_deref()))?;
            }
            Operation::Write => self.write(host, replies, request)?,
        }
        Ok(true)
    }

    fn write(&mut self, host: &mut Host, replies: &mut Replies, request: Request) -> Result<()> {
        let (Request { drive, block, .. }, link) = (request, &mut host.link);
        // One driver sends a write as two datagrams. If the second was lost, this is its next try.
        let is_retry = |datagram: &[u8]| {
            [HEADER, HEADER + BLOCK + 1].contains(&datagram.len())
                && Request::parse(&datagram[..HEADER]).is_some()
        };
        if link.kind() == LinkKind::Udp && is_retry(link.peek(1, GAP)?) {
            return Ok(());
        }
        let Some([data @ .., received]) =
            line::frame(link, |link| link.read_array::<{ BLOCK + 1 }>(GAP).map(Some))?
        else {
            return refused(host, request, &Error::other("only a part of it came"));
        };
        let stored = if xor(&data) == received {
            self.with_image(host, drive, |file, image| image.write(file, block, &data))
        } else {
            link.discard_until_quiet(QUIET)?;
            Err(Error::other("it was damaged on the line"))
        };
        replies.send(&mut host.link, &request.write_reply(received, xor(&data), stored.is_ok()))?;
        stored.or_else(|error| refused(host, request, &error))
    }

    fn local_time(&mut self, clock: &Clock) -> DateTime {
        let now = clock.now();
        let minute = now.duration_since(UNIX_EPOCH).map_or(0, |since| since.as_secs() / 60 + 1);
        if minute != self.time.0 {
            let offset = Offset::from_seconds(clock.utc_offset(now)).unwrap_or(Offset::UTC);
            self.time = (minute, offset.to_datetime(Timestamp::try_from(now).unwrap_or_default()));
        }
        self.time.1
    }

    fn with_image<T>(
        &mut self,
        host: &Host,
        drive: u8,
        body: impl FnOnce(&File, &mut Image) -> Result<T>,
    ) -> Result<T> {
        let slot = &mut self.images[usize::from(drive) - 1];
        let (known, file) = (slot.take(), host.drives.disk(drive)?);
        body(&file, slot.insert(Image::examine(&file, known)?))
    }
}

fn refused(host: &Host, Request { drive, block, .. }: Request, error: &Error) -> Result<()> {
    warn!("drive {drive}: block {block} was NOT written: {error}");
    host.events.emit("refused", json!({ "drive": drive, "block": block, "reason": error.to_string() }))
}
