//! Files, lent to a plugin.

use crate::base::disk::{self, Stamp};
use crate::drives::Disk;
use crate::session::run::Run;
use crate::store::{OpenFile, Upload};
use retrohost_plugin_api::abi::{self, FileBox, Outcome, Stat, stat};
use retrohost_plugin_api::abi_stable::sabi_trait::TD_Opaque;
use retrohost_plugin_api::abi_stable::std_types::{RSlice, RSliceMut, RVec};
use retrohost_plugin_api::boundary::{self, guard, path_into_bytes, unix_nanos};
use retrohost_plugin_api::{Context, Error, Result};
use std::cell::RefCell;
use std::fs::{File, Metadata};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

/// Empty once it has been committed.
pub type SharedUpload = Rc<RefCell<Option<Upload>>>;

pub(super) fn lend_disk(run: Arc<Run>, disk: Arc<Disk>) -> FileBox {
    FileService::lend(Lent::Disk(disk), Some(run), false)
}

/// Lends a file outside any session.
pub fn lend_file(file: OpenFile) -> FileBox {
    FileService::lend(Lent::Open(file), None, false)
}

/// Lends an upload outside any session. The caller commits it.
pub fn lend_upload(upload: SharedUpload) -> FileBox {
    FileService::lend(Lent::Upload(upload), None, false)
}

/// Lends a file without a name, to be written.
pub fn lend_scratch(file: File) -> FileBox {
    FileService::lend(Lent::Scratch(file), None, false)
}

pub(super) fn to_stat(metadata: &Metadata, read_only: bool) -> Stat {
    let Stamp {
        size,
        modified,
        changed,
        ..
    } = Stamp::of(metadata);
    let (device, inode) = disk::file_id(metadata);
    let mut flags = 0;
    if metadata.is_dir() {
        flags |= stat::FOLDER;
    }
    if read_only {
        flags |= stat::READ_ONLY;
    }
    Stat {
        flags,
        size: if metadata.is_dir() { 0 } else { size },
        device,
        inode,
        created: metadata.created().map_or(modified, unix_nanos),
        accessed: metadata.accessed().map_or(modified, unix_nanos),
        modified,
        changed,
    }
}

pub(super) enum Lent {
    Open(OpenFile),
    Disk(Arc<Disk>),
    Upload(SharedUpload),
    Scratch(File),
}

pub(super) struct FileService {
    lent: Lent,
    run: Option<Arc<Run>>,
    /// Whether it counts among the run's open files.
    is_counted: bool,
}

fn committed() -> Error {
    Error::invalid("the file has been committed")
}

fn with_upload<T>(upload: &SharedUpload, body: impl FnOnce(&Upload) -> Result<T>) -> Result<T> {
    body(upload.borrow().as_ref().ok_or_else(committed)?)
}

impl FileService {
    pub(super) fn lend(lent: Lent, run: Option<Arc<Run>>, is_counted: bool) -> FileBox {
        if is_counted && let Some(run) = &run {
            run.activity.lock().open_files += 1;
        }
        FileBox::from_value(
            Self {
                lent,
                run,
                is_counted,
            },
            TD_Opaque,
        )
    }

    /// Runs a file operation, unless the run has lost its access.
    fn guarded<T>(&self, body: impl FnOnce() -> Result<T>) -> Outcome<T> {
        guard(|| match &self.run {
            Some(run) => run.use_files(body),
            None => body(),
        })
    }

    /// Gives `body` the file, its path, and whether this handle can write.
    fn with_file<T>(&self, body: impl FnOnce(&File, &Path, bool) -> Result<T>) -> Outcome<T> {
        self.guarded(|| match &self.lent {
            Lent::Open(file) => body(file.file(), file.path(), file.is_writable()),
            Lent::Scratch(file) => body(file, Path::new(""), true),
            Lent::Disk(disk) => body(disk.file(), disk.path(), !disk.is_read_only()),
            Lent::Upload(upload) => {
                with_upload(upload, |upload| body(upload.file(), upload.path(), true))
            }
        })
    }
}

impl abi::File for FileService {
    fn path(&self) -> Outcome<RVec<u8>> {
        self.with_file(|_, path, _| Ok(path_into_bytes(path)))
    }

    fn stat(&self) -> Outcome<Stat> {
        self.with_file(|file, _, writable| Ok(to_stat(&file.metadata()?, !writable)))
    }

    fn read_at(&self, offset: u64, mut buffer: RSliceMut<'_, u8>) -> Outcome<usize> {
        if let Lent::Disk(disk) = &self.lent {
            disk.note_read(offset);
        }
        self.with_file(|file, path, _| {
            disk::read_at(file, offset, &mut buffer).about(path.display())
        })
    }

    fn write_at(&self, offset: u64, data: RSlice<'_, u8>) -> Outcome<()> {
        self.guarded(|| match &self.lent {
            Lent::Open(file) => file.write_at(offset, &data),
            Lent::Disk(disk) => disk.write_at(offset, &data),
            Lent::Scratch(file) => Ok(file.write_all_at(&data, offset)?),
            Lent::Upload(upload) => with_upload(upload, |upload| upload.write_at(offset, &data)),
        })
    }

    fn write_unsynced(&self, offset: u64, data: RSlice<'_, u8>) -> Outcome<()> {
        match &self.lent {
            Lent::Open(file) => self.guarded(|| file.write_unsynced(offset, &data)),
            _ => self.write_at(offset, data),
        }
    }

    fn sync(&self) -> Outcome<()> {
        self.guarded(|| match &self.lent {
            Lent::Open(file) => file.sync(),
            Lent::Upload(upload) => with_upload(upload, Upload::sync),
            Lent::Disk(_) | Lent::Scratch(_) => Ok(()),
        })
    }

    fn set_modified(&self, time: i64) -> Outcome<()> {
        self.guarded(|| match &self.lent {
            Lent::Upload(upload) => with_upload(upload, |upload| {
                Ok(disk::set_time(upload.file(), boundary::system_time(time))?)
            }),
            _ => Err(Error::invalid("only a staged file can be dated")),
        })
    }

    fn commit(&self, replace: bool) -> Outcome<()> {
        self.guarded(|| match &self.lent {
            Lent::Upload(upload) => upload.take().ok_or_else(committed)?.commit(replace),
            _ => Err(Error::invalid("only a staged file can be committed")),
        })
    }
}

impl Drop for FileService {
    fn drop(&mut self) {
        if self.is_counted
            && let Some(run) = &self.run
        {
            run.activity.lock().open_files -= 1;
        }
    }
}
