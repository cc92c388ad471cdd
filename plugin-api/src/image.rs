//! Disk image formats, which work with no link open.

use crate::{Error, ErrorKind, File, FormatInfo, Result, Values};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

/// One kind of disk image. List yours in [`Protocol::FORMATS`](crate::Protocol::FORMATS).
///
/// Images are untrusted: a damaged or looping directory must end in an error.
pub trait ImageFormat {
    /// The format's name, help, and the options of [`create`](Self::create).
    fn describe(&self) -> FormatInfo;

    /// A JSON object of facts about the image, or `None` when it is not of this format.
    fn recognise(&self, image: &File) -> Result<Option<Value>>;

    /// Everything in the image, folders' contents included.
    fn list(&self, _image: &File) -> Result<Vec<ImageEntry>> {
        Err(unsupported("list files"))
    }

    /// Writes the file that was listed as `path` to `out`.
    fn extract(&self, _image: &File, _path: &str, _out: &File) -> Result<()> {
        Err(unsupported("extract files"))
    }

    /// Writes a blank, formatted image to `out`.
    fn create(&self, _options: &Values, _out: &File) -> Result<()> {
        Err(unsupported("make blank images"))
    }
}

fn unsupported(what: &str) -> Error {
    Error::new(ErrorKind::Unsupported, format!("this format cannot {what}"))
}

/// A file or folder inside an image.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ImageEntry {
    /// Where it is, with `/` between folders.
    pub path: String,
    /// Its length in bytes.
    pub size: u64,
    /// Whether it is a folder.
    pub folder: bool,
    /// Whatever else the format records, such as a file type or a date.
    #[serde(flatten)]
    pub details: Map<String, Value>,
}
