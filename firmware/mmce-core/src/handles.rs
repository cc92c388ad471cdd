//! The console's handles, 1 to 249, for files and folders alike.

use crate::{FileKey, HANDLES, OpenFlags};

#[derive(Clone, Copy)]
pub struct Open {
    pub key: FileKey,
    /// None for a folder.
    pub flags: Option<OpenFlags>,
    /// In a folder, the index of the next entry.
    pub position: u64,
    /// Writes that are under way, have failed, or were given up.
    pub unfinished_writes: u8,
}

pub struct Handles {
    open: [Option<Open>; HANDLES],
    next_key: FileKey,
}

impl Handles {
    pub const fn new(first_key: FileKey) -> Self {
        Self {
            open: [None; HANDLES],
            next_key: first_key,
        }
    }

    pub fn slot(&mut self, handle: u8) -> Option<&mut Option<Open>> {
        self.open.get_mut(usize::from(handle).checked_sub(1)?)
    }

    pub fn get(&mut self, handle: u8) -> Option<&mut Open> {
        self.slot(handle)?.as_mut()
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

    /// A free handle, and a key for it.
    pub fn propose(&mut self) -> Option<(u8, FileKey)> {
        self.next_key = self.next_key.wrapping_add(1);
        self.open
            .iter()
            .position(Option::is_none)
            .map(|at| (at as u8 + 1, self.next_key))
    }

    pub fn clear(&mut self) {
        self.open.fill(None);
    }
}
