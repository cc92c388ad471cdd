//! What needs the user's attention, and what to do about it.
//!
//! Nothing here is stored: a finding is worked out from how things stand, so it goes when its cause
//! does. Those that need a disk are worked out now and then, since `status` must never wait for one.

mod coverage;
mod disks;
mod running;

use super::{Operations, Status};
use crate::base::cancel::Cancel;
use crate::base::event::{Event, HEALTH_CHANGED};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use serde_json::json;
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

/// How often every file is looked for in the snapshots.
const COVERAGE_INTERVAL: Duration = Duration::from_secs(3600);

/// The gravest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    /// Something has failed or is damaged.
    Error,
    /// Something could be lost.
    Warning,
    /// It needs no attention.
    Info,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Finding {
    pub level: Level,
    /// It stays the same for as long as a problem lasts, and no other problem has it.
    pub about: String,
    pub text: String,
}

impl Finding {
    fn new(level: Level, about: impl Into<String>, text: impl Into<String>) -> Self {
        Self {
            level,
            about: about.into(),
            text: text.into(),
        }
    }

    pub fn is_problem(&self) -> bool {
        self.level != Level::Info
    }
}

/// What has been worked out lately.
#[derive(Default)]
pub(super) struct Health {
    disks: Mutex<Vec<Finding>>,
    coverage: Mutex<Vec<Finding>>,
    coverage_checked: Mutex<Option<Instant>>,
    /// The problems that events have told of, by what they are about.
    announced: Mutex<BTreeMap<String, Finding>>,
}

impl Health {
    pub(super) fn expire_coverage(&self) {
        *self.coverage_checked.lock() = None;
    }
}

impl Operations {
    /// Looks at everything afresh, which reads the name of every file.
    pub fn check_health(&self, cancel: &Cancel) -> Vec<Finding> {
        self.check_disks();
        self.health.expire_coverage();
        self.check_coverage_if_due(cancel);
        self.status().health
    }

    pub fn check_disks(&self) {
        let findings = self.disk_findings();
        *self.health.disks.lock() = findings;
    }

    pub fn check_coverage_if_due(&self, cancel: &Cancel) {
        let checked = *self.health.coverage_checked.lock();
        if checked.is_some_and(|checked| checked.elapsed() < COVERAGE_INTERVAL) {
            return;
        }
        *self.health.coverage_checked.lock() = Some(Instant::now());
        // While the backups cannot be read, which is a finding of its own, the last answer stands.
        if let Ok(findings) = self.coverage_findings(cancel) {
            *self.health.coverage.lock() = findings;
        }
    }

    pub(super) fn findings(&self, status: &Status) -> Vec<Finding> {
        let mut findings = self.running_findings(status);
        findings.extend_from_slice(&self.health.disks.lock());
        findings.extend_from_slice(&self.health.coverage.lock());
        findings.sort_by_key(|finding| finding.level);
        findings
    }

    /// Raises `health.changed` for each problem that has appeared or gone since the last call.
    pub fn announce_health(&self) {
        let mut problems = BTreeMap::new();
        for finding in self.status().health {
            if finding.is_problem() {
                problems.insert(finding.about.clone(), finding);
            }
        }
        let before = std::mem::replace(&mut *self.health.announced.lock(), problems.clone());
        let appeared = problems
            .values()
            .filter(|problem| !before.contains_key(&problem.about));
        for problem in appeared {
            self.announce_problem(problem, false);
        }
        for problem in before
            .values()
            .filter(|problem| !problems.contains_key(&problem.about))
        {
            self.announce_problem(problem, true);
        }
    }

    fn announce_problem(&self, Finding { level, about, text }: &Finding, is_mended: bool) {
        let fields = json!({ "level": level, "about": about, "text": text, "mended": is_mended });
        self.publish(Event::new(HEALTH_CHANGED, fields));
    }
}
