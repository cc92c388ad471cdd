//! `backup`. It needs no daemon, so that files can be had back when nothing else works.

use super::arguments::Backup;
use super::output::{complain, count, say, size, table};
use super::reporter::Reporter;
use super::{Context, start};
use crate::backup::{Created, Keep, SnapshotInfo};
use crate::base::{disk, time};
use crate::config::Config;
use crate::control::Request;
use crate::control::client::Client;
use crate::store::{Located, Reach, Root, Storage};
use retrohost_plugin_api::{Error, ErrorKind, Result};
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub fn execute(context: &Context, command: Backup) -> Result<()> {
    let config = Config::load_unchecked(&context.home)?;
    let backups = context.backups(&config);
    let storage = || context.storage(&config);
    let (mut reporter, cancel) = (Reporter::default(), &context.cancel);
    match command {
        Backup::Create { name, paths, keep } => {
            let (keep, storage) = (Keep::parse(&start::options(keep))?, storage()?);
            let (sources, daemon_can_reach) = locate(context, &config, &storage, &paths)?;
            // Only the process that writes an image can capture it at one instant, and scripts should hear of this.
            let created = match Client::daemon(&context.home)?.filter(|_| daemon_can_reach) {
                Some(daemon) => {
                    let paths = sources.iter().map(|source| source.label().into()).collect();
                    context.ask_of(daemon, &Request::Backup { name, paths, keep })?
                }
                None => backups.create(&name, Ok(sources), keep, cancel, &mut |done, total| {
                    reporter.progress(&name, done, Some(total))
                })?,
            };
            drop(reporter);
            context.show(&created, print_created);
        }
        Backup::List { name } => context.show(&backups.list(name.as_deref())?, |snapshots| {
            print_list(snapshots, &backups.folder())
        }),
        Backup::Verify { name } => {
            let verified = backups.verify(name.as_deref(), cancel, &mut |done, total| {
                reporter.progress("verifying", done, Some(total))
            })?;
            drop(reporter);
            context.show(&verified, |verified| {
                for damage in &verified.damaged {
                    say(&format!(
                        "DAMAGED {}/{}/{}: {}",
                        damage.name, damage.snapshot, damage.file, damage.problem
                    ));
                }
                say(&format!(
                    "Checked {} in {}.",
                    count(verified.files, "file"),
                    count(verified.snapshots, "snapshot")
                ));
            });
            if !verified.ok {
                let damaged = count(verified.damaged.len() as u64, "damaged file");
                return Err(Error::other(format!(
                    "found {damaged}; check the disk, and make a new snapshot, which will have fresh copies"
                )));
            }
        }
        Backup::Restore { name, snapshot, to } => {
            let to = Located::anywhere(&storage()?, &disk::real_path(&to)?);
            let restored = backups.restore(
                &name,
                snapshot.as_deref(),
                &to,
                cancel,
                &mut |done, total| reporter.progress(&name, done, Some(total)),
            )?;
            drop(reporter);
            context.show(&restored, |restored| {
                let (files, bytes) = (count(restored.files, "file"), size(restored.bytes));
                let there = if restored.unchanged > 0 {
                    format!("; {} there already", restored.unchanged)
                } else {
                    String::new()
                };
                say(&format!(
                    "Restored {files} ({bytes}) from {name} {} into {}{there}.",
                    restored.snapshots.join(", "),
                    to.label().display()
                ));
            });
            if let Some(warning) = &restored.warning {
                complain(&format!("Warning: {warning}."));
            }
        }
    }
    Ok(())
}

/// Finds each path in the home's files or, failing that, from the working folder. Also says
/// whether the daemon can reach them all.
fn locate(
    context: &Context,
    config: &Config,
    storage: &Arc<Storage>,
    paths: &[PathBuf],
) -> Result<(Vec<Located>, bool)> {
    let root = |path: &Path, label: &Path| Root::new(storage, path.into(), label.into(), None);
    let roots = config
        .sessions
        .iter()
        .map(|entry| root(&entry.config.root, &entry.config.root_label))
        .collect();
    let reach = Reach {
        base: root(&context.home.files(), Path::new("")),
        roots,
    };
    let existing = |path: &Path| {
        reach
            .locate(path)
            .ok()
            .filter(|found| found.root.metadata(&found.path).is_ok())
    };
    let (mut sources, mut daemon_can_reach) = (Vec::new(), true);
    for path in paths {
        // `.` and `./x` plainly mean the shell's folder.
        let in_files = existing(path).filter(|_| !path.starts_with(".") && !path.starts_with(".."));
        let real = disk::real_path(path)?;
        sources.push(match in_files.or_else(|| existing(&real)) {
            Some(found) => found,
            None if real.exists() => {
                daemon_can_reach = false;
                Located {
                    root: root("/".as_ref(), "/".as_ref()),
                    path: real.iter().skip(1).collect(),
                }
            }
            None => {
                let message = format!(
                    "{} is neither in {} nor in the working folder",
                    path.display(),
                    context.home.files().display()
                );
                return Err(Error::new(ErrorKind::NotFound, message));
            }
        });
    }
    Ok((sources, daemon_can_reach))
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
    created
        .skipped
        .iter()
        .for_each(|path| _ = say(&format!("Skipped {path}, which is gone or no plain file.")));
    if created.pruned > 0 {
        say(&format!(
            "Removed {}.",
            count(created.pruned, "old snapshot")
        ));
    }
}

fn print_list(snapshots: &[SnapshotInfo], folder: &Path) {
    let row = |info: &SnapshotInfo| {
        let local = time::local(info.time.saturating_mul(1_000_000_000))
            .strftime("%F %T")
            .to_string();
        [
            info.name.clone(),
            info.snapshot.clone(),
            local,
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
