//! Rebuilds a state: copies an anchor, walks the segments from there, and checks the outcome by its
//! fingerprint.

use super::chain::Chain;
use super::entry::{HistoryEntry, Kind};
use super::fingerprint::Fingerprint;
use super::graph::{Graph, Step};
use super::timeline::{OUT_OF_REACH, Point, Timeline};
use crate::base::{copy, disk};
use retrohost_plugin_api::{Context, Error, Result, boundary};
use std::fs::File;

/// A rebuild can be upset by a file that is replaced, or an entry that is renamed, at that moment.
const MAX_TRIES: u32 = 3;
/// Of the kept copies that lead to a state, so many are tried.
const MAX_KEPT_TRIED: usize = 4;

/// The routes in one chain to one state.
struct Routes {
    chain: Chain,
    graph: Graph,
    target: Fingerprint,
}

impl Routes {
    fn new(chain: Chain, target: Fingerprint) -> Self {
        let mut graph = Graph::new(&chain.entries);
        graph.search_from(target, &chain.entries);
        Self {
            chain,
            graph,
            target,
        }
    }

    fn route_from(&self, anchor: Fingerprint) -> Option<Vec<Step>> {
        if anchor == self.target {
            return Some(Vec::new());
        }
        self.graph.route_back(anchor, &self.chain.entries)
    }

    fn has_route_from(&self, anchor: Fingerprint) -> bool {
        self.route_from(anchor).is_some()
    }

    /// Makes `out` the state `point`, starting from `file`, which holds `anchor`.
    fn rebuild_from_copy(
        &self,
        file: &File,
        anchor: Fingerprint,
        point: &Point,
        out: &File,
    ) -> Result<()> {
        copy::contents(file, out)?;
        self.follow(anchor, point, out)
    }

    /// As [`rebuild_from_copy`](Self::rebuild_from_copy), from the file that the entry `index` has
    /// kept.
    fn rebuild_from_kept(&self, index: usize, point: &Point, out: &File) -> Result<()> {
        let anchor = self.chain.entries[index].before.fingerprint;
        self.rebuild_from_copy(&self.chain.open(index)?, anchor, point, out)
    }

    /// Takes `out`, which holds `anchor`, to `point`.
    fn follow(&self, anchor: Fingerprint, point: &Point, out: &File) -> Result<()> {
        for step in self.route_from(anchor).ok_or_else(changed)? {
            match step {
                Step::Undo(index) => self.chain.segment(index)?.undo(out)?,
                Step::Redo(index) => self.redo(index, out)?,
            }
        }
        if Fingerprint::of(out)? != self.target {
            return Err(changed());
        }
        let Some(writes) = point.writes else {
            return Ok(());
        };
        let is_its_segment = |entry: &HistoryEntry| {
            entry.first == writes.segment_start && entry.before.fingerprint == point.base
        };
        let Some(index) = self.chain.entries.iter().rposition(is_its_segment) else {
            return Err(changed());
        };
        let segment = self.chain.segment(index)?;
        let count = writes.count as usize;
        if segment.writes().count() < count {
            return Err(changed());
        }
        Ok(segment.redo(out, count)?)
    }

    /// An active segment may have grown since the chain was loaded, and those writes are left out.
    fn redo(&self, index: usize, out: &File) -> Result<()> {
        let entry = &self.chain.entries[index];
        let count = if entry.kind == Kind::Writes {
            entry.count as usize
        } else {
            usize::MAX
        };
        Ok(self.chain.segment(index)?.redo(out, count)?)
    }
}

fn changed() -> Error {
    Error::other("the file was changed from outside meanwhile, or its history is damaged")
}

impl Timeline<'_> {
    /// Makes `out` the file as it stood at `point`.
    pub fn rebuild(&self, point: Point, out: &File) -> Result<()> {
        let mut failure = None;
        for _ in 0..MAX_TRIES {
            let routes = self.load_routes(point.base)?;
            match self.try_each_anchor(&routes, &point, out) {
                Ok(true) => return Ok(disk::set_time(out, boundary::system_time(point.time))?),
                Ok(false) => break,
                Err(error) => failure = Some(error),
            }
        }
        match failure {
            Some(error) => {
                Err(error).about(format_args!("{} cannot be rebuilt", self.path.display()))
            }
            None => Err(self.refusal(point.time, OUT_OF_REACH)),
        }
    }

    /// Reads the history as it stands now.
    fn load_routes(&self, target: Fingerprint) -> Result<Routes> {
        let chain = Chain::load(self.history, &self.path, u64::MAX)?;
        Ok(Routes::new(chain, target))
    }

    /// Tries the live file, then kept files, and then snapshots. Returns false if no anchor leads
    /// to `point`, and the last error if all that do fail.
    fn try_each_anchor(&self, routes: &Routes, point: &Point, out: &File) -> Result<bool> {
        let chain = &routes.chain;
        let mut failure = None;

        if let Some(live) = &chain.live
            && routes.has_route_from(live.version.fingerprint)
        {
            match self.rebuild_from_live(&live.file, chain, point, out) {
                Ok(()) => return Ok(true),
                Err(error) => failure = Some(error),
            }
        }

        let useful_kept = (0..chain.entries.len()).filter(|&index| {
            let entry = &chain.entries[index];
            !entry.kind.is_segment() && routes.has_route_from(entry.before.fingerprint)
        });
        for index in useful_kept.take(MAX_KEPT_TRIED) {
            match routes.rebuild_from_kept(index, point, out) {
                Ok(()) => return Ok(true),
                Err(error) => failure = Some(error),
            }
        }

        for path in self.copies_in_snapshots() {
            let copy = self.open_copy(&path, |size| has_state_of_size(&chain.entries, size));
            if let Some((file, anchor)) = copy
                && routes.has_route_from(anchor)
            {
                match routes.rebuild_from_copy(&file, anchor, point, out) {
                    Ok(()) => return Ok(true),
                    Err(error) => failure = Some(error),
                }
            }
        }

        match failure {
            Some(error) => Err(error),
            None => Ok(false),
        }
    }

    /// `before_copy` is the chain as it stood before this call.
    fn rebuild_from_live(
        &self,
        live: &File,
        before_copy: &Chain,
        point: &Point,
        out: &File,
    ) -> Result<()> {
        copy::contents(live, out)?;

        // Writes made during the copy may be in it, wholly or partly. Making them all again puts
        // that right.
        let archived = &before_copy.entries[..before_copy.first_active()];
        let last_archived = archived.last().map_or(0, |entry| entry.number);
        let routes = self.load_routes(point.base)?;
        let Some(live_now) = &routes.chain.live else {
            return Err(changed());
        };
        let anchor = live_now.version.fingerprint;
        let entries = &routes.chain.entries;
        for index in first_leading_to(anchor, entries, last_archived)..entries.len() {
            routes.redo(index, out)?;
        }
        routes.follow(anchor, point, out)
    }
}

fn has_state_of_size(entries: &[HistoryEntry], size: u64) -> bool {
    entries
        .iter()
        .any(|entry| entry.before.fingerprint.size == size || entry.after.fingerprint.size == size)
}

/// The index from which the last entries are an unbroken run of writes that ends in `state`.
/// Only entries with a number above `after_number` count.
fn first_leading_to(mut state: Fingerprint, entries: &[HistoryEntry], after_number: u64) -> usize {
    let mut first = entries.len();
    for entry in entries.iter().rev() {
        if entry.number <= after_number
            || entry.kind != Kind::Writes
            || entry.after.fingerprint != state
        {
            break;
        }
        first -= 1;
        state = entry.before.fingerprint;
    }
    first
}
