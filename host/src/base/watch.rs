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
const RESCAN_INTERVAL: Duration = Duration::from_secs(2);

/// Whether somebody may still be saving `path`, or has just moved it aside to do so.
pub fn is_being_saved(path: &Path) -> bool {
    let nearest = path
        .ancestors()
        .take(2)
        .find_map(|path| path.metadata().ok());
    nearest.is_some_and(|metadata| Stamp::of(&metadata).is_younger_than(SETTLE))
}

/// The watcher is started only once there is a folder to watch, since it takes a thread.
enum WatcherState {
    NotStarted,
    Running(RecommendedWatcher),
    Failed,
}

pub struct Watch {
    relevant: fn(&Path) -> bool,
    watcher: WatcherState,
    touched: Arc<Notify>,
}

impl Watch {
    /// Watches for changes to the paths that are `relevant`.
    pub fn new(relevant: fn(&Path) -> bool) -> Self {
        Self {
            relevant,
            watcher: WatcherState::NotStarted,
            touched: Arc::default(),
        }
    }

    fn start(relevant: fn(&Path) -> bool, signal: Arc<Notify>) -> WatcherState {
        let handler = move |event: notify::Result<notify::Event>| {
            let needs_rescan = match event {
                Ok(event) => event.paths.iter().any(|path| relevant(path)),
                Err(_) => true,
            };
            if needs_rescan {
                signal.notify_one();
            }
        };
        // Without the mask, our own reading would raise events.
        let config = Config::default().with_event_kinds(EventKindMask::CORE);
        match RecommendedWatcher::new(handler, config) {
            Ok(watcher) => WatcherState::Running(watcher),
            Err(error) => {
                tracing::warn!(
                    "cannot watch folders ({error}), so edits take up to {RESCAN_INTERVAL:?} to apply"
                );
                WatcherState::Failed
            }
        }
    }

    /// Watches `folders`, as they are now. Those that are missing are left to the rescan.
    pub fn watch_folders(&mut self, folders: &[PathBuf]) {
        if matches!(self.watcher, WatcherState::NotStarted) && !folders.is_empty() {
            self.watcher = Self::start(self.relevant, self.touched.clone());
        }
        if let WatcherState::Running(watcher) = &mut self.watcher {
            for folder in folders {
                let _ = watcher.watch(folder, RecursiveMode::NonRecursive);
            }
        }
    }

    /// Returns when it is time to look again: soon, if the last look found a save under way.
    pub async fn changed(&self, unfinished: bool) {
        if unfinished
            || timeout(RESCAN_INTERVAL, self.touched.notified())
                .await
                .is_ok()
        {
            sleep(SETTLE + Duration::from_millis(10)).await;
        }
    }
}
