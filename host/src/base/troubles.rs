//! Failures that stand until the same thing succeeds.

use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::{Path, PathBuf};

/// When a disk fails, every file on it does, and a few of them tell as much as all.
const MAX_TROUBLES: usize = 16;

/// The latest failure of each subject, such as a file.
#[derive(Default)]
pub struct Troubles(Mutex<BTreeMap<PathBuf, String>>);

impl Troubles {
    pub fn note(&self, subject: &Path, problem: impl Display) {
        let mut troubles = self.0.lock();
        if troubles.len() < MAX_TROUBLES || troubles.contains_key(subject) {
            troubles.insert(subject.into(), problem.to_string());
        }
    }

    pub fn clear(&self, subject: &Path) {
        self.0.lock().remove(subject);
    }

    pub fn clear_all(&self) {
        self.0.lock().clear();
    }

    pub fn all(&self) -> BTreeMap<PathBuf, String> {
        self.0.lock().clone()
    }
}
