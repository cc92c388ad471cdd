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
const MAX_ENTRIES: usize = 250_000;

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
    /// Where each really is: two roots can each have a `cpm.dsk`. Inside the home, from there.
    origins: Vec<PathBuf>,
    pub files: Vec<SourceFile>,
    pub folders: Vec<(PathBuf, SystemTime)>,
    /// Special files, links other than to a file in the same root, and what has gone meanwhile.
    pub skipped: Vec<String>,
    /// Whether anything has gone meanwhile.
    pub has_gaps: bool,
    sources: Vec<Located>,
}

fn stored_path(source: &Located) -> PathBuf {
    let label = source.label();
    sums::stored_path(label.strip_prefix("/").unwrap_or(&label))
}

pub fn digest<'a>(paths: impl Iterator<Item = &'a PathBuf>) -> String {
    let add = |hasher: Sha256, path: &PathBuf| {
        hasher
            .chain_update(path.as_os_str().as_bytes())
            .chain_update([0])
    };
    text::hex(&paths.fold(Sha256::new(), add).finalize()[..16])
}

impl Scan {
    pub fn of(sources: &[Located], home: &std::path::Path, cancel: &Cancel) -> Result<Self> {
        if sources.is_empty() {
            return Err(Error::invalid(
                "name at least one file or folder to back up",
            ));
        }
        let mut scan = Self {
            sources: sources.to_vec(),
            ..Self::default()
        };
        for source in sources {
            let metadata = source.root.metadata(&source.path)?;
            let origin: PathBuf = source.root.path().iter().chain(&source.path).collect();
            scan.origins
                .push(origin.strip_prefix(home).unwrap_or(&origin).into());
            scan.tops.push(stored_path(source));
            if metadata.is_dir() {
                scan.walk(source, cancel)?;
            } else {
                scan.add(source.clone(), &metadata)?;
            }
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
        scan.folders.dedup_by(|one, other| one.0 == other.0);
        Ok(scan)
    }

    fn walk(&mut self, top: &Located, cancel: &Cancel) -> Result<()> {
        let place = top.root.locate(&top.path)?;
        let mut unvisited = vec![(top.clone(), place.absolute)];
        while let Some((folder, real)) = unvisited.pop() {
            cancel.check()?;
            let Some(listing) =
                disk::if_present(fs::read_dir(&real)).about(folder.label().display())?
            else {
                self.note_gone(&folder);
                continue;
            };
            self.folders
                .push((stored_path(&folder), real.metadata()?.modified()?));
            let hidden: Vec<OsString> = top.root.fenced_names(&place.root, &real);
            for entry in listing {
                let entry = entry.about(folder.label().display())?;
                let name = entry.file_name();
                let source = folder.join(&name);
                let metadata = disk::if_present(entry.metadata()).about(real.display())?;
                match metadata
                    .filter(|_| !staged::is_working_name(&name) && !hidden.contains(&name))
                {
                    None => {}
                    Some(metadata) if metadata.is_dir() => unvisited.push((source, entry.path())),
                    Some(metadata) if metadata.is_file() => self.add(source, &metadata)?,
                    Some(_) => match source
                        .root
                        .metadata(&source.path)
                        .ok()
                        .filter(fs::Metadata::is_file)
                    {
                        Some(metadata) => self.add(source, &metadata)?,
                        None => self.skipped.push(source.label().display().to_string()),
                    },
                }
            }
        }
        Ok(())
    }

    fn add(&mut self, source: Located, metadata: &fs::Metadata) -> Result<()> {
        if self.files.len() + self.folders.len() >= MAX_ENTRIES {
            return Err(Error::invalid(format!(
                "a snapshot holds at most {MAX_ENTRIES} files; split it into several backups"
            )));
        }
        self.files.push(SourceFile {
            stored: stored_path(&source),
            stamp: Stamp::of(metadata),
            source,
        });
        Ok(())
    }

    /// Notes something that was moved or deleted after it had been seen.
    pub fn note_gone(&mut self, source: &Located) {
        self.skipped.push(source.label().display().to_string());
        self.has_gaps = true;
    }

    /// Fails if a folder that was asked for has itself gone, as when its disk is unplugged.
    pub fn confirm_sources(&self) -> Result<()> {
        self.sources
            .iter()
            .filter(|_| self.has_gaps)
            .try_for_each(|source| source.root.metadata(&source.path).map(drop))
    }

    pub fn sources_digest(&self) -> String {
        digest(self.tops.iter().chain(&self.origins))
    }

    pub fn some_paths(&self) -> Vec<String> {
        let shown = |origin: &PathBuf| match origin
            .strip_prefix("files")
            .unwrap_or(origin)
            .to_string_lossy()
        {
            path if path.is_empty() => ".".into(),
            path => text::shortened(&path, 200),
        };
        self.origins.iter().take(8).map(shown).collect()
    }

    pub fn folders_digest(&self) -> String {
        digest(self.folders.iter().map(|(path, _)| path))
    }

    pub fn bytes(&self) -> u64 {
        self.files.iter().map(|file| file.stamp.size).sum()
    }
}
