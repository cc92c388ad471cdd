//! The two drives that VSDRIVE and VEDRIVE give to ProDOS.

use crate::line::{self, GAP, QUIET, Replies};
use crate::stale_bitmap::{Doubts, Verdict, Volume};
use crate::wire::drive::{HEADER, Operation, Request};
use crate::wire::{BLOCK, xor};
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;
use retrohost_containers::apple::Image;
use retrohost_plugin_api::{Clock, Error, File, Host, Link, LinkKind, Result, json};
use std::time::{Duration, UNIX_EPOCH};
use tracing::warn;

/// The serial driver gives up after about 2 s, and would take a later reply for that to its next request.
const TOO_LATE: Duration = Duration::from_millis(1900);

/// What is known of the images in drives 1 and 2. Their blocks are read from the file each time.
#[derive(Default)]
pub struct Drives {
    images: [Option<Image>; 2],
    /// The latest minute since 1970 in which the time was asked for, and that in local time.
    time: (u64, DateTime),
    doubts: Doubts,
}

impl Drives {
    pub fn new(host: &Host) -> Self {
        Self {
            doubts: Doubts::load(host),
            ..Self::default()
        }
    }

    pub fn save(&mut self, host: &Host) {
        self.doubts.save(host);
    }

    /// Serves the request that the input starts with; false, with nothing read, if its header is bad.
    pub fn serve(&mut self, host: &mut Host, replies: &mut Replies) -> Result<bool> {
        let Some(request) = host
            .link
            .peek(HEADER, GAP)?
            .get(..HEADER)
            .and_then(Request::parse)
        else {
            return Ok(false);
        };
        host.link.consume(HEADER);
        match request.operation {
            Operation::Read { with_time } => self.read(host, replies, request, with_time)?,
            Operation::Write => self.write(host, replies, request)?,
        }
        Ok(true)
    }

    fn read(
        &mut self,
        host: &mut Host,
        replies: &mut Replies,
        request: Request,
        with_time: bool,
    ) -> Result<()> {
        let Request { drive, block, .. } = request;
        let data = self.with_image(host, drive, |file, image| {
            image.read(file, usize::from(block) * 2, 2)
        });
        if let Err(error) = &data {
            warn!("drive {drive}: cannot read block {block}: {error}");
        }
        if self.doubts.is_in_doubt(drive) {
            let present = self.volume(host, drive);
            self.doubts.after_read(host, drive, block, present.as_ref());
        }
        let time = with_time.then(|| self.local_time(&host.clock));
        if is_too_late(&host.link)? {
            return Ok(());
        }
        replies.send(
            &mut host.link,
            &request.read_reply(time, data.ok().as_deref()),
        )
    }

    fn write(&mut self, host: &mut Host, replies: &mut Replies, request: Request) -> Result<()> {
        let link = &mut host.link;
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
            self.note_failure(host, request.drive);
            return refused(host, request, &Error::other("only a part of it came"));
        };
        let outcome = if xor(&data) == received {
            self.store(host, request, &data)
        } else {
            link.discard_until_quiet(QUIET)?;
            Err(Error::other("it was damaged on the line"))
        };
        let is_late = is_too_late(&host.link)?;
        match &outcome {
            Ok(Verdict::StoreAndTrust | Verdict::Drop) if !is_late => {
                self.doubts.set(host, request.drive, None)
            }
            Ok(_) if !is_late => {}
            _ => self.note_failure(host, request.drive),
        }
        if !is_late {
            replies.send(
                &mut host.link,
                &request.write_reply(received, xor(&data), outcome.is_ok()),
            )?;
        }
        outcome
            .map(drop)
            .or_else(|error| refused(host, request, &error))
    }

    /// Stores a block unless the drive's doubt says otherwise. An error fails the write on the Apple.
    fn store(&mut self, host: &Host, request: Request, data: &[u8; BLOCK]) -> Result<Verdict> {
        let Request { drive, block, .. } = request;
        let is_in_doubt = self.doubts.is_in_doubt(drive);
        let verdict = if is_in_doubt {
            let present = self.with_image(host, drive, |file, image| Ok(Volume::of(file, image)));
            self.doubts.judge(
                drive,
                block,
                present.as_ref().ok().and_then(Option::as_ref),
                present.is_ok(),
            )
        } else {
            Verdict::Store
        };
        match verdict {
            Verdict::Store | Verdict::StoreAndTrust => {
                self.with_image(host, drive, |file, image| image.write(file, block, data))?;
            }
            Verdict::Drop => warn!(
                "drive {drive}: block {block} was NOT written: it is the map of free blocks that ProDOS kept \
                 from a failed write, and would damage this disk. The drive can now be used as usual"
            ),
            Verdict::Refuse => {
                return Err(Error::other(
                    "after a failed write, ProDOS still has the last disk's map of free blocks; \
                     type CAT to clear it, and save again",
                ));
            }
        }
        if is_in_doubt && verdict == Verdict::Store {
            // Our own write does not make it another disk.
            let volume = self.volume(host, drive);
            self.doubts.set(host, drive, volume);
        }
        Ok(verdict)
    }

    /// An earlier doubt stays, since ProDOS still holds that disk's bitmap.
    fn note_failure(&mut self, host: &Host, drive: u8) {
        if !self.doubts.is_in_doubt(drive) {
            let volume = self.volume(host, drive);
            self.doubts.set(host, drive, volume);
        }
    }

    fn volume(&mut self, host: &Host, drive: u8) -> Option<Volume> {
        self.with_image(host, drive, |file, image| Ok(Volume::of(file, image)))
            .ok()?
    }

    fn local_time(&mut self, clock: &Clock) -> DateTime {
        let now = clock.now();
        let minute = now
            .duration_since(UNIX_EPOCH)
            .map_or(0, |since| since.as_secs() / 60 + 1);
        if minute != self.time.0 {
            let offset = Offset::from_seconds(clock.utc_offset(now)).unwrap_or(Offset::UTC);
            self.time = (
                minute,
                offset.to_datetime(Timestamp::try_from(now).unwrap_or_default()),
            );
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

/// The Ethernet driver tries again by itself, and drops what it does not expect.
fn is_too_late(link: &Link) -> Result<bool> {
    let age = link.input_age()?;
    let is_late = link.kind() != LinkKind::Udp && age > TOO_LATE;
    if is_late {
        warn!(
            "a reply took {age:.1?}, longer than the Apple waits, so it shows an I/O ERROR; use a faster disk"
        );
    }
    Ok(is_late)
}

fn refused(host: &Host, Request { drive, block, .. }: Request, error: &Error) -> Result<()> {
    warn!("drive {drive}: block {block} was NOT written: {error}");
    host.events.emit(
        "refused",
        json!({ "drive": drive, "block": block, "reason": error.to_string() }),
    )
}
