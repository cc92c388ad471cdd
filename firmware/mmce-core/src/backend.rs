//! The requests that the device makes for files. It keeps the positions itself, so reads and writes
//! can be repeated.

/// A request failed. The console cannot be told why.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Failed;

/// Names one opening of a file or folder. Unlike the console's handles, a key is never reused.
pub type FileKey = u32;

/// The flags of an open, as the console sends them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OpenFlags(pub u8);

impl OpenFlags {
    const ACCESS_MASK: u8 = 0x03;
    const READ_ONLY: u8 = 0;
    const WRITE_ONLY: u8 = 1;
    const READ_WRITE: u8 = 2;
    const APPEND: u8 = 0x08;
    const CREATE: u8 = 0x20;
    const TRUNCATE: u8 = 0x40;
    const EXCLUSIVE: u8 = 0x80;

    fn access(self) -> u8 {
        self.0 & Self::ACCESS_MASK
    }

    fn has(self, flag: u8) -> bool {
        (self.0 & flag) != 0
    }

    /// Whether the file may be read.
    pub fn reads(self) -> bool {
        matches!(self.access(), Self::READ_ONLY | Self::READ_WRITE)
    }

    /// Whether the file may be written.
    pub fn writes(self) -> bool {
        matches!(self.access(), Self::WRITE_ONLY | Self::READ_WRITE)
    }

    /// Whether every write goes to the end.
    pub fn appends(self) -> bool {
        self.has(Self::APPEND)
    }

    /// Whether a missing file is made.
    pub fn creates(self) -> bool {
        self.has(Self::CREATE)
    }

    /// Whether the file starts empty. That needs the right to write.
    pub fn truncates(self) -> bool {
        self.has(Self::TRUNCATE) && self.writes()
    }

    /// Whether the file must be a new one.
    pub fn is_exclusive(self) -> bool {
        self.has(Self::EXCLUSIVE) && self.creates()
    }
}

/// An operation. Paths are as the console sent them, without the NUL. Numbers in answers are
/// big-endian.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Request<'a> {
    /// Opens a file under a new key.
    Open(FileKey, OpenFlags, &'a [u8]),
    /// Opens a folder under a new key.
    OpenFolder(FileKey, &'a [u8]),
    /// Closes a file or a folder.
    Close(FileKey),
    /// Closes a file that has missed a write, and so must not replace another.
    Discard(FileKey),
    /// Answers with the file's size, in eight bytes.
    Size(FileKey),
    /// Fills the answer from an offset on, or less at the end of the file. The last number is how
    /// much the console still wants from there.
    Read(FileKey, u64, u64),
    /// Stores the bytes at an offset, durably.
    Write(FileKey, u64, &'a [u8]),
    /// Answers with the folder's first entry from an index on: the index after it in four bytes,
    /// its [`Record`](crate::Record) and its name. At the end the answer is empty.
    Entry(FileKey, u32),
    /// Answers with a [`Record`](crate::Record).
    Stat(&'a [u8]),
    /// Removes a file.
    Remove(&'a [u8]),
    /// Makes a folder and its parents.
    MakeFolder(&'a [u8]),
    /// Removes an empty folder.
    RemoveFolder(&'a [u8]),
    /// Renames the first path to the second.
    Rename(&'a [u8], &'a [u8]),
    /// Drops all keys, and the replacements that were not closed. It must not keep the console
    /// waiting.
    Reset,
    /// A game with this id is starting. It must not keep the console waiting.
    Game(&'a [u8]),
}

/// Offsets in the answer to [`Request::Entry`].
pub(crate) mod entry {
    use core::ops::Range;

    pub const NEXT_INDEX: Range<usize> = 0..4;
    pub const RECORD: Range<usize> = 4..4 + crate::RECORD;
    pub const NAME: usize = RECORD.end;
}

/// Where the files are: on this computer, or at the other end of a line.
pub trait Backend {
    /// Carries out `request`, and returns how much of `answer` it has filled.
    fn serve(
        &mut self,
        request: Request<'_>,
        answer: &mut [u8],
    ) -> impl Future<Output = Result<usize, Failed>>;
}
