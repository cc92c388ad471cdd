//! Which of a home's files a recovery would bring back.

use super::plan::{NewHome, SavedHome};
use crate::backup::scan::Scan;
use crate::backup::scope::{self, Scope};
use crate::backup::series::Snapshot;
use crate::base::cancel::Cancel;
use jiff::Timestamp;
use retrohost_plugin_api::Result;
use std::path::PathBuf;

/// One of the user's files.
pub struct Covered {
    /// As scripts name it.
    pub label: PathBuf,
    pub whole_path: PathBuf,
    /// When it last changed or arrived, in Unix nanoseconds.
    pub changed: i64,
    /// As of when a recovery would bring it back.
    pub snapshot: Option<Timestamp>,
}

impl SavedHome {
    /// As of when a recovery would bring back the configuration and the scripts.
    pub fn whole_home_as_of(&self) -> Option<Timestamp> {
        self.newest().map(Snapshot::as_of)
    }

    /// The user's files in `scope`, which is that of a snapshot of the home.
    pub fn coverage(&self, home: &NewHome, scope: &Scope, cancel: &Cancel) -> Result<Vec<Covered>> {
        let plan = self.plan(home)?;
        let mut files = Vec::new();
        for file in Scan::of(scope, home.own.root.path(), cancel)?.files {
            if scope::is_users_file(&file.stored) {
                let whole_path = file.source.whole_path();
                files.push(Covered {
                    label: file.source.label(),
                    changed: file.stamp.changed,
                    snapshot: plan.files.get(&whole_path).map(|wanted| wanted.as_of),
                    whole_path,
                });
            }
        }
        Ok(files)
    }
}
