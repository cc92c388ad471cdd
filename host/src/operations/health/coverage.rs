//! What would come back if the home were lost now.

use super::{Finding, Level};
use crate::backup::{Covered, SavedHome};
use crate::base::cancel::Cancel;
use crate::base::time;
use crate::operations::Operations;
use jiff::{SignedDuration, Timestamp};
use retrohost_plugin_api::Result;

const NIGHTLY_SCRIPT: &str = "backup-home.lua";
/// A file that is newer than this may simply be waiting for the night.
const GRACE: SignedDuration = SignedDuration::from_hours(26);
/// A script of another name may take the home as rarely as once a week.
const MAX_HOME_AGE: SignedDuration = SignedDuration::from_hours(8 * 24);
/// A clock that is corrected by less than this is no cause for alarm.
const CLOCK_TOLERANCE: SignedDuration = SignedDuration::from_hours(1);

fn shown(time: Timestamp) -> String {
    time::local(time::unix_nanos(time))
        .strftime("%F %H:%M")
        .to_string()
}

/// `is_nightly` says whether a script will see to new files.
fn unprotected(files: &[Covered], is_nightly: bool, now: Timestamp) -> Option<Finding> {
    let is_without = |file: &&Covered| {
        let changed = time::timestamp(file.changed);
        file.snapshot
            .is_none_or(|snapshot| snapshot < changed && now.duration_since(changed) > GRACE)
    };
    let without = || files.iter().filter(is_without);
    let oldest = without().min_by_key(|file| file.changed)?;
    let text = format!(
        "{} of {}, such as {}",
        without().count(),
        files.len(),
        oldest.label.display()
    );
    let about = "files with no snapshot";
    if is_nightly && now.duration_since(time::timestamp(oldest.changed)) < GRACE {
        return Some(Finding::new(
            Level::Info,
            about,
            format!("{text}. They are new, and wait for tonight's"),
        ));
    }
    let remedy = "`retrohost backup home` takes them, or says why not";
    Some(Finding::new(
        Level::Warning,
        about,
        format!("{text}. {remedy}"),
    ))
}

impl Operations {
    pub(super) fn coverage_findings(&self, cancel: &Cancel) -> Result<Vec<Finding>> {
        let saved = SavedHome::read(&self.present_backups_folder()?)?;
        let sessions = self.session_configs();
        let files = saved.coverage(
            &self.home_with_roots(&sessions),
            &self.home_scope()?,
            cancel,
        )?;
        let now = Timestamp::now();
        let is_nightly = self.home.scripts().join(NIGHTLY_SCRIPT).exists();

        let mut findings = Vec::new();
        let is_recent = saved
            .whole_home_as_of()
            .is_some_and(|time| now.duration_since(time) < MAX_HOME_AGE);
        if !is_nightly && !is_recent {
            let text = format!(
                "the configuration, the scripts and most files get no regular snapshots. Copy {NIGHTLY_SCRIPT} and \
                 snapshot-on-idle.lua from /usr/share/retrohost/scripts, or the source's scripts folder, into {}",
                self.home.scripts().display()
            );
            findings.push(Finding::new(Level::Warning, "whole home", text));
        }
        findings.extend(unprotected(&files, is_nightly, now));
        if let Some(newest) = files.iter().filter_map(|file| file.snapshot).max()
            && newest.duration_since(now) > CLOCK_TOLERANCE
        {
            let text = format!(
                "one is dated {}, which is still to come. Check the clock with `date`",
                shown(newest)
            );
            findings.push(Finding::new(Level::Warning, "times of snapshots", text));
        }
        for session in sessions {
            let own = files
                .iter()
                .filter(|file| file.whole_path.starts_with(&session.root));
            let text = match own.filter_map(|file| file.snapshot).max() {
                Some(time) => format!("its last snapshot is from {}", shown(time)),
                None => "it has no snapshot".into(),
            };
            findings.push(Finding::new(
                Level::Info,
                format!("session {}", session.name),
                text,
            ));
        }
        Ok(findings)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_snapshot_from_before_a_change_counts_only_until_the_next_night() {
        let now: Timestamp = "2026-03-02T12:00Z".parse().unwrap();
        let ago = |hours| now - SignedDuration::from_hours(hours);
        for (changed, snapshot, is_problem) in [(30, 29, false), (2, 500, false), (30, 500, true)] {
            let file = Covered {
                label: "a".into(),
                whole_path: "/a".into(),
                changed: time::unix_nanos(ago(changed)),
                snapshot: Some(ago(snapshot)),
            };
            assert_eq!(unprotected(&[file], true, now).is_some(), is_problem);
        }
    }

    #[test]
    fn a_file_with_no_snapshot_is_a_problem_once_it_has_missed_a_night() {
        let now: Timestamp = "2026-03-02T12:00Z".parse().unwrap();
        for (hours, is_nightly, level) in [
            (20, true, Level::Info),
            (30, true, Level::Warning),
            (0, false, Level::Warning),
        ] {
            let file = Covered {
                label: "a".into(),
                whole_path: "/a".into(),
                changed: time::unix_nanos(now - SignedDuration::from_hours(hours)),
                snapshot: None,
            };
            assert_eq!(unprotected(&[file], is_nightly, now).unwrap().level, level);
        }
    }
}
