//! Lists what a snapshot is to hold.

use super::scope::{HOME_BACKUP, Scope, Source};
use super::sums;
use crate::base::cancel::Cancel;
use crate::base::disk::Stamp;
use crate::base::{staged, text};
use crate::store::Located;
use retrohost_plugin_api::{Access, Context, Error, ErrorKind, Result};
use sha2::{Digest, Sha256};
use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;
use std::{fs, io};

/// A list this long takes about 100 MiB, which is what a Pi Zero can spare.
const MAX_ENTRIES: usize = 250_000;

const READ_BY_ALL: u32 = 0o444;
const DIGEST_BYTES: usize = 16;
/// A list of snapshots shows this many of the paths that were asked for, each cut to this length.
pub const MAX_PATHS_SHOWN: usize = 8;
const MAX_SHOWN_LENGTH: usize = 200;

pub struct SourceFile {
    /// Its path in the snapshot.
    pub stored: PathBuf,
    pub source: Located,
    pub stamp: Stamp,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct SourceFolder {
    /// Its path in the snapshot.
    pub stored: PathBuf,
    pub modified: SystemTime,
}

#[derive(Default)]
pub struct Scan {
    /// Where each path that was asked for lies in the snapshot.
    pub tops: Vec<PathBuf>,
    /// Where each really is: two roots can each have a `cpm.dsk`. Inside the home, the path is
    /// relative to it.
    origins: Vec<PathBuf>,
    pub files: Vec<SourceFile>,
    pub folders: Vec<SourceFolder>,
    /// Special files, links other than to a file in the same root, what cannot be read, retrohost's
    /// own files, and what has gone meanwhile.
    pub skipped: Vec<String>,
    /// Whether anything has gone meanwhile.
    pub has_gaps: bool,
    /// What [`leave_out_larger_than`](Self::leave_out_larger_than) has taken away.
    pub too_large: Vec<String>,
    pub is_home: bool,
    sources: Vec<Located>,
}

fn is_denied(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::PermissionDenied
}

pub fn digest<'a>(paths: impl Iterator<Item = &'a PathBuf>) -> String {
    let mut hasher = Sha256::new();
    for path in paths {
        hasher.update(path.as_os_str().as_bytes());
        hasher.update([0]);
    }
    text::hex(&hasher.finalize()[..DIGEST_BYTES])
}

impl Scan {
    pub fn of(scope: &Scope, home: &Path, cancel: &Cancel) -> Result<Self> {
        if scope.sources.is_empty() {
            return Err(Error::invalid(
                "name at least one file or folder to back up",
            ));
        }
        let mut scan = Self {
            is_home: scope.is_home,
            ..Self::default()
        };
        for source in &scope.sources {
            let Located { root, path } = &source.found;
            let metadata = root.metadata(path)?;
            let origin: PathBuf = root.path().iter().chain(path).collect();
            scan.origins
                .push(origin.strip_prefix(home).unwrap_or(&origin).into());
            scan.tops.push(sums::stored_path(&source.stored));
            scan.sources.push(source.found.clone());
            if metadata.is_dir() {
                scan.walk(source, cancel)?;
            } else {
                scan.add(source.clone(), &metadata)?;
            }
        }
        // A link to a root is passed over in one place, and is a source of its own.
        for source in &scope.sources {
            let label = source.found.label();
            scan.skipped.retain(|skipped| Path::new(skipped) != label);
        }
        // Paths that overlap name some things twice.
        for paths in [&mut scan.tops, &mut scan.origins] {
            paths.sort();
            paths.dedup();
        }
        scan.files
            .sort_by(|one, other| one.stored.as_os_str().cmp(other.stored.as_os_str()));
        scan.files
            .dedup_by(|one, other| one.stored.as_os_str() == other.stored.as_os_str());
        scan.folders.sort();
        scan.folders
            .dedup_by(|one, other| one.stored == other.stored);
        Ok(scan)
    }

