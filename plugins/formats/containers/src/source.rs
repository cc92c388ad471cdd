//! Where a container's bytes come from: a file, or what has been unpacked from one.

use crate::bytes::slice;
use crate::not_an_image;
use retrohost_plugin_api::{File, Result};
use std::ops::Range;

/// The most that is held in memory: ProDOS's limit, with room for a header.
pub const MAX_IMAGE_SIZE: usize = (32 << 20) + (1 << 20);

pub enum Source<'a> {
    File(&'a File),
    Memory(Vec<u8>),
}

impl Source<'_> {
    pub fn size(&self) -> Result<u64> {
        match self {
            Self::File(file) => file.size(),
            Self::Memory(bytes) => Ok(bytes.len() as u64),
        }
    }

    /// As much of `range` as there is.
    pub fn read(&self, range: Range<u64>) -> Result<Vec<u8>> {
        let length = range.end.min(self.size()?).saturating_sub(range.start);
        if length > MAX_IMAGE_SIZE as u64 {
            return Err(not_an_image("it is larger than 32 MiB"));
        }
        match self {
            Self::File(file) => {
                let mut bytes = vec![0; length as usize];
                file.read_exact_at(range.start, &mut bytes)?;
                Ok(bytes)
            }
            Self::Memory(all) => Ok(slice(all, range.start as usize, length as usize)?.to_vec()),
        }
    }

    pub fn read_all(&self) -> Result<Vec<u8>> {
        self.read(0..u64::MAX)
    }
}
