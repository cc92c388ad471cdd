//! The thread that tidies the history: it prunes, fetches what is parked, and works out missing
//! fingerprints.

use super::History;
use super::chain::Chain;
use crate::base::{self, disk};
use parking_lot::{Condvar, Mutex};
use retrohost_plugin_api::{Error, ErrorKind, Result};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

const SPACE_CHECK_INTERVAL: Duration = Duration::from_secs(60);
const AGE_CHECK_INTERVAL: Duration = Duration::from_secs(3600);
/// What the smallest entry takes on a disk.
pub const BLOCK: u64 = 4096;

#[derive(Default)]
pub struct Janitor {
    work: Mutex<Work>,
    wake: Condvar,
    /// Held for a whole round.
    round: Mutex<()>,
}

#[derive(Default)]
struct Work {
    /// The history's size at the last round, plus what was added since.
    size: u64,
    round_wanted: bool,
    woken: bool,
}

impl Janitor {
    pub fn note_added(&self, size: u64) {
        self.signal(|work| work.size += size.next_multiple_of(BLOCK));
    }

    pub fn request_round(&self) {
        self.signal(|work| work.round_wanted = true);
    }

    fn signal(&self, change: impl FnOnce(&mut Work)) {
        let mut work = self.work.lock();
        change(&mut work);
        work.woken = true;
        self.wake.notify_one();
    }
}

impl History {
    /// Tidies in the background, for as long as the process lives.
    pub(super) fn start_janitor(self: &Arc<Self>) -> Result<()> {
        let history = self.clone();
        let rounds = move || {
            base::yield_to_machines();
            loop {
                history.tidy();
                history.await_work();
            }
        };
        base::spawn("history", rounds)?;
        Ok(())
    }

    /// Returns when another round is due.
    fn await_work(&self) {
        let next_age_check = Instant::now() + AGE_CHECK_INTERVAL;
        loop {
            let mut work = self.janitor.work.lock();
            self.janitor
                .wake
                .wait_while_for(&mut work, |work| !work.woken, SPACE_CHECK_INTERVAL);
            let size = work.size;
            let is_wanted = work.round_wanted;
            work.round_wanted = false;
            work.woken = false;
            drop(work);
            if is_wanted
                || size > self.limits().max_size
                || Instant::now() > next_age_check
                || (size > 0 && self.shortfall(0) > 0)
            {
                return;
            }
        }
    }

    /// Has the history pruned if the disk is filling. Call it while writing something large.
    pub fn check_space(&self) {
        self.janitor.signal(|_| ());
    }

    /// How many bytes have to be freed before `wanted` more fit.
    pub(super) fn shortfall(&self, wanted: u64) -> u64 {
        let space = disk::space(&self.folder).or_else(|| disk::space(&self.home));
        let Some(space) = space else {
            return 0;
        };
        let needed = self.limits().reserve(space) + wanted;
        needed.saturating_sub(space.free)
    }

    pub(super) fn require_room(&self, wanted: u64) -> Result<()> {
        if self.shortfall(wanted) == 0 {
            return Ok(());
        }
        self.check_space();
        Err(Error::new(
            ErrorKind::Full,
            "the home's disk is nearly full; free some space",
        ))
    }

    /// One round of all that the janitor does.
    pub fn tidy(&self) {
        let _round = self.janitor.round.lock();
        if let Err(error) = self.run_round() {
            tracing::warn!("cannot tidy the history: {error}");
        }
    }

    fn run_round(&self) -> Result<()> {
        // What is added during the round goes on being counted.
        self.janitor.work.lock().size = 0;
        let size = self.prune()?;
        self.janitor.work.lock().size += size;
        self.clock.save_if_due()?;
        self.complete_entries()
    }

    /// Does for each entry what a machine could not wait for.
    fn complete_entries(&self) -> Result<()> {
        for archive in self.archives()? {
            let entries = archive.entries()?;
            for entry in entries.iter().filter(|entry| !entry.kind.is_segment()) {
                let Some(parked) = archive.parked_at(entry) else {
                    continue;
                };
                // What is on an absent disk, or does not fit here yet, stays where it is.
                if let Err(error) = self.fetch(&archive, entry, &parked) {
                    tracing::debug!("{} stays parked: {error}", parked.display());
                }
            }
            if entries.iter().any(|entry| !entry.is_identified())
                && let Some(name) = archive.name()
            {
                self.identify(&self.home.join(name));
            }
        }
        Ok(())
    }

    /// Works out the fingerprints that the entries of `path` lack. What cannot be done now is tried
    /// in the next round.
    pub(super) fn identify(&self, path: &Path) {
        // A file that lacks writes must not be taken for the state that they lead to.
        if !self.unrecovered.lock().contains(path)
            && let Err(error) = Chain::load(self, path, u64::MAX)
        {
            tracing::debug!(
                "the history of {} is not fingerprinted yet: {error}",
                path.display()
            );
        }
    }
}
