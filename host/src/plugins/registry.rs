//! Which plugin serves each protocol, as libraries come, change and go.

use super::{BUILT_IN, Plugin, library};
use crate::base::disk::{self, FileId, Stamp};
use crate::base::watch;
use parking_lot::Mutex;
use retrohost_plugin_api::{Error, Result, suggest};
use serde::{Deserialize, Serialize};

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// A library that could not be used.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Refusal {
    pub path: String,
    pub error: String,
}

#[derive(Default)]
struct Catalogue {
    plugins: BTreeMap<String, Arc<Plugin>>,
    refusals: Vec<Refusal>,
}

#[derive(Default)]
struct Library {
    seen: Option<(FileId, Stamp)>,
    /// The last good version. A bad copy over it changes nothing.
    loaded: Option<Arc<Plugin>>,
    /// No version can be unloaded, so going back to one costs nothing.
    versions: BTreeMap<[u8; 32], Arc<Plugin>>,
    refusal: Option<Error>,
}

pub struct Registry {
    folders: Vec<PathBuf>,
    /// Limits loading to one protocol, since each library costs memory.
    only: Option<String>,
    built_in: Vec<Arc<Plugin>>,
    /// Held for a whole scan. Readers use the catalogue, and never wait for one.
    libraries: Mutex<BTreeMap<PathBuf, Library>>,
    listings: Mutex<BTreeMap<PathBuf, Listing>>,
    catalogue: tokio::sync::watch::Sender<Catalogue>,
}

/// A folder's libraries, and its stamp when they were listed.
type Listing = (Option<Stamp>, Vec<PathBuf>);

/// `xmodem` for `libretrohost_xmodem.so`.
fn protocol_of(path: &Path) -> Option<&str> {
    path.file_name()?
        .to_str()?
        .strip_prefix("libretrohost_")?
        .strip_suffix(".so")
}

impl Registry {
    /// Loads what is in `folders` now.
    pub fn open(folders: Vec<PathBuf>, only: Option<&str>) -> Result<Arc<Self>> {
        let built_in = BUILT_IN
            .iter()
            .map(|header| Plugin::new(library::admit(header)?, None).map(Arc::new));
        let built_in = built_in.collect::<Result<_>>()?;
        let (libraries, listings, catalogue) = Default::default();
        let registry = Self {
            folders,
            only: only.map(Into::into),
            built_in,
            libraries,
            listings,
            catalogue,
        };
        registry.scan(false);
        Ok(Arc::new(registry))
    }

    pub fn folders(&self) -> &[PathBuf] {
        &self.folders
    }

    pub fn all(&self) -> Vec<Arc<Plugin>> {
        self.catalogue.borrow().plugins.values().cloned().collect()
    }

    pub fn refusals(&self) -> Vec<Refusal> {
        self.catalogue.borrow().refusals.clone()
    }

    pub fn get(&self, protocol: &str) -> Result<Arc<Plugin>> {
        let catalogue = self.catalogue.borrow();
        if let Some(plugin) = catalogue.plugins.get(protocol) {
            return Ok(plugin.clone());
        }
        let refused = catalogue
            .refusals
            .iter()
            .find(|refusal| protocol_of(refusal.path.as_ref()) == Some(protocol));
        Err(match refused {
            Some(Refusal { path, error }) => Error::other(format!("{path}: {error}")),
            None => {
                let unknown = suggest::unknown(
                    "protocol",
                    protocol,
                    catalogue.plugins.keys().map(String::as_str),
                );
                Error::invalid(format!(
                    "{unknown} (or copy libretrohost_{protocol}.so into the home's plugins folder)"
                ))
            }
        })
    }

    /// Wakes whenever a protocol has another plugin.
    pub fn changes(&self) -> Changes {
        Changes(self.catalogue.subscribe())
    }

    /// The `.so` files in a folder. That may be `/usr/bin`, so it is read only when it has changed.
    fn libraries_in(&self, folder: &Path) -> Vec<PathBuf> {
        let stamp = folder
            .metadata()
            .ok()
            .map(|metadata| Stamp::of(&metadata))
            .filter(|stamp| stamp.is_reliable());
        let mut listings = self.listings.lock();
        let (listed, paths) = listings.entry(folder.into()).or_default();
        if stamp.is_none() || *listed != stamp {
            let is_library =
                |path: &PathBuf| path.extension().is_some_and(|extension| extension == "so");
            (*listed, *paths) = (
                stamp,
                disk::entries(folder)
                    .unwrap_or_default()
                    .into_iter()
                    .filter(is_library)
                    .collect(),
            );
        }
        paths.clone()
    }

