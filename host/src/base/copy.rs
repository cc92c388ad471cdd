//! Long copies, which keep holes and do not hold up a machine's syncs.

use super::disk;
use super::sync::{self, Pacer};
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

const CHUNK: usize = 128 << 10;
/// The unit in which file systems share room between clones.
const CLONE_BLOCK: usize = 4096;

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

/// Fills a file from start to end that begins as a clone of an older version, and writes only the
/// blocks that differ. The rest goes on sharing its room on the disk.
pub struct Patcher<'a> {
    file: &'a File,
    length: u64,
    written: u64,
    old_piece: Vec<u8>,
    pacer: Pacer,
}

impl<'a> Patcher<'a> {
    /// `None` unless the file system can clone `older` into the empty `file`, as Btrfs and XFS can.
    pub fn over_clone(file: &'a File, older: &File) -> Option<Self> {
        rustix::fs::ioctl_ficlone(file, older).ok()?;
        Some(Self {
            file,
            length: 0,
            written: 0,
            old_piece: Vec::new(),
            pacer: Pacer::default(),
        })
    }

    pub fn append(&mut self, piece: &[u8]) -> io::Result<()> {
        self.old_piece.resize(piece.len(), 0);
        // What cannot be read of the older version is simply written again.
        let readable = disk::read_at(self.file, self.length, &mut self.old_piece).unwrap_or(0);
        let mut old_blocks = self.old_piece[..readable].chunks(CLONE_BLOCK);
        for block in piece.chunks(CLONE_BLOCK) {
            if old_blocks.next() != Some(block) {
                self.file.write_all_at(block, self.length)?;
                self.written += block.len() as u64;
                self.pacer.note_written(self.file, block.len())?;
            }
            self.length += block.len() as u64;
        }
        Ok(())
    }

    /// Cuts off what is left of a longer version, and gives the bytes that were written.
    pub fn finish(self) -> io::Result<u64> {
        self.file.set_len(self.length)?;
        Ok(self.written)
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
