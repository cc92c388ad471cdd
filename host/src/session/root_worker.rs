//! Work on a session's root, kept off the caller's thread. Any root can be on a disk or network
//! that has stalled, also by way of a link or a mount point, and that must not hold up the others.

use super::Session;
use crate::base;
use parking_lot::{Condvar, Mutex, MutexGuard};
use retrohost_plugin_api::Error;
use std::sync::Arc;
use std::time::{Duration, Instant};

const ROOT_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct RootWorker {
    /// When the job that is under way began.
    busy_since: Mutex<Option<Instant>>,
    finished: Condvar,
}

impl Session {
    /// Runs `job` on a thread, and waits for it only briefly. It is skipped if the job before is
    /// still stuck.
    pub(super) fn run_on_root(self: &Arc<Self>, job: impl FnOnce(&Arc<Self>) + Send + 'static) {
        let worker = &self.root_worker;
        let mut busy_since = worker.busy_since.lock();
        while let Some(began) = *busy_since {
            if worker
                .finished
                .wait_until(&mut busy_since, began + ROOT_TIMEOUT)
                .timed_out()
            {
                return;
            }
        }
        self.spawn_root_job(busy_since, job);
    }

    /// As [`run_on_root`](Self::run_on_root), for a job that must not be skipped.
    pub(super) fn run_on_root_regardless(
        self: &Arc<Self>,
        job: impl FnOnce(&Arc<Self>) + Send + 'static,
    ) {
        self.spawn_root_job(self.root_worker.busy_since.lock(), job);
    }

    fn spawn_root_job(
        self: &Arc<Self>,
        mut busy_since: MutexGuard<'_, Option<Instant>>,
        job: impl FnOnce(&Arc<Self>) + Send + 'static,
    ) {
        let worker = &self.root_worker;
        let session = self.clone();
        let spawned = base::spawn("main", move || {
            job(&session);
            *session.root_worker.busy_since.lock() = None;
            session.root_worker.finished.notify_all();
        });
        if let Err(error) = spawned {
            self.warn_once(&error);
            return;
        }
        *busy_since = Some(Instant::now());
        if worker
            .finished
            .wait_for(&mut busy_since, ROOT_TIMEOUT)
            .timed_out()
        {
            let root = self.root.path().display();
            self.warn_once(&Error::other(format!(
                "{root} does not answer; check its disk or network"
            )));
        }
    }
}