    /// Looks at the folders again. With `patient`, files that are still being copied are left for
    /// later; the result says whether there were any.
    pub fn scan(&self, patient: bool) -> bool {
        let mut libraries = self.libraries.lock();
        let mut earlier = std::mem::take(&mut *libraries);
        let (mut catalogue, mut unfinished) = (Catalogue::default(), false);
        for path in self
            .folders
            .iter()
            .flat_map(|folder| self.libraries_in(folder))
        {
            let name = protocol_of(&path);
            let is_wanted = match name {
                Some(name) => {
                    self.only.as_ref().is_none_or(|only| only == name)
                        && !catalogue.plugins.contains_key(name)
                }
                // Other programs' libraries are a mistake only in a folder that is meant for plugins.
                None => self.only.is_none() && is_stray(&path),
            };
            if !is_wanted || libraries.contains_key(&path) {
                continue;
            }
            let mut library = earlier.remove(&path).unwrap_or_default();
            let found = path
                .metadata()
                .ok()
                .map(|metadata| (disk::file_id(&metadata), Stamp::of(&metadata)));
            if found != library.seen && patient && watch::is_being_saved(&path) {
                unfinished = true;
            } else if found != library.seen {
                library.seen = found;
                library.reload(&path, name);
            }
            catalogue.plugins.extend(
                library
                    .loaded
                    .as_ref()
                    .map(|plugin| (plugin.name().into(), plugin.clone())),
            );
            let refusal = |error: &Error| Refusal {
                path: path.display().to_string(),
                error: error.to_string(),
            };
            catalogue
                .refusals
                .extend(library.refusal.as_ref().map(refusal));
            libraries.insert(path, library);
        }
        for plugin in &self.built_in {
            catalogue
                .plugins
                .entry(plugin.name().into())
                .or_insert_with(|| plugin.clone());
        }
        self.catalogue.send_if_modified(|old| {
            let same = old
                .plugins
                .values()
                .map(Arc::as_ptr)
                .eq(catalogue.plugins.values().map(Arc::as_ptr));
            let changed = !same || old.refusals != catalogue.refusals;
            *old = catalogue;
            changed
        });
        unfinished
    }
}

fn is_stray(path: &Path) -> bool {
    let is_hidden = path
        .file_name()
        .is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
    !is_hidden
        && path
            .parent()
            .is_some_and(|folder| folder.ends_with("plugins"))
}

impl Library {
    fn reload(&mut self, path: &Path, name: Option<&str>) {
        let refusal = self.try_reload(path, name).err();
        if let Some(error) = refusal.as_ref().filter(|_| refusal != self.refusal) {
            tracing::warn!("{}: {error}", path.display());
        }
        self.refusal = refusal;
    }

    fn try_reload(&mut self, path: &Path, name: Option<&str>) -> Result<()> {
        let name = name.ok_or_else(|| {
            Error::invalid("a plugin's file must be called libretrohost_NAME.so; rename it")
        })?;
        let (copy, digest) = library::copy(&disk::open_plain(path)?, name)?;
        if let Some(known) = self.versions.get(&digest) {
            self.loaded = Some(known.clone());
            return Ok(());
        }
        super::elf::check(&copy)?;
        // Those that came with the program are spared the trial, which would slow every start.
        if !super::installed_folders()
            .iter()
            .any(|folder| path.parent() == Some(folder))
        {
            super::trial::run(&copy, name)?;
        }
        let plugin = Plugin::new(library::load(copy, name)?, Some(path.into()))?;
        tracing::debug!(
            "loaded {} {} from {}",
            plugin.name(),
            plugin.description.version,
            path.display()
        );
        self.loaded = Some(
            self.versions
                .entry(digest)
                .or_insert(Arc::new(plugin))
                .clone(),
        );
        Ok(())
    }
}

pub struct Changes(tokio::sync::watch::Receiver<Catalogue>);

impl Changes {
    pub async fn next(&mut self) {
        if self.0.changed().await.is_err() {
            std::future::pending().await
        }
    }
}
