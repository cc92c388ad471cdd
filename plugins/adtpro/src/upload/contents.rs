//! The kinds of upload, and how each is laid out in its file.

use crate::wire::PAGES_PER_BLOCK;
use crate::wire::classic::reverse_within_track;
use retrohost_containers::apple::{FLOPPY_BLOCKS, NIBBLE_TRACK, Order, PAGE};

const TRACKS: usize = 35;
const HALF_TRACKS: usize = 2 * TRACKS;

/// What the Apple is going to send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Contents {
    /// This many blocks. A 140K disk is saved in DOS order, and any other in block order.
    Blocks(u16),
    /// The 560 sectors of DOS ADT: track by track, and in each from 15 down to 0.
    Sectors,
    /// 35 raw tracks.
    Nibbles,
    /// 70 raw tracks, half a step apart.
    HalfTracks,
}

impl Contents {
    /// The extensions that a name may have. The first is added to a name that has none of them.
    pub(super) fn extensions(self) -> &'static [&'static str] {
        match self {
            Self::Blocks(FLOPPY_BLOCKS) | Self::Sectors => &[".dsk", ".do"],
            Self::Blocks(_) => &[".po", ".hdv"],
            Self::Nibbles => &[".nib"],
            Self::HalfTracks => &[".v2d"],
        }
    }

    /// The length of the file, in pages.
    pub(super) fn pages(self) -> usize {
        match self {
            Self::Blocks(blocks) => usize::from(blocks) * PAGES_PER_BLOCK,
            Self::Sectors => usize::from(FLOPPY_BLOCKS) * PAGES_PER_BLOCK,
            Self::Nibbles => TRACKS * NIBBLE_TRACK / PAGE,
            Self::HalfTracks => HALF_TRACKS * NIBBLE_TRACK / PAGE,
        }
    }

    /// Whether the Apple sends tracks as its drive reads them, without decoding their sectors.
    pub fn is_raw(self) -> bool {
        matches!(self, Self::Nibbles | Self::HalfTracks)
    }

    /// Whether the file has its pages in another order than the one in which they arrive.
    pub(super) fn is_reordered(self) -> bool {
        matches!(self, Self::Blocks(FLOPPY_BLOCKS) | Self::Sectors)
    }

    /// Where a page lies in the file, in bytes. Pages are numbered in the order in which they
    /// arrive.
    pub(super) fn file_offset(self, page: usize) -> u64 {
        let page_in_file = match self {
            Self::Blocks(FLOPPY_BLOCKS) => Order::Dos.page_in_file(page),
            Self::Sectors => reverse_within_track(page),
            _ => page,
        };
        (page_in_file * PAGE) as u64
    }
}
