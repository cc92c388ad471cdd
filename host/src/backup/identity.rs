//! Tells one home from another. A new card's snapshots must not push out those of the card that was
//! lost, or pass for its newest.

use super::series::Snapshot;
use crate::base::{state, text};
use retrohost_plugin_api::{Error, ErrorKind, Result};
use std::path::Path;

/// In the home, and so in its snapshots. A recovered home has the lost one's.
pub const IDENTITY_FILE: &str = "state/identity.json";

fn identity_in(folder: &Path) -> Option<String> {
    state::load(&folder.join(IDENTITY_FILE)).ok().flatten()
}

pub fn ensure_identity(home: &Path) -> Result<()> {
    if identity_in(home).is_some() {
        return Ok(());
    }
    let mut random = [0; 16];
    getrandom::fill(&mut random).map_err(|error| Error::other(error.to_string()))?;
    state::save(&home.join(IDENTITY_FILE), &text::hex(&random))
}

pub fn require_same_home(home: &Path, snapshots: &[Snapshot]) -> Result<()> {
    let mut newest_first = snapshots.iter().rev();
    let earlier = newest_first.find_map(|snapshot| identity_in(&snapshot.folder));
    if earlier.is_none() || earlier == identity_in(home) {
        return Ok(());
    }
    let message = "the backups folder has the snapshots of another home; bring that back with \
        `retrohost backup recover`, or set [backups] folder to a new folder";
    Err(Error::new(ErrorKind::Exists, message))
}
