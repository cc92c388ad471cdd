//! What a name stands for: a folder disk, else a numbered drive, else a file in the root.

use crate::folder::Folder;
use retrohost_cpm::z80_mbc2::disk_number;
use retrohost_plugin_api::{Access, Error, ErrorKind, File, Host, Metadata, Result, Tie, path};
use retrohost_virtdisk_wire::SECTOR;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

/// A file in the root is let go after this, so that other writers and a new plugin can have their turn.
const HOLD: Duration = Duration::from_secs(5);

pub struct Shelf {
    /// By their disks' names, in capitals.
    folders: BTreeMap<String, Folder>,
    held: Option<Held>,
}

struct Held {
    name: String,
    path: PathBuf,
    /// As it was when it was last seen to be at `path`.
    checked: Metadata,
    file: File,
    access: Access,
    until: Duration,
}

impl Held {
    /// Another program may have put a new file in its place. That changes the old one's times, which are quicker to ask for.
    fn is_in_place(&mut self, host: &Host) -> bool {
        self.file.metadata().is_ok_and(|now| {
            let before = std::mem::replace(&mut self.checked, now);
            before.changed == now.changed
                || host
                    .root
                    .metadata(&self.path)
                    .is_ok_and(|named| named.id == now.id)
        })
    }
}

impl Shelf {
    pub fn open(host: &Host) -> Result<Self> {
        let mut folders = BTreeMap::new();
        for (name, folder) in host.options.family::<String>("folder")? {
            let wrong = || {
                Error::invalid(format!(
                    "folder.{name} names no CP/M disk, or one twice; write it like folder.DS0N01.DSK, in set 0, 1 or 2"
                ))
            };
            let name = name.to_ascii_uppercase();
            let (set, number) = disk_number(&name)
                .filter(|&(set, _)| set <= 2 && !folders.contains_key(&name))
                .ok_or_else(wrong)?;
            let folder = Folder::open(
                host,
                &name,
                path::normalize(Path::new(&folder))?,
                (set, number),
            )?;
            folders.insert(name, folder);
        }
        Ok(Self {
            folders,
            held: None,
        })
    }

    fn folder(&mut self, name: &str) -> Option<&mut Folder> {
        self.folders.get_mut(&name.to_ascii_uppercase())
    }

    /// Checks that `name` can be read. `afresh` is for a select, which shows the host's changes.
    pub fn find(&mut self, host: &Host, name: &str, afresh: bool) -> Result<()> {
        if let Some(folder) = self.folder(name) {
            return if afresh { folder.refresh(host) } else { Ok(()) };
        }
        self.held.take_if(|held| afresh || !held.is_in_place(host));
        self.with_file(host, name, Access::Read, |_| Ok(()))
    }

    /// Says how much there was.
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
        // Even if the drive's image has gone: CP/M would write to another disk by this one's free blocks.
        if let Some((_, number)) = disk_number(name)
            && host.drives.is_assigned(number)?
        {
            return body(&host.drives.disk(number)?);
        }
        let held =
            match self.held.take().filter(|held| {
                held.name == name && (access == Access::Read || held.access == access)
            }) {
                Some(held) => held,
                None if name.is_empty() || name.contains('/') => {
                    return Err(Error::new(ErrorKind::NotFound, "it is no file name"));
                }
                None => {
                    let path = host.root.find(name, Tie::FirstWins)?;
                    let file = host.root.open(&path, access)?;
                    Held {
                        name: name.into(),
                        checked: file.metadata()?,
                        path,
                        file,
                        access,
                        until: Duration::ZERO,
                    }
                }
            };
        body(
            &self
                .held
                .insert(Held {
                    until: host.clock.elapsed() + HOLD,
                    ..held
                })
                .file,
        )
    }

    /// When [`tend`](Self::tend) has something to do.
    pub fn next_due(&self) -> Option<Duration> {
        self.folders
            .values()
            .filter_map(Folder::next_due)
            .chain(self.held.as_ref().map(|held| held.until))
            .min()
    }

    /// Does one short piece of what is due.
    pub fn tend(&mut self, host: &Host) {
        let now = host.clock.elapsed();
        self.held.take_if(|held| held.until <= now);
        let due = self
            .folders
            .values_mut()
            .filter(|folder| folder.next_due().is_some_and(|due| due <= now));
        due.min_by_key(|folder| folder.next_due())
            .into_iter()
            .for_each(|folder| folder.tend(host));
    }

    pub fn finish(&mut self, host: &Host) {
        self.folders
            .values_mut()
            .for_each(|folder| folder.finish(host));
    }
}
