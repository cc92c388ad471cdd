//! One library's file, as it is replaced by newer versions.

use super::{NativePlugin, Plugin, elf, installed_folders, loader, trial};
use crate::base::disk::{self, FileId, Stamp};
use crate::base::watch;
use retrohost_plugin_api::{Error, Result};
use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

/// `xmodem` for `libretrohost_xmodem.so`.
pub fn plugin_name(path: &Path) -> Option<&str> {
    path.file_name()?
        .to_str()?
        .strip_prefix("libretrohost_")?
        .strip_suffix(".so")
}

#[derive(Default)]
pub struct Library {
    /// The file as it was when it was last tried.
    tried: Option<(FileId, Stamp)>,
    /// The last good version. A bad copy over it changes nothing.
    pub loaded: Option<Arc<dyn Plugin>>,
    /// Why the file as it is now cannot be used.
    pub refusal: Option<Error>,
    /// By checksum. No version can be unloaded, so going back to one costs nothing.
    versions: BTreeMap<[u8; 32], Arc<dyn Plugin>>,
}

impl Library {
    /// Loads the file if it has changed. False if that has to wait, since it is being saved.
    pub fn refresh(&mut self, path: &Path, wait_for_save: bool) -> bool {
        let found = path
            .metadata()
            .ok()
            .map(|metadata| (disk::file_id(&metadata), Stamp::of(&metadata)));
        if found == self.tried {
            return true;
        }
        if wait_for_save && watch::is_being_saved(path) {
            return false;
        }
        self.tried = found;
        match self.load(path) {
            Ok(plugin) => {
                self.loaded = Some(plugin);
                self.refusal = None;
            }
            Err(error) => {
                if self.refusal.as_ref() != Some(&error) {
                    tracing::warn!("{}: {error}", path.display());
                }
                self.refusal = Some(error);
            }
        }
        true
    }

    fn load(&mut self, path: &Path) -> Result<Arc<dyn Plugin>> {
        let Some(name) = plugin_name(path) else {
            return Err(Error::invalid(
                "a plugin's file must be called libretrohost_NAME.so; rename it",
            ));
        };
        let (copy, checksum) = loader::copy(&disk::open_plain(path)?, name)?;
        if let Some(known) = self.versions.get(&checksum) {
            return Ok(known.clone());
        }
        elf::check(&copy)?;
        // Those that came with the program are spared the trial, which would slow every start.
        if !installed_folders()
            .iter()
            .any(|folder| path.parent() == Some(folder))
        {
            trial::run(&copy, name)?;
        }
        let plugin = Arc::new(NativePlugin::new(
            loader::load(copy, name)?,
            Some(path.into()),
        )?);
        tracing::debug!(
            "loaded {} {} from {}",
            plugin.name(),
            plugin.description().version,
            path.display()
        );
        self.versions.insert(checksum, plugin.clone());
        Ok(plugin)
    }
}
