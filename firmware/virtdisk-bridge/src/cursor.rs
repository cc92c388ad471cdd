//! The board's open file and its position in it. Whatever is not known for certain is refused.
//!
//! Each operation returns `None` if it is refused or fails.

use crate::{Server, remote};
use retrohost_virtdisk_wire::spi::{HALF, MAX_NAME_LENGTH, PIECE};
use retrohost_virtdisk_wire::{DISK, SECTOR};

/// What is in the sector's buffer.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Buffered {
    Nothing,
    /// This many bytes from the server.
    Read(usize),
    /// Part of a sector from the board.
    Writing,
    /// A whole sector from the board, which the server has not confirmed.
    Unsaved,
}

pub struct Cursor {
    name: heapless::Vec<u8, MAX_NAME_LENGTH>,
    position: Option<u32>,
    sector: [u8; SECTOR],
    buffered: Buffered,
    /// The bytes that each half has moved since the last advance.
    moved: [Option<u8>; 2],
    /// The count of the latest advance. With nothing moved since, another is a repeat by a master
    /// that missed the report.
    latest_advance: Option<u8>,
}

impl Cursor {
    pub const fn new() -> Self {
        Self {
            name: heapless::Vec::new(),
            position: None,
            sector: [0; SECTOR],
            buffered: Buffered::Nothing,
            moved: [None; 2],
            latest_advance: None,
        }
    }

    /// The name stays even if the server is away, since the board does not select again.
    pub async fn select(&mut self, server: &mut impl Server, name: &[u8]) -> Option<()> {
        *self = Self::new();
        self.name = name.try_into().ok()?;
        // The stock master repeats a damaged select with no name, and expects success.
        if name.is_empty() {
            return Some(());
        }
        self.seek(server, 0).await
    }

    pub async fn seek(&mut self, server: &mut impl Server, offset: u32) -> Option<()> {
        *self = Self {
            name: self.name.clone(),
            ..Self::new()
        };
        if self.name.is_empty() || offset >= DISK || !offset.is_multiple_of(SECTOR as u32) {
            return None;
        }
        remote::find(server, &self.name, offset).await?;
        self.position = Some(offset);
        Some(())
    }

    /// The offset of the current sector in the file, and the position within that sector.
    fn locate(&self) -> Option<(u32, usize)> {
        let position = self.position?;
        let in_sector = position % SECTOR as u32;
        Some((position - in_sector, in_sector as usize))
    }

    pub async fn read(&mut self, server: &mut impl Server, half: u8) -> Option<&[u8]> {
        let (start, in_sector) = self.locate()?;
        let length = match self.buffered {
            Buffered::Read(length) => length,
            Buffered::Nothing if start == DISK => 0,
            Buffered::Nothing => remote::read(server, &self.name, start, &mut self.sector).await?,
            Buffered::Writing | Buffered::Unsaved => return None,
        };
        let from = length.min(in_sector + usize::from(half) * HALF);
        let data = &self.sector[from..length.min(from + HALF)];
        self.buffered = Buffered::Read(length);
        self.moved[usize::from(half)] = Some(data.len() as u8);
        Some(data)
    }

    pub fn write(&mut self, half: u8, data: &[u8; HALF]) -> Option<()> {
        let (_, in_sector) = self.locate()?;
        let is_first_write = self.buffered != Buffered::Writing;
        // A sector is written from its start, and never over one that may not have been stored.
        if is_first_write && (in_sector > 0 || self.buffered == Buffered::Unsaved) {
            return None;
        }
        self.sector[in_sector + usize::from(half) * HALF..][..HALF].copy_from_slice(data);
        if is_first_write {
            self.moved = [None; 2];
        }
        self.buffered = Buffered::Writing;
        self.moved[usize::from(half)] = Some(HALF as u8);
        Some(())
    }

    pub fn read_next(&mut self, count: u8) -> Option<()> {
        match self.moved {
            // A repeat.
            [None, None] if self.latest_advance == Some(count) => Some(()),
            [Some(first), Some(second)]
                if first + second == count && matches!(self.buffered, Buffered::Read(_)) =>
            {
                self.advance(count)
            }
            _ => None,
        }
    }

    pub async fn write_next(&mut self, server: &mut impl Server, count: u8) -> Option<()> {
        let (start, in_sector) = self.locate()?;
        let is_writing = matches!(self.buffered, Buffered::Writing | Buffered::Unsaved);
        match (usize::from(count), self.moved) {
            // The board ends each sector with a count of 0, and by then it must have been stored.
            (0, _) if is_writing => None,
            (0, _) => Some(()),
            // A repeat.
            (_, [None, None]) if self.latest_advance == Some(count) => Some(()),
            (PIECE, [Some(_), Some(_)]) if is_writing => {
                if in_sector + PIECE == SECTOR {
                    self.buffered = Buffered::Unsaved;
                    remote::write(server, &self.name, start, &self.sector).await?;
                }
                self.advance(count)
            }
            _ => None,
        }
    }

    fn advance(&mut self, count: u8) -> Option<()> {
        let position = self.position? + u32::from(count);
        if count > 0 && position.is_multiple_of(SECTOR as u32) {
            self.buffered = Buffered::Nothing;
        }
        self.position = Some(position);
        self.moved = [None; 2];
        self.latest_advance = Some(count);
        Some(())
    }
}
