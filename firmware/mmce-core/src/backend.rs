//! What the device asks of whatever has the files. The device keeps the positions, so reads and writes can be repeated.

/// No reason for a failure reaches the console.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Failed;

/// Names one opening of a file or folder. Unlike the console's handles, it is not used again.
pub type FileKey = u32;

/// The flags of an open, as the console sends them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OpenFlags(pub u8);

impl OpenFlags {
    /// Whether the file may be read.
    pub fn reads(self) -> bool {
        matches!(self.0 & 3, 0 | 2)
    }

    /// Whether the file may be written.
    pub fn writes(self) -> bool {
        matches!(self.0 & 3, 1 | 2)
    }

    /// Whether every write goes to the end.
    pub fn appends(self) -> bool {
        self.0 & 0x08 != 0
    }

    /// Whether a missing file is made.
    pub fn creates(self) -> bool {
        self.0 & 0x20 != 0
    }

    /// Whether the file starts empty. That needs the right to write.
    pub fn truncates(self) -> bool {
        self.0 & 0x40 != 0 && self.writes()
    }

    /// Whether the file must be a new one.
    pub fn is_exclusive(self) -> bool {
        self.0 & 0x80 != 0 && self.creates()
    }
}

/// An operation. Paths are as the console sent them, without the NUL. Numbers in answers are big-endian.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Request<'a> {
    /// Opens a file under a new key.
    Open(FileKey, OpenFlags, &'a [u8]),
    /// Opens a folder under a new key.
    OpenFolder(FileKey, &'a [u8]),
    /// Closes either.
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
    /// its [`Record`] and its name. At the end the answer is empty.
    Entry(FileKey, u32),
    /// Answers with a [`Record`].
    Stat(&'a [u8]),
    /// Removes a file.
    Remove(&'a [u8]),
    /// Makes a folder and its parents.
    MakeFolder(&'a [u8]),
    /// Removes an empty folder.
    RemoveFolder(&'a [u8]),
    /// Renames the first path to the second.
    Rename(&'a [u8], &'a [u8]),
    /// Drops all keys, and the replacements that were not closed. It must not keep the console waiting.
    Reset,
    /// A game with this id is starting. It must not keep the console waiting.
    Game(&'a [u8]),
}

/// Whatever has the files.
pub trait Backend {
    /// Carries out `request`, and says how much of `answer` it has filled.
    fn serve(
        &mut self,
        request: Request<'_>,
        answer: &mut [u8],
    ) -> impl Future<Output = Result<usize, Failed>>;
}

/// The bytes in a [`Record`].
pub const RECORD: usize = 40;

/// A local time: the year, and then month, day, hour, minute and second.
pub type Time = (u16, [u8; 5]);

/// What the console is told of a file or folder.
pub struct Record {
    /// Everything else is a file.
    pub is_folder: bool,
    /// Whether writing would be refused.
    pub is_read_only: bool,
    /// In bytes.
    pub size: u64,
    /// When it was created, accessed and modified.
    pub times: [Time; 3],
}

impl Record {
    /// As the console wants it.
    pub fn encode(&self) -> [u8; RECORD] {
        let mode: u32 = if self.is_folder { 0x1000 } else { 0x2000 }
            | if self.is_read_only { 0o555 } else { 0o777 };
        let (size, mut bytes) = (self.size.to_be_bytes(), [0; RECORD]);
        bytes[..4].copy_from_slice(&mode.to_be_bytes());
        bytes[8..12].copy_from_slice(&size[4..]);
        bytes[36..].copy_from_slice(&size[..4]);
        for (place, (year, [month, day, hour, minute, second])) in
            bytes[12..36].as_chunks_mut().0.iter_mut().zip(self.times)
        {
            // The one little-endian number in the protocol.
            *place = [
                0,
                second,
                minute,
                hour,
                day,
                month,
                year as u8,
                (year >> 8) as u8,
            ];
        }
        bytes
    }
}
