//! Finds a file's copies in snapshots, from which its history can be walked.

use super::{Backups, sums};
use crate::history::Snapshots;
use std::collections::{BTreeSet, HashSet};
use std::ffi::OsString;
use std::path::PathBuf;

impl Snapshots for Backups {
    fn files_named(&self, names: &BTreeSet<OsString>) -> Vec<PathBuf> {
        let mut found = Vec::new();
        let mut seen = HashSet::new();
        // Backups that are absent or damaged just have nothing to offer.
        for series in self.existing(None).unwrap_or_default() {
            for snapshot in series.snapshots().unwrap_or_default().iter().rev() {
                for (file, sum) in sums::read(&snapshot.folder).unwrap_or_default() {
                    let is_named = |name: &OsString| {
                        file.file_name()
                            .is_some_and(|own| own.eq_ignore_ascii_case(name))
                    };
                    if names.iter().any(is_named) && seen.insert(sum) {
                        found.push(snapshot.folder.join(file));
                    }
                }
            }
        }
        found
    }
}
