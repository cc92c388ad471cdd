//! Says when to look at some folders again.
//!
//! Editors save in many ways, so no event is interpreted: any of them means "rescan and compare".

use super::disk::Stamp;
use notify::{Config, EventKindMask, RecommendedWatcher, RecursiveMode, Watcher};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

/// How long a file must be left alone before it is taken to be fully saved.
pub const SETTLE: Duration = Duration::from_millis(100);
/// No event tells of a folder that was replaced, or of a change behind a symbolic link.
const RESCAN: Duration = Duration::from_secs(2);

/// Whether somebody may still be saving `path`, or has just moved it aside to do so.
pub fn is_being_saved(path: &Path) -> bool {
    let nearest = path
        .ancestors()
        .take(2)
        .find_map(|path| path.metadata().ok());
    nearest.is_some_and(|metadata| Stamp::of(&metadata).is_younger_than(SETTLE))
}

pub struct Watch {
    relevant: fn(&Path) -> bool,
    /// Made when there first is a folder, since it takes a thread. It holds none if that failed.
    watcher: Option<Option<RecommendedWatcher>>,
    touched: Arc<Notify>,
}

impl Watch {
    /// Watches for changes to the paths that are `relevant`.
    pub fn new(relevant: fn(&Path) -> bool) -> Self {
        Self {
            relevant,
            watcher: None,
            touched: Arc::default(),
        }
    }

    fn start(relevant: fn(&Path) -> bool, signal: Arc<Notify>) -> Option<RecommendedWatcher> {
        let handler = move |event: notify::Result<notify::Event>| {
            if event.map_or(true, |event| event.paths.iter().any(|path| relevant(path))) {
                signal.notify_one();
            }
        };
        // Without the mask, our own reading would raise events.
        let watcher = RecommendedWatcher::new(
            handler,
            Config::default().with_event_kinds(EventKindMask::CORE),
        );
        let watcher = watcher.inspect_err(|error| {
            tracing::warn!(
                "cannot watch folders ({error}), so edits take up to {RESCAN:?} to apply"
            );
        });
        watcher.ok()
    }

    /// Watches `folders`, as they are now. Those that are missing are left to the rescan.
    pub fn renew(&mut self, folders: &[PathBuf]) {
        for folder in folders {
            let watcher = self
                .watcher
                .get_or_insert_with(|| Self::start(self.relevant, self.touched.clone()));
            let _ = watcher
                .as_mut()
                .map(|watcher| watcher.watch(folder, RecursiveMode::NonRecursive));
        }
    }

    /// Returns when it is time to look again: soon, if the last look found a save under way.
    pub async fn changed(&self, unfinished: bool) {
        if unfinished || timeout(RESCAN, self.touched.notified()).await.is_ok() {
            sleep(SETTLE + Duration::from_millis(10)).await;
        }
    }
}
