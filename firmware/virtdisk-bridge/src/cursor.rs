//! The board's file and its place in it. Whatever is not known for certain is refused.

use crate::{Server, remote};
use retrohost_virtdisk_wire::spi::{HALF, MAX_NAME_LENGTH, PIECE};
use retrohost_virtdisk_wire::{DISK, SECTOR};

/// What is in the sector's buffer.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Held {
    Nothing,
    Read(usize),
    Writing,
    /// Complete, and the server has not confirmed it.
    Unsaved,
}

pub struct Cursor {
    name: heapless::Vec<u8, MAX_NAME_LENGTH>,
    position: Option<u32>,
    sector: [u8; SECTOR],
    held: Held,
    /// The bytes that each half has moved since the last advance.
    moved: [Option<u8>; 2],
    /// The last advance. With nothing moved since, another is a repeat by a master that missed the report.
    advanced: Option<u8>,
}

impl Cursor {
    pub const fn new() -> Self {
        Self {
            name: heapless::Vec::new(),
            position: None,
            sector: [0; SECTOR],
            held: Held::Nothing,
            moved: [None; 2],
            advanced: None,
        }
    }

    /// The name stays even if the server is away, since the board does not select again.
    pub async fn select(&mut self, server: &mut impl Server, name: &[u8]) -> Option<()> {
        *self = Self::new();
        self.name = name.try_into().ok()?;
        // The stock master repeats a damaged select with no name, and expects success.
        if name.is_empty() {
            Some(())
        } else {
            self.seek(server, 0).await
        }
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

    /// The start of the sector, and the place in it.
    fn place(&self) -> Option<(u32, usize)> {
        self.position
            .map(|position| (position & !(SECTOR as u32 - 1), position as usize % SECTOR))
    }

    pub async fn read(&mut self, server: &mut impl Server, half: u8) -> Option<&[u8]> {
        let (start, within) = self.place()?;
        let length = match self.held {
            Held::Read(length) => length,
            Held::Nothing if start == DISK => 0,
            Held::Nothing => remote::read(server, &self.name, start, &mut self.sector).await?,
            Held::Writing | Held::Unsaved => return None,
        };
        let from = length.min(within + usize::from(half) * HALF);
        let data = &self.sector[from..length.min(from + HALF)];
        (self.held, self.moved[usize::from(half)]) = (Held::Read(length), Some(data.len() as u8));
        Some(data)
    }

    pub fn write(&mut self, half: u8, data: &[u8; HALF]) -> Option<()> {
        let (_, within) = self.place()?;
        if self.held != Held::Writing && (within > 0 || self.held == Held::Unsaved) {
            return None;
        }
        self.sector[within + usize::from(half) * HALF..][..HALF].copy_from_slice(data);
        if self.held != Held::Writing {
            self.moved = [None; 2];
        }
        (self.held, self.moved[usize::from(half)]) = (Held::Writing, Some(HALF as u8));
        Some(())
    }

    pub fn read_next(&mut self, count: u8) -> Option<()> {
        match self.moved {
            [None, None] => (self.advanced == Some(count)).then_some(()),
            [Some(first), Some(second)]
                if first + second == count && matches!(self.held, Held::Read(_)) =>
            {
                self.advance(count)
            }
            _ => None,
        }
    }

    pub async fn write_next(&mut self, server: &mut impl Server, count: u8) -> Option<()> {
        let ((start, within), is_writing) = (
            self.place()?,
            matches!(self.held, Held::Writing | Held::Unsaved),
        );
        match (usize::from(count), self.moved) {
            (0, _) => (!is_writing).then_some(()),
            (_, [None, None]) => (self.advanced == Some(count)).then_some(()),
            (PIECE, [Some(_), Some(_)]) if is_writing => {
                if within + PIECE == SECTOR {
                    self.held = Held::Unsaved;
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
            self.held = Held::Nothing;
        }
        (self.position, self.moved, self.advanced) = (Some(position), [None; 2], Some(count));
        Some(())
    }
}
