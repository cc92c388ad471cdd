//! Files and folders. Changes are as durable as a machine's, and what they replace stays in the
//! history.

use super::Operations;
use super::path::{Origin, UserPath};
use super::resolve::Purpose;
use crate::backup;
use crate::base::cancel::Cancel;
use crate::base::disk::{self, FileId, Stamp};
use crate::base::event::{FILE_CHANGED, FILE_DELETED, FILE_RENAMED};
use crate::base::json;
use crate::store::{Capture, Located, Upload};
use retrohost_plugin_api::{Access, Error, ErrorKind, Result};
use serde_json::{Value, json};
use std::fs::{File, Metadata};
use std::io::Read;
use std::path::PathBuf;

const COPY_BUFFER_SIZE: usize = 128 << 10;

pub struct FileInfo {
    /// As scripts and events name it.
    pub path: PathBuf,
    pub is_folder: bool,
    /// 0 for a folder.
    pub size: u64,
    /// Unix seconds.
    pub modified: i64,
    pub is_read_only: bool,
    pub(super) id: FileId,
}

impl FileInfo {
    fn new(file: &Located, metadata: &Metadata) -> Self {
        Self {
            path: file.label(),
            is_folder: metadata.is_dir(),
            size: if metadata.is_dir() { 0 } else { metadata.len() },
            modified: Stamp::of(metadata).modified.div_euclid(1_000_000_000),
            is_read_only: metadata.permissions().readonly(),
            id: disk::file_id(metadata),
        }
    }
}

/// A file that is being written. Nobody sees it until it is committed.
pub struct NewFile<'a> {
    operations: &'a Operations,
    path: UserPath,
    target: Located,
    replace: bool,
    pub(super) upload: Upload,
}

impl NewFile<'_> {
    pub fn write_at(&self, offset: u64, data: &[u8]) -> Result<()> {
        self.upload.write_at(offset, data)
    }

    /// The bytes that are free on its disk, if that can tell.
    pub fn free_space(&self) -> Result<Option<u64>> {
        let space = rustix::fs::fstatvfs(self.upload.file()).map_err(std::io::Error::from)?;
        let free = space.f_bavail.saturating_mul(space.f_frsize);
        Ok((space.f_blocks > 0).then_some(free))
    }

    /// Lets `fill` have the upload for a while.
    pub(super) fn fill(self, fill: impl FnOnce(Upload) -> Result<Upload>) -> Result<Self> {
        Ok(Self {
            upload: fill(self.upload)?,
            ..self
        })
    }

    pub fn commit(self) -> Result<()> {
        self.upload.commit(self.replace)?;
        self.operations
            .announce(FILE_CHANGED, &self.path, &self.target, Value::Null);
        Ok(())
    }
}

impl Operations {
    /// `None` if there is no such file or folder.
    pub fn file_info(&self, path: &UserPath) -> Result<Option<FileInfo>> {
        let file = self.locate(path, Purpose::Read)?;
        let metadata = disk::if_present(file.metadata())?;
        Ok(metadata.map(|metadata| FileInfo::new(&file, &metadata)))
    }

