//! What a script keeps across reloads and restarts.

use crate::base::state;
use parking_lot::Mutex;
use retrohost_plugin_api::{Error, Result};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use std::collections::BTreeMap;
use std::path::PathBuf;

const MAX_STATE_SIZE: usize = 1 << 20;

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Stored {
    /// From `state.set`.
    pub values: BTreeMap<String, Value>,
    /// When each cron job last ran to its end, or was first seen.
    pub cron: BTreeMap<String, i64>,
}

pub struct State {
    file: PathBuf,
    /// Read at its first use.
    stored: Mutex<Option<Stored>>,
}

impl State {
    pub fn new(file: PathBuf) -> Self {
        Self {
            file,
            stored: Mutex::default(),
        }
    }

    fn with<T>(&self, body: impl FnOnce(&mut Stored) -> Result<T>) -> Result<T> {
        match &mut *self.stored.lock() {
            Some(stored) => body(stored),
            unread => body(unread.insert(state::load(&self.file)?)),
        }
    }

    pub fn read<T>(&self, look: impl FnOnce(&Stored) -> T) -> Result<T> {
        self.with(|stored| Ok(look(stored)))
    }

    /// Stores a change durably, or not at all. One that changes nothing costs the SD card nothing.
    pub fn change(&self, change: impl FnOnce(&mut Stored)) -> Result<()> {
        self.with(|stored| {
            let mut changed = stored.clone();
            change(&mut changed);
            if serde_json::to_vec(&changed.values)?.len() > MAX_STATE_SIZE {
                return Err(Error::invalid(
                    "a script's state holds at most 1 MiB; keep more than that in a file",
                ));
            }
            if changed != *stored {
                state::save(&self.file, &changed)?;
                *stored = changed;
            }
            Ok(())
        })
    }
}
