//! The 2MG header, which says where a disk's data is and what form it has.

use super::{BLOCK, Order};
use crate::bytes::number;
use crate::not_an_image;
use retrohost_plugin_api::Result;
use std::ops::Range;

// Offsets of 32-bit fields.
const FORMAT: usize = 0x0c;
const FLAGS: usize = 0x10;
const BLOCK_COUNT: usize = 0x14;
const DATA_OFFSET: usize = 0x18;
const DATA_LENGTH: usize = 0x1c;

const HEADER_SIZE: u64 = 64;
const FLAG_LOCKED: usize = 1 << 31;

pub enum Contents {
    Sectors(Order),
    Nibbles,
}

pub struct Header {
    pub contents: Contents,
    pub data: Range<u64>,
    pub is_locked: bool,
}

pub fn is_two_img(head: &[u8]) -> bool {
    head.starts_with(b"2IMG")
}

impl Header {
    pub fn parse(head: &[u8], file_size: u64) -> Result<Self> {
        let start = number::<4>(head, DATA_OFFSET)? as u64;
        let length = match number::<4>(head, DATA_LENGTH)? {
            // Some programs fill in the count of blocks alone.
            0 => number::<4>(head, BLOCK_COUNT)? as u64 * BLOCK as u64,
            length => length as u64,
        };
        if start < HEADER_SIZE || start + length > file_size {
            return Err(not_an_image("its header points outside the file"));
        }
        let contents = match number::<4>(head, FORMAT)? {
            0 => Contents::Sectors(Order::Dos),
            1 => Contents::Sectors(Order::Blocks),
            2 => Contents::Nibbles,
            other => {
                return Err(not_an_image(format!(
                    "its header names the unknown format {other}"
                )));
            }
        };
        let is_locked = number::<4>(head, FLAGS)? & FLAG_LOCKED != 0;
        Ok(Self {
            contents,
            data: start..start + length,
            is_locked,
        })
    }
}