    fn walk(&mut self, top: &Source, cancel: &Cancel) -> Result<()> {
        let place = top.found.root.locate(&top.found.path)?;
        let mut unvisited = vec![(top.clone(), place.absolute)];
        while let Some((folder, real)) = unvisited.pop() {
            cancel.check()?;
            let listing = match fs::read_dir(&real) {
                Ok(listing) => listing,
                Err(error) if error.kind() == io::ErrorKind::NotFound => {
                    self.note_gone(&folder.found);
                    continue;
                }
                // Such as `lost+found`. It must not cost everything else its snapshot.
                Err(error) if is_denied(&error) && folder.stored != top.stored => {
                    self.skip(&folder.found);
                    continue;
                }
                Err(error) => return Err(error).about(folder.found.label().display()),
            };
            self.folders.push(SourceFolder {
                stored: sums::stored_path(&folder.stored),
                modified: real.metadata()?.modified()?,
            });
            let hidden: Vec<OsString> = top.found.root.fenced_names(&place.root, &real);
            for entry in listing {
                let entry = entry.about(folder.found.label().display())?;
                let name = entry.file_name();
                let source = folder.join(&name);
                if staged::is_working_name(&name) {
                    continue;
                }
                if hidden.contains(&name) {
                    self.skip(&source.found);
                    continue;
                }
                match entry.metadata() {
                    Ok(metadata) if metadata.is_dir() => unvisited.push((source, entry.path())),
                    Ok(metadata) if metadata.is_file() => {
                        self.add_if_readable(source, &metadata)?;
                    }
                    Ok(_) => self.add_link_or_skip(source)?,
                    Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                    Err(error) if is_denied(&error) => self.skip(&source.found),
                    Err(error) => return Err(error).about(real.display()),
                }
            }
        }
        Ok(())
    }

    fn skip(&mut self, source: &Located) {
        self.skipped.push(source.label().display().to_string());
    }

    fn add_if_readable(&mut self, source: Source, metadata: &fs::Metadata) -> Result<()> {
        // Nearly every file is readable by all, and is spared the cost of trying.
        let is_open_to_all = metadata.mode() & READ_BY_ALL == READ_BY_ALL;
        if !is_open_to_all
            && let Err(error) = source.found.root.open(&source.found.path, Access::Read)
            && error.is(ErrorKind::Denied)
        {
            self.skip(&source.found);
            return Ok(());
        }
        self.add(source, metadata)
    }

    /// Of all that is neither a file nor a folder, only a link to a file in the same root is backed
    /// up.
    fn add_link_or_skip(&mut self, source: Source) -> Result<()> {
        match source.found.metadata() {
            Ok(target) if target.is_file() => self.add_if_readable(source, &target)?,
            _ => self.skip(&source.found),
        }
        Ok(())
    }

    fn add(&mut self, source: Source, metadata: &fs::Metadata) -> Result<()> {
        if self.files.len() + self.folders.len() >= MAX_ENTRIES {
            return Err(Error::invalid(format!(
                "a snapshot holds at most {MAX_ENTRIES} files; split it into several backups"
            )));
        }
        self.files.push(SourceFile {
            stored: sums::stored_path(&source.stored),
            stamp: Stamp::of(metadata),
            source: source.found,
        });
        Ok(())
    }

    /// Notes something that was moved or deleted after it had been seen.
    pub fn note_gone(&mut self, source: &Located) {
        self.skip(source);
        self.has_gaps = true;
    }

    /// Fails if a folder that was asked for has itself gone, as when its disk is unplugged.
    pub fn confirm_sources(&self) -> Result<()> {
        if self.has_gaps {
            for source in &self.sources {
                source.root.metadata(&source.path)?;
            }
        }
        Ok(())
    }

    pub fn leave_out_larger_than(&mut self, size: u64) {
        for file in self.files.extract_if(.., |file| file.stamp.size > size) {
            self.too_large
                .push(file.source.label().display().to_string());
        }
    }

    pub fn sources_digest(&self) -> String {
        if self.is_home {
            return HOME_BACKUP.into();
        }
        digest(self.tops.iter().chain(&self.origins))
    }

    /// The first few of the paths that were asked for, as a user knows them.
    pub fn some_paths(&self) -> Vec<String> {
        if self.is_home {
            return vec!["the whole home".into()];
        }
        let mut shown = Vec::new();
        for origin in self.origins.iter().take(MAX_PATHS_SHOWN) {
            let path = origin
                .strip_prefix("files")
                .unwrap_or(origin)
                .to_string_lossy();
            if path.is_empty() {
                shown.push(".".into());
            } else {
                shown.push(text::shortened(&path, MAX_SHOWN_LENGTH));
            }
        }
        shown
    }

    pub fn folders_digest(&self) -> String {
        digest(self.folders.iter().map(|folder| &folder.stored))
    }

    pub fn bytes(&self) -> u64 {
        self.files.iter().map(|file| file.stamp.size).sum()
    }
}
