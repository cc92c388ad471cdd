//! Follows plugins, scripts and configuration on disk, each apart, so a slow one delays no other.

use super::Daemon;
use crate::base::watch::{self, Watch};
use retrohost_plugin_api::boundary::contain;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use tokio::task::{JoinSet, spawn_blocking};

#[derive(Clone, Copy)]
struct Follower {
    is_relevant: fn(&Path) -> bool,
    folders: fn(&Daemon) -> Vec<PathBuf>,
    /// True if a file is still being saved, and has to be looked at again soon.
    scan: fn(&Daemon) -> bool,
}

const PLUGINS: Follower = Follower {
    is_relevant: |path| has_extension(path, "so"),
    folders: |daemon| daemon.plugins.folders().to_vec(),
    scan: |daemon| daemon.plugins.scan(true),
};

const SCRIPTS: Follower = Follower {
    is_relevant: |path| has_extension(path, "lua") || path.is_dir(),
    folders: |daemon| daemon.scripts.folders(),
    scan: |daemon| daemon.scripts.scan(true),
};

const CONFIGURATION: Follower = Follower {
    is_relevant: |path| has_extension(path, "toml"),
    folders: |daemon| match daemon.config_file {
        Some(_) => vec![daemon.operations.home().path().into()],
        None => Vec::new(),
    },
    scan: Daemon::scan_configuration,
};

fn has_extension(path: &Path, wanted: &str) -> bool {
    path.extension()
        .is_some_and(|extension| extension.eq_ignore_ascii_case(wanted))
}

impl Daemon {
    pub(super) fn follow_files(self: &Arc<Self>) -> JoinSet<()> {
        let mut tasks = JoinSet::new();
        for follower in [PLUGINS, SCRIPTS, CONFIGURATION] {
            tasks.spawn(follow(self.clone(), follower));
        }
        tasks
    }

    fn scan_configuration(&self) -> bool {
        self.operations.follow_drives();
        if self.config_file.is_some() && watch::is_being_saved(&self.operations.home().config()) {
            return true;
        }
        // An error is logged, and shows in `status`.
        let _ = self.apply_config_file();
        false
    }
}

/// Scans whenever a relevant path changes, and now and then in any case.
async fn follow(daemon: Arc<Daemon>, follower: Follower) {
    let mut watch = Watch::new(follower.is_relevant);
    loop {
        let daemon = daemon.clone();
        let round = spawn_blocking(move || {
            watch.watch_folders(&(follower.folders)(&daemon));
            let is_unfinished = contain(|| Ok((follower.scan)(&daemon)));
            (watch, is_unfinished.unwrap_or(false))
        });
        let Ok((returned, is_unfinished)) = round.await else {
            return;
        };
        watch = returned;
        watch.changed(is_unfinished).await;
    }
}
