//! The Altair 8800 FDC+ serial drive: the machine reads and writes whole floppy tracks.
//!
//! The machine starts every exchange and gives up after a second. [`wire`] has the bytes.

#![forbid(unsafe_code)]

mod contents;
mod drive_type;
mod framing;
mod held;
pub mod wire;

use contents::DiskHashes;
use framing::{Damage, Framing};
use held::Held;
use retrohost_plugin_api::{
    Description, Error, File, FileId, Host, ImageFormat, LinkKind, Metadata, Protocol, Result,
    Value, export_plugin, json,
};
use std::time::Duration;
use tracing::{debug, info, warn};
use wire::{Code, Command, Head, Reply, SUM, Track};

export_plugin!("fdc", Fdc);

/// A machine writes its track back at most 1.6 s after it last used it.
const QUIET_BEFORE_DISK_CHANGE: Duration = Duration::from_millis(2500);
/// After this the machine has given up, and a reply would be taken for the answer to its retry.
const TOO_LATE: Duration = Duration::from_millis(950);
/// A track takes 4.6 s at 9600 baud, and a machine that has to try again may drop it without a word.
const STOP_GRACE: Duration = Duration::from_secs(5);

/// Only an emulator moves its head more often, and no eye could follow that.
const SHOW_EVERY: Duration = Duration::from_millis(20);

#[derive(Default)]
struct Fdc {
    framing: Framing,
    buffer: Vec<u8>,
    held: Option<Held>,
    hashes: DiskHashes,
    /// The head as the status shows it, and since when.
    shown: Option<(Head, Duration)>,
    /// For each drive, the disk and track length last compared, so that a mismatch is told once.
    compared: [Option<(FileId, u16)>; 16],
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
            held: Held::take_over(host),
            ..Self::default()
        })
    }

    fn stop(&mut self, host: &mut Host) -> Result<()> {
        self.held.as_ref().map_or(Ok(()), |held| held.hand_on(host))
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
        match self.framing.command(&mut host.link)? {
            Some(Command::Stat(head)) => self.stat(host, head),
            Some(Command::Read(track)) => self.read(host, track),
            Some(Command::Write(track)) => self.write(host, track),
            None => Ok(()),
        }
    }
}

impl Fdc {
    fn stat(&mut self, host: &mut Host, head: Head) -> Result<()> {
        let map = host
            .drives
            .mounted()?
            .iter()
            .fold(0, |map, &drive| map | 1 << (drive & 15));
        reply_in_time(host, &Reply::Mounted(map).emit())?;
        self.show(host, head)
    }

    /// READ has no error reply, so whatever goes wrong is met with silence.
    fn read(&mut self, host: &mut Host, track: Track) -> Result<()> {
        self.held = None;
        match self.load(host, track) {
            Ok(held) => self.held = Some(held),
            Err(error) => {
                warn!(
                    "drive {}: cannot read track {}: {error}",
                    track.drive, track.number
                );
                return Ok(());
            }
        }
        wire::seal(&mut self.buffer);
        reply_in_time(host, &self.buffer)?;
        debug!("drive {}: read track {}", track.drive, track.number);
        self.show(
            host,
            Head {
                drive: Some(track.drive),
                loaded: true,
                track: track.number,
            },
        )
    }

    fn load(&mut self, host: &Host, track: Track) -> Result<Held> {
        let length = length_of(track)?;
        let disk = host.drives.disk(track.drive)?;
        let facts = disk.metadata()?;
        self.compare(host, &disk, &facts, track)?;
        self.buffer.resize(length + SUM, 0);
        disk.read_exact_at(track.offset(), &mut self.buffer[..length])?;
        Held::new(track, &self.buffer[..length], &disk, &mut self.hashes)
    }

