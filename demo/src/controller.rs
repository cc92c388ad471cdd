//! The FDC+: it holds one track of drive 0, and writes that back when the head moves on.

use crate::DISK;
use retrohost_fdc::wire::{SUM, seal};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{Mode, OFlags};
use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;
use std::time::Duration;

const LENGTH: usize = DISK.track_length as usize;
/// What a track takes at 403,200 baud.
const TRACK_TIME: Duration = Duration::from_millis(109);

pub struct Controller {
    line: File,
    held: Option<u16>,
    buffer: Vec<u8>,
}

impl Controller {
    pub fn open(terminal: &Path) -> io::Result<Self> {
        let line = rustix::fs::open(
            terminal,
            OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC,
            Mode::empty(),
        )?
        .into();
        let mut controller = Self {
            line,
            held: None,
            buffer: vec![0; LENGTH + SUM],
        };
        if controller.ask(b"STAT", 0, 0)?[6] & 1 == 0 {
            Err(io::Error::other("drive 0 is empty"))
        } else {
            Ok(controller)
        }
    }

    /// The bytes of a track, to be changed.
    pub fn track(&mut self, number: u16) -> io::Result<&mut [u8]> {
        if self.held != Some(number) {
            self.flush()?;
            self.send(b"READ", number, LENGTH as u16)?;
            receive(&self.line, &mut self.buffer)?;
            std::thread::sleep(TRACK_TIME);
            self.held = Some(number);
        }
        Ok(&mut self.buffer[..LENGTH])
    }

    pub fn flush(&mut self) -> io::Result<()> {
        let Some(number) = self.held.take() else {
            return Ok(());
        };
        if self.ask(b"WRIT", number, LENGTH as u16)?[4] != 0 {
            return Err(io::Error::other("the disk is write-protected"));
        }
        seal(&mut self.buffer);
        std::thread::sleep(TRACK_TIME);
        self.line.write_all(&self.buffer)?;
        if self.reply()?[4] == 0 {
            Ok(())
        } else {
            Err(io::Error::other("a track was refused"))
        }
    }

    fn send(&mut self, command: &[u8; 4], first: u16, second: u16) -> io::Result<()> {
        let mut frame = [
            command,
            &first.to_le_bytes()[..],
            &second.to_le_bytes(),
            &[0; SUM],
        ]
        .concat();
        seal(&mut frame);
        self.line.write_all(&frame)
    }

    fn ask(&mut self, command: &[u8; 4], first: u16, second: u16) -> io::Result<[u8; 10]> {
        self.send(command, first, second)
            .and_then(|()| self.reply())
    }

    fn reply(&self) -> io::Result<[u8; 10]> {
        let mut reply = [0; 10];
        receive(&self.line, &mut reply).map(|()| reply)
    }
}

/// It gives up after a second of silence, as the real one does.
fn receive(mut line: &File, mut buffer: &mut [u8]) -> io::Result<()> {
    while !buffer.is_empty() {
        let is_ready = poll(
            &mut [PollFd::new(line, PollFlags::IN)],
            Some(&Timespec {
                tv_sec: 1,
                tv_nsec: 0,
            }),
        )? > 0;
        match if is_ready { line.read(buffer)? } else { 0 } {
            0 => return Err(io::Error::other("the drive does not answer")),
            count => buffer = &mut buffer[count..],
        }
    }
    Ok(())
}
