//! The `retrohost.toml` of a running daemon: what is in force, and why the file may not be.

use crate::base::disk;
use crate::base::home::Home;
use crate::config::Config;
use crate::plugins::Registry;
use parking_lot::Mutex;
use retrohost_plugin_api::{Error, ErrorKind, Result};
use std::fs::File;

pub struct ConfigFile {
    home: Home,
    /// The file as it was last applied. Locked while sessions change.
    applied: Mutex<Vec<u8>>,
    /// Why the file on disk is not in force.
    error: Mutex<Option<Error>>,
    /// A home has one daemon. The lock ends with the process, however that ends.
    _home_lock: File,
}

impl ConfigFile {
    /// Fails if another daemon runs in the home.
    pub fn claim(home: &Home) -> Result<Self> {
        let lock = disk::open_lock_file(&home.state().join("daemon.lock"))?;
        if !disk::try_lock(&lock)? {
            let message = format!(
                "retrohost is already running in {}; see `retrohost status`, or give another --home",
                home.path().display()
            );
            return Err(Error::new(ErrorKind::Busy, message));
        }
        Ok(Self {
            home: home.clone(),
            applied: Mutex::default(),
            error: Mutex::default(),
            _home_lock: lock,
        })
    }

    /// The configuration to start with.
    pub fn load(&self, plugins: &Registry) -> Result<Config> {
        let bytes = Config::read_file(&self.home)?;
        let config = Config::parse(&bytes, &self.home, Some(plugins))?;
        *self.applied.lock() = bytes;
        Ok(config)
    }

    /// Gives `apply` the configuration, unless the file is as it was last applied.
    pub fn apply_if_changed(
        &self,
        plugins: &Registry,
        apply: impl FnOnce(&Config) -> Result<()>,
    ) -> Result<()> {
        let mut applied = self.applied.lock();
        let outcome = Config::read_file(&self.home).and_then(|bytes| {
            if bytes != *applied {
                apply(&Config::parse(&bytes, &self.home, Some(plugins))?)?;
                *applied = bytes;
                tracing::info!("applied {}", self.home.config().display());
            }
            Ok(())
        });
        let before = std::mem::replace(&mut *self.error.lock(), outcome.clone().err());
        if let Err(error) = &outcome
            && before.as_ref() != Some(error)
        {
            tracing::error!("{error} (the previous configuration stays in force)");
        }
        outcome
    }

    pub fn error(&self) -> Option<String> {
        self.error.lock().as_ref().map(Error::to_string)
    }
}
