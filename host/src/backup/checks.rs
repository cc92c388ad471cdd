//! What `verify` last found, kept in the home so that `health` can tell it later.

use super::{Backups, Verified};
use crate::base::state;
use jiff::Timestamp;
use retrohost_plugin_api::Result;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};

const FILE: &str = "verified.json";

#[derive(Default, Serialize, Deserialize)]
pub struct Checks {
    /// When all backups were last read back, in Unix seconds.
    pub time: Option<i64>,
    /// The snapshots with damage, by their backups' names.
    pub damaged: BTreeMap<String, BTreeSet<String>>,
}

impl Backups {
    /// Leaves out snapshots that have been deleted since.
    pub fn checks(&self) -> Result<Checks> {
        let folder = self.present_folder()?;
        let mut checks: Checks = state::load(&self.home.state().join(FILE))?;
        checks.damaged.retain(|name, snapshots| {
            snapshots.retain(|snapshot| folder.join(name).join(snapshot).exists());
            !snapshots.is_empty()
        });
        Ok(checks)
    }

    /// Records a check of `name`, or of all backups.
    pub(super) fn record_check(&self, name: Option<&str>, verified: &Verified) -> Result<()> {
        let mut checks = self.checks().unwrap_or_default();
        if let Some(name) = name {
            checks.damaged.remove(name);
        } else {
            checks.damaged.clear();
            checks.time = Some(Timestamp::now().as_second());
        }
        for damage in &verified.damaged {
            let snapshots = checks.damaged.entry(damage.name.clone()).or_default();
            snapshots.insert(damage.snapshot.clone());
        }
        state::save(&self.home.state().join(FILE), &checks)
    }
}
