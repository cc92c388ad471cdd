//! The Altair 8800 FDC+ serial drive: the machine reads and writes whole floppy tracks.
//!
//! The machine starts every exchange and gives up after a second. The module `wire` has the bytes.

#![forbid(unsafe_code)]

mod drive_type;
mod framing;
mod hashes;
mod held;
mod status;
mod wire;

use framing::{Arrival, Framing};
use hashes::DiskHashes;
use held::HeldTrack;
use retrohost_plugin_api::{
    Description, Error, File, Host, ImageFormat, LinkKind, Protocol, Result, export_plugin, json,
};
use status::Status;
use std::time::Duration;
use tracing::{debug, warn};
use wire::{CHECKSUM, Code, Command, Head, Reply, Track};

export_plugin!("fdc", Fdc);

/// A machine writes its track back at most 1.6 s after it last used it.
const QUIET_BEFORE_DISK_CHANGE: Duration = Duration::from_millis(2500);
/// After this the machine has given up, and a reply would be taken for the answer to its retry.
const REPLY_DEADLINE: Duration = Duration::from_millis(950);
/// A track takes 4.6 s at 9600 baud, and a machine that has to try again may drop it silently.
const STOP_GRACE: Duration = Duration::from_secs(5);
/// Keeps a drive's number within the 16 bits of the reply to STAT.
const DRIVE_MASK: u8 = 0x0f;

#[derive(Default)]
struct Fdc {
    framing: Framing,
    /// The track that is being sent or received.
    buffer: Vec<u8>,
    held: Option<HeldTrack>,
    hashes: DiskHashes,
    status: Status,
}

impl Protocol for Fdc {
    const FORMATS: &'static [&'static dyn ImageFormat] = &[&retrohost_cpm::altair::AltairCpm];

    fn describe() -> Description {
        Description::new("Altair 8800 FDC+ serial drive")
            .baud(403_200)
            .listen("tcp-listen:8800")
            .stop_grace(STOP_GRACE)
            .drives(0..=15, QUIET_BEFORE_DISK_CHANGE)
            .event("refused", "A track was not stored: drive, track, reason")
    }

    fn start(host: &mut Host) -> Result<Self> {
        Ok(Self {
            held: HeldTrack::restore(host),
            ..Self::default()
        })
    }

    fn stop(&mut self, host: &mut Host) -> Result<()> {
        if let Some(held) = &self.held {
            held.save(host)?;
        }
        Ok(())
    }

    fn connected(&mut self, _: &mut Host) -> Result<()> {
        self.framing = Framing::default();
        Ok(())
    }

    fn disconnected(&mut self, host: &mut Host) -> Result<()> {
        // A new client starts afresh, but a machine keeps its track while an adapter is replugged.
        if host.link.kind() == LinkKind::Tcp {
            self.held = None;
        }
        Ok(())
    }

    fn serve(&mut self, host: &mut Host) -> Result<()> {
        match self.framing.read_command(&mut host.link)? {
            Some(Command::Stat(head)) => self.stat(host, head),
            Some(Command::Read(track)) => self.read(host, track),
            Some(Command::Write(track)) => self.write(host, track),
            None => Ok(()),
        }
    }
}

impl Fdc {
    fn stat(&mut self, host: &mut Host, head: Head) -> Result<()> {
        let mut mounted = 0;
        for drive in host.drives.mounted()? {
            mounted |= 1 << (drive & DRIVE_MASK);
        }
        reply_in_time(host, &Reply::Mounted(mounted).emit())?;
        self.status.show_head(host, head)
    }

    /// READ has no error reply, so a failure gets no reply at all.
    fn read(&mut self, host: &mut Host, track: Track) -> Result<()> {
        let Track { drive, number, .. } = track;
        self.held = None;
        match self.load(host, track) {
            Ok(held) => self.held = Some(held),
            Err(error) => {
                warn!("drive {drive}: cannot read track {number}: {error}");
                return Ok(());
            }
        }
        wire::write_checksum(&mut self.buffer);
        reply_in_time(host, &self.buffer)?;
        debug!("drive {drive}: read track {number}");
        self.status.show_head(host, track.head())
    }

