//! Stores and files, lent to a plugin.

use super::Context;
use crate::base::disk::{self, Stamp};
use crate::drives::Disk;
use crate::session::run::Run;
use crate::store::{OpenFile, Root, Upload};
use retrohost_plugin_api::abi::{self, FileBox, Outcome, Stat, StoreBox, open, stat};
use retrohost_plugin_api::abi_stable::sabi_trait::TD_Opaque;
use retrohost_plugin_api::abi_stable::std_types::{RSlice, RSliceMut, RVec};
use retrohost_plugin_api::boundary::{self, guard, path_into_bytes, unix_nanos};
use retrohost_plugin_api::{Access, Context as _, Error, Result, Tie};
use std::cell::RefCell;
use std::fs::{File, Metadata};
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

/// Well above any machine's handles, and low enough that one session leaves descriptors for the rest.
const MAX_OPEN_FILES: usize = 1024;

/// Empty once it has been committed.
pub type SharedUpload = Rc<RefCell<Option<Upload>>>;

pub(super) fn lend_store(context: Rc<Context>, private: bool) -> StoreBox {
    StoreBox::from_value(StoreService { context, private }, TD_Opaque)
}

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

fn to_stat(metadata: &Metadata, read_only: bool) -> Stat {
    let (
        Stamp {
            size,
            modified,
            changed,
            ..
        },
        (device, inode),
    ) = (Stamp::of(metadata), disk::file_id(metadata));
    Stat {
        flags: if metadata.is_dir() { stat::FOLDER } else { 0 }
            | if read_only { stat::READ_ONLY } else { 0 },
        size: if metadata.is_dir() { 0 } else { size },
        device,
        inode,
        created: metadata.created().map_or(modified, unix_nanos),
        accessed: metadata.accessed().map_or(modified, unix_nanos),
        modified,
        changed,
    }
}

struct StoreService {
    context: Rc<Context>,
    private: bool,
}

impl StoreService {
    fn at<T>(
        &self,
        path: RSlice<'_, u8>,
        body: impl FnOnce(&Arc<Root>, &Path) -> Result<T>,
    ) -> Outcome<T> {
        let Context { session, run, .. } = &*self.context;
        let root = if self.private {
            &session.state
        } else {
            &session.root
        };
        guard(|| run.use_files(|| body(root, boundary::path(path))))
    }

    /// The private folder is made only when there is something to keep in it.
    fn prepare(&self, root: &Root) -> Result<()> {
        if self.private {
            disk::create_folders(root.path())
        } else {
            Ok(())
        }
    }

    fn lend(&self, open: impl FnOnce() -> Result<Lent>) -> Result<FileBox> {
        let run = &self.context.run;
        if run.activity.lock().open_files >= MAX_OPEN_FILES {
            return Err(Error::other(format!(
                "a session can have at most {MAX_OPEN_FILES} files open"
            )));
        }
        // A file of the plugin's own is no sign that the machine is in the middle of something.
        Ok(FileService::lend(open()?, Some(run.clone()), !self.private))
    }
}

impl abi::Store for StoreService {
    fn find(&self, path: RSlice<'_, u8>, first_wins: bool) -> Outcome<RVec<u8>> {
        let tie = if first_wins {
            Tie::FirstWins
        } else {
            Tie::Refuse
        };
        self.at(path, |root, path| root.find(path, tie).map(path_into_bytes))
    }

    fn stat(&self, path: RSlice<'_, u8>) -> Outcome<Stat> {
        self.at(path, |root, path| {
            let facts = root.metadata(path)?;
            let (found, is_linked) = (
                to_stat(&facts, facts.permissions().readonly()),
                facts.is_dir() && root.is_link(path),
            );
            Ok(Stat {
                flags: found.flags | if is_linked { stat::LINKED_FOLDER } else { 0 },
                ..found
            })
        })
    }

    fn names(&self, folder: RSlice<'_, u8>) -> Outcome<RVec<RVec<u8>>> {
        self.at(folder, |root, folder| {
            self.prepare(root)?;
            Ok(root
                .names(folder)?
                .into_iter()
                .map(path_into_bytes)
                .collect())
        })
    }

    fn open(&self, path: RSlice<'_, u8>, flags: u32) -> Outcome<FileBox> {
        let ranked = [
            (open::EXCLUSIVE, Access::CreateNew),
            (open::CREATE, Access::Create),
            (open::WRITE, Access::Write),
        ];
        let access = ranked
            .into_iter()
            .find(|(bit, _)| flags & bit != 0)
            .map_or(Access::Read, |(_, access)| access);
        self.at(path, |root, path| {
            if access != Access::Read {
                self.prepare(root)?;
            }
            self.lend(|| root.open(path, access).map(Lent::Open))
        })
    }

    fn stage(&self, path: RSlice<'_, u8>) -> Outcome<FileBox> {
        self.at(path, |root, path| {
            self.prepare(root)?;
            self.lend(|| Ok(Lent::Upload(Rc::new(Some(root.stage(path)?).into()))))
        })
    }

    fn create_folder(&self, path: RSlice<'_, u8>) -> Outcome<()> {
        self.at(path, |root, path| {
            self.prepare(root).and_then(|()| root.create_folder(path))
        })
    }

