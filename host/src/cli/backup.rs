//! `backup`. It needs no daemon, so that files can be had back when nothing else works.

use super::arguments::{Backup, settings_to_map};
use super::output::{complain, count, say, size, table};
use super::reporter::Reporter;
use super::{Context, health};
use crate::backup::{
    Created, Deleted, Keep, Restored, SnapshotInfo, Verified, WHY_SKIPPED, WHY_TOO_LARGE,
};
use crate::base::task::Report;
use crate::base::{disk, time};
use crate::config::Config;
use crate::control::Request;
use crate::control::client::Client;
use crate::operations::{Operations, UserPath};
use retrohost_plugin_api::{Error, Result};
use std::path::Path;
use std::sync::Arc;

pub fn execute(context: &Context, command: Backup) -> Result<()> {
    // The configuration says where the backups are, so here a mistake in it is an error.
    let open = || context.operations(Config::load_unchecked(&context.home)?, Arc::default());
    match command {
        Backup::Create { name, paths, keep } => {
            let keep = Keep::parse(&settings_to_map(keep))?;
            let paths: Vec<_> = paths.into_iter().map(UserPath::from_shell).collect();
            let created = create(context, &*open()?, name, &paths, keep)?;
            context.show(&created, print_created);
        }
        Backup::Home { keep } => {
            back_up_home(context, &*open()?, Keep::parse(&settings_to_map(keep))?)?;
        }
        Backup::Recover { folder } => super::recover::execute(context, &folder)?,
        Backup::List { name } => {
            let operations = open()?;
            let snapshots = operations.list_backups(name.as_deref())?;
            context.show(&snapshots, |snapshots| {
                print_list(snapshots, &operations.backups_folder());
            });
        }
        Backup::Verify { name } => verify(context, &*open()?, name.as_deref())?,
        Backup::Restore { name, snapshot, to } => {
            let operations = open()?;
            let folder = disk::real_path(&to)?;
            let to = UserPath::from_shell(to);
            let restored = context.with_task(Reporter::default(), |task| {
                operations.restore(&name, snapshot.as_deref(), &to, task)
            })?;
            context.show(&restored, |restored| print_restored(restored, &folder));
            if let Some(warning) = &restored.warning {
                complain(&format!("Warning: {warning}."));
            }
        }
        Backup::Delete {
            name,
            snapshot,
            yes,
        } => {
            let operations = open()?;
            if snapshot.is_none() && !yes {
                confirm_deleting_all(context, &operations, &name)?;
            }
            let deleted = operations.delete_backup(&name, snapshot.as_deref(), &context.cancel)?;
            context.show(&deleted, |deleted| print_deleted(deleted));
            health::tell_daemon(context);
        }
        Backup::Prune { name, keep } => {
            let keep = if keep.is_empty() {
                None
            } else {
                Some(Keep::parse(&settings_to_map(keep))?)
            };
            let deleted = open()?.prune_backups(name.as_deref(), keep, &context.cancel)?;
            context.show(&deleted, |deleted| print_deleted(deleted));
            health::tell_daemon(context);
        }
    }
    Ok(())
}

fn verify(context: &Context, operations: &Operations, name: Option<&str>) -> Result<()> {
    let verified = context.with_task(Reporter::default(), |task| {
        operations.verify_backups(name, task)
    })?;
    context.show(&verified, print_verified);
    health::tell_daemon(context);
    if !verified.ok {
        let damaged = count(verified.damaged.len() as u64, "damaged file");
        return Err(Error::other(format!(
            "found {damaged}; check the disk, and make a new snapshot, which will have fresh copies"
        )));
    }
    Ok(())
}

fn back_up_home(context: &Context, operations: &Operations, keep: Keep) -> Result<()> {
    let created = match Client::daemon(&context.home)? {
        Some(daemon) => context.ask_of(daemon, &Request::BackupHome { keep })?,
        None => context.with_task(Reporter::default(), |task| {
            operations.back_up_home(keep, task)
        })?,
    };
    context.show(&created, |created| {
        print_created(created);
        say("The history and the web page's password are never part of it.");
    });
    Ok(())
}

