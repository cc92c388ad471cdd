//! Which plugin has each name, as libraries come, change and go.

use super::library::{Library, plugin_name};
use super::{BUILT_IN, NativePlugin, Plugin, PluginInfo};
use crate::base::disk::{self, Stamp};
use parking_lot::Mutex;
use retrohost_plugin_api::{Error, Result, refuse_session, suggest};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use tokio::sync::watch;

/// A library that could not be used.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RefusedPlugin {
    pub path: String,
    pub error: String,
}

#[derive(Serialize, Deserialize)]
pub struct PluginList {
    pub plugins: Vec<PluginInfo>,
    pub refused: Vec<RefusedPlugin>,
}

#[derive(Default)]
struct Catalogue {
    plugins: BTreeMap<String, Arc<dyn Plugin>>,
    refused: Vec<RefusedPlugin>,
}

impl Catalogue {
    /// The only protocol whose summary has `word` in it, as that of `fdc` has "Altair".
    fn protocol_for_machine(&self, word: &str) -> Option<String> {
        // `apple2` and `z80-mbc2` start with a word of their summaries.
        let typed = word.to_lowercase();
        let is_meant = |word: &str| {
            word.len() >= 3
                && word.starts_with(char::is_uppercase)
                && typed.starts_with(&word.to_lowercase())
        };
        let mut matches = self.plugins.values().filter(|plugin| {
            let about = plugin.description();
            !about.formats_only
                && about
                    .summary
                    .split(|letter: char| !letter.is_alphanumeric())
                    .any(is_meant)
        });
        match (matches.next(), matches.next()) {
            (Some(only), None) if !self.plugins.contains_key(word) => Some(only.name().into()),
            _ => None,
        }
    }

    fn is_same_as(&self, other: &Self) -> bool {
        let mut pairs = self.plugins.values().zip(other.plugins.values());
        self.plugins.len() == other.plugins.len()
            && pairs.all(|(ours, theirs)| Arc::ptr_eq(ours, theirs))
            && self.refused == other.refused
    }
}

/// A folder's libraries, and its stamp when they were listed.
#[derive(Default)]
struct Listing {
    stamp: Option<Stamp>,
    paths: Vec<PathBuf>,
}

/// The default has no plugins, for commands that need none.
#[derive(Default)]
pub struct Registry {
    folders: Vec<PathBuf>,
    /// Limits loading to one protocol, since each library costs memory.
    only: Option<String>,
    built_in: Vec<Arc<dyn Plugin>>,
    /// Held for a whole scan. Readers use the catalogue, and never wait for one.
    libraries: Mutex<BTreeMap<PathBuf, Library>>,
    listings: Mutex<BTreeMap<PathBuf, Listing>>,
    catalogue: watch::Sender<Catalogue>,
}

impl Registry {
    /// Loads what is in `folders` now.
    pub fn open(folders: Vec<PathBuf>, only: Option<&str>) -> Result<Arc<Self>> {
        let mut registry = Self {
            folders,
            only: only.map(Into::into),
            ..Self::default()
        };
        for header in BUILT_IN {
            registry
                .built_in
                .push(Arc::new(NativePlugin::linked_in(header)?));
        }
        registry.scan(false);
        Ok(Arc::new(registry))
    }

    /// Adds a plugin, or a newer version of one, as if its library had been dropped in.
    #[cfg(test)]
    pub fn insert(&self, plugin: Arc<dyn Plugin>) {
        self.catalogue.send_modify(|catalogue| {
            catalogue.plugins.insert(plugin.name().into(), plugin);
        });
    }

    pub fn folders(&self) -> &[PathBuf] {
        &self.folders
    }

    pub fn all(&self) -> Vec<Arc<dyn Plugin>> {
        self.catalogue.borrow().plugins.values().cloned().collect()
    }

    pub fn refused(&self) -> Vec<RefusedPlugin> {
        self.catalogue.borrow().refused.clone()
    }

    pub fn list(&self) -> PluginList {
        let plugins = self
            .all()
            .iter()
            .map(|plugin| PluginInfo::of(&**plugin))
            .collect();
        PluginList {
            plugins,
            refused: self.refused(),
        }
    }

