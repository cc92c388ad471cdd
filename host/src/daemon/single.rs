//! One session that needs no configuration: `serve`, and `call` with a link.

use super::{Daemon, Started};
use crate::base::cancel::Cancel;
use crate::base::home::Home;
use crate::base::{disk, text};
use crate::config::Config;
use crate::control::{self, client, server::Server};
use crate::drives::{DriveSpec, Remembered};
use crate::history::Limits;
use crate::operations::{Keeping, Operations};
use crate::plugins::{self, Registry};
use crate::script::Scripts;
use crate::session::{Report, Session, SessionConfig};
use retrohost_plugin_api::{Context, Error, Result};
use serde_json::{Map, Value};
use sha2::{Digest, Sha256};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

pub struct Single {
    pub home: Home,
    pub plugin_folders: Vec<PathBuf>,
    pub config: SessionConfig,
    pub drives: Vec<(u8, DriveSpec)>,
}

impl Single {
    fn state_folder(&self) -> PathBuf {
        let key = Sha256::digest(self.config.root.as_os_str().as_encoded_bytes());
        self.home.state().join("roots").join(text::hex(&key[..8]))
    }

    fn operations(&self) -> Result<Arc<Operations>> {
        let (folders, protocol) = (
            plugins::search_path(&self.plugin_folders, &self.home),
            &self.config.protocol,
        );
        let plugins = Registry::open(folders.clone(), Some(protocol))?;
        if plugins.refusals().is_empty() && plugins.get(protocol).is_err() {
            // The others are loaded only to suggest one.
            Registry::open(folders, None)?.get(protocol)?;
        }
        plugins.get(protocol)?;
        // The history is shared with the home's daemon, so its limits hold here too.
        let keeping = Config::load_unchecked(&self.home)
            .map(|config| config.keeping)
            .unwrap_or_else(|error| {
                tracing::warn!(
                    "{error} (so the history is not pruned, and backups go to the home)"
                );
                let max_age = Duration::from_nanos(i64::MAX as u64);
                Keeping {
                    history: Limits {
                        max_size: u64::MAX,
                        max_age,
                        ..Limits::default()
                    },
                    backups: None,
                }
            });
        Operations::new(&self.home, self.config.root.clone(), plugins, &keeping)
    }

    /// Unlike the daemon, it fails at once on whatever is missing: somebody is watching.
    fn session(&self, operations: &Operations) -> Result<Arc<Session>> {
        let session = Session::new(
            self.config.clone(),
            self.state_folder(),
            Remembered::default(),
            &operations.environment,
        )?;
        session.check()?;
        for (n, (number, spec)) in self.drives.iter().enumerate() {
            if self.drives[..n]
                .iter()
                .any(|(earlier, _)| earlier == number)
            {
                return Err(Error::invalid(format!("drive {number} is given twice")));
            }
            session
                .change_disk(*number, Some(spec.clone()), &Cancel::default())
                .about(format_args!("drive {number}"))?;
        }
        Ok(session)
    }

    pub fn serve(self, scripts: Option<PathBuf>, exec: Vec<String>) -> Result<Started> {
        let scripts = scripts.as_deref().map(disk::real_path).transpose()?;
        if let Some(folder) = scripts.as_ref().filter(|folder| !folder.is_dir()) {
            return Err(Error::other(format!(
                "{} is no folder; give --scripts the folder that holds your scripts",
                folder.display()
            )));
        }
        let operations = self.operations()?;
        let mut settings = Config::load_unchecked(&self.home)
            .unwrap_or_default()
            .scripts;
        settings.exec.extend(exec);
        let scripts = Scripts::new(
            &operations,
            scripts,
            self.state_folder().join("scripts"),
            settings,
        );
        let session = self.session(&operations)?;
        session.open()?;
        operations.environment.storage.history.start()?;
        session.start();
        operations.sessions.add(session);

        client::clear_stale_sockets(&self.home);
        let control = Server::bind(
            control::serve_sockets(&self.home).join(format!("{}.sock", std::process::id())),
        );
        let control = control
            .inspect_err(|error| tracing::warn!("{error}; `status` and `mount` will not work"))
            .ok();
        let daemon = Arc::new(Daemon {
            operations,
            scripts,
            configuration: None,
        });
        daemon.load_scripts();
        daemon.await_session_starts();
        Ok(Started {
            daemon,
            control,
            is_first_start: false,
        })
    }

    /// Makes one call, under the present tokio runtime, and ends the session.
    pub fn call(
        self,
        method: &str,
        arguments: &[Value],
        cancel: &Cancel,
        report: &mut dyn FnMut(&Report),
    ) -> Result<Value> {
        let operations = self.operations()?;
        let session = self.session(&operations)?;
        // A misspelt method is told before any port is touched.
        session
            .plugin()?
            .description
            .find_method(method)?
            .bind(arguments)?;
        session.open()?;
        session.start();
        operations.sessions.add(session.clone());
        let answer = session.call(method, arguments, &Map::new(), cancel, report);
        session.end(false);
        session.await_end(Duration::from_secs(2) + session.stop_grace());
        operations.environment.storage.settle_all();
        operations.environment.storage.history.tidy();
        answer
    }
}
