//! Keeps the scripts of a folder running as they are saved, added and deleted.

use super::lifecycle::{Script, ScriptStatus};
use super::state::State;
use super::version::Version;
use super::{MAX_SOURCE_SIZE, ScriptSettings, Services, sandbox};
use crate::base::{disk, watch};
use crate::operations::Operations;
use parking_lot::Mutex;
use retrohost_plugin_api::{Error, Result};
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

const MAX_SCRIPTS: usize = 256;

pub struct Scripts {
    pub(super) services: Arc<Services>,
    /// What all `retrohost lua` runs share.
    pub(super) command_state: Arc<State>,
    scripts: Mutex<BTreeMap<String, Arc<Script>>>,
    /// The names of the files past the limit, which are not run.
    surplus: Mutex<Vec<String>>,
    /// What runs outside the folder's scripts: commands, and the last handlers of deleted scripts.
    strays: Mutex<Vec<Arc<Version>>>,
    /// Held for a whole scan.
    scanning: Mutex<()>,
}

/// The scripts in a folder, by name. Editors' swap, lock and backup files are none.
fn scripts_in(folder: &Path) -> Result<BTreeMap<String, PathBuf>> {
    let named = |path: PathBuf| {
        let name = path.file_name()?.to_str()?.to_owned();
        let is_script =
            name.to_ascii_lowercase().ends_with(".lua") && !name.starts_with(['.', '#', '~']);
        (is_script && !path.is_dir()).then_some((name, path))
    };
    Ok(disk::entries(folder)?
        .into_iter()
        .filter_map(named)
        .collect())
}

fn surplus_message(name: &str) -> String {
    format!("{name} is not run: there can be at most {MAX_SCRIPTS} scripts; remove or merge some")
}

/// The syntax errors in a folder's scripts. Nothing is run.
pub fn check_syntax(folder: &Path) -> Result<(usize, Vec<Error>)> {
    let (lua, scripts) = (mlua::Lua::new(), scripts_in(folder)?);
    let check = |(name, path): (&String, &PathBuf)| {
        let source = disk::read_limited(path, MAX_SOURCE_SIZE)?;
        sandbox::compile(&lua, name, &source).map_err(|error| Error::other(sandbox::plain(&error)))
    };
    Ok((
        scripts.len(),
        scripts.iter().map(check).filter_map(Result::err).collect(),
    ))
}

impl Scripts {
    /// The scripts in `folder` queue events from now on, and load at the first [`scan`](Self::scan).
    pub fn new(
        operations: &Arc<Operations>,
        folder: Option<PathBuf>,
        state_folder: PathBuf,
        settings: ScriptSettings,
    ) -> Self {
        operations.environment.storage.fence(folder.clone());
        let command_state = Arc::new(State::new(state_folder.join("command-line.json")));
        let services = Arc::new(Services {
            operations: operations.clone(),
            settings: settings.into(),
            folder,
            state_folder,
        });
        let scripts = Self {
            services,
            command_state,
            scripts: Mutex::default(),
            surplus: Mutex::default(),
            strays: Mutex::default(),
            scanning: Mutex::default(),
        };
        scripts
            .present()
            .unwrap_or_default()
            .keys()
            .for_each(|name| _ = scripts.script(name));
        scripts
    }

    /// `exec` applies at once; the limits, from each script's next load.
    pub fn set_settings(&self, settings: ScriptSettings) {
        *self.services.settings.lock() = settings;
    }

    fn present(&self) -> Result<BTreeMap<String, PathBuf>> {
        let mut present = self
            .services
            .folder
            .as_deref()
            .map(scripts_in)
            .transpose()?
            .unwrap_or_default();
        let surplus: Vec<String> = present.keys().skip(MAX_SCRIPTS).cloned().collect();
        let mut reported = self.surplus.lock();
        for name in &surplus {
            present.remove(name);
            if reported.binary_search(name).is_err() {
                tracing::error!("{}", surplus_message(name));
            }
        }
        *reported = surplus;
        Ok(present)
    }

