//! Disk image formats, which work with no link open.

use crate::{Error, ErrorKind, File, FormatInfo, Result, Values};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use std::collections::HashMap;

const MAX_PATH_LENGTH: usize = 255;
const MAX_ENTRIES: usize = 50_000;

/// One kind of disk image. List yours in [`Protocol::FORMATS`](crate::Protocol::FORMATS), or in
/// [`export_formats!`](crate::export_formats).
///
/// Implement [`open`](Self::open). The three methods after it are the way of API 1.0, which still
/// works but has to examine the image again for each file.
///
/// Images are untrusted: a damaged or looping directory must end in an error.
pub trait ImageFormat {
    /// The format's name, help, and the options of [`create`](Self::create).
    fn describe(&self) -> FormatInfo;

    /// Writes a blank, formatted image to `out`.
    fn create(&self, _options: &Values, _out: &File) -> Result<()> {
        Err(unsupported("make blank images"))
    }

    /// The image's file system, or `None` when it is not of this format. An error is shown only if
    /// no other format knows the image. Since 1.1.
    fn open(&'static self, image: File) -> Result<Option<Box<dyn Volume>>> {
        match self.recognise(&image)? {
            None | Some(Value::Null) => Ok(None),
            Some(facts) => {
                let info = serde_json::from_value(facts)?;
                Ok(Some(Box::new(ReopeningVolume {
                    format: self,
                    image,
                    info,
                })))
            }
        }
    }

    /// A JSON object of facts about the image, or `None` when it is not of this format.
    fn recognise(&self, _image: &File) -> Result<Option<Value>> {
        Ok(None)
    }

    /// Everything in the image, folders' contents included.
    fn list(&self, _image: &File) -> Result<Vec<ImageEntry>> {
        Err(unsupported("list files"))
    }

    /// Writes the file that was listed as `path` to `out`.
    fn extract(&self, _image: &File, _path: &str, _out: &File) -> Result<()> {
        Err(unsupported("extract files"))
    }
}

/// An open image. It lasts for one command or request, however many files that reads. Since 1.1.
pub trait Volume {
    /// Facts about it.
    fn info(&mut self) -> Result<VolumeInfo>;

    /// Everything in it, folders' contents included.
    fn list(&mut self) -> Result<Vec<ImageEntry>>;

    /// Writes the file that is listed as `path` to `out`. No listing need have come before.
    fn extract(&mut self, path: &str, out: &File) -> Result<()>;
}

/// The volume of a format that has only the methods of API 1.0.
struct ReopeningVolume<F: ?Sized + 'static> {
    format: &'static F,
    image: File,
    info: VolumeInfo,
}

impl<F: ImageFormat + ?Sized> Volume for ReopeningVolume<F> {
    fn info(&mut self) -> Result<VolumeInfo> {
        Ok(self.info.clone())
    }

    fn list(&mut self) -> Result<Vec<ImageEntry>> {
        self.format.list(&self.image)
    }

    fn extract(&mut self, path: &str, out: &File) -> Result<()> {
        self.format.extract(&self.image, path, out)
    }
}

/// What `retrohost image info` shows about a volume. Since 1.1.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct VolumeInfo(Map<String, Value>);

impl VolumeInfo {
    /// Gives the volume's name.
    #[must_use]
    pub fn name(self, name: &str) -> Self {
        self.with("name", name)
    }

    /// Gives the bytes that are free; `None` if damage hides that.
    #[must_use]
    pub fn free(mut self, bytes: Option<u64>) -> Self {
        self.0.insert("free".into(), bytes.into());
        self
    }

    /// Adds a fact of the format's own, unless it is null.
    #[must_use]
    pub fn with(mut self, key: &str, value: impl Into<Value>) -> Self {
        insert_unless_null(&mut self.0, key, value.into());
        self
    }

    /// All facts, by their keys.
    pub fn into_facts(self) -> Map<String, Value> {
        self.0
    }
}

fn insert_unless_null(map: &mut Map<String, Value>, key: &str, value: Value) {
    if !value.is_null() {
        map.insert(key.into(), value);
    }
}

