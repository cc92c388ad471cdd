//! Keeps the scripts of a folder running as they are saved, added and deleted.

use super::context::Output;
use super::once::OneRun;
use super::reloader::Reloader;
use super::sandbox;
use super::settings::{MAX_SOURCE_SIZE, ScriptSettings};
use super::shared::{Script, Services};
use super::state::State;
use super::version::Version;
use crate::base::cancel::Cancel;
use crate::base::{disk, watch};
use crate::operations::{Operations, ScriptState, ScriptStatus};
use parking_lot::Mutex;
use retrohost_plugin_api::{Error, Result};
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

const MAX_SCRIPTS: usize = 256;

pub struct Scripts {
    services: Arc<Services>,
    state_folder: PathBuf,
    /// What all `retrohost lua` runs share.
    command_state: Arc<State>,
    reloaders: Mutex<BTreeMap<String, Arc<Reloader>>>,
    /// The names of the files past the limit, which are not run.
    surplus: Mutex<Vec<String>>,
    /// What runs outside the folder's scripts: commands, and the last handlers of deleted scripts.
    detached: Mutex<Vec<Arc<Version>>>,
    /// Held for a whole scan.
    scanning: Mutex<()>,
}

/// The scripts in a folder, by name, without editors' swap, lock and backup files.
fn scripts_in(folder: &Path) -> Result<BTreeMap<String, PathBuf>> {
    let mut scripts = BTreeMap::new();
    for path in disk::entries(folder)? {
        let Some(name) = path.file_name().and_then(|name| name.to_str()) else {
            continue;
        };
        let is_script =
            name.to_ascii_lowercase().ends_with(".lua") && !name.starts_with(['.', '#', '~']);
        if is_script && !path.is_dir() {
            scripts.insert(name.to_owned(), path);
        }
    }
    Ok(scripts)
}

fn surplus_message(name: &str) -> String {
    format!("{name} is not run: there can be at most {MAX_SCRIPTS} scripts; remove or merge some")
}

/// How many scripts a folder has, and their syntax errors. Nothing is run.
pub fn check_syntax(folder: &Path) -> Result<(usize, Vec<Error>)> {
    let lua = mlua::Lua::new();
    let scripts = scripts_in(folder)?;
    let mut errors = Vec::new();
    for (name, path) in &scripts {
        match disk::read_limited(path, MAX_SOURCE_SIZE) {
            Ok(source) => {
                if let Err(error) = sandbox::compile(&lua, name, &source) {
                    errors.push(Error::other(sandbox::error_text(&error)));
                }
            }
            Err(error) => errors.push(error),
        }
    }
    Ok((scripts.len(), errors))
}

impl Scripts {
    /// The scripts in `folder` queue events from now on, and load at the first
    /// [`scan`](Self::scan).
    pub fn new(
        operations: &Arc<Operations>,
        folder: Option<PathBuf>,
        state_folder: PathBuf,
        settings: ScriptSettings,
    ) -> Self {
        let scripts = Self {
            services: Arc::new(Services {
                operations: operations.clone(),
                settings: Mutex::new(settings),
                folder,
            }),
            command_state: Arc::new(State::new(state_folder.join("command-line.json"))),
            state_folder,
            reloaders: Mutex::default(),
            surplus: Mutex::default(),
            detached: Mutex::default(),
            scanning: Mutex::default(),
        };
        for name in scripts.files_to_run().unwrap_or_default().keys() {
            scripts.reloader_for(name);
        }
        scripts
    }

    /// `exec` applies at once; the limits, from each script's next load.
    pub fn set_settings(&self, settings: ScriptSettings) {
        *self.services.settings.lock() = settings;
    }

    /// Runs a script that is not in the folder, until its top level and its `after` timers are
    /// done.
    pub fn run_once(
        &self,
        name: &str,
        source: Vec<u8>,
        arguments: Vec<String>,
        cancel: &Cancel,
        output: Output,
    ) -> Result<()> {
        let script = Script::new(name, &self.services, self.command_state.clone());
        let version = Arc::<Version>::default();
        self.track_detached([version.clone()]);
        OneRun {
            script,
            version,
            source,
            arguments,
            output,
        }
        .run(cancel)
    }

    fn files_to_run(&self) -> Result<BTreeMap<String, PathBuf>> {
        let Some(folder) = &self.services.folder else {
            return Ok(BTreeMap::new());
        };
        let mut files = scripts_in(folder)?;
        let surplus: Vec<String> = files.keys().skip(MAX_SCRIPTS).cloned().collect();
        let mut reported = self.surplus.lock();
        for name in &surplus {
            files.remove(name);
            if reported.binary_search(name).is_err() {
                tracing::error!("{}", surplus_message(name));
            }
        }
        *reported = surplus;
        Ok(files)
    }

