//! `backup.request`: snapshots that a background thread makes when it can.

use super::resolve::Purpose;
use super::{Operations, UserPath};
use crate::backup::{Keep, Maker, Request};
use crate::base::cancel::Cancel;
use crate::base::task::Task;
use crate::base::{self, text};
use retrohost_plugin_api::boundary::contain;
use retrohost_plugin_api::{Error, ErrorKind, Result};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// The thread costs memory, so it starts only when there is something for it to do.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum RequestWorker {
    /// The sessions are not all listed yet, so their roots would seem to be out of reach.
    #[default]
    NotAllowed,
    Allowed,
    Running,
}

impl Operations {
    /// Asks for a snapshot. What is wrong with the name or the paths is an error now. Whatever goes
    /// wrong later raises `backup.failed`, and is tried again.
    pub fn request_backup(
        self: &Arc<Self>,
        name: &str,
        paths: &[UserPath],
        keep: Keep,
    ) -> Result<()> {
        text::check_name("backup", name)?;
        if paths.is_empty() {
            return Err(Error::invalid(
                "name at least one file or folder to back up",
            ));
        }
        let mut labels = Vec::new();
        for path in paths {
            let found = self.locate(path, Purpose::BackUp)?;
            // A path that is misspelt would otherwise pass for one that has been deleted since.
            if let Err(error) = found.metadata()
                && found.root.real_path().is_ok()
            {
                return Err(error);
            }
            labels.push(found.label().into_os_string());
        }
        self.requests.add(Request {
            name: name.into(),
            paths: labels,
            keep,
        })?;
        self.start_request_worker()
    }

    /// Begins to carry out requests, those from before a restart too. Call it once the sessions
    /// have been applied.
    pub fn start_backup_requests(self: &Arc<Self>) -> Result<()> {
        self.requests.load();
        *self.request_worker.lock() = RequestWorker::Allowed;
        self.start_request_worker()
    }

    /// Gives the snapshots that are due until `deadline`. The rest are made after the next start.
    pub fn stop_backup_requests(&self, deadline: Instant) {
        self.requests.stop(deadline);
    }

    fn start_request_worker(self: &Arc<Self>) -> Result<()> {
        let mut worker = self.request_worker.lock();
        if *worker == RequestWorker::Allowed && !self.requests.is_empty() {
            let operations = self.clone();
            base::spawn("backups", move || {
                base::yield_to_machines();
                operations.requests.work(&*operations);
            })?;
            *worker = RequestWorker::Running;
        }
        Ok(())
    }

    /// Whether a path has been deleted, or its session removed. One whose root is absent may be on a
    /// disk that comes back.
    fn has_gone(&self, path: &UserPath) -> bool {
        match self.locate(path, Purpose::BackUp) {
            Ok(found) => {
                let is_missing = found
                    .metadata()
                    .is_err_and(|error| error.is(ErrorKind::NotFound));
                is_missing && self.has_present_root(&found)
            }
            Err(error) => error.is(ErrorKind::OutsideRoot),
        }
    }

    fn paths_left(&self, request: &Request) -> Vec<UserPath> {
        let paths = request.paths.iter().map(UserPath::from_script);
        paths.filter(|path| !self.has_gone(path)).collect()
    }
}

impl Maker for Operations {
    fn check_folder(&self) -> Result<()> {
        self.present_backups_folder().map(drop)
    }

    fn is_obsolete(&self, request: &Request) -> bool {
        self.paths_left(request).is_empty()
    }

    fn wait_before(&self, request: &Request, cancel: &Cancel) -> Duration {
        let wait = contain(|| {
            let sources = self.backup_sources(&self.paths_left(request))?;
            self.backups
                .wait_before_snapshot(&request.name, &sources, cancel)
        });
        // Whatever is wrong comes up again in the snapshot, which reports it.
        wait.unwrap_or_default()
    }

    fn make(&self, request: &Request, cancel: &Cancel) -> Result<()> {
        let task = &mut Task::unobserved(cancel);
        contain(|| self.back_up(&request.name, &self.paths_left(request), request.keep, task))?;
        Ok(())
    }
}
