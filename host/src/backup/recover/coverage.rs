//! Which of a home's files a recovery would bring back.

use super::plan::{NewHome, SavedHome, whole_path};
use crate::backup::scan::Scan;
use crate::backup::scope::{self, Scope};
use crate::backup::sums;
use crate::base::cancel::Cancel;
use jiff::Timestamp;
use retrohost_plugin_api::Result;
use std::collections::HashMap;
use std::path::PathBuf;

/// One of the user's files.
pub struct Covered {
    /// As scripts name it.
    pub label: PathBuf,
    pub whole_path: PathBuf,
    /// When it last changed or arrived, in Unix nanoseconds.
    pub changed: i64,
    /// The time of the newest snapshot that would bring it back, in whatever state.
    pub snapshot: Option<Timestamp>,
}

impl SavedHome {
    pub fn has_whole_home(&self) -> bool {
        self.newest().is_some()
    }

    /// The user's files in `scope`, which is that of a snapshot of the home.
    pub fn coverage(&self, home: &NewHome, scope: &Scope, cancel: &Cancel) -> Result<Vec<Covered>> {
        // A list that cannot be read covers nothing.
        let mut times = HashMap::new();
        if let Some(newest) = self.newest() {
            for (stored, _) in sums::read(&newest.folder).unwrap_or_default() {
                let (place, _) = home.place_of_home_path(&stored);
                times.insert(whole_path(&place), newest.time);
            }
        }
        for (_, snapshot) in &self.others {
            cancel.check()?;
            if self
                .newest()
                .is_some_and(|newest| snapshot.time <= newest.time)
            {
                continue;
            }
            for (stored, _) in sums::read(&snapshot.folder).unwrap_or_default() {
                if let Some((place, _)) =
                    home.place_of_other_path(snapshot, &sums::original_path(&stored))
                {
                    times.insert(whole_path(&place), snapshot.time);
                }
            }
        }

        let mut files = Vec::new();
        for file in Scan::of(scope, home.own.root.path(), cancel)?.files {
            if scope::is_users_file(&file.stored) {
                let whole_path = whole_path(&file.source);
                files.push(Covered {
                    label: file.source.label(),
                    changed: file.stamp.changed,
                    snapshot: times.get(&whole_path).copied(),
                    whole_path,
                });
            }
        }
        Ok(files)
    }
}