    fn reloader_for(&self, name: &str) -> Arc<Reloader> {
        let mut reloaders = self.reloaders.lock();
        let reloader = reloaders.entry(name.into()).or_insert_with(|| {
            let state = State::new(self.state_folder.join(format!("{name}.json")));
            Reloader::new(Script::new(name, &self.services, Arc::new(state)))
        });
        reloader.clone()
    }

    /// Has `versions` stopped along with the scripts.
    fn track_detached(&self, versions: impl IntoIterator<Item = Arc<Version>>) {
        let mut detached = self.detached.lock();
        detached.retain(|version| !version.has_ended());
        detached.extend(versions);
    }

    fn all(&self) -> Vec<Arc<Reloader>> {
        self.reloaders.lock().values().cloned().collect()
    }

    /// Loads what is new or changed. With `wait_for_saves`, files that are still being saved are
    /// left for later, and the result says whether there were any. Without, failed scripts get
    /// another try.
    pub fn scan(&self, wait_for_saves: bool) -> bool {
        let _scanning = self.scanning.lock();
        let Some(folder) = &self.services.folder else {
            return false;
        };
        // A folder that cannot be read for the moment is not an empty one.
        let Ok(files) = self.files_to_run() else {
            return false;
        };
        let is_being_saved = |path: &PathBuf| wait_for_saves && watch::is_being_saved(path);
        let mut is_unfinished = false;

        for reloader in self.all() {
            let name = &reloader.script.name;
            if files.contains_key(name) {
                continue;
            }
            if is_being_saved(&folder.join(name)) {
                is_unfinished = true;
                continue;
            }
            self.reloaders.lock().remove(name);
            reloader.retire();
            self.track_detached(reloader.all_versions());
            tracing::info!("{name} is gone, and has been stopped");
        }

        for (name, path) in &files {
            let reloader = self.reloader_for(name);
            reloader.check_health();
            let has_failed = matches!(
                reloader.status().state,
                ScriptState::Failed | ScriptState::Outdated
            );
            let needs_load = (has_failed && !wait_for_saves) || reloader.script.is_stale();
            if !needs_load {
                continue;
            }
            if reloader
                .script
                .sources()
                .iter()
                .chain([path])
                .any(is_being_saved)
            {
                is_unfinished = true;
            } else {
                reloader.reload(path);
            }
        }
        is_unfinished
    }

    /// The folders in which a change can matter.
    pub fn folders(&self) -> Vec<PathBuf> {
        let mut folders = BTreeSet::new();
        if let Some(folder) = &self.services.folder {
            folders.extend([folder.clone(), folder.join("lib")]);
        }
        for source in self
            .all()
            .iter()
            .flat_map(|reloader| reloader.script.sources())
        {
            // A source can be a link, and either end can change.
            let target = source.canonicalize().unwrap_or_default();
            for folder in [source.parent(), target.parent()].into_iter().flatten() {
                folders.insert(folder.into());
            }
        }
        folders.into_iter().collect()
    }

    /// Waits for loads to finish, but only for so long: a top level can take any time.
    pub fn await_loads(&self, timeout: Duration) {
        let deadline = Instant::now() + timeout;
        for reloader in self.all() {
            reloader.await_load(deadline);
        }
    }

    pub fn status(&self) -> Vec<ScriptStatus> {
        let mut statuses: Vec<_> = self
            .all()
            .iter()
            .map(|reloader| reloader.status())
            .collect();
        for name in self.surplus.lock().iter() {
            statuses.push(ScriptStatus {
                name: name.clone(),
                state: ScriptState::Failed,
                error: Some(surplus_message(name)),
                standing_error: Some(surplus_message(name)),
                dropped_events: 0,
            });
        }
        statuses
    }

    /// Lets the scripts handle what is queued until `finish_by`, and then stops them. Those that
    /// will not stop by `deadline` are left behind.
    pub fn stop(&self, finish_by: Instant, deadline: Instant) {
        let reloaders = self.all();
        let mut versions: Vec<_> = reloaders
            .iter()
            .flat_map(|reloader| reloader.all_versions())
            .collect();
        while Instant::now() < finish_by
            && reloaders
                .iter()
                .any(|reloader| !reloader.script.inbox.is_empty())
        {
            std::thread::sleep(Duration::from_millis(2));
        }
        for reloader in &reloaders {
            reloader.retire();
        }
        for version in &versions {
            version.await_end(finish_by);
        }
        versions.extend_from_slice(&self.detached.lock());
        for version in &versions {
            version.stop();
        }
        for version in &versions {
            version.await_end(deadline);
        }
    }
}
