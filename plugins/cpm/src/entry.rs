use crate::{BLANK, Name};

const READ_ONLY: usize = 9;

/// One slot of the directory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DirectoryEntry(pub [u8; DirectoryEntry::SIZE]);

impl DirectoryEntry {
    /// Its length in bytes.
    pub const SIZE: usize = 32;
    /// A slot that has never been used.
    pub const BLANK: Self = Self([BLANK; Self::SIZE]);

    /// Whether the slot can be taken. Labels, passwords and time stamps are neither free nor files.
    pub fn is_free(&self) -> bool {
        self.0[0] == BLANK
    }

    /// The file that it belongs to, if any.
    pub fn name(&self) -> Option<Name> {
        (self.0[0] < 16).then(|| Name {
            user: self.0[0],
            letters: std::array::from_fn(|at| self.0[at + 1] & 0x7f),
        })
    }

    /// The number of the last 16 KiB extent that it covers.
    pub fn extent(&self) -> usize {
        usize::from(self.0[14] & 63) * 32 + usize::from(self.0[12] & 31)
    }

    /// The number of the record after its last.
    pub fn end(&self) -> usize {
        self.extent() * 128 + usize::from(self.0[15].min(128))
    }

    /// Whether it has the read-only flag.
    pub fn is_read_only(&self) -> bool {
        self.0[READ_ONLY] >= 0x80
    }

    /// Sets or clears the read-only flag.
    pub fn set_read_only(&mut self, read_only: bool) {
        self.0[READ_ONLY] = self.0[READ_ONLY] & 0x7f | u8::from(read_only) << 7;
    }
}
