//! Answers the clients that repeat a packet until it is acknowledged: all but the 2.x serial one.
//!
//! A packet's CRC covers its data but not its number. So a packet with an old number is either a
//! repeat, because our answer was lost, or the next packet with its number damaged.

use super::{Answer, Stage, Upload};
use crate::wire::packing::CRC;
use retrohost_containers::apple::PAGE;

/// What is kept of earlier packets in order to judge later ones.
#[derive(Default)]
pub struct History {
    /// The latest packet that was appended.
    latest: PacketId,
    /// The data of a packet that had an old number, but differed from what is stored there.
    misnumbered: Vec<u8>,
}

/// Enough of a packet to recognise a repeat of it.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct PacketId {
    first_page: usize,
    crc: u16,
}

impl Upload {
    /// Takes a packet that has passed its CRC, and returns the answer to it.
    pub fn accept(&mut self, first_page: usize, data: &[u8]) -> Answer {
        self.recover_misnumbered(first_page);
        if matches!(self.stage, Stage::Failed) {
            return Answer::NAK;
        }

        let end_page = first_page + data.len() / PAGE;
        if end_page <= self.expected_page() {
            return self.answer_old_number(first_page, data);
        }
        let packet = PacketId {
            first_page,
            crc: CRC.checksum(data),
        };
        if self.repeats_end_of_track(packet, end_page) {
            return Answer::ack_with(self.raw.verdict);
        }
        if self.is_saved() || first_page != self.expected_page() || end_page > self.page_limit() {
            return Answer::NAK;
        }

        self.history = History {
            latest: packet,
            misnumbered: Vec::new(),
        };
        match self.append(data) {
            Ok(verdict) => Answer::ack_with(verdict),
            Err(error) => {
                self.abandon(&error.to_string());
                Answer::NAK
            }
        }
    }

    /// Answers a packet whose pages, going by its number, have all arrived before.
    fn answer_old_number(&mut self, first_page: usize, data: &[u8]) -> Answer {
        if self.contents.is_raw() {
            return Answer::ACK;
        }
        let matches_stored = self.matches_stored(first_page, data);
        if !matches_stored {
            // The number of the next packet will show whether this was the one that is due.
            self.history.misnumbered = data.into();
        }

        // No packet follows the last one, so that must never be acknowledged before the file is
        // saved. Equal data does not prove a repeat, since blank blocks look alike: the number must
        // also be that of the packet just before the one that is due.
        let pages = data.len() / PAGE;
        let may_be_last = self.expected_page() + pages == self.page_limit();
        let repeats_previous = matches_stored && first_page + pages == self.expected_page();
        if may_be_last && !repeats_previous {
            Answer::NAK
        } else {
            Answer::ACK
        }
    }

    /// Whether this is the last packet of the previous raw track again. Its number does not look
    /// old, because the numbers start from 0 for each track.
    fn repeats_end_of_track(&self, packet: PacketId, end_page: usize) -> bool {
        let is_between_tracks = self.raw.verdict.is_some() && self.expected_page() == 0;
        if !is_between_tracks || end_page != self.page_limit() {
            return false;
        }
        if packet.first_page > 0 || self.is_saved() {
            return true;
        }
        // A whole track in one packet could also be the next track, so only its CRC can tell. If we
        // asked for a second reading, the same data counts as that reading.
        packet == self.history.latest && self.raw.first_reading.is_none()
    }

    /// Whether the file has `data` from `first_page` on. Once the file is closed, that is assumed.
    fn matches_stored(&self, first_page: usize, data: &[u8]) -> bool {
        let Stage::Receiving(file, _) = &self.stage else {
            return true;
        };
        let mut stored = [0; PAGE];
        for (page, bytes) in (first_page..).zip(data.chunks(PAGE)) {
            let offset = self.contents.file_offset(page);
            if file.read_exact_at(offset, &mut stored).is_err() || stored != bytes {
                return false;
            }
        }
        true
    }

    /// Stores the misnumbered packet if it exactly fills the gap before `next_page`, to which the
    /// Apple has gone on.
    fn recover_misnumbered(&mut self, next_page: usize) {
        let misnumbered = &mut self.history.misnumbered;
        if !misnumbered.is_empty() && next_page == self.stored_pages + misnumbered.len() / PAGE {
            let data = std::mem::take(misnumbered);
            // The Apple has had its answer to this packet already.
            self.accept(self.stored_pages, &data);
        }
    }
}