    fn script(&self, name: &str) -> Arc<Script> {
        let state = || {
            Arc::new(State::new(
                self.services.state_folder.join(format!("{name}.json")),
            ))
        };
        self.scripts
            .lock()
            .entry(name.into())
            .or_insert_with(|| Script::new(name, &self.services, state()))
            .clone()
    }

    /// Has `versions` stopped along with the scripts.
    pub(super) fn adopt(&self, versions: impl IntoIterator<Item = Arc<Version>>) {
        let mut strays = self.strays.lock();
        strays.retain(|stray| !stray.activity().has_ended);
        strays.extend(versions);
    }

    fn all(&self) -> Vec<Arc<Script>> {
        self.scripts.lock().values().cloned().collect()
    }

    /// Loads what is new or changed. With `patient`, files that are still being saved are left for
    /// later, and the result says whether there were any; without, failed scripts get another try.
    pub fn scan(&self, patient: bool) -> bool {
        let _scanning = self.scanning.lock();
        // A folder that cannot be read for the moment is not an empty one.
        let (Ok(present), Some(folder)) = (self.present(), &self.services.folder) else {
            return false;
        };
        let mut unfinished = false;
        let mut is_saved = |paths: &[PathBuf]| {
            let is_being_saved = patient && paths.iter().any(|path| watch::is_being_saved(path));
            unfinished |= is_being_saved;
            !is_being_saved
        };
        for script in self
            .all()
            .iter()
            .filter(|script| !present.contains_key(&script.name))
        {
            if is_saved(&[folder.join(&script.name)]) {
                self.scripts.lock().remove(&script.name);
                script.retire();
                self.adopt(script.all_versions());
                tracing::info!("{} is gone, and has been stopped", script.name);
            }
        }
        for (name, path) in &present {
            let script = self.script(name);
            script.check_health();
            let deserves_retry =
                !patient && matches!(script.status().state.as_str(), "failed" | "outdated");
            if (deserves_retry || script.is_stale())
                && is_saved(&[script.sources(), vec![path.clone()]].concat())
            {
                script.reload(path);
            }
        }
        unfinished
    }

    /// The folders in which a change can matter.
    pub fn folders(&self) -> Vec<PathBuf> {
        let sources = self.all().into_iter().flat_map(|script| script.sources());
        let both_ends = sources
            .flat_map(|path| [path.canonicalize().ok(), Some(path)])
            .flatten();
        let own = self
            .services
            .folder
            .iter()
            .flat_map(|folder| [folder.clone(), folder.join("lib")]);
        both_ends
            .filter_map(|path| path.parent().map(PathBuf::from))
            .chain(own)
            .collect::<BTreeSet<_>>()
            .into_iter()
            .collect()
    }

    /// Waits for loads to finish, but only for so long: a top level can take any time.
    pub fn await_loads(&self, patience: Duration) {
        let deadline = Instant::now() + patience;
        self.all()
            .iter()
            .for_each(|script| script.await_load(deadline));
    }

    pub fn status(&self) -> Vec<ScriptStatus> {
        let mut statuses: Vec<_> = self.all().iter().map(|script| script.status()).collect();
        for name in self.surplus.lock().iter() {
            statuses.push(ScriptStatus {
                name: name.clone(),
                state: "failed".into(),
                error: Some(surplus_message(name)),
                dropped_events: 0,
            });
        }
        statuses
    }

    /// Lets the scripts handle what is queued until `finish_by`, and then stops them. Those that
    /// will not stop by `deadline` are left behind.
    pub fn stop(&self, finish_by: Instant, deadline: Instant) {
        let scripts = self.all();
        let versions: Vec<_> = scripts
            .iter()
            .flat_map(|script| script.all_versions())
            .collect();
        while Instant::now() < finish_by && scripts.iter().any(|script| !script.inbox.is_empty()) {
            std::thread::sleep(Duration::from_millis(2));
        }
        scripts.iter().for_each(|script| script.retire());
        versions
            .iter()
            .for_each(|version| _ = version.await_end(finish_by));
        let versions = [versions, self.strays.lock().clone()].concat();
        versions.iter().for_each(|version| version.stop());
        versions
            .iter()
            .for_each(|version| _ = version.await_end(deadline));
    }
}
