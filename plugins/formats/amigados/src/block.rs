//! A block of an AmigaDOS volume: 128 big-endian words, whose fields are given here by their index.

use crate::attributes::Date;
use crate::text;
use std::ops::Range;

pub const SIZE: usize = 512;
/// The blocks at the start that are not part of the file system.
pub const RESERVED_BLOCKS: u32 = 2;

/// A block of the bitmap has its checksum first, and then a bit for each free block.
pub const BITMAP_CHECKSUM: usize = 0;
pub const BITS_PER_BITMAP: u32 = 127 * 32;

pub const TYPE: usize = 0;
/// A header's own number; in a data block, its header's.
pub const KEY: usize = 1;
/// How many of the table's places a file uses; in a data block, which one it is, from 1.
pub const COUNT: usize = 2;
/// The length of the root's table, or of a data block's contents.
pub const LENGTH: usize = 3;
pub const CHECKSUM: usize = 5;
/// A directory's hash chains, or a file's blocks from the end backwards.
pub const TABLE: Range<usize> = 6..78;
pub const BITMAP_IS_VALID: usize = 78;
pub const BITMAPS: Range<usize> = 79..104;
pub const MORE_BITMAPS: usize = 104;
pub const FLAGS: usize = 80;
pub const FILE_SIZE: usize = 81;
pub const COMMENT: usize = 82;
pub const MODIFIED: usize = 105;
pub const NAME: usize = 108;
pub const LINKED_TO: usize = 117;
pub const DISK_MODIFIED: usize = 118;
pub const DISK_CREATED: usize = 121;
pub const NEXT_IN_CHAIN: usize = 124;
pub const EXTENSION: usize = 126;
pub const SUBTYPE: usize = 127;

// Types, and the subtypes of a header.
pub const HEADER: u32 = 2;
pub const DATA: u32 = 8;
pub const LIST: u32 = 16;
pub const ROOT: u32 = 1;
pub const DIRECTORY: u32 = 2;
pub const SOFT_LINK: u32 = 3;
pub const DIRECTORY_LINK: u32 = 4;
pub const FILE: u32 = -3_i32 as u32;
pub const FILE_LINK: u32 = -4_i32 as u32;

/// The root block is in the middle of the volume.
pub fn root_number(block_count: u32) -> u32 {
    u32::midpoint(RESERVED_BLOCKS, block_count - 1)
}

#[derive(Clone)]
pub struct Block(pub [u8; SIZE]);

impl Block {
    pub const EMPTY: Self = Self([0; SIZE]);

    pub fn word(&self, index: usize) -> u32 {
        u32::from_be_bytes(self.0.as_chunks().0[index])
    }

    pub fn set(&mut self, index: usize, value: u32) {
        self.0.as_chunks_mut().0[index] = value.to_be_bytes();
    }

    /// 0 if the checksum is right.
    pub fn sum(&self) -> u32 {
        (0..SIZE / 4).fold(0, |sum, index| sum.wrapping_add(self.word(index)))
    }

    /// Fills in the checksum at `index`, which is still 0.
    pub fn set_checksum(&mut self, index: usize) {
        self.set(index, self.sum().wrapping_neg());
    }

    /// In a block of the bitmap.
    pub fn is_free(&self, bit: u32) -> bool {
        self.word(1 + bit as usize / 32) & (1 << (bit % 32)) != 0
    }

    /// In a block of the bitmap.
    pub fn mark_free(&mut self, bit: u32) {
        let index = 1 + bit as usize / 32;
        self.set(index, self.word(index) | (1 << (bit % 32)));
    }

    pub fn set_text(&mut self, index: usize, text: &[u8]) {
        let field = &mut self.0[index * 4..];
        field[0] = text.len() as u8;
        field[1..=text.len()].copy_from_slice(text);
    }

    pub fn set_date(&mut self, index: usize, date: Date) {
        for (offset, word) in date.words().into_iter().enumerate() {
            self.set(index + offset, word);
        }
    }

    /// The bytes from a word on.
    pub fn bytes(&self, index: usize) -> &[u8] {
        &self.0[index * 4..]
    }

    /// A text of at most `max_length` letters, after its length.
    pub fn text(&self, index: usize, max_length: usize) -> String {
        let bytes = self.bytes(index);
        text::decode(&bytes[1..][..max_length.min(bytes[0].into())])
    }

    pub fn date(&self, index: usize) -> Date {
        Date::from_words([0, 1, 2].map(|offset| self.word(index + offset)))
    }
}
