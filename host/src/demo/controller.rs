//! A simulated FDC+. It holds one track of drive 0, and writes that back when the head moves on.

use super::DISK;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{Mode, OFlags};
use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;
use std::time::Duration;

const TRACK_LENGTH: usize = DISK.track_length as usize;
const CHECKSUM_SIZE: usize = 2;
/// What a track takes at 403,200 baud.
const TRACK_TIME: Duration = Duration::from_millis(109);
/// As the real controller's.
const SILENCE_TIMEOUT: Timespec = Timespec {
    tv_sec: 1,
    tv_nsec: 0,
};

struct Reply {
    code: u16,
    data: u16,
}

pub struct Controller {
    line: File,
    track_number: Option<u16>,
    track: Vec<u8>,
}

impl Controller {
    pub fn open(terminal: &Path) -> io::Result<Self> {
        let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC;
        let line = rustix::fs::open(terminal, flags, Mode::empty())?.into();
        let controller = Self {
            line,
            track_number: None,
            track: Vec::new(),
        };
        controller.send_command("STAT", 0, 0)?;
        let mounted_drives = controller.receive_reply()?.data;
        if mounted_drives & 1 == 0 {
            return Err(io::Error::other("drive 0 is empty"));
        }
        Ok(controller)
    }

    /// The bytes of a track, to be changed.
    pub fn track(&mut self, number: u16) -> io::Result<&mut [u8]> {
        if self.track_number != Some(number) {
            self.flush()?;
            self.send_command("READ", number, DISK.track_length)?;
            self.track = self.receive(TRACK_LENGTH)?;
            std::thread::sleep(TRACK_TIME);
            self.track_number = Some(number);
        }
        Ok(&mut self.track)
    }

    pub fn flush(&mut self) -> io::Result<()> {
        let Some(number) = self.track_number.take() else {
            return Ok(());
        };
        self.send_command("WRIT", number, DISK.track_length)?;
        if self.receive_reply()?.code != 0 {
            return Err(io::Error::other("the disk is write-protected"));
        }
        std::thread::sleep(TRACK_TIME);
        self.send(&self.track)?;
        if self.receive_reply()?.code != 0 {
            return Err(io::Error::other("a track was refused"));
        }
        Ok(())
    }

    fn send_command(&self, name: &str, first: u16, second: u16) -> io::Result<()> {
        self.send(&[name.as_bytes(), &first.to_le_bytes(), &second.to_le_bytes()].concat())
    }

    fn send(&self, bytes: &[u8]) -> io::Result<()> {
        let checksum = bytes
            .iter()
            .fold(0_u16, |sum, &byte| sum.wrapping_add(byte.into()));
        (&self.line).write_all(&[bytes, &checksum.to_le_bytes()].concat())
    }

    /// A reply is four letters and two words.
    fn receive_reply(&self) -> io::Result<Reply> {
        let bytes = self.receive(8)?;
        Ok(Reply {
            code: u16::from_le_bytes([bytes[4], bytes[5]]),
            data: u16::from_le_bytes([bytes[6], bytes[7]]),
        })
    }

    /// A pseudo-terminal damages nothing, so the checksum is dropped unchecked.
    fn receive(&self, length: usize) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; length + CHECKSUM_SIZE];
        let mut filled = 0;
        while filled < bytes.len() {
            let mut line = [PollFd::new(&self.line, PollFlags::IN)];
            let is_ready = poll(&mut line, Some(&SILENCE_TIMEOUT))? > 0;
            let count = if is_ready {
                (&self.line).read(&mut bytes[filled..])?
            } else {
                0
            };
            if count == 0 {
                return Err(io::Error::other("the drive does not answer"));
            }
            filled += count;
        }
        bytes.truncate(length);
        Ok(bytes)
    }
}
