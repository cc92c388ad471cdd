//! Lists what a snapshot is to hold.

use super::sums;
use crate::base::cancel::Cancel;
use crate::base::disk::{self, Stamp};
use crate::base::{staged, text};
use crate::store::Located;
use retrohost_plugin_api::{Context, Error, Result};
use sha2::{Digest, Sha256};
use std::ffi::OsString;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::time::SystemTime;

/// A list this long takes about 100 MiB, which is what a Pi Zero can spare.
const MOST_ENTRIES: usize = 250_000;

pub struct SourceFile {
    /// Its path in the snapshot.
    pub stored: PathBuf,
    pub source: Located,
    pub stamp: Stamp,
}

#[derive(Default)]
pub struct Scan {
    /// Where each path that was asked for lies in the snapshot.
    pub tops: Vec<PathBuf>,
    pub files: Vec<SourceFile>,
    pub folders: Vec<(PathBuf, SystemTime)>,
    /// Special files, and links other than to a file in the same root.
    pub skipped: Vec<String>,
}

fn stored_path(source: &Located) -> PathBuf {
    let label = source.label();
    sums::stored_path(label.strip_prefix("/").unwrap_or(&label))
}

fn digest<'a>(paths: impl Iterator<Item = &'a PathBuf>) -> String {
    let add =
        |hasher: Sha256, path: &PathBuf| hasher.chain_update(path.as_os_str().as_bytes()).chain_update([0]);
    text::hex(&paths.fold(Sha256::new(), add).finalize()[..16])
}

impl Scan {
    pub fn of(sources: &[Located], cancel: &Cancel) -> Result<Self> {
        if sources.is_empty() {
            return Err(Error::invalid("name at least one file or folder to back up"));
        }
        let mut scan = Self::default();
        for source in sources {
            let metadata = source.root.metadata(&source.path)?;
            scan.tops.push(stored_path(source));
            if metadata.is_dir() {
                scan.walk(source, cancel)?;
            } else {
                scan.add(source.clone(), &metadata)?;
            }
        }
        // Paths that overlap name some things twice.
        scan.tops.sort();
        scan.tops.dedup();
        scan.files.sort_by(|one, other| one.stored.as_os_str().cmp(other.stored.as_os_str()));
        scan.files.dedup_by(|one, other| one.stored.as_os_str() == other.stored.as_os_str());
        scan.folders.sort();
        scan.folders.dedup_by(|one, other| one.0 == other.0);
        Ok(scan)
    }

    fn walk(&mut self, top: &Located, cancel: &Cancel) -> Result<()> {
        let place = top.root.locate(&top.path)?;
        let mut unvisited = vec![(top.clone(), place.absolute)];
        while let Some((folder, real)) = unvisited.pop() {
            cancel.check()?;
            // What a machine deletes while we look is simply not there.
            let Some(listing) = disk::if_present(fs::read_dir(&real)).about(folder.label().display())? else {
                continue;
            };
            self.folders.push((stored_path(&folder), real.metadata()?.modified()?));
            let hidden: Vec<OsString> = top.root.fenced_names(&place.root, &real);
            for entry in listing {
                let entry = entry.about(folder.label().display())?;
                let name = entry.file_name();
                let source = folder.join(&name);
                let metadata = disk::if_present(entry.metadata()).about(real.display())?;
                match metadata.filter(|_| !staged::is_working_name(&name) && !hidden.contains(&name)) {
                    None => {}
                    Some(metadata) if metadata.is_dir() => unvisited.push((source, entry.path())),
                    Some(metadata) if metadata.is_file() => self.add(source, &metadata)?,
                    Some(_) => match source.root.metadata(&source.path).ok().filter(fs::Metadata::is_file) {
                        Some(metadata) => self.add(source, &metadata)?,
                        None => self.skipped.push(source.label().display().to_string()),
                    },
                }
            }
        }
        Ok(())
    }

    fn add(&mut self, source: Located, metadata: &fs::Metadata) -> Result<()> {
        if self.files.len() + self.folders.len() >= MOST_ENTRIES {
            return Err(Error::invalid(format!(
                "a snapshot holds at most {MOST_ENTRIES} files; split it into several backups"
            )));
        }
        self.files.push(SourceFile { stored: stored_path(&source), stamp: Stamp::of(metadata), source });
        Ok(())
    }

    pub fn sources_digest(&self) -> String {
        digest(self.tops.iter())
    }

    pub fn folders_digest(&self) -> String {
        digest(self.folders.iter().map(|(path, _)| path))
    }

    pub fn bytes(&self) -> u64 {
        self.files.iter().map(|file| file.stamp.size).sum()
    }
}
