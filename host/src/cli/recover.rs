//! `backup recover`.

use super::Context;
use super::output::{complain, count, say, size};
use super::reporter::Reporter;
use crate::backup::{Recovered, SavedHome};
use crate::base::disk;
use crate::config::Config;
use crate::control::client::Client;
use retrohost_plugin_api::{Error, ErrorKind, Result};
use std::path::Path;
use std::sync::Arc;

pub fn execute(context: &Context, folder: &Path) -> Result<()> {
    if Client::daemon(&context.home)?.is_some() {
        let message = "retrohost is running in this home; stop it first, as with `sudo systemctl stop retrohost`";
        return Err(Error::new(ErrorKind::Busy, message));
    }
    let folder = disk::real_path(folder)?;
    let saved = SavedHome::open(&folder)?;
    let config = saved_config(context, &saved);
    let backups_folder = config.storage.backups.unwrap_or(context.home.backups());
    let sessions: Vec<_> = config
        .sessions
        .into_iter()
        .map(|plan| plan.config)
        .collect();

    let operations = context.operations(Config::default(), Arc::default())?;
    let recovered = context.with_task(Reporter::default(), |task| {
        operations.recover_home(&saved, &sessions, task)
    })?;
    context.show(&recovered, |recovered| {
        print(recovered, context.home.path());
        if backups_folder != folder {
            say(&format!(
                "New snapshots will go to {}; `[backups] folder` in retrohost.toml changes that.",
                backups_folder.display()
            ));
        }
    });
    if recovered.damaged.is_empty() {
        return Ok(());
    }
    let damaged = count(recovered.damaged.len() as u64, "damaged file");
    Err(Error::other(format!(
        "recovered all but {damaged}; look in the earlier snapshots in {}",
        folder.display()
    )))
}

/// A mistake in it must not keep anybody from their files.
fn saved_config(context: &Context, saved: &SavedHome) -> Config {
    let Some(file) = saved.config_file() else {
        return context.config_or_default();
    };
    Config::load_copy(&file, &context.home).unwrap_or_else(|error| {
        complain(&format!(
            "Warning: {error}. Roots from outside the home go to files/roots."
        ));
        Config::default()
    })
}

fn print(recovered: &Recovered, home: &Path) {
    for path in &recovered.kept {
        say(&format!("Kept {path}, which differs from its backup."));
    }
    for path in &recovered.set_aside {
        say(&format!("A file that was in the way is now {path}."));
    }
    for path in &recovered.older {
        say(&format!(
            "Took an older copy of {path}, since the newest is damaged."
        ));
    }
    for path in &recovered.damaged {
        say(&format!("DAMAGED {path}"));
    }
    for name in &recovered.elsewhere {
        say(&format!(
            "The backup {name} has files from outside the home and the roots; they were not copied."
        ));
    }
    let files = count(recovered.files, "file");
    say(&format!(
        "Recovered {files} ({}) into {}.",
        size(recovered.bytes),
        home.display()
    ));
    if recovered.snapshot.is_some() {
        say(
            "The history starts afresh. If the web page had a password, set it with `retrohost password`.",
        );
    } else {
        say(
            "There is no snapshot of the whole home, so the configuration and the scripts were not recovered.",
        );
    }
}
