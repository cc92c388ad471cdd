//! What goes with every command, and its two ways to the operations: through a daemon, or on its
//! own.

use super::output;
use super::reporter::Reporter;
use crate::base::cancel::Cancel;
use crate::base::home::Home;
use crate::base::task::Task;
use crate::config::Config;
use crate::control::Request;
use crate::control::client::Client;
use crate::operations::{Operations, REQUESTS_FOLDER, Setup};
use crate::plugins::{self, Registry};
use retrohost_plugin_api::Result;
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::path::PathBuf;
use std::sync::Arc;

#[derive(Clone)]
pub struct Context {
    pub home: Home,
    pub json: bool,
    pub plugin_folders: Vec<PathBuf>,
    /// Raised by Ctrl-C.
    pub cancel: Cancel,
}

impl Context {
    /// Has the running daemon, or `serve`, carry out a request.
    pub fn ask<T: DeserializeOwned>(&self, request: &Request) -> Result<T> {
        self.ask_of(Client::require(&self.home)?, request)
    }

    pub fn ask_of<T: DeserializeOwned>(&self, client: Client, request: &Request) -> Result<T> {
        let mut reporter = Reporter::default();
        client.ask(request, &self.cancel, &mut |reply| {
            reporter.show_reply(reply);
        })
    }

    pub fn load_plugins(&self) -> Result<Arc<Registry>> {
        Registry::open(plugins::search_path(&self.plugin_folders, &self.home), None)
    }

    /// For a command that needs no daemon.
    pub fn operations(&self, config: Config, plugins: Arc<Registry>) -> Result<Arc<Operations>> {
        Operations::open(Setup {
            home: self.home.clone(),
            base: self.home.files(),
            requests_folder: self.home.state().join(REQUESTS_FOLDER),
            plugins,
            storage: config.storage,
            other_sessions: config
                .sessions
                .into_iter()
                .map(|plan| plan.config)
                .collect(),
        })
    }

    /// A mistake in the configuration must not keep anybody from a file or its history.
    pub fn config_or_default(&self) -> Config {
        Config::load_unchecked(&self.home).unwrap_or_default()
    }

    /// Runs a long operation in this process, and shows what it reports.
    pub fn with_task<T>(&self, mut reporter: Reporter, work: impl FnOnce(&mut Task<'_>) -> T) -> T {
        work(&mut Task::new(&self.cancel, &mut |report| {
            reporter.show(report);
        }))
    }

    /// Prints `value` as JSON, or else by `for_people`.
    pub fn show<T: Serialize>(&self, value: &T, for_people: impl FnOnce(&T)) {
        if self.json {
            output::json(value);
        } else {
            for_people(value);
        }
    }
}