    /// The plugin that speaks a protocol.
    pub fn protocol(&self, name: &str) -> Result<Arc<dyn Plugin>> {
        let catalogue = self.catalogue.borrow();
        if let Some(plugin) = catalogue.plugins.get(name) {
            if plugin.description().formats_only {
                return Err(refuse_session(name));
            }
            return Ok(plugin.clone());
        }
        for RefusedPlugin { path, error } in &catalogue.refused {
            if plugin_name(path.as_ref()) == Some(name) {
                return Err(Error::other(format!("{path}: {error}")));
            }
        }
        if let Some(meant) = catalogue.protocol_for_machine(name) {
            return Err(Error::invalid(format!(
                "unknown protocol `{name}`; the one for that machine is `{meant}`"
            )));
        }
        let protocols = catalogue
            .plugins
            .values()
            .filter(|plugin| !plugin.description().formats_only);
        let unknown = suggest::unknown("protocol", name, protocols.map(|plugin| plugin.name()));
        Err(Error::invalid(format!(
            "{unknown} (or copy libretrohost_{name}.so into the home's plugins folder)"
        )))
    }

    /// The protocol that somebody means who types the name of a machine.
    pub fn protocol_for_machine(&self, word: &str) -> Option<String> {
        self.catalogue.borrow().protocol_for_machine(word)
    }

    /// Wakes whenever a name has another plugin.
    pub fn changes(&self) -> Changes {
        Changes(self.catalogue.subscribe())
    }

    /// Looks at the folders again. With `wait_for_saves`, files that are still being copied are
    /// left for later; the result says whether there were any.
    pub fn scan(&self, wait_for_saves: bool) -> bool {
        let mut libraries = self.libraries.lock();
        let mut earlier = std::mem::take(&mut *libraries);
        let mut catalogue = Catalogue::default();
        let mut is_unfinished = false;
        for path in self
            .folders
            .iter()
            .flat_map(|folder| self.libraries_in(folder))
        {
            if !self.is_wanted(&path, &catalogue) || libraries.contains_key(&path) {
                continue;
            }
            let mut library = earlier.remove(&path).unwrap_or_default();
            is_unfinished |= !library.refresh(&path, wait_for_saves);
            if let Some(plugin) = &library.loaded {
                catalogue
                    .plugins
                    .insert(plugin.name().into(), plugin.clone());
            }
            if let Some(error) = &library.refusal {
                catalogue.refused.push(RefusedPlugin {
                    path: path.display().to_string(),
                    error: error.to_string(),
                });
            }
            libraries.insert(path, library);
        }
        for plugin in &self.built_in {
            catalogue
                .plugins
                .entry(plugin.name().into())
                .or_insert_with(|| plugin.clone());
        }
        self.catalogue.send_if_modified(|current| {
            let is_changed = !current.is_same_as(&catalogue);
            *current = catalogue;
            is_changed
        });
        is_unfinished
    }

    fn is_wanted(&self, path: &Path, found_so_far: &Catalogue) -> bool {
        match plugin_name(path) {
            Some(name) => {
                self.only.as_ref().is_none_or(|only| only == name)
                    && !found_so_far.plugins.contains_key(name)
            }
            None => self.only.is_none() && is_misnamed_plugin(path),
        }
    }

    /// The `.so` files in a folder. That may be `/usr/bin`, so it is read only when it has changed.
    fn libraries_in(&self, folder: &Path) -> Vec<PathBuf> {
        let stamp = folder.metadata().ok().map(|metadata| Stamp::of(&metadata));
        let stamp = stamp.filter(|stamp| stamp.is_reliable());
        let mut listings = self.listings.lock();
        let listing = listings.entry(folder.into()).or_default();
        if stamp.is_none() || listing.stamp != stamp {
            let mut paths = disk::entries(folder).unwrap_or_default();
            paths.retain(|path| path.extension().is_some_and(|extension| extension == "so"));
            paths.shrink_to_fit();
            *listing = Listing { stamp, paths };
        }
        listing.paths.clone()
    }
}

/// Other programs' libraries are a mistake only in a folder that is meant for plugins.
fn is_misnamed_plugin(path: &Path) -> bool {
    let is_hidden = path
        .file_name()
        .is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
    !is_hidden
        && path
            .parent()
            .is_some_and(|folder| folder.ends_with("plugins"))
}

pub struct Changes(watch::Receiver<Catalogue>);

impl Changes {
    pub async fn next(&mut self) {
        if self.0.changed().await.is_err() {
            std::future::pending::<()>().await;
        }
    }
}
