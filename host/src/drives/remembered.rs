//! Mounts that outlive a restart, and how they combine with the configuration.
//!
//! The later word wins: a `mount` or `eject` holds until the configuration's entry for that drive
//! is edited.

use super::{DriveSpec, Mounts};
use crate::base::state;
use retrohost_plugin_api::Result;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::path::PathBuf;

#[derive(Serialize, Deserialize)]
struct Override {
    /// The session's root then. In another, the same name would be another disk.
    root: PathBuf,
    /// What the configuration said when the user chose otherwise.
    configured: Option<DriveSpec>,
    chosen: Option<DriveSpec>,
}

#[derive(Default)]
pub struct Remembered {
    /// None where nothing is to outlive the process.
    file: Option<PathBuf>,
    root: PathBuf,
    configured: Mounts,
    overrides: BTreeMap<u8, Override>,
}

impl Remembered {
    pub fn load(file: PathBuf, root: &std::path::Path) -> Self {
        let overrides = state::load(&file)
            .inspect_err(|error| tracing::warn!("mounts are not restored: {error}"));
        Self {
            overrides: overrides.unwrap_or_default(),
            file: Some(file),
            root: root.into(),
            configured: Mounts::new(),
        }
    }

    pub fn configure(&mut self, configured: &Mounts) {
        self.configured = configured.clone();
        let count = self.overrides.len();
        self.overrides.retain(|number, earlier| {
            earlier.root == self.root && earlier.configured.as_ref() == configured.get(number)
        });
        if let Some(Err(error)) = (self.overrides.len() < count).then(|| self.save()) {
            tracing::warn!("{error}");
        }
    }

    /// What the drives are to hold.
    pub fn wanted(&self) -> Mounts {
        let kept = self
            .configured
            .iter()
            .filter(|(number, _)| !self.overrides.contains_key(number));
        let chosen = self
            .overrides
            .iter()
            .filter_map(|(number, earlier)| Some((number, earlier.chosen.as_ref()?)));
        kept.chain(chosen)
            .map(|(&number, spec)| (number, spec.clone()))
            .collect()
    }

    /// Records a `mount`, or with `None` an `eject`.
    pub fn choose(&mut self, number: u8, chosen: Option<DriveSpec>) -> Result<()> {
        let configured = self.configured.get(&number).cloned();
        if chosen == configured {
            self.overrides.remove(&number);
        } else {
            self.overrides.insert(
                number,
                Override {
                    root: self.root.clone(),
                    configured,
                    chosen,
                },
            );
        }
        self.save()
    }

    fn save(&self) -> Result<()> {
        self.file
            .as_ref()
            .map_or(Ok(()), |file| state::save(file, &self.overrides))
    }
}
