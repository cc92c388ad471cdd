//! Uploads of raw tracks: collects each track, judges the reading, and stores one revolution of it.

use super::Upload;
use super::revolution::{RAW_TRACK, Revolution};
use crate::wire::verdict;
use retrohost_containers::apple::{NIBBLE_TRACK, PAGE};
use retrohost_plugin_api::Result;

/// The state of a raw upload. It stays empty in any other.
#[derive(Default)]
pub struct RawTracks {
    /// What has arrived of the current track.
    pub received: Vec<u8>,
    /// An unreliable first reading of the current track, which the Apple was asked to read again.
    pub first_reading: Option<Revolution>,
    /// The verdict on the latest complete reading.
    pub verdict: Option<u8>,
    /// The numbers of the tracks for which neither reading was reliable.
    pub unreadable: Vec<usize>,
}

impl Upload {
    /// Adds to the current track, and returns the verdict on it once it is complete.
    pub(super) fn append_raw(&mut self, data: &[u8]) -> Result<Option<u8>> {
        self.raw.received.extend(data);
        if self.raw.received.len() < RAW_TRACK {
            return Ok(None);
        }
        let reading = Revolution::find(&std::mem::take(&mut self.raw.received));
        let verdict = self.judge_reading(reading)?;
        self.raw.verdict = Some(verdict);
        Ok(Some(verdict))
    }

    /// An unreliable track is read once more, and the better of the two readings is stored.
    fn judge_reading(&mut self, reading: Revolution) -> Result<u8> {
        let best = match self.raw.first_reading.take() {
            None if !reading.is_reliable() => {
                self.raw.first_reading = Some(reading);
                return Ok(verdict::READ_AGAIN);
            }
            Some(first) if first.agreement > reading.agreement => first,
            _ => reading,
        };
        // This comes first because storing the last track saves the file, which reports the list.
        let verdict = if best.is_reliable() {
            verdict::GOOD
        } else {
            let track = self.stored_pages * PAGE / NIBBLE_TRACK;
            self.raw.unreadable.push(track);
            verdict::UNREADABLE
        };
        self.store(&best.bytes)?;
        Ok(verdict)
    }
}
