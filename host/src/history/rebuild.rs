//! Rebuilds a state: copies an anchor, walks the segments from there, and checks the outcome by its fingerprint.

use super::chain::Chain;
use super::entry::Kind;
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
        let Some((first, count)) = point.writes else {
            return Ok(());
        };
        let entries = &self.chain.entries;
        let index = entries
            .iter()
            .rposition(|entry| entry.first == first && entry.before.fingerprint == point.base);
        let segment = self.chain.segment(index.ok_or_else(changed)?)?;
        if segment.writes().count() < count as usize {
            return Err(changed());
        }
        Ok(segment.redo(out, count as usize)?)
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
            let routes = Routes::new(Chain::load(self.history, &self.path, u64::MAX)?, point.base);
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

    /// Returns false if no anchor leads to `point`, and the last error if all that do fail.
    fn try_each_anchor(&self, routes: &Routes, point: &Point, out: &File) -> Result<bool> {
        let chain = &routes.chain;
        let mut failure = None;
        let mut succeeds =
            |attempt: Result<()>| attempt.map_err(|error| failure = Some(error)).is_ok();
        let from_copy = |file: &File, anchor: Fingerprint| {
            copy::contents(file, out)?;
            routes.follow(anchor, point, out)
        };

        if let Some(live) = chain
            .live
            .as_ref()
            .filter(|live| routes.route_from(live.version.fingerprint).is_some())
            && succeeds(self.rebuild_from_live(&live.file, chain, point, out))
        {
            return Ok(true);
        }
        let kept = chain
            .entries
            .iter()
            .enumerate()
            .filter(|(_, entry)| !entry.kind.is_segment());
        let kept = kept.filter(|(_, entry)| routes.route_from(entry.before.fingerprint).is_some());
        for (index, entry) in kept.take(MAX_KEPT_TRIED) {
            if succeeds(
                chain
                    .open(index)
                    .and_then(|file| from_copy(&file, entry.before.fingerprint)),
            ) {
                return Ok(true);
            }
        }
        let sizes = || {
            chain
                .entries
                .iter()
                .flat_map(|entry| [entry.before, entry.after])
        };
        for path in self.copies_in_snapshots() {
            let copy = self.open_copy(&path, |size| {
                sizes().any(|version| version.fingerprint.size == size)
            });
            if let Some((file, anchor)) =
                copy.filter(|(_, anchor)| routes.route_from(*anchor).is_some())
                && succeeds(from_copy(&file, anchor))
            {
                return Ok(true);
            }
        }
        failure.map_or(Ok(false), Err)
    }

    fn rebuild_from_live(
        &self,
        live: &File,
        before: &Chain,
        point: &Point,
        out: &File,
    ) -> Result<()> {
        copy::contents(live, out)?;
        // Writes made during the copy may be in it, wholly or partly. Making them all again puts that right.
        let last_archived = before.entries[..before.first_active()]
            .last()
            .map_or(0, |entry| entry.number);
        let routes = Routes::new(Chain::load(self.history, &self.path, u64::MAX)?, point.base);
        let live = routes
            .chain
            .live
            .as_ref()
            .ok_or_else(changed)?
            .version
            .fingerprint;
        let entries = &routes.chain.entries;
        let mut first = entries.len();
        let mut state = live;
        for entry in entries
            .iter()
            .rev()
            .take_while(|entry| entry.number > last_archived)
        {
            if entry.kind != Kind::Writes || entry.after.fingerprint != state {
                break;
            }
            first -= 1;
            state = entry.before.fingerprint;
        }
        for index in first..entries.len() {
            routes.redo(index, out)?;
        }
        routes.follow(live, point, out)
    }
}
