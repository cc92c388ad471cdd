//! An image that is, or was, in a drive.

use super::DriveSpec;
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
    last_used: Mutex<Option<Instant>>,
    pub(super) activity: Mutex<Activity>,
}

/// What the machine has done with a disk since it went in.
#[derive(Clone, Copy, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct Activity {
    pub reads: u64,
    pub writes: u64,
    /// Of the latest.
    pub offset: u64,
    /// The image's, when it went in.
    pub size: u64,
}

impl Disk {
    pub(super) fn open(root: &Arc<Root>, drive: u8, spec: &DriveSpec) -> Result<Self> {
        let real_root = root.real_path()?;
        let inside = [root.path(), &real_root]
            .into_iter()
            .find_map(|root| spec.file.strip_prefix(root).ok());
        let path = root.find(inside.unwrap_or(&spec.file), Tie::Refuse)?;
        let opened = match root.open(
            &path,
            if spec.read_only {
                Access::Read
            } else {
                Access::Write
            },
        ) {
            Err(error) if error.is(ErrorKind::Denied) && !spec.read_only => root
                .open(&path, Access::Read)
                .inspect(|_| tracing::warn!("drive {drive} is write-protected: {error}")),
            opened => opened,
        };
        let mut image = opened.map_err(|error| match error.kind() {
            ErrorKind::NotFound => Error::new(
                ErrorKind::NotFound,
                format!(
                    "there is no image {} in {}; put it there, or name another",
                    path.display(),
                    root.path().display()
                ),
            ),
            ErrorKind::NotAFile => Error::new(
                ErrorKind::NotAFile,
                format!("{} is not an image file", root.path().join(&path).display()),
            ),
            _ => error,
        })?;
        let (metadata, writer) = (image.file().metadata()?, image.take_writer());
        let read_only = writer.is_none();
        Ok(Self {
            id: disk::file_id(&metadata),
            activity: Mutex::new(Activity {
                size: metadata.len(),
                ..Activity::default()
            }),
            root: root.clone(),
            drive,
            outside_changes: OutsideChanges::watch(root, image.file())?,
            image,
            read_only,
            writer: Mutex::new(writer),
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
        let written = match mounted {
            Some(writer) => writer.write(offset, data, Some(self.drive)),
            None => {
                let writer = self.reclaim()?;
                let written = writer.write(offset, data, None);
                writer.release();
                written
            }
        };
        self.touch();
        let mut activity = self.activity.lock();
        (activity.writes, activity.offset) = (activity.writes + 1, offset);
        written.about(self.path().display())
    }

    pub fn note_read(&self, offset: u64) {
        let mut activity = self.activity.lock();
        (activity.reads, activity.offset) = (activity.reads + 1, offset);
    }

    /// For a machine that writes back what it read before the disk was taken out.
    fn reclaim(&self) -> Result<Arc<Writer>> {
        let mut again = self.root.open(self.path(), Access::Write)?;
        let is_same = disk::file_id(&again.file().metadata()?) == self.id;
        let replaced = || {
            Error::new(
                ErrorKind::NotFound,
                format!("{} has been replaced", self.path().display()),
            )
        };
        again.take_writer().filter(|_| is_same).ok_or_else(replaced)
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
        *self.last_used.lock() = Some(Instant::now());
    }

    pub(super) fn unused_for(&self) -> Duration {
        self.last_used
            .lock()
            .map_or(Duration::MAX, |used| used.elapsed())
    }

    pub(super) fn release(&self) {
        let writer = self.writer.lock().take();
        if let Some(writer) = writer {
            writer.release();
        }
    }
}
