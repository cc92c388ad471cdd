//! The two drives that VSDRIVE and VEDRIVE give to ProDOS.

use crate::line::{self, GAP, QUIET, Replies};
use crate::stale_bitmap::{Disk, Doubts, Verdict, Volume};
use crate::wire::drive::{HEADER, Operation, Request};
use crate::wire::{PAGES_PER_BLOCK, xor};
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;
use retrohost_containers::apple::{BLOCK, Image};
use retrohost_plugin_api::{Clock, Error, File, Host, Link, LinkKind, Result, json};
use std::time::{Duration, UNIX_EPOCH};
use tracing::warn;

/// The serial driver gives up after about 2 s, and would take a later reply for the reply to its
/// next request.
const REPLY_DEADLINE: Duration = Duration::from_millis(1900);
/// What follows the header of a write: a block and its XOR.
const WRITE_BODY: usize = BLOCK + 1;

/// What is known of the images in drives 1 and 2. Their blocks are read from the file each time.
#[derive(Default)]
pub struct Drives {
    images: [Option<Image>; 2],
    time: LocalTime,
    doubts: Doubts,
}

/// The local time, which is worked out at most once a minute.
#[derive(Default)]
struct LocalTime {
    /// Minutes since 1970, counted from 1 so that the default of 0 matches none of them.
    minute: u64,
    local: DateTime,
}

impl LocalTime {
    fn now(&mut self, clock: &Clock) -> DateTime {
        let now = clock.now();
        let minute = now
            .duration_since(UNIX_EPOCH)
            .map_or(0, |since| since.as_secs() / 60 + 1);
        if minute != self.minute {
            let offset = Offset::from_seconds(clock.utc_offset(now)).unwrap_or(Offset::UTC);
            self.minute = minute;
            self.local = offset.to_datetime(Timestamp::try_from(now).unwrap_or_default());
        }
        self.local
    }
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

    /// Serves the request that the input starts with; false, with nothing read, if its header is
    /// bad.
    pub fn serve(&mut self, host: &mut Host, replies: &mut Replies) -> Result<bool> {
        let input = host.link.peek(HEADER, GAP)?;
        let Some(request) = input.get(..HEADER).and_then(Request::parse) else {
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
            image.read(file, usize::from(block) * PAGES_PER_BLOCK, PAGES_PER_BLOCK)
        });
        if let Err(error) = &data {
            warn!("drive {drive}: cannot read block {block}: {error}");
        }
        if self.doubts.is_in_doubt(drive) {
            let present = self.volume(host, drive);
            self.doubts.after_read(host, drive, block, present.as_ref());
        }
        let time = if with_time {
            Some(self.time.now(&host.clock))
        } else {
            None
        };
        if is_too_late(&host.link)? {
            return Ok(());
        }
        let reply = request.read_reply(time, data.ok().as_deref());
        replies.send(&mut host.link, &reply)
    }

    fn write(&mut self, host: &mut Host, replies: &mut Replies, request: Request) -> Result<()> {
        // One driver sends a write as two datagrams. If the second was lost, its next try comes
        // instead.
        if host.link.kind() == LinkKind::Udp && is_whole_request(host.link.peek(1, GAP)?) {
            return Ok(());
        }
        let Some(body) = line::read_fixed::<WRITE_BODY>(&mut host.link)? else {
            self.note_failure(host, request.drive);
            return report_refusal(host, request, &Error::other("only part of it arrived"));
        };
        let [data @ .., received_check] = body;
        let computed_check = xor(&data);
        let outcome = if computed_check == received_check {
            self.store(host, request, &data)
        } else {
            host.link.discard_until_quiet(QUIET)?;
            Err(Error::other("it was damaged on the line"))
        };

        // To ProDOS, a write that is confirmed too late has failed, even if it was stored.
        let is_late = is_too_late(&host.link)?;
        if is_late || outcome.is_err() {
            self.note_failure(host, request.drive);
        } else if matches!(outcome, Ok(Verdict::StoreAndTrust | Verdict::Drop)) {
            self.doubts.set(host, request.drive, None);
        }
        if !is_late {
            let reply = request.write_reply(received_check, computed_check, outcome.is_ok());
            replies.send(&mut host.link, &reply)?;
        }
        if let Err(error) = outcome {
            report_refusal(host, request, &error)?;
        }
        Ok(())
    }

    /// Stores a block unless the drive's doubt says otherwise. An error fails the write on the
    /// Apple.
    fn store(&mut self, host: &Host, request: Request, data: &[u8; BLOCK]) -> Result<Verdict> {
        let Request { drive, block, .. } = request;
        let is_in_doubt = self.doubts.is_in_doubt(drive);
        let verdict = if is_in_doubt {
            let disk = self.disk(host, drive);
            self.doubts.judge(drive, block, &disk)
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
            // Our own write may have changed the volume's checksum, but it is still the same disk.
            let volume = self.volume(host, drive);
            self.doubts.set(host, drive, volume);
        }
        Ok(verdict)
    }

    /// Puts the drive in doubt. An earlier doubt stays, since ProDOS still holds that disk's
    /// bitmap.
    fn note_failure(&mut self, host: &Host, drive: u8) {
        if !self.doubts.is_in_doubt(drive) {
            let volume = self.volume(host, drive);
            self.doubts.set(host, drive, volume);
        }
    }

    fn disk(&mut self, host: &Host, drive: u8) -> Disk {
        match self.with_image(host, drive, |file, image| Ok(Volume::of(file, image))) {
            Ok(Some(volume)) => Disk::Prodos(volume),
            Ok(None) => Disk::Other,
            Err(_) => Disk::Missing,
        }
    }

    fn volume(&mut self, host: &Host, drive: u8) -> Option<Volume> {
        match self.disk(host, drive) {
            Disk::Prodos(volume) => Some(volume),
            Disk::Other | Disk::Missing => None,
        }
    }

    fn with_image<T>(
        &mut self,
        host: &Host,
        drive: u8,
        body: impl FnOnce(&File, &mut Image) -> Result<T>,
    ) -> Result<T> {
        let slot = &mut self.images[usize::from(drive) - 1];
        let known = slot.take();
        let file = host.drives.disk(drive)?;
        let image = slot.insert(Image::examine(&file, known)?);
        body(&file, image)
    }
}

/// Whether a datagram is a header, alone or with the body of a write.
fn is_whole_request(datagram: &[u8]) -> bool {
    let has_request_length = datagram.len() == HEADER || datagram.len() == HEADER + WRITE_BODY;
    has_request_length && Request::parse(&datagram[..HEADER]).is_some()
}

/// No reply is too late on UDP: that driver tries again by itself, and drops what it does not
/// expect.
fn is_too_late(link: &Link) -> Result<bool> {
    let age = link.input_age()?;
    let is_late = link.kind() != LinkKind::Udp && age > REPLY_DEADLINE;
    if is_late {
        warn!(
            "a reply took {age:.1?}, longer than the Apple waits, so it shows an I/O ERROR; use a faster disk"
        );
    }
    Ok(is_late)
}

fn report_refusal(host: &Host, request: Request, error: &Error) -> Result<()> {
    let Request { drive, block, .. } = request;
    warn!("drive {drive}: block {block} was NOT written: {error}");
    host.events.emit(
        "refused",
        json!({ "drive": drive, "block": block, "reason": error.to_string() }),
    )
}
