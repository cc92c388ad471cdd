//! The home's disk and the backups': whether they are there, apart, sound and not full.

use super::{Finding, Level};
use crate::backup::Checks;
use crate::base::{disk, time};
use crate::operations::Operations;
use bytesize::ByteSize;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

/// A disk is nearly full with less than this free, or less than a fifth if that is smaller. It is
/// twice what the history leaves by default, so the warning comes before any is removed.
const LOW_SPACE: u64 = 512 << 20;
const NANOSECONDS: i64 = 1_000_000_000;
/// In seconds. It allows for a few weekly checks that are missed.
const MAX_CHECK_AGE: i64 = 35 * 24 * 3600;

fn device_of(path: &Path) -> Option<u64> {
    path.ancestors()
        .find_map(|path| path.metadata().ok())
        .map(|metadata| metadata.dev())
}

fn free_space(about: &str, folder: &Path, remedy: &str) -> Option<Finding> {
    let space = disk::space(folder)?;
    let free = ByteSize(space.free);
    if space.free < LOW_SPACE.min(space.total / 5) {
        return Some(Finding::new(
            Level::Warning,
            about,
            format!("only {free} is free. {remedy}"),
        ));
    }
    Some(Finding::new(Level::Info, about, format!("{free} is free")))
}

fn verification(checks: &Checks) -> Vec<Finding> {
    let mut findings = Vec::new();
    for (name, snapshots) in &checks.damaged {
        let text = format!(
            "snapshots with damaged files: {}. Check the disk and make a new snapshot. Then `retrohost backup verify {name}` \
             names them, and `retrohost backup delete {name} SNAPSHOT` removes one",
            snapshots.len()
        );
        findings.push(Finding::new(
            Level::Error,
            format!("damage in {name}"),
            text,
        ));
    }
    let Some(checked) = checks.time else {
        findings.push(Finding::new(
            Level::Info,
            "verify",
            "the backups have not been read back yet; `retrohost backup verify` does that",
        ));
        return findings;
    };
    let day = time::local(checked.saturating_mul(NANOSECONDS)).date();
    let text = format!("the backups were last read back on {day}");
    if (time::now() / NANOSECONDS).saturating_sub(checked) > MAX_CHECK_AGE {
        findings.push(Finding::new(
            Level::Warning,
            "verify",
            format!("{text}. Run `retrohost backup verify`"),
        ));
    } else {
        findings.push(Finding::new(Level::Info, "verify", text));
    }
    findings
}

impl Operations {
    pub(super) fn disk_findings(&self) -> Vec<Finding> {
        let mut findings = Vec::new();
        if let Some(space) = free_space(
            "home's disk",
            self.home.path(),
            "Move or delete files, or run `retrohost backup prune --keep last=5`",
        ) {
            if !space.is_problem() {
                self.history().cut_short.clear_all();
            }
            findings.push(space);
        }
        let folder = match self.present_backups_folder() {
            Ok(folder) => folder,
            Err(error) => {
                findings.push(Finding::new(
                    Level::Error,
                    "backups folder",
                    error.to_string(),
                ));
                return findings;
            }
        };
        if device_of(&folder) == device_of(self.base.path()) {
            let text = "they are on the same disk as the files, and would be lost with it. \
                        Set `[backups] folder` in retrohost.toml to another disk";
            findings.push(Finding::new(Level::Warning, "backups", text));
        }
        if device_of(&folder) != device_of(self.home.path()) {
            findings.extend(free_space(
                "backups' disk",
                &folder,
                "Run `retrohost backup prune --keep last=5`, or use a larger one",
            ));
        }
        match self.backups.checks() {
            Ok(checks) => findings.extend(verification(&checks)),
            Err(error) => findings.push(Finding::new(Level::Warning, "verify", error.to_string())),
        }
        findings
    }
}