/// The daemon does it if it can: only the process that writes an image can capture it at one
/// instant, and scripts should learn of the snapshot.
fn create(
    context: &Context,
    operations: &Operations,
    name: String,
    paths: &[UserPath],
    keep: Keep,
) -> Result<Created> {
    let for_daemon = operations.backup_paths_for_daemon(paths)?;
    if let Some(daemon) = Client::daemon(&context.home)?
        && let Some(paths) = for_daemon
    {
        return context.ask_of(daemon, &Request::Backup { name, paths, keep });
    }
    context.with_task(Reporter::default(), |task| {
        operations.back_up(&name, paths, keep, task)
    })
}

/// Asks, if there is a person to answer.
fn confirm_deleting_all(context: &Context, operations: &Operations, name: &str) -> Result<()> {
    let snapshots = count(
        operations.list_backups(Some(name))?.len() as u64,
        "snapshot",
    );
    let question = format!("This deletes the whole backup {name}, with its {snapshots}, for good.");
    Reporter::asking(&context.cancel).show(Report::Question(question));
    context.cancel.check()
}

fn print_deleted(deleted: &[Deleted]) {
    for Deleted { name, snapshot } in deleted {
        say(&format!("Deleted {name}/{snapshot}."));
    }
    if deleted.is_empty() {
        say("There was nothing to delete.");
    }
}

fn print_created(created: &Created) {
    let SnapshotInfo {
        path, files, bytes, ..
    } = &created.snapshot;
    if created.changed {
        say(&format!(
            "Made {path}: {}, {}, of which {} is new.",
            count(*files, "file"),
            size(*bytes),
            size(created.copied)
        ));
    } else {
        say(&format!("Nothing has changed since {path}."));
    }
    for path in &created.skipped {
        say(&format!("Skipped {path}, {WHY_SKIPPED}."));
    }
    for path in &created.too_large {
        say(&format!("Left out {path}, {WHY_TOO_LARGE}."));
    }
    if created.pruned > 0 {
        say(&format!(
            "Removed {}.",
            count(created.pruned, "old snapshot")
        ));
    }
}

fn print_list(snapshots: &[SnapshotInfo], folder: &Path) {
    let row = |info: &SnapshotInfo| {
        let local = time::local(info.time.saturating_mul(1_000_000_000));
        [
            info.name.clone(),
            info.snapshot.clone(),
            local.strftime("%F %T").to_string(),
            info.files.to_string(),
            size(info.bytes),
            info.sources.join(" "),
        ]
    };
    table(
        &["BACKUP", "SNAPSHOT", "LOCAL TIME", "FILES", "SIZE", "OF"],
        snapshots.iter().map(row),
    );
    if snapshots.is_empty() {
        say(&format!(
            "There are no snapshots in {} yet.",
            folder.display()
        ));
    }
}

fn print_verified(verified: &Verified) {
    for damage in &verified.damaged {
        say(&format!(
            "DAMAGED {}/{}/{}: {}",
            damage.name, damage.snapshot, damage.file, damage.problem
        ));
    }
    let files = count(verified.files, "file");
    let snapshots = count(verified.snapshots, "snapshot");
    say(&format!("Checked {files} in {snapshots}."));
}

fn print_restored(restored: &Restored, folder: &Path) {
    if let Some(note) = &restored.note {
        say(note);
    }
    let files = count(restored.files, "file");
    let bytes = size(restored.bytes);
    let snapshots = restored.snapshots.join(", ");
    let unchanged = match restored.unchanged {
        0 => String::new(),
        number => format!("; {number} there already"),
    };
    say(&format!(
        "Restored {files} ({bytes}) from {} {snapshots} into {}{unchanged}.",
        restored.name,
        folder.display()
    ));
}