    /// Reads a track into the buffer, with room behind it for the checksum.
    fn load(&mut self, host: &Host, track: Track) -> Result<HeldTrack> {
        check_length(track)?;
        let disk = host.drives.disk(track.drive)?;
        let metadata = disk.metadata()?;
        self.status
            .check_drive_type(host, &disk, &metadata, track)?;
        let length = usize::from(track.length);
        self.buffer.resize(length + CHECKSUM, 0);
        let data = &mut self.buffer[..length];
        disk.read_exact_at(track.offset(), data)?;
        HeldTrack::new(track, data, &disk, &mut self.hashes)
    }

    fn write(&mut self, host: &mut Host, track: Track) -> Result<()> {
        let disk = match self.open_for_write(host, track) {
            Ok(disk) => disk,
            Err(error) => {
                report_refusal(host, track, &error.to_string())?;
                reply_in_time(host, &Reply::GoAhead(Code::NotReady).emit())?;
                return Ok(());
            }
        };
        let arrival = match self.receive(host, track) {
            Ok(Some(arrival)) => arrival,
            Ok(None) => return report_refusal(host, track, "the machine was not answered in time"),
            Err(error) => {
                report_refusal(host, track, &error.to_string())?;
                return Err(error);
            }
        };
        let code = self.store(host, &disk, track, arrival)?;

        // The reply goes first, since hashing takes time. The hashes are updated even if it fails.
        let replied = reply_in_time(host, &Reply::Written(code).emit());
        if code == Code::Ok {
            self.hashes.clear();
            if let Some(held) = &mut self.held {
                held.note_write(&disk, &mut self.hashes);
            }
        }
        replied?;
        debug!(
            "drive {}: write of track {}: {code:?}",
            track.drive, track.number
        );
        self.status.show_head(host, track.head())
    }

    /// The disk that `track` belongs on, if the write may go ahead.
    fn open_for_write(&mut self, host: &Host, track: Track) -> Result<File> {
        let disk = held::destination(self.held.as_ref(), host, track, &mut self.hashes)?;
        if disk.metadata()?.read_only {
            return Err(Error::invalid(format!(
                "{} is write-protected",
                disk.path().display()
            )));
        }
        check_length(track)?;
        Ok(disk)
    }

    /// Tells the machine to go ahead, and reads its track into the buffer. `None` if it is too late
    /// for that.
    fn receive(&mut self, host: &mut Host, track: Track) -> Result<Option<Arrival>> {
        if !reply_in_time(host, &Reply::GoAhead(Code::Ok).emit())? {
            return Ok(None);
        }
        let length = usize::from(track.length);
        let arrival = self
            .framing
            .read_track(&mut host.link, length, &mut self.buffer)?;
        Ok(Some(arrival))
    }

    /// Writes the buffer to `disk` if it arrived intact, and returns the code for the machine.
    fn store(&self, host: &Host, disk: &File, track: Track, arrival: Arrival) -> Result<Code> {
        match arrival {
            Arrival::Intact => {
                if let Err(error) = disk.write_at(track.offset(), &self.buffer) {
                    report_refusal(host, track, &error.to_string())?;
                    return Ok(Code::WriteError);
                }
                Ok(Code::Ok)
            }
            Arrival::BadChecksum => {
                report_refusal(host, track, "it was damaged on the line")?;
                Ok(Code::BadChecksum)
            }
            Arrival::Short { received } => {
                let expected = usize::from(track.length) + CHECKSUM;
                let reason = format!("only {received} of its {expected} bytes arrived");
                report_refusal(host, track, &reason)?;
                Ok(Code::BadChecksum)
            }
        }
    }
}

fn check_length(track: Track) -> Result<()> {
    if track.length == 0 {
        return Err(Error::invalid("the machine gave a track length of 0"));
    }
    Ok(())
}

/// An FDC+ drops a track after three tries and tells nobody, so this is the user's only notice.
fn report_refusal(host: &Host, track: Track, reason: &str) -> Result<()> {
    warn!(
        "drive {}: track {} was NOT written: {reason}",
        track.drive, track.number
    );
    host.events.emit(
        "refused",
        json!({ "drive": track.drive, "track": track.number, "reason": reason }),
    )
}

/// Sends `reply`, or returns false if the machine has already timed out.
fn reply_in_time(host: &mut Host, reply: &[u8]) -> Result<bool> {
    let delay = host.link.input_age()?;
    if delay < REPLY_DEADLINE {
        host.link.send(reply)?;
        return Ok(true);
    }
    warn!(
        "a reply took {delay:.1?}, longer than the machine waits, so it has to ask again; \
         use a faster disk, or give this computer less to do"
    );
    Ok(false)
}
