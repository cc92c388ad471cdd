//! An image that is, or was, in a drive.

use super::DriveSpec;
use crate::base::clock::SharedClock;
use crate::base::disk::{self, FileId, Stamp};
use crate::store::{OpenFile, OutsideChanges, Root, Writer};
use parking_lot::Mutex;
use retrohost_plugin_api::{Access, Context, Error, ErrorKind, Result, Tie};
use std::fs::File;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

pub struct Disk {
    pub(super) id: FileId,
    root: Arc<Root>,
    drive: u8,
    image: OpenFile,
    outside_changes: OutsideChanges,
    read_only: bool,
    /// Given up when the disk leaves its drive, so that others can have it.
    writer: Mutex<Option<Arc<Writer>>>,
    clock: SharedClock,
    last_used: Mutex<Option<Instant>>,
    pub(super) activity: Mutex<DiskActivity>,
}

/// What the machine has done with a disk since it went in.
#[derive(Clone, Copy, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct DiskActivity {
    pub reads: u64,
    pub writes: u64,
    /// Of the latest read or write.
    pub offset: u64,
    /// The image's size when it went in.
    pub size: u64,
}

impl Disk {
    pub(super) fn open(
        root: &Arc<Root>,
        drive: u8,
        spec: &DriveSpec,
        clock: &SharedClock,
    ) -> Result<Self> {
        let mut image = open_image(root, drive, spec)?;
        let metadata = image.file().metadata()?;
        let writer = image.take_writer();
        Ok(Self {
            id: disk::file_id(&metadata),
            activity: Mutex::new(DiskActivity {
                size: metadata.len(),
                ..DiskActivity::default()
            }),
            root: root.clone(),
            drive,
            outside_changes: OutsideChanges::watch(root, image.file())?,
            image,
            read_only: writer.is_none(),
            writer: Mutex::new(writer),
            clock: clock.clone(),
            last_used: Mutex::default(),
        })
    }

    /// For reading only: writes go through [`write_at`](Self::write_at).
    pub fn file(&self) -> &File {
        self.image.file()
    }

    /// Relative to the root.
    pub fn path(&self) -> &Path {
        self.image.path()
    }

    pub fn is_read_only(&self) -> bool {
        self.read_only
    }

    pub fn write_at(&self, offset: u64, data: &[u8]) -> Result<()> {
        if self.read_only {
            return Err(Error::new(
                ErrorKind::Denied,
                format!("{} is write-protected", self.path().display()),
            ));
        }
        let mounted = self.writer.lock().clone();
        let written = if let Some(writer) = mounted {
            writer.write(offset, data, Some(self.drive))
        } else {
            let writer = self.reclaim()?;
            let written = writer.write(offset, data, None);
            writer.release();
            written
        };
        self.touch();
        let mut activity = self.activity.lock();
        activity.writes += 1;
        activity.offset = offset;
        written.about(self.path().display())
    }

    pub fn note_read(&self, offset: u64) {
        let mut activity = self.activity.lock();
        activity.reads += 1;
        activity.offset = offset;
    }

    /// For a machine that writes back what it read before the disk was taken out.
    fn reclaim(&self) -> Result<Arc<Writer>> {
        let mut again = self.root.open(self.path(), Access::Write)?;
        if disk::file_id(&again.file().metadata()?) == self.id
            && let Some(writer) = again.take_writer()
        {
            return Ok(writer);
        }
        let message = format!("{} has been replaced", self.path().display());
        Err(Error::new(ErrorKind::NotFound, message))
    }

    /// Whether `other` is the same file under the same name, with the same protection.
    pub(super) fn is_same_as(&self, other: &Self) -> bool {
        self.id == other.id && self.path() == other.path() && self.read_only == other.read_only
    }

    /// Whether its name still leads to this file, and nobody has copied another disk over it.
    pub(super) fn is_current(&self) -> bool {
        let Ok(named) = self.root.path().join(self.path()).metadata() else {
            return false;
        };
        disk::file_id(&named) == self.id
            && !self
                .outside_changes
                .is_changed(self.file(), Stamp::of(&named))
    }

    pub(super) fn touch(&self) {
        *self.last_used.lock() = Some(self.clock.now());
    }

    pub(super) fn unused_for(&self) -> Duration {
        self.last_used
            .lock()
            .map_or(Duration::MAX, |used| self.clock.since(used))
    }

    pub(super) fn release(&self) {
        let writer = self.writer.lock().take();
        if let Some(writer) = writer {
            writer.release();
        }
    }
}

/// An image that cannot be written is opened for reading, as a disk with its tab set.
fn open_image(root: &Arc<Root>, drive: u8, spec: &DriveSpec) -> Result<OpenFile> {
    let real_root = root.real_path()?;
    let relative = spec
        .file
        .strip_prefix(root.path())
        .or_else(|_| spec.file.strip_prefix(&real_root));
    let path = root.find(relative.unwrap_or(&spec.file), Tie::Refuse)?;
    let access = if spec.read_only {
        Access::Read
    } else {
        Access::Write
    };
    let error = match root.open(&path, access) {
        Ok(image) => return Ok(image),
        Err(error) => error,
    };
    let message = match error.kind() {
        ErrorKind::Denied if !spec.read_only => {
            let image = root.open(&path, Access::Read)?;
            tracing::warn!("drive {drive} is write-protected: {error}");
            return Ok(image);
        }
        ErrorKind::NotFound => format!(
            "there is no image {} in {}; put it there, or name another",
            path.display(),
            root.path().display()
        ),
        ErrorKind::NotAFile => {
            format!("{} is not an image file", root.path().join(&path).display())
        }
        _ => return Err(error),
    };
    Err(Error::new(error.kind(), message))
}
