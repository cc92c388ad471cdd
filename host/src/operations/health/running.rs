//! What the process knows without asking a disk.

use super::{Finding, Level};
use crate::base::time;
use crate::operations::{Operations, Status};

/// The start of 2026, in Unix seconds. No true clock is earlier.
const EARLIEST_TIME: i64 = 1_767_225_600;

impl Operations {
    pub(super) fn running_findings(&self, status: &Status) -> Vec<Finding> {
        let mut findings = self.storage_troubles();
        for script in &status.scripts {
            if let Some(error) = &script.standing_error {
                let text =
                    format!("{error}. Mend that, or take the script out of the scripts folder");
                findings.push(Finding::new(
                    Level::Error,
                    format!("script {}", script.name),
                    text,
                ));
            }
        }
        for session in &status.sessions {
            if let Some(suspect) = &session.suspect {
                let text = format!("{suspect}. Copy it again");
                findings.push(Finding::new(
                    Level::Warning,
                    format!("copy of {}", suspect.path),
                    text,
                ));
            }
        }
        if time::timestamp(time::now()).as_second() < EARLIEST_TIME {
            let text = "it is far behind, so snapshots and the history get wrong times. \
                        Connect the network, or set it with `sudo date -s`";
            findings.push(Finding::new(Level::Warning, "clock", text));
        }
        findings
    }

    fn storage_troubles(&self) -> Vec<Finding> {
        let mut findings = Vec::new();
        for (name, error) in self.backups.failures.all() {
            let text = format!("its last snapshot failed: {error}");
            findings.push(Finding::new(
                Level::Error,
                format!("backup {}", name.display()),
                text,
            ));
        }
        for (path, error) in self.storage().refused_writes.all() {
            let text = format!(
                "the last one was refused: {error}. Check that disk, and save again at the machine"
            );
            findings.push(Finding::new(
                Level::Error,
                format!("writes to {}", path.display()),
                text,
            ));
        }
        for (path, error) in self.history().suspended.all() {
            let text = format!(
                "its last write is not in it: {error}. Free space on the home's disk, and the next will be"
            );
            findings.push(Finding::new(
                Level::Warning,
                format!("history of {}", path.display()),
                text,
            ));
        }
        for (path, size) in self.history().cut_short.all() {
            let text = format!("{size} of it were removed early. Free space on the home's disk");
            findings.push(Finding::new(
                Level::Warning,
                format!("older history of {}", path.display()),
                text,
            ));
        }
        findings
    }
}
