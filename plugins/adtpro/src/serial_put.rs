//! A put by the 2.x serial client, which cannot repeat a packet.
//!
//! Any answer but ACK makes it send its whole memory, and reading that turns on the write head of a
//! Disk II. After 2 s without an answer it sends the next packet's data under the same number, and
//! runs that far past its buffer. So a fault spoils the whole upload: nothing is saved, and the
//! remaining packets are acknowledged only to bring the client safely to the end.

use crate::reminder::Reminder;
use crate::upload::{Answer, Contents, RAW_TRACK, Upload};
use crate::wire::envelope::BUFFER_BLOCKS;
use crate::wire::{PAGES_PER_BLOCK, verdict};
use retrohost_containers::apple::BLOCK;
use retrohost_plugin_api::{Host, Result};
use std::time::Duration;

/// The client never pauses inside a group of 40 blocks, unless its wait for an answer has timed
/// out.
const SUSPICIOUS_PAUSE: Duration = Duration::from_millis(1500);
/// With larger packets, a timeout or two would take the client from its buffer into the I/O page.
const MAX_BLOCKS_LEFT_UNANSWERED: u16 = 2;
const BLOCKS_IN_RAW_TRACK: u16 = (RAW_TRACK / BLOCK) as u16;

pub struct SerialPut {
    /// `None` if the put began before the session did.
    upload: Option<Upload>,
    state: State,
    /// The block that is due, of the disk or of the raw track.
    next_block: u16,
    /// The largest packet so far, in blocks.
    at_once: Option<u16>,
    /// When the latest stored packet was acknowledged.
    last_answer: Duration,
}

/// A spoiled upload has one packet left unanswered, so that the Apple shows an error.
#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// No fault so far.
    Intact,
    /// Spoiled. The next valid packet is left unanswered, if that is safe.
    WithholdNext,
    /// Spoiled. The latest valid packet was left unanswered.
    Withheld,
    /// Spoiled. Every further packet is acknowledged.
    Draining,
}

impl SerialPut {
    pub fn new(upload: Option<Upload>) -> Self {
        Self {
            upload,
            state: State::Intact,
            next_block: 0,
            at_once: None,
            last_answer: Duration::ZERO,
        }
    }

    /// Takes a valid packet that began to arrive at `began`. `None` leaves it unanswered.
    pub fn on_packet(
        &mut self,
        host: &Host,
        reminder: &mut Reminder,
        block: u16,
        data: &[u8],
        began: Duration,
    ) -> Option<Answer> {
        if self.is_saved() {
            return Some(Answer::ACK);
        }
        let blocks = (data.len() / BLOCK) as u16;
        let has_next_number = block == self.next_block;
        self.at_once = self.at_once.max(Some(blocks));
        let ends_track = self.advance(block, blocks);
        if self.state == State::Intact {
            match self.store(block, data, began) {
                Ok(verdict) => {
                    self.clear_reminder(host, reminder);
                    self.last_answer = host.clock.elapsed();
                    return Some(Answer::ack_with(verdict));
                }
                Err(reason) => self.spoil(host, reminder, &reason),
            }
        }
        match self.state {
            State::WithholdNext if self.may_withhold_answer() => {
                self.state = State::Withheld;
                None
            }
            // After a timeout the client repeats the number. It has not, so its card held an ACK
            // that we had sent in answer to noise, and one more answer has to be withheld.
            State::Withheld if has_next_number => {
                self.state = State::Draining;
                None
            }
            _ => {
                self.state = State::Draining;
                Some(spoiled_answer(ends_track))
            }
        }
    }

    /// Notes a bad frame. `blocks` is its size, if its header was valid. `None` leaves it
    /// unanswered.
    pub fn on_bad_frame(
        &mut self,
        host: &Host,
        reminder: &mut Reminder,
        blocks: Option<u16>,
    ) -> Option<Answer> {
        if self.is_saved() {
            // The client waits for an answer to a packet, but anything else may be noise.
            let is_packet = blocks.is_some();
            return if is_packet { Some(Answer::ACK) } else { None };
        }
        if self.state == State::Intact {
            self.spoil(host, reminder, "a packet was damaged on the line");
        }
        self.at_once = self.at_once.max(blocks);
        let ends_track = self.advance(self.next_block, self.at_once.unwrap_or(1));
        let ends_disk =
            matches!(self.contents(), Some(Contents::Blocks(total)) if self.next_block >= total);
        // No valid packet follows the disk's last, so this is the one to leave unanswered.
        if self.state == State::WithholdNext && ends_disk && self.may_withhold_answer() {
            self.state = State::Draining;
            return None;
        }
        Some(spoiled_answer(ends_track))
    }

    /// Ends the put at the Apple's error flag, and saves the file if that was postponed.
    pub fn finish(mut self, host: &Host, reminder: &mut Reminder, had_errors: bool) -> Result<()> {
        if self.state != State::Intact {
            return Ok(());
        }
        if let Some(upload) = &mut self.upload
            && !upload.is_saved()
        {
            if had_errors || !upload.is_complete() {
                self.spoil(host, reminder, "a packet seems to have been lost");
            } else if let Err(error) = upload.save() {
                self.spoil(host, reminder, &error.to_string());
            } else {
                self.clear_reminder(host, reminder);
            }
        }
        if let Some(upload) = self.upload {
            upload.finish(host, had_errors)?;
        }
        Ok(())
    }

    pub fn abandon(self, reason: &str) {
        if let Some(mut upload) = self.upload {
            upload.abandon(reason);
        }
    }

    /// Returns the verdict if the packet ends a raw track. An error is the reason to spoil the
    /// upload.
    fn store(&mut self, block: u16, data: &[u8], began: Duration) -> Result<Option<u8>, String> {
        let Some(upload) = &mut self.upload else {
            return Err("the Apple is sending a disk that began before this session".into());
        };
        if usize::from(block) * PAGES_PER_BLOCK != upload.expected_page() {
            return Err(
                "a packet arrived out of order, since it or its answer was lost or damaged".into(),
            );
        }
        // A packet that is lost whole leaves no gap in the numbers, only a pause. The error flag
        // tells whether the pause was such a loss, so saving has to wait for it.
        let has_paused = began.saturating_sub(self.last_answer) >= SUSPICIOUS_PAUSE;
        if has_paused && !block.is_multiple_of(BUFFER_BLOCKS) && !upload.contents.is_raw() {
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
        self.state = State::WithholdNext;
        let message = format!("{reason}; nothing was saved, so send the disk again");
        reminder.show(host, self.upload.as_ref(), &message);
        match &mut self.upload {
            Some(upload) => upload.fail(&message),
            None => host.events.transfer("", None).failed(message),
        }
    }

    fn clear_reminder(&self, host: &Host, reminder: &mut Reminder) {
        if let Some(upload) = &self.upload
            && upload.is_saved()
        {
            reminder.clear_for(host, upload);
        }
    }

    /// In a nibble put, a timeout makes the client skip to the next track without showing an error.
    fn may_withhold_answer(&self) -> bool {
        let has_small_packets = self
            .at_once
            .is_some_and(|blocks| blocks <= MAX_BLOCKS_LEFT_UNANSWERED);
        has_small_packets && !self.is_raw()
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

/// A spoiled upload of raw tracks can be stopped at the end of a track.
fn spoiled_answer(ends_track: bool) -> Answer {
    if ends_track {
        Answer::ack_with(Some(verdict::ABORT))
    } else {
        Answer::ACK
    }
}
