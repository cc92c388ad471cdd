//! Mounts that outlive a restart, and how they combine with the configuration.
//!
//! A `mount` or `eject` overrides the configuration until that drive's entry there is edited.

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
        let overrides = state::load(&file).unwrap_or_else(|error| {
            tracing::warn!("mounts are not restored: {error}");
            BTreeMap::new()
        });
        Self {
            file: Some(file),
            root: root.into(),
            configured: Mounts::new(),
            overrides,
        }
    }

    pub fn configure(&mut self, configured: &Mounts) {
        self.configured.clone_from(configured);
        let count = self.overrides.len();
        self.overrides.retain(|number, earlier| {
            earlier.root == self.root && earlier.configured.as_ref() == configured.get(number)
        });
        if self.overrides.len() < count
            && let Err(error) = self.save()
        {
            tracing::warn!("{error}");
        }
    }

    /// What the drives are to hold.
    pub fn wanted(&self) -> Mounts {
        let mut wanted = self.configured.clone();
        for (&number, earlier) in &self.overrides {
            match &earlier.chosen {
                Some(spec) => wanted.insert(number, spec.clone()),
                None => wanted.remove(&number),
            };
        }
        wanted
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
        match &self.file {
            Some(file) => state::save(file, &self.overrides),
            None => Ok(()),
        }
    }
}