    fn write(&mut self, host: &mut Host, track: Track) -> Result<()> {
        let disk = held::destination(self.held.as_ref(), host, track, &mut self.hashes);
        let (disk, length) = match disk.and_then(|disk| Ok((writable(disk)?, length_of(track)?))) {
            Ok(ready) => ready,
            Err(error) => {
                refused(host, track, &error.to_string())?;
                return reply_in_time(host, &Reply::GoAhead(Code::NotReady).emit()).map(drop);
            }
        };

        let arrival = match reply_in_time(host, &Reply::GoAhead(Code::Ok).emit()) {
            Ok(true) => self.framing.track(&mut host.link, length, &mut self.buffer),
            Ok(false) => return refused(host, track, "the machine was not answered in time"),
            Err(error) => Err(error),
        };
        let outcome = match arrival {
            Ok(Ok(())) => disk
                .write_at(track.offset(), &self.buffer)
                .map_err(|error| (Code::WriteError, error.to_string())),
            Ok(Err(Damage::BadSum)) => {
                Err((Code::BadChecksum, "it was damaged on the line".into()))
            }
            Ok(Err(Damage::Short { received })) => Err((
                Code::BadChecksum,
                format!("only {received} of its {} bytes came", length + SUM),
            )),
            Err(error) => return refused(host, track, &error.to_string()).and(Err(error)),
        };
        let code = match outcome {
            Ok(()) => Code::Ok,
            Err((code, reason)) => refused(host, track, &reason).map(|()| code)?,
        };
        let replied = reply_in_time(host, &Reply::Written(code).emit());
        if code == Code::Ok {
            self.hashes.forget();
            if let Some(held) = &mut self.held {
                held.note_write(&disk, &mut self.hashes);
            }
        }
        replied?;
        debug!(
            "drive {}: write of track {}: {code:?}",
            track.drive, track.number
        );
        self.show(
            host,
            Head {
                drive: Some(track.drive),
                loaded: true,
                track: track.number,
            },
        )
    }

    /// Warns once when the machine's tracks do not suit a disk. The disk is served all the same.
    fn compare(&mut self, host: &Host, disk: &File, facts: &Metadata, track: Track) -> Result<()> {
        let pair = Some((facts.id, track.length));
        if std::mem::replace(&mut self.compared[usize::from(track.drive)], pair) == pair {
            return Ok(());
        }
        let warning = drive_type::mismatch(facts.size, track.length)
            .map(|why| format!("{}: {why}", disk.path().display()));
        match &warning {
            Some(warning) => warn!("drive {}: {warning}", track.drive),
            None => info!(
                "drive {}: the machine is reading {}",
                track.drive,
                disk.path().display()
            ),
        }
        host.events.set_status(
            &format!("drive {}", track.drive),
            warning.map_or(Value::Null, Value::from),
        )
    }

    fn show(&mut self, host: &Host, head: Head) -> Result<()> {
        let now = host.clock.elapsed();
        if self
            .shown
            .is_some_and(|(shown, at)| shown == head || now < at + SHOW_EVERY)
        {
            return Ok(());
        }
        self.shown = Some((head, now));
        host.events.set_status(
            "head",
            json!({ "drive": head.drive, "loaded": head.loaded, "track": head.track }),
        )
    }
}

fn length_of(track: Track) -> Result<usize> {
    match track.length {
        0 => Err(Error::invalid("the machine gave a track length of 0")),
        length => Ok(length.into()),
    }
}

fn writable(disk: File) -> Result<File> {
    if disk.metadata()?.read_only {
        return Err(Error::invalid(format!(
            "{} is write-protected",
            disk.path().display()
        )));
    }
    Ok(disk)
}

/// An FDC+ drops a track after three tries and tells nobody, so this is the user's only notice.
fn refused(host: &Host, track: Track, reason: &str) -> Result<()> {
    warn!(
        "drive {}: track {} was NOT written: {reason}",
        track.drive, track.number
    );
    host.events.emit(
        "refused",
        json!({ "drive": track.drive, "track": track.number, "reason": reason }),
    )
}

/// False if the machine has given up waiting.
fn reply_in_time(host: &mut Host, reply: &[u8]) -> Result<bool> {
    let delay = host.link.input_age()?;
    if delay < TOO_LATE {
        return host.link.send(reply).map(|()| true);
    }
    warn!(
        "a reply took {delay:.1?}, longer than the machine waits, so it has to ask again; \
         use a faster disk, or give this computer less to do"
    );
    Ok(false)
}
