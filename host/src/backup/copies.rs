//! Finds a file's copies in snapshots, from which its history can be walked.

use super::{Backups, sums};
use crate::history::Snapshots;
use std::collections::{BTreeSet, HashSet};
use std::ffi::OsString;
use std::path::{Path, PathBuf};

impl Snapshots for Backups {
    fn files_named(&self, names: &BTreeSet<OsString>) -> Vec<PathBuf> {
        let mut found = Vec::new();
        let mut seen = HashSet::new();
        // Backups that are absent or damaged just have nothing to offer.
        for series in self.existing(None).unwrap_or_default() {
            for snapshot in series.snapshots().unwrap_or_default().iter().rev() {
                for (file, sum) in sums::read(&snapshot.folder).unwrap_or_default() {
                    if is_named_one_of(&file, names) && seen.insert(sum) {
                        found.push(snapshot.folder.join(file));
                    }
                }
            }
        }
        found
    }
}

fn is_named_one_of(file: &Path, names: &BTreeSet<OsString>) -> bool {
    let Some(own) = file.file_name() else {
        return false;
    };
    names.iter().any(|name| own.eq_ignore_ascii_case(name))
}
