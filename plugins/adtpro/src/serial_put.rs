//! A send by the 2.x serial client, which cannot repeat a packet.
//!
//! Any answer but ACK makes it send its whole memory, and reading that turns on the write head of a
//! Disk II. After 2 s without an answer it sends the next packet's data under the same number, and runs
//! that far past its buffer. So a fault spoils the whole upload, and we then only see it safely to its end.

use crate::upload::{Answer, Contents, Naming, Upload};
use crate::wire::envelope::BUFFER;
use crate::wire::{ACK, BLOCK};
use retrohost_plugin_api::{Host, Result, Value, json};
use std::path::{Path, PathBuf};
use std::time::Duration;

/// The client never pauses inside a group of 40 blocks, unless it has waited for an answer in vain.
const SUSPICIOUS_PAUSE: Duration = Duration::from_millis(1500);
/// With larger packets, a wait or two would take the client from its buffer into the I/O page.
const MAX_BLOCKS_LEFT_UNANSWERED: u16 = 2;
const BLOCKS_IN_RAW_TRACK: u16 = (crate::turn::RAW_TRACK / BLOCK) as u16;
/// As the verdict on a raw track, this makes the client show an error and go home.
const GIVE_UP: u8 = 0x00;

pub struct SerialPut {
    /// None if it began before the session did.
    upload: Option<Upload>,
    state: State,
    /// The block that is due, of the disk or of the raw track.
    next_block: u16,
    /// The largest packet so far, in blocks.
    at_once: Option<u16>,
    last_answer: Duration,
}

/// A spoiled upload has one packet left unanswered, so that the Apple shows an error.
#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Sound,
    SilenceDue,
    SilenceKept,
    Spoiled,
}

impl SerialPut {
    pub fn new(upload: Option<Upload>) -> Self {
        Self {
            upload,
            state: State::Sound,
            next_block: 0,
            at_once: None,
            last_answer: Duration::ZERO,
        }
    }

    /// Takes a sound packet that began to arrive at `began`; none is an answer that is withheld.
    pub fn packet(
        &mut self,
        host: &Host,
        reminder: &mut Reminder,
        (block, data): (u16, &[u8]),
        began: Duration,
    ) -> Option<Answer> {
        if self.is_saved() {
            return Some((ACK, None));
        }
        let blocks = (data.len() / BLOCK) as u16;
        let is_in_turn = block == self.next_block;
        self.at_once = self.at_once.max(Some(blocks));
        let ends_track = self.advance(block, blocks);
        if self.state == State::Sound {
            match self.store(block, data, began) {
                Ok(verdict) => {
                    self.clear_reminder(host, reminder);
                    self.last_answer = host.clock.elapsed();
                    return Some((ACK, verdict));
                }
                Err(reason) => self.spoil(host, reminder, &reason),
            }
        }
        match self.state {
            State::SilenceDue if self.may_keep_silence() => {
                self.state = State::SilenceKept;
                None
            }
            // The client did not wait, since its card held an ACK that we had sent in answer to noise.
            State::SilenceKept if is_in_turn => {
                self.state = State::Spoiled;
                None
            }
            _ => {
                self.state = State::Spoiled;
                Some((ACK, ends_track.then_some(GIVE_UP)))
            }
        }
    }

    /// Notes a bad frame. `blocks` is its size, if its header was sound.
    pub fn bad_frame(
        &mut self,
        host: &Host,
        reminder: &mut Reminder,
        blocks: Option<u16>,
    ) -> Option<Answer> {
        if self.is_saved() {
            return blocks.map(|_| (ACK, None));
        }
        if self.state == State::Sound {
            self.spoil(host, reminder, "a packet was damaged on the line");
        }
        self.at_once = self.at_once.max(blocks);
        let ends_track = self.advance(self.next_block, self.at_once.unwrap_or(1));
        let ends_disk =
            matches!(self.contents(), Some(Contents::Blocks(total)) if self.next_block >= total);
        if self.state == State::SilenceDue && ends_disk && self.may_keep_silence() {
            self.state = State::Spoiled;
            return None;
        }
        Some((ACK, ends_track.then_some(GIVE_UP)))
    }