    fn remove_file(&self, path: RSlice<'_, u8>) -> Outcome<()> {
        self.at(path, Root::remove_file)
    }

    fn remove_folder(&self, path: RSlice<'_, u8>) -> Outcome<()> {
        self.at(path, |root, path| root.remove_folder(path))
    }

    fn rename(&self, from: RSlice<'_, u8>, to: RSlice<'_, u8>) -> Outcome<()> {
        self.at(from, |root, from| root.rename(from, boundary::path(to)))
    }

    fn set_modified(&self, path: RSlice<'_, u8>, time: i64) -> Outcome<()> {
        self.at(path, |root, path| {
            root.set_modified(path, boundary::system_time(time))
        })
    }

    fn set_read_only(&self, path: RSlice<'_, u8>, read_only: bool) -> Outcome<()> {
        self.at(path, |root, path| root.set_read_only(path, read_only))
    }
}

enum Lent {
    Open(OpenFile),
    Disk(Arc<Disk>),
    Upload(SharedUpload),
    Scratch(File),
}

/// A file without a name, to be written.
pub fn lend_scratch(file: File) -> FileBox {
    FileService::lend(Lent::Scratch(file), None, false)
}

struct FileService {
    lent: Lent,
    run: Option<Arc<Run>>,
    /// Whether it counts among the run's open files.
    counted: bool,
}

fn committed() -> Error {
    Error::invalid("the file has been committed")
}

impl FileService {
    fn lend(lent: Lent, run: Option<Arc<Run>>, counted: bool) -> FileBox {
        run.iter()
            .for_each(|run| run.activity.lock().open_files += usize::from(counted));
        FileBox::from_value(Self { lent, run, counted }, TD_Opaque)
    }

    fn admit<T>(&self, body: impl FnOnce() -> Result<T>) -> Outcome<T> {
        guard(|| match &self.run {
            Some(run) => run.use_files(body),
            None => body(),
        })
    }

    /// Gives `body` the file, its path, and whether this handle can write.
    fn inspect<T>(&self, body: impl FnOnce(&File, &Path, bool) -> Result<T>) -> Outcome<T> {
        self.admit(|| match &self.lent {
            Lent::Open(file) => body(file.file(), file.path(), file.is_writable()),
            Lent::Scratch(file) => body(file, Path::new(""), true),
            Lent::Disk(disk) => body(disk.file(), disk.path(), !disk.is_read_only()),
            Lent::Upload(upload) => upload
                .borrow()
                .as_ref()
                .ok_or_else(committed)
                .and_then(|upload| body(upload.file(), upload.path(), true)),
        })
    }
}

impl abi::File for FileService {
    fn path(&self) -> Outcome<RVec<u8>> {
        self.inspect(|_, path, _| Ok(path_into_bytes(path)))
    }

    fn stat(&self) -> Outcome<Stat> {
        self.inspect(|file, _, writable| Ok(to_stat(&file.metadata()?, !writable)))
    }

    fn read_at(&self, offset: u64, mut buffer: RSliceMut<'_, u8>) -> Outcome<usize> {
        if let Lent::Disk(disk) = &self.lent {
            disk.note_read(offset);
        }
        self.inspect(|file, path, _| disk::read_at(file, offset, &mut buffer).about(path.display()))
    }

    fn write_at(&self, offset: u64, data: RSlice<'_, u8>) -> Outcome<()> {
        self.admit(|| match &self.lent {
            Lent::Open(file) => file.write_at(offset, &data),
            Lent::Disk(disk) => disk.write_at(offset, &data),
            Lent::Scratch(file) => Ok(std::os::unix::fs::FileExt::write_all_at(
                file, &data, offset,
            )?),
            Lent::Upload(upload) => upload
                .borrow()
                .as_ref()
                .ok_or_else(committed)?
                .write_at(offset, &data),
        })
    }

    fn write_unsynced(&self, offset: u64, data: RSlice<'_, u8>) -> Outcome<()> {
        match &self.lent {
            Lent::Open(file) => self.admit(|| file.write_unsynced(offset, &data)),
            _ => self.write_at(offset, data),
        }
    }

    fn sync(&self) -> Outcome<()> {
        self.admit(|| match &self.lent {
            Lent::Open(file) => file.sync(),
            Lent::Upload(upload) => upload.borrow().as_ref().ok_or_else(committed)?.sync(),
            Lent::Disk(_) | Lent::Scratch(_) => Ok(()),
        })
    }

    fn set_modified(&self, time: i64) -> Outcome<()> {
        self.admit(|| match &self.lent {
            Lent::Upload(upload) => Ok(disk::set_time(
                upload.borrow().as_ref().ok_or_else(committed)?.file(),
                boundary::system_time(time),
            )?),
            _ => Err(Error::invalid("only a staged file can be dated")),
        })
    }

    fn commit(&self, replace: bool) -> Outcome<()> {
        self.admit(|| match &self.lent {
            Lent::Upload(upload) => upload.take().ok_or_else(committed)?.commit(replace),
            _ => Err(Error::invalid("only a staged file can be committed")),
        })
    }
}

impl Drop for FileService {
    fn drop(&mut self) {
        self.run
            .iter()
            .for_each(|run| run.activity.lock().open_files -= usize::from(self.counted));
    }
}
