//! A value that is saved while a machine waits.

use super::File;
use crate::{Context, Error, ErrorKind, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// `checksum:u32 length:u32 sequence:u64`, little-endian. The checksum is the CRC-32 of the rest
/// and the JSON.
const HEADER: usize = 16;

/// A value in a file of the private state, saved for one sync where
/// [`Store::save`](super::Store::save) takes two.
///
/// It is written to two slots in turn, so a power cut leaves the old value or the new.
pub struct Checkpoint {
    file: File,
    start: u64,
    /// Of the newest value that is on stable storage.
    sequence: u64,
    /// The slot's bytes for a newer value, which is not.
    unsynced: Option<Vec<u8>>,
}

impl Checkpoint {
    /// The most that a value may take as JSON, with a few bytes more. The file needs room for two.
    pub const SLOT_SIZE: usize = 1 << 20;

    /// Takes over `file` from `start` on, and returns the newest value there, if any.
    pub fn open<T: DeserializeOwned>(file: File, start: u64) -> Result<(Self, Option<T>)> {
        // After a crash, the newest value may be in the kernel's cache alone.
        file.sync()?;
        let mut checkpoint = Self {
            file,
            start,
            sequence: 0,
            unsynced: None,
        };
        let Some((sequence, json)) = checkpoint.read_slot(0)?.max(checkpoint.read_slot(1)?) else {
            return Ok((checkpoint, None));
        };
        checkpoint.sequence = sequence;
        let value = serde_json::from_slice(&json).about(checkpoint.file.path().display())?;
        Ok((checkpoint, Some(value)))
    }

    /// The file, whose bytes before `start` are the caller's. [`sync`](Self::sync) covers those
    /// too.
    pub fn file(&self) -> &File {
        &self.file
    }

    /// Saves `value` durably. After an error the value before still holds, though a restart may
    /// find either.
    pub fn save(&mut self, value: &impl Serialize) -> Result<()> {
        self.write_slot(&self.encode(value)?)?;
        self.file.sync()?;
        self.unsynced = None;
        self.sequence += 1;
        Ok(())
    }

    /// Saves `value` so that it outlives a crash of retrohost, and after [`sync`](Self::sync) a
    /// power cut.
    pub fn save_unsynced(&mut self, value: &impl Serialize) -> Result<()> {
        let slot = self.encode(value)?;
        self.write_slot(&slot)?;
        self.unsynced = Some(slot);
        Ok(())
    }

    /// Whether a value waits for [`sync`](Self::sync).
    pub fn needs_sync(&self) -> bool {
        self.unsynced.is_some()
    }

    /// Puts the newest value, and the rest of the file, on stable storage.
    pub fn sync(&mut self) -> Result<()> {
        if let Some(slot) = &self.unsynced {
            // A failed save or sync may have spoilt it.
            self.write_slot(slot)?;
        }
        self.file.sync()?;
        if self.unsynced.take().is_some() {
            self.sequence += 1;
        }
        Ok(())
    }

    fn offset_of(&self, sequence: u64) -> u64 {
        self.start + sequence % 2 * Self::SLOT_SIZE as u64
    }

    fn encode(&self, value: &impl Serialize) -> Result<Vec<u8>> {
        let json = serde_json::to_vec(value)?;
        if HEADER + json.len() > Self::SLOT_SIZE {
            let message = format!(
                "{} cannot hold a value of more than 1 MiB",
                self.file.path().display()
            );
            return Err(Error::new(ErrorKind::Full, message));
        }
        let length = json.len() as u32;
        let sequence = self.sequence + 1;
        let checked = [&length.to_le_bytes()[..], &sequence.to_le_bytes(), &json].concat();
        let checksum = crc32fast::hash(&checked);
        Ok([&checksum.to_le_bytes()[..], &checked].concat())
    }

    fn write_slot(&self, slot: &[u8]) -> Result<()> {
        self.file
            .write_unsynced(self.offset_of(self.sequence + 1), slot)
    }

    fn read_slot(&self, slot: u64) -> Result<Option<(u64, Vec<u8>)>> {
        let mut header = [0; HEADER];
        self.file.read_at(self.offset_of(slot), &mut header)?;
        let header = u128::from_le_bytes(header);
        let checksum = header as u32;
        let length = (header >> 32) as u32 as usize;
        let sequence = (header >> 64) as u64;
        if length == 0 || length > Self::SLOT_SIZE - HEADER {
            return Ok(None);
        }
        let mut bytes = vec![0; HEADER + length];
        self.file.read_at(self.offset_of(slot), &mut bytes)?;
        let is_whole = crc32fast::hash(&bytes[size_of::<u32>()..]) == checksum;
        Ok(is_whole.then(|| (sequence, bytes.split_off(HEADER))))
    }
}
