//! Long copies, which keep holes and do not hold up a machine's syncs.

use super::disk;
use super::sync::{self, Pacer};
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

const CHUNK: usize = 128 << 10;

pub fn is_zeros(bytes: &[u8]) -> bool {
    static ZEROS: [u8; 4096] = [0; 4096];
    bytes
        .chunks(ZEROS.len())
        .all(|chunk| *chunk == ZEROS[..chunk.len()])
}

/// Fills an empty file from start to end. The last sync is left to its owner.
pub struct Filler<'a> {
    file: &'a File,
    length: u64,
    pacer: Pacer,
}

impl<'a> Filler<'a> {
    pub fn new(file: &'a File) -> Self {
        Self {
            file,
            length: 0,
            pacer: Pacer::default(),
        }
    }

    pub fn length(&self) -> u64 {
        self.length
    }

    pub fn append(&mut self, piece: &[u8]) -> io::Result<()> {
        let offset = self.length;
        self.length += piece.len() as u64;
        if is_zeros(piece) {
            self.file.set_len(self.length)?;
            // FAT has no holes, and has written those zeros.
            if !sync::is_native(self.file) {
                self.pacer.note_written(self.file, piece.len())?;
            }
            return Ok(());
        }
        self.file.write_all_at(piece, offset)?;
        self.pacer.note_written(self.file, piece.len())?;
        Ok(())
    }
}

/// Makes `to` a copy of `from`, whatever either has been used for.
pub fn contents(from: &File, to: &File) -> io::Result<()> {
    to.set_len(0)?;
    let mut filler = Filler::new(to);
    let mut buffer = vec![0; CHUNK];
    loop {
        let count = disk::read_at(from, filler.length(), &mut buffer)?;
        if count == 0 {
            return Ok(());
        }
        filler.append(&buffer[..count])?;
    }
}