    /// The Apple has sent its last byte, which says whether it had trouble.
    pub fn finish(mut self, host: &Host, reminder: &mut Reminder, had_errors: bool) -> Result<()> {
        if self.state != State::Sound {
            return Ok(());
        }
        if let Some(upload) = self.upload.as_mut().filter(|upload| !upload.is_saved()) {
            let outcome = if had_errors || !upload.is_complete() {
                Err("a packet seems to have been lost".into())
            } else {
                upload.save().map_err(|error| error.to_string())
            };
            match outcome {
                Ok(()) => self.clear_reminder(host, reminder),
                Err(reason) => self.spoil(host, reminder, &reason),
            }
        }
        self.upload
            .map_or(Ok(()), |upload| upload.finish(host, had_errors))
    }

    pub fn abandon(self, reason: &str) {
        if let Some(mut upload) = self.upload {
            upload.abandon(reason);
        }
    }

    fn store(&mut self, block: u16, data: &[u8], began: Duration) -> Result<Option<u8>, String> {
        let upload = self
            .upload
            .as_mut()
            .ok_or("the Apple is sending a disk that began before this session")?;
        if usize::from(block) * 2 != upload.expected() {
            return Err(
                "a packet came out of turn, since it or its answer was lost or damaged".into(),
            );
        }
        // A packet that is lost whole leaves no gap in the numbers. Only the error flag can tell.
        let has_paused = began.saturating_sub(self.last_answer) >= SUSPICIOUS_PAUSE;
        if has_paused && !block.is_multiple_of(BUFFER) && !upload.contents.is_raw() {
            upload.postpone_saving();
        }
        upload.append(data).map_err(|error| error.to_string())
    }

    /// Moves on to the block after a packet; true if that ends a raw track.
    fn advance(&mut self, block: u16, blocks: u16) -> bool {
        self.next_block = block.saturating_add(blocks);
        let ends_track = self.is_raw() && self.next_block >= BLOCKS_IN_RAW_TRACK;
        if ends_track {
            self.next_block = 0;
        }
        ends_track
    }

    fn spoil(&mut self, host: &Host, reminder: &mut Reminder, reason: &str) {
        self.state = State::SilenceDue;
        let message = format!("{reason}; nothing was saved, so send the disk again");
        match &mut self.upload {
            Some(upload) => {
                reminder.show(host, upload, &message);
                upload.fail(&message);
            }
            None => {
                reminder.set(host, None, json!(message));
                host.events.transfer("", None).failed(message);
            }
        }
    }

    fn clear_reminder(&self, host: &Host, reminder: &mut Reminder) {
        if let Some(upload) = self.upload.as_ref().filter(|upload| upload.is_saved()) {
            reminder.clear_for(host, upload);
        }
    }

    /// In a nibble send, a wait makes the client skip to the next track without a word.
    fn may_keep_silence(&self) -> bool {
        !self.is_raw()
            && self
                .at_once
                .is_some_and(|blocks| blocks <= MAX_BLOCKS_LEFT_UNANSWERED)
    }

    fn contents(&self) -> Option<Contents> {
        self.upload.as_ref().map(|upload| upload.contents)
    }

    fn is_raw(&self) -> bool {
        self.contents().is_some_and(Contents::is_raw)
    }

    fn is_saved(&self) -> bool {
        self.upload.as_ref().is_some_and(Upload::is_saved)
    }
}

/// Keeps a disk that has to be sent again in the status, since the Apple may have said COMPLETE.
#[derive(Default)]
pub struct Reminder {
    /// The file whose arrival ends it. Without one, any disk that is sent by name does.
    awaited: Option<PathBuf>,
}

impl Reminder {
    fn show(&mut self, host: &Host, upload: &Upload, message: &str) {
        let path = upload.path.display();
        if upload.naming == Naming::Number {
            // The next disk of the batch takes this number.
            self.set(
                host,
                None,
                json!(format!("the disk that would have been {path}: {message}")),
            );
        } else {
            self.set(
                host,
                Some(&upload.path),
                json!(format!("{path}: {message}")),
            );
        }
    }

    fn clear_for(&mut self, host: &Host, saved: &Upload) {
        if saved.naming != Naming::Number
            && self.awaited.as_ref().is_none_or(|path| *path == saved.path)
        {
            self.set(host, None, Value::Null);
        }
    }

    fn set(&mut self, host: &Host, awaited: Option<&Path>, status: Value) {
        self.awaited = awaited.map(Path::to_path_buf);
        // The log has it too.
        let _ = host.events.set_status("problem", status);
    }
}
