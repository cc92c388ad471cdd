//! The console's open files, kept in the private state so that a game outlives a restart of
//! retrohost.

use crate::table::Saved;
use retrohost_plugin_api::{Access, Checkpoint, Result, Store};
use tracing::warn;

const FILE: &str = "open-files.v2";
/// Release 0.1.0 kept the same list as plain JSON.
const FILE_V1: &str = "open-files.v1.json";

#[derive(Default)]
pub struct SavedFiles {
    /// `None` while the state cannot be written.
    checkpoint: Option<Checkpoint>,
    files: Vec<Saved>,
    has_failed: bool,
}

impl SavedFiles {
    pub fn load(state: &Store) -> Self {
        let mut saved = Self::default();
        if let Err(error) = saved.open(state) {
            warn!("a running game will lose its files if retrohost restarts: {error}");
        }
        saved
    }

    fn open(&mut self, state: &Store) -> Result<()> {
        let (mut checkpoint, files) = Checkpoint::open(state.open(FILE, Access::Create)?, 0)?;
        self.files = files.unwrap_or_default();
        if state.exists(FILE_V1) {
            // It is the newer of the two if it is there at all.
            self.files = state.load(FILE_V1).unwrap_or_default().unwrap_or_default();
            checkpoint.save(&self.files)?;
            state.remove_file(FILE_V1)?;
        }
        self.checkpoint = Some(checkpoint);
        Ok(())
    }

    pub fn files(&self) -> &[Saved] {
        &self.files
    }

    /// Writes the list if it has changed, or the last write failed. It does not sync.
    pub fn update(&mut self, state: &Store, files: Vec<Saved>) {
        if files == self.files && !self.has_failed {
            return;
        }
        let outcome = self.write(state, &files);
        self.files = files;
        self.record_outcome(&outcome);
    }

    fn write(&mut self, state: &Store, files: &Vec<Saved>) -> Result<()> {
        if self.checkpoint.is_none() {
            self.open(state)?;
        }
        if let Some(checkpoint) = &mut self.checkpoint {
            checkpoint.save_unsynced(files)?;
        }
        Ok(())
    }

    /// Returns whether the latest list is on stable storage.
    pub fn sync(&mut self) -> bool {
        if let Some(checkpoint) = &mut self.checkpoint
            && checkpoint.needs_sync()
            && !self.has_failed
        {
            let outcome = checkpoint.sync();
            self.record_outcome(&outcome);
        }
        !self.has_failed
    }

    /// Warns of the first failure in a row only.
    fn record_outcome(&mut self, outcome: &Result<()>) {
        if let Err(error) = outcome
            && !self.has_failed
        {
            warn!("a game would not survive a restart of retrohost: {error}");
        }
        self.has_failed = outcome.is_err();
    }
}
