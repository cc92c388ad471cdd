//! Finds what a name refers to: a folder disk, else a numbered drive, else a file in the root.

use crate::folder::Folder;
use retrohost_cpm::z80_mbc2::disk_number;
use retrohost_plugin_api::{Access, Error, ErrorKind, File, Host, Metadata, Result, Tie, path};
use retrohost_virtdisk_wire::SECTOR;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

/// An unused file in the root is closed after this, so that other writers or a new version of the
/// plugin can open it.
const CLOSE_DELAY: Duration = Duration::from_secs(5);
/// Sets 0 to 2 are CP/M 2.2, QP/M and CP/M 3. The others have other file systems.
const LAST_CPM_SET: u8 = 2;

pub struct DiskTable {
    /// By disk name, in upper case.
    folders: BTreeMap<String, Folder>,
    open_file: Option<OpenFile>,
}

/// The file in the root that was used last.
struct OpenFile {
    /// As the board spells it.
    name: String,
    path: PathBuf,
    /// From the last time that the file was known to be at `path`.
    metadata: Metadata,
    file: File,
    access: Access,
    close_at: Duration,
}

impl OpenFile {
    fn open(host: &Host, name: &str, access: Access) -> Result<Self> {
        if name.is_empty() || name.contains('/') {
            return Err(Error::new(ErrorKind::NotFound, "invalid file name"));
        }
        let path = host.root.find(name, Tie::FirstWins)?;
        let file = host.root.open(&path, access)?;
        Ok(Self {
            name: name.into(),
            metadata: file.metadata()?,
            path,
            file,
            access,
            close_at: Duration::ZERO,
        })
    }

    fn can_serve(&self, name: &str, access: Access) -> bool {
        self.name == name && (access == Access::Read || self.access == access)
    }

    /// Another program may have replaced the file. That updates the old file's change time, which
    /// is cheaper to check than the path.
    fn is_still_at_path(&mut self, host: &Host) -> bool {
        let Ok(current) = self.file.metadata() else {
            return false;
        };
        let previous = std::mem::replace(&mut self.metadata, current);
        if previous.changed == current.changed {
            return true;
        }
        let at_path = host.root.metadata(&self.path);
        at_path.is_ok_and(|at_path| at_path.id == current.id)
    }
}

impl DiskTable {
    pub fn open(host: &Host) -> Result<Self> {
        let mut folders = BTreeMap::new();
        for (typed_name, typed_path) in host.options.family::<String>("folder")? {
            let name = typed_name.to_ascii_uppercase();
            let Some((set, number)) = disk_number(&name) else {
                return Err(invalid_folder_option(&typed_name));
            };
            if set > LAST_CPM_SET || folders.contains_key(&name) {
                return Err(invalid_folder_option(&typed_name));
            }
            let path = path::normalize(Path::new(&typed_path))?;
            let folder = Folder::open(host, &name, path, set, number)?;
            folders.insert(name, folder);
        }
        Ok(Self {
            folders,
            open_file: None,
        })
    }

    fn folder(&mut self, name: &str) -> Option<&mut Folder> {
        self.folders.get_mut(&name.to_ascii_uppercase())
    }

    /// Checks that `name` can be read. A select also picks up the host's changes.
    pub fn prepare(&mut self, host: &Host, name: &str, is_select: bool) -> Result<()> {
        if let Some(folder) = self.folder(name) {
            if is_select {
                folder.refresh(host)?;
            }
            return Ok(());
        }
        if let Some(open_file) = &mut self.open_file
            && (is_select || !open_file.is_still_at_path(host))
        {
            self.open_file = None;
        }
        self.with_file(host, name, Access::Read, |_| Ok(()))
    }

    /// Returns the number of bytes read.
    pub fn read(
        &mut self,
        host: &Host,
        name: &str,
        offset: u32,
        sector: &mut [u8; SECTOR],
    ) -> Result<usize> {
        match self.folder(name) {
            Some(folder) => folder.read(host, offset, sector),
            None => self.with_file(host, name, Access::Read, |file| {
                file.read_at(offset.into(), sector)
            }),
        }
    }

    pub fn write(
        &mut self,
        host: &Host,
        name: &str,
        offset: u32,
        sector: &[u8; SECTOR],
    ) -> Result<()> {
        match self.folder(name) {
            Some(folder) => folder.write(host, offset, sector),
            None => self.with_file(host, name, Access::Write, |file| {
                file.write_at(offset.into(), sector)
            }),
        }
    }

    fn with_file<T>(
        &mut self,
        host: &Host,
        name: &str,
        access: Access,
        body: impl FnOnce(&File) -> Result<T>,
    ) -> Result<T> {
        // A drive whose image has gone does not fall back on a file in the root. CP/M would write
        // to that file using the free-block map of the old disk.
        if let Some((_, number)) = disk_number(name)
            && host.drives.is_assigned(number)?
        {
            return body(&host.drives.disk(number)?);
        }
        // A file that cannot be reused is closed before the next is opened.
        if let Some(open_file) = &self.open_file
            && !open_file.can_serve(name, access)
        {
            self.open_file = None;
        }
        let open_file = match &mut self.open_file {
            Some(open_file) => open_file,
            None => self.open_file.insert(OpenFile::open(host, name, access)?),
        };
        open_file.close_at = host.clock.elapsed() + CLOSE_DELAY;
        body(&open_file.file)
    }

    /// When [`run_due_work`](Self::run_due_work) next has something to do.
    pub fn next_due(&self) -> Option<Duration> {
        let close_at = self.open_file.as_ref().map(|file| file.close_at);
        let folders_due = self.folders.values().filter_map(Folder::next_due);
        folders_due.chain(close_at).min()
    }

    /// Does one short piece of the background work that is due.
    pub fn run_due_work(&mut self, host: &Host) {
        let now = host.clock.elapsed();
        if let Some(open_file) = &self.open_file
            && open_file.close_at <= now
        {
            self.open_file = None;
        }
        let most_overdue = self
            .folders
            .values_mut()
            .filter(|folder| folder.next_due().is_some_and(|due| due <= now))
            .min_by_key(|folder| folder.next_due());
        if let Some(folder) = most_overdue {
            folder.run_due_work(host);
        }
    }

    /// Before a stop: does all the background work that is left.
    pub fn finish(&mut self, host: &Host) {
        for folder in self.folders.values_mut() {
            folder.finish(host);
        }
    }
}

fn invalid_folder_option(name: &str) -> Error {
    Error::invalid(format!(
        "invalid option `folder.{name}`: it is not a CP/M disk, or that disk is named twice; write \
         it like folder.DS0N01.DSK, in set 0, 1 or 2"
    ))
}
