//! The console's handles, 1 to 249, for files and folders alike.

use crate::{FileKey, HANDLES, OpenFlags};

/// An open file or folder.
#[derive(Clone, Copy)]
pub struct Open {
    pub key: FileKey,
    /// `None` for a folder.
    pub flags: Option<OpenFlags>,
    /// In a folder, the index of the next entry.
    pub position: u64,
    /// Writes that are under way, have failed, or were abandoned.
    pub unfinished_writes: u8,
}

pub struct Handles {
    open: [Option<Open>; HANDLES],
    latest_key: FileKey,
}

impl Handles {
    pub const fn new(seed: FileKey) -> Self {
        Self {
            open: [None; HANDLES],
            latest_key: seed,
        }
    }

    pub fn slot(&mut self, handle: u8) -> Option<&mut Option<Open>> {
        self.open.get_mut(usize::from(handle).checked_sub(1)?)
    }

    pub fn get(&mut self, handle: u8) -> Option<&mut Open> {
        self.slot(handle)?.as_mut()
    }

    pub fn remove(&mut self, handle: u8) -> Option<Open> {
        self.slot(handle)?.take()
    }

    /// An open folder.
    pub fn folder(&mut self, handle: u8) -> Option<&mut Open> {
        self.get(handle).filter(|open| open.flags.is_none())
    }

    /// An open file whose flags pass `allows`.
    pub fn file(
        &mut self,
        handle: u8,
        allows: impl FnOnce(OpenFlags) -> bool,
    ) -> Option<&mut Open> {
        self.get(handle)
            .filter(|open| open.flags.is_some_and(allows))
    }

    pub fn new_key(&mut self) -> FileKey {
        self.latest_key = self.latest_key.wrapping_add(1);
        self.latest_key
    }

    /// The lowest handle that is not in use.
    pub fn first_free(&self) -> Option<u8> {
        let index = self.open.iter().position(Option::is_none)?;
        Some(index as u8 + 1)
    }

    pub fn clear(&mut self) {
        self.open.fill(None);
    }
}
