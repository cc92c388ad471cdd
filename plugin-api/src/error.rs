//! The one error type, on both sides of the ABI.

use std::{fmt, io};

/// A result whose error is an [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

macro_rules! error_kinds {
    ($($(#[$doc:meta])* $kind:ident = $number:literal, $name:literal;)*) => {
        /// What went wrong, for code that has to choose an answer.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum ErrorKind {
            $($(#[$doc])* $kind = $number,)*
        }

        impl ErrorKind {
            /// A number from a later version counts as `Other`.
            pub(crate) fn from_number(number: u32) -> Self {
                match number {
                    $($number => Self::$kind,)*
                    _ => Self::Other,
                }
            }

            /// Its name in Lua and in JSON, such as `not_found`. Since 1.1.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$kind => $name,)*
                }
            }

            /// The inverse of [`name`](Self::name). An unknown one counts as `Other`. Since 1.1.
            pub fn from_name(name: &str) -> Self {
                match name {
                    $($name => Self::$kind,)*
                    _ => Self::Other,
                }
            }
        }
    };
}

// The numbers are part of the ABI, and scripts rely on the names.
error_kinds! {
    /// Anything without a kind of its own, such as an I/O error.
    Other = 0, "other";
    /// The session is ending. Pass it on.
    Stopped = 1, "stopped";
    /// The caller gave up on the present call. Nothing was read or lost by the wait that says so.
    Cancelled = 2, "cancelled";
    /// The other end stayed silent, or stopped reading.
    Timeout = 3, "timeout";
    /// The connection ended, or was replaced by a new one.
    Disconnected = 4, "disconnected";
    /// No such file, folder or disk.
    NotFound = 5, "not_found";
    /// The name is taken.
    Exists = 6, "exists";
    /// A folder was needed.
    NotAFolder = 7, "not_a_folder";
    /// A plain file was needed.
    NotAFile = 8, "not_a_file";
    /// The folder still has entries.
    NotEmpty = 9, "not_empty";
    /// Write-protected, or forbidden by permissions.
    Denied = 10, "denied";
    /// The path leads outside the store.
    OutsideRoot = 11, "outside_root";
    /// In use elsewhere.
    Busy = 12, "busy";
    /// No room left.
    Full = 13, "full";
    /// The input or request makes no sense.
    Invalid = 14, "invalid";
    /// Not on offer here.
    Unsupported = 15, "unsupported";
    /// Code panicked.
    Panic = 16, "panic";
}

/// A kind, and a sentence for the user that names the cause and, where there is one, the remedy.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

impl Error {
    /// An error of any kind.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self {
            kind,
            message: message.into(),
        }
    }

    /// An error of kind [`ErrorKind::Other`].
    pub fn other(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Other, message)
    }

    /// An error of kind [`ErrorKind::Invalid`].
    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Invalid, message)
    }

    /// The error for an image whose file system makes no sense.
    pub fn damaged(why: impl fmt::Display) -> Self {
        Self::other(format!(
            "the image is damaged: {why}; take it from a backup, or read the disk again"
        ))
    }

    /// The error for a path that an image does not list as a file.
    pub fn not_in_image(path: &str) -> Self {
        Self::new(
            ErrorKind::NotFound,
            format!("it has no file {path}; `retrohost image ls` lists them"),
        )
    }

    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// Whether the error is of this kind.
    pub fn is(&self, kind: ErrorKind) -> bool {
        self.kind == kind
    }

    /// Puts `subject` in front of the message.
    #[must_use]
    pub fn about(self, subject: impl fmt::Display) -> Self {
        Self::new(self.kind, format!("{subject}: {}", self.message))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        use io::ErrorKind as Io;
        let error = match error.downcast::<Self>() {
            Ok(ours) => return ours,
            Err(other) => other,
        };
        let (kind, message) = match error.kind() {
            Io::NotFound => (ErrorKind::NotFound, "no such file or folder"),
            Io::AlreadyExists => (ErrorKind::Exists, "it exists already"),
            Io::NotADirectory => (ErrorKind::NotAFolder, "not a folder"),
            Io::IsADirectory => (ErrorKind::NotAFile, "it is a folder, not a file"),
            Io::DirectoryNotEmpty => (ErrorKind::NotEmpty, "the folder is not empty"),
            Io::PermissionDenied => (
                ErrorKind::Denied,
                "permission denied; check its owner and mode",
            ),
            Io::ReadOnlyFilesystem => (ErrorKind::Denied, "the file system is mounted read-only"),
            Io::StorageFull | Io::QuotaExceeded => {
                (ErrorKind::Full, "the disk is full; free some space")
            }
            Io::FileTooLarge => (
                ErrorKind::Full,
                "the file is too large for this file system",
            ),
            _ => return Self::other(error.to_string()),
        };
        Self::new(kind, message)
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        Self::other(error)
    }
}

impl From<serde_json::Error> for Error {
    fn from(error: serde_json::Error) -> Self {
        Self::invalid(error.to_string())
    }
}

/// Adds a subject to the error of a result.
pub trait Context<T> {
    /// Puts `subject` in front of the error's message.
    fn about(self, subject: impl fmt::Display) -> Result<T>;
}

impl<T, E: Into<Error>> Context<T> for Result<T, E> {
    fn about(self, subject: impl fmt::Display) -> Result<T> {
        self.map_err(|error| error.into().about(subject))
    }
}
