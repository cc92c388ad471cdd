//! Keeps the history within its size and age, and out of the way of a filling disk.

use super::History;
use super::shelf::Entry;
use crate::base::{self, disk, time};
use parking_lot::{Condvar, Mutex};
use retrohost_plugin_api::{Error, ErrorKind, Result};
use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

const SPACE_CHECK: Duration = Duration::from_secs(60);
const AGE_CHECK: Duration = Duration::from_secs(3600);
const BLOCK: u64 = 4096;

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

/// One file's entries with their sizes, oldest first.
type Pile = VecDeque<(Entry, u64)>;

impl History {
    /// Tidies in the background, for as long as the process lives.
    pub fn start_janitor(self: &Arc<Self>) -> Result<()> {
        let history = self.clone();
        let rounds = move || {
            base::yield_to_machines();
            loop {
                history.tidy();
                history.await_work();
            }
        };
        base::spawn("history", rounds).map(drop)
    }

    fn await_work(&self) {
        let (janitor, age_check) = (&self.janitor, Instant::now() + AGE_CHECK);
        loop {
            let mut work = janitor.work.lock();
            janitor.wake.wait_while_for(&mut work, |work| !work.woken, SPACE_CHECK);
            let (size, wanted) = (work.size, std::mem::take(&mut work.round_wanted));
            work.woken = false;
            drop(work);
            if wanted
                || size > self.limits().max_size
                || Instant::now() > age_check
                || (size > 0 && self.shortfall(0) > 0)
            {
                return;
            }
        }
    }

    /// Has the history make way if the disk is filling. Call it while writing something large.
    pub fn check_space(&self) {
        self.janitor.signal(|_| ());
    }

    /// How many bytes have to be freed before `wanted` more fit.
    fn shortfall(&self, wanted: u64) -> u64 {
        rustix::fs::statvfs(&self.folder).map_or(0, |disk| {
            let reserve = self.limits().keep_free.min(disk.f_blocks * disk.f_frsize / 10);
            (reserve + wanted).saturating_sub(disk.f_bavail * disk.f_frsize)
        })
    }

    pub(super) fn require_room(&self, wanted: u64) -> Result<()> {
        if self.shortfall(wanted) == 0 {
            return Ok(());
        }
        self.check_space();
        Err(Error::new(ErrorKind::Full, "the home's disk is nearly full; free some space"))
    }

    /// One round: removes what is past the limits, and fetches what is parked.
    pub fn tidy(&self) {
        let _round = self.janitor.round.lock();
        if let Err(error) = self.prune().and_then(|()| self.fetch_parked()) {
            tracing::warn!("cannot tidy the history: {error}");
        }
    }

    fn prune(&self) -> Result<()> {
        let limits = self.limits();
        self.janitor.work.lock().size = 0;
        let sized = |entry: Entry| {
            let size = entry.path.metadata().map_or(0, |metadata| metadata.len().next_multiple_of(BLOCK));
            (entry, size)
        };
        let piles = self.shelves()?.map(|shelf| Ok(shelf.entries()?.into_iter().map(sized).collect()));
        let mut piles: Vec<Pile> = piles.collect::<Result<_>>()?;

        // Age counts back from the newest entry, so that the history is still there after a long
        // time switched off, until something changes again.
        let newest = piles.iter().flatten().map(|(entry, _)| entry.time).max().unwrap_or(0).min(time::now());
        let oldest_kept = newest.saturating_sub(limits.max_age.as_nanos() as i64);
        let total: u64 = piles.iter().flatten().map(|(_, size)| size).sum();
        let target = limits.max_size.min(total.saturating_sub(self.shortfall(0)));

        let mut left = total;
        let mut remove_while = |pile: &mut Pile, due: &dyn Fn(&Entry, u64, u64) -> bool| -> Result<()> {
            let mut own: u64 = pile.iter().map(|(_, size)| size).sum();
            while let Some((entry, size)) = pile.pop_front_if(|(entry, _)| due(entry, own, left)) {
                entry.remove()?;
                (own, left) = (own - size, left - size);
            }
            Ok(())
        };
        for pile in &mut piles {
            remove_while(pile, &|entry, _, _| entry.time < oldest_kept)?;
        }
        // One busy file gives way before it pushes out the history of all the others.
        for pile in &mut piles {
            remove_while(pile, &|_, own, left| left > target && own > target / 2 && own < left)?;
        }
        let mut by_age: Vec<_> = piles
            .iter()
            .enumerate()
            .flat_map(|(n, pile)| pile.iter().map(move |(entry, _)| (entry.time, n)))
            .collect();
        by_age.sort_unstable();
        for (_, n) in by_age {
            // Within a pile the order of entries holds, whatever their times.
            if let Some((entry, size)) = piles[n].pop_front_if(|_| left > target) {
                entry.remove()?;
                left -= size;
            }
        }

        self.janitor.work.lock().size += left;
        for shelf in self.shelves()?.filter(|_| left < total) {
            self.shelving.try_write().inspect(|_| shelf.remove_if_empty());
        }
        Ok(())
    }

    fn fetch_parked(&self) -> Result<()> {
        for shelf in self.shelves()? {
            for entry in shelf.entries()? {
                // What is on an absent disk, or does not fit here yet, stays where it is.
                if let Some(Err(error)) =
                    entry.parked_at().map(|parked| disk::if_present(self.fetch(&entry, &parked)))
                {
                    tracing::debug!("{} stays parked: {error}", entry.path.display());
                }
            }
        }
        Ok(())
    }
}