fn unsupported(what: &str) -> Error {
    Error::new(ErrorKind::Unsupported, format!("this format cannot {what}"))
}

/// A file or folder inside an image.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ImageEntry {
    /// Where it is, with `/` between folders.
    pub path: String,
    /// Its length in bytes.
    pub size: u64,
    /// Whether it is a folder.
    pub folder: bool,
    /// Whatever else the format records, such as a file type or a date. `problem` marks a damaged
    /// file.
    #[serde(flatten)]
    pub details: Map<String, Value>,
}

impl ImageEntry {
    /// A file with no details yet.
    pub fn file(path: String, size: u64) -> Self {
        Self {
            path,
            size,
            folder: false,
            details: Map::new(),
        }
    }

    /// A folder with no details yet.
    pub fn folder(path: String) -> Self {
        Self {
            folder: true,
            ..Self::file(path, 0)
        }
    }

    /// A file whose entry or contents cannot be read. Since 1.1.
    pub fn damaged(path: String) -> Self {
        Self::file(path, 0).with("problem", "damaged")
    }

    /// Whether the format has found a problem with it. Since 1.1.
    pub fn is_damaged(&self) -> bool {
        self.details.contains_key("problem")
    }

    /// Fails if a listing of `count` entries would take too much memory.
    pub fn check_count(count: usize) -> Result<()> {
        if count > MAX_ENTRIES {
            return Err(Error::other(format!(
                "it has over {MAX_ENTRIES} entries, too many to list; it can still be served"
            )));
        }
        Ok(())
    }

    /// Adds a detail, unless it is null.
    #[must_use]
    pub fn with(mut self, key: &str, value: impl Into<Value>) -> Self {
        insert_unless_null(&mut self.details, key, value.into());
        self
    }
}

/// Gives each name in one folder of an image a path of its own, whatever bytes it has.
#[derive(Default)]
pub struct ImageFolder {
    prefix: String,
    /// How often each name has come up.
    seen: HashMap<String, u32>,
}

impl ImageFolder {
    /// The folder at `path`. The default is the image's top. A path of over 255 bytes counts as
    /// damage.
    pub fn at(path: &str) -> Result<Self> {
        if path.len() > MAX_PATH_LENGTH {
            return Err(Error::damaged(format!(
                "a folder's path has over {MAX_PATH_LENGTH} bytes"
            )));
        }
        Ok(Self {
            prefix: format!("{path}/"),
            ..Self::default()
        })
    }

    /// `/`, `%`, control characters and a name of dots become `%` and hex digits. A repeated name
    /// gets `%~2`.
    pub fn path_of(&mut self, name: &str) -> String {
        let name = escape(name);
        let count = self.seen.entry(name.clone()).or_default();
        *count += 1;
        match *count {
            1 => format!("{}{name}", self.prefix),
            count => format!("{}{name}%~{count}", self.prefix),
        }
    }

    /// Whether `path` is in this folder, at any depth.
    pub fn holds(&self, path: &str) -> bool {
        path.starts_with(&self.prefix)
    }
}

fn escape(name: &str) -> String {
    if name.is_empty() {
        return "%".into();
    }
    let is_all_dots = name.bytes().all(|byte| byte == b'.');
    let escape_letter = |letter: char| {
        if is_all_dots || letter.is_control() || "/%".contains(letter) {
            format!("%{:02x}", u32::from(letter))
        } else {
            letter.into()
        }
    };
    name.chars().map(escape_letter).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_name_is_one_step_of_a_path_of_its_own() {
        let mut folder = ImageFolder::at("s").unwrap();
        assert_eq!(
            ["a/b", "a%2fb", "..", "", "\x1b", "x", "x", "x%~2"].map(|name| folder.path_of(name)),
            [
                "s/a%2fb",
                "s/a%252fb",
                "s/%2e%2e",
                "s/%",
                "s/%1b",
                "s/x",
                "s/x%~2",
                "s/x%25~2"
            ]
        );
        assert!(
            ImageFolder::at(&"a".repeat(255)).is_ok() && ImageFolder::at(&"a".repeat(256)).is_err()
        );
    }
}