    /// What is in a folder and within reach, by name.
    pub fn list_folder(&self, path: &UserPath) -> Result<impl Iterator<Item = FileInfo> + use<'_>> {
        let folder = self.locate(path, Purpose::Read)?;
        let names = folder.root.names(&folder.path)?;
        Ok(names.into_iter().filter_map(move |name| {
            let entry = folder.join(name);
            // A session's root can be a link from here to another disk.
            let metadata = entry
                .metadata()
                .or_else(|_| self.find_in_reach(&entry.label())?.metadata());
            Some(FileInfo::new(&entry, &metadata.ok()?))
        }))
    }

    /// Reads see what the file holds at the time.
    pub fn open_file(&self, path: &UserPath) -> Result<File> {
        self.resolve(path, Purpose::Read)?.open_to_read()
    }

    /// A reader of the file as it stands at this instant, whatever machines write meanwhile.
    pub fn capture_file(&self, path: &UserPath) -> Result<Capture> {
        let file = self.locate(path, Purpose::Read)?;
        file.root.capture(&file.path)
    }

    pub fn sha256(&self, path: &UserPath, cancel: &Cancel) -> Result<[u8; 32]> {
        backup::hash(self.capture_file(path)?, cancel, |_| Ok(()))
    }

    /// Begins a file in a folder that exists. Without `replace`, its name has to be free.
    pub fn begin_file(&self, path: &UserPath, replace: bool) -> Result<NewFile<'_>> {
        self.begin_at(path, self.locate(path, Purpose::NewFile)?, replace)
    }

    pub(super) fn begin_at(
        &self,
        path: &UserPath,
        target: Located,
        replace: bool,
    ) -> Result<NewFile<'_>> {
        let upload = if replace {
            target.root.stage(&target.path)?
        } else {
            target.stage_new()?
        };
        Ok(NewFile {
            operations: self,
            path: path.clone(),
            target,
            replace,
            upload,
        })
    }

    /// Makes or replaces a file, and makes its folders.
    pub fn write_file(&self, path: &UserPath, contents: &[u8]) -> Result<()> {
        let target = self.locate(path, Purpose::NewFile)?;
        target.create_parents()?;
        let file = self.begin_at(path, target, true)?;
        file.write_at(0, contents)?;
        file.commit()
    }

    /// Adds to a file in place, so that the history need not keep all of it again. It makes the
    /// file and its folders.
    pub fn append_to_file(&self, path: &UserPath, contents: &[u8]) -> Result<()> {
        let target = self.locate(path, Purpose::NewFile)?;
        target.create_parents()?;
        {
            let _one_at_a_time = self.appending.lock();
            let file = target.root.open(&target.path, Access::Create)?;
            file.write_at(file.file().metadata()?.len(), contents)?;
        }
        self.announce(FILE_CHANGED, path, &target, Value::Null);
        Ok(())
    }

    /// Copies a file as it stands at this instant, with its time. It replaces a file at `to`.
    pub fn copy_file(&self, from: &UserPath, to: &UserPath, cancel: &Cancel) -> Result<()> {
        let source = self.locate(from, Purpose::Read)?;
        let target = self.locate_target(&source, to)?;
        let mut capture = source.root.capture(&source.path)?;
        target.create_parents()?;
        let copy = self.begin_at(to, target, true)?;
        let mut buffer = vec![0; COPY_BUFFER_SIZE];
        let mut offset = 0;
        while let count @ 1.. = capture.read(&mut buffer)? {
            cancel.check()?;
            copy.write_at(offset, &buffer[..count])?;
            offset += count as u64;
        }
        disk::set_time(copy.upload.file(), capture.metadata().modified()?)?;
        copy.commit()
    }

    /// Renames or moves a file or folder. It never replaces anything.
    pub fn rename(&self, from: &UserPath, to: &UserPath) -> Result<()> {
        let source = self.locate(from, Purpose::Change)?;
        let target = self.locate_target(&source, to)?;
        if source.root.path() != target.root.path() {
            return Err(Error::invalid(
                "the two paths are in different roots; copy the file, and then remove it",
            ));
        }
        // No folder is made for a file that is not there.
        source.metadata()?;
        target.create_parents()?;
        source.root.rename(&source.path, &target.path)?;
        self.announce(
            FILE_RENAMED,
            to,
            &target,
            json!({ "from": json::path(&source.label()) }),
        );
        Ok(())
    }

    /// A target that ends in a slash is a folder to put the source in.
    fn locate_target(&self, source: &Located, to: &UserPath) -> Result<Located> {
        let mut to = to.clone();
        if to.name().as_os_str().as_encoded_bytes().ends_with(b"/")
            && let Some(name) = source.path.file_name()
        {
            to = to.join(name);
        }
        let target = self.locate(&to, Purpose::NewFile)?;
        if target.metadata().is_ok_and(|found| found.is_dir()) && source.metadata()?.is_file() {
            return Err(Error::invalid(format!(
                "{to} is a folder; write {to}/ to put the file into it"
            )));
        }
        Ok(target)
    }

    /// Removes a file, or an empty folder.
    pub fn remove(&self, path: &UserPath) -> Result<()> {
        let found = self.locate(path, Purpose::Change)?;
        let metadata = found.metadata()?;
        // On the page, a slip of the finger is enough to get here.
        if metadata.permissions().readonly() && *path.origin() == Origin::Page {
            return Err(Error::new(
                ErrorKind::Denied,
                "it is write-protected; `chmod u+w` allows deleting it",
            ));
        }
        if metadata.is_dir() {
            found.root.remove_folder(&found.path)?;
        } else {
            found.root.remove_file(&found.path)?;
        }
        self.announce(FILE_DELETED, path, &found, Value::Null);
        Ok(())
    }

    /// Makes a folder and its parents. One that exists is no error, and no change.
    pub fn create_folder(&self, path: &UserPath) -> Result<()> {
        let folder = self.locate(path, Purpose::OutputFolder)?;
        let is_new = folder.metadata().is_err();
        folder.root.create_folder(&folder.path)?;
        if is_new {
            self.announce(FILE_CHANGED, path, &folder, json!({ "folder": true }));
        }
        Ok(())
    }
}
