//! A file's past states, which of them are in reach, and which one a time means.
//!
//! A state is in reach if segments lead to it from an *anchor*: a whole copy of some state. That is
//! the live file, one that was kept, or one in a snapshot. This file finds the anchors; [`points`]
//! lists the states, and [`choice`] picks one by its time.

mod choice;
mod points;

use super::History;
use super::chain::Chain;
use super::fingerprint::Fingerprint;
use super::graph::Graph;
use crate::base::{disk, time};
use retrohost_plugin_api::{Error, ErrorKind, Result};
use std::collections::{BTreeSet, HashSet};
use std::ffi::OsString;
use std::fs::File;
use std::path::{Path, PathBuf};

/// The file's earlier names are looked up in this many of the newest segments.
const MAX_NAMES_LOOKED_UP: usize = 64;

pub(super) const OUT_OF_REACH: &str = "another program has changed or removed it since, and no snapshot or kept copy leads back to that state";

/// Where copies of a file may be found outside the history.
pub trait Snapshots {
    /// The files with one of these names, in any folder, newest first. Their contents decide
    /// whether they are of use.
    fn files_named(&self, names: &BTreeSet<OsString>) -> Vec<PathBuf>;
}

/// What brought a state about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    /// The earliest state on record, or the first after a removal.
    Appeared,
    Written {
        offset: u64,
        length: usize,
    },
    Replaced,
    Removed,
    /// Another program changed the file, or history was off.
    Outside,
    /// The file as it was found after a crash, with the writes that could not be put into it.
    Rescued,
}

/// A state of the file, from `time` until the next.
#[derive(Clone, Copy, Debug)]
pub struct Point {
    pub time: i64,
    pub change: Change,
    pub size: u64,
    /// Whether it can be rebuilt.
    pub reachable: bool,
    /// The state itself or, for a write, that before its segment.
    pub(super) base: Fingerprint,
    /// For a write: the writes that lead from `base` to it.
    pub(super) writes: Option<LeadingWrites>,
}

/// The first few writes of a segment.
#[derive(Clone, Copy, Debug)]
pub(super) struct LeadingWrites {
    /// The time of the segment's first write, which identifies the segment.
    pub segment_start: i64,
    pub count: u32,
}

/// The state that a time means.
#[derive(Clone, Copy, Debug)]
pub struct Choice {
    pub point: Point,
    /// The times in the history are out of order there, so that another state may be meant.
    pub is_ambiguous: bool,
}

pub struct Timeline<'a> {
    pub(super) history: &'a History,
    snapshots: &'a dyn Snapshots,
    pub(super) path: PathBuf,
    chain: Chain,
    graph: Graph,
    anchors: HashSet<Fingerprint>,
}

impl<'a> Timeline<'a> {
    /// Reads the whole history of `path`. A machine may be writing to the file, in any process.
    pub fn load(history: &'a History, snapshots: &'a dyn Snapshots, path: &Path) -> Result<Self> {
        let mut timeline = Self::load_part(history, snapshots, path, u64::MAX)?;
        timeline.anchor_in_snapshots();
        Ok(timeline)
    }

    /// The newest `count` states, oldest first. While those are all in reach, the rest of the
    /// history is not read.
    pub fn newest(
        history: &'a History,
        snapshots: &'a dyn Snapshots,
        path: &Path,
        count: usize,
    ) -> Result<Vec<Point>> {
        let points =
            Self::load_part(history, snapshots, path, count as u64)?.newest_points(count)?;
        let is_complete = points
            .iter()
            .all(|point| point.reachable || point.change == Change::Removed);
        if is_complete {
            return Ok(points);
        }
        Self::load(history, snapshots, path)?.newest_points(count)
    }

    /// Loads enough of the newest entries to lead through `states` states. It does not look in
    /// snapshots.
    fn load_part(
        history: &'a History,
        snapshots: &'a dyn Snapshots,
        path: &Path,
        states: u64,
    ) -> Result<Self> {
        let path = disk::true_spelling(path);
        history.migrate(&path)?;
        history.recover_if_needed(&path)?;
        let chain = Chain::load(history, &path, states)?;
        if chain.entries.is_empty() {
            let message = format!(
                "{} has no history; that begins when a machine first changes it",
                path.display()
            );
            return Err(Error::new(ErrorKind::NotFound, message));
        }
        let anchors = own_anchors(&chain);
        let graph = Graph::new(&chain.entries);
        let mut timeline = Self {
            history,
            snapshots,
            path,
            chain,
            graph,
            anchors: HashSet::new(),
        };
        for anchor in anchors {
            timeline.add_anchor(anchor);
        }
        Ok(timeline)
    }

    fn add_anchor(&mut self, anchor: Fingerprint) {
        if anchor.is_known() && self.anchors.insert(anchor) {
            self.graph.search_from(anchor, &self.chain.entries);
        }
    }

    fn is_reachable(&self, state: Fingerprint) -> bool {
        self.anchors.contains(&state) || self.graph.is_reached(state)
    }

    /// The sizes of the states that a copy from elsewhere could bring into reach.
    fn sizes_out_of_reach(&self) -> HashSet<u64> {
        let mut sizes = HashSet::new();
        for entry in &self.chain.entries {
            for state in [entry.before.fingerprint, entry.after.fingerprint] {
                if state.is_known() && !self.is_reachable(state) {
                    sizes.insert(state.size);
                }
            }
        }
        sizes
    }

    fn anchor_in_snapshots(&mut self) {
        let mut sizes = self.sizes_out_of_reach();
        if sizes.is_empty() {
            return;
        }
        for copy in self.copies_in_snapshots() {
            if let Some((_, fingerprint)) = self.open_copy(&copy, |size| sizes.contains(&size)) {
                self.add_anchor(fingerprint);
                sizes = self.sizes_out_of_reach();
            }
        }
    }

    pub(super) fn copies_in_snapshots(&self) -> Vec<PathBuf> {
        let mut names = BTreeSet::new();
        if let Some(name) = self.path.file_name() {
            names.insert(name.to_owned());
        }
        // A snapshot has the file under the name that it had then.
        let entries = &self.chain.entries;
        let segments = (0..entries.len()).filter(|&index| entries[index].kind.is_segment());
        for index in segments.rev().take(MAX_NAMES_LOOKED_UP) {
            if let Some(head) = self.chain.head(index)
                && let Some(name) = head.name.file_name()
            {
                names.insert(name.to_owned());
            }
        }
        self.snapshots.files_named(&names)
    }

    /// Opens and hashes a copy in a snapshot, unless its size shows that it is of no use.
    pub(super) fn open_copy(
        &self,
        path: &Path,
        is_useful_size: impl Fn(u64) -> bool,
    ) -> Option<(File, Fingerprint)> {
        let file = disk::open_plain(path).ok()?;
        if !is_useful_size(file.metadata().ok()?.len()) {
            return None;
        }
        let fingerprint = self.history.fingerprints.fingerprint(&file).ok()?;
        Some((file, fingerprint))
    }

    /// The error for a state that cannot be rebuilt.
    pub(super) fn refusal(&self, moment: i64, why: &str) -> Error {
        let message = format!(
            "{} cannot be rebuilt as of {}: {why}; pick a time from `retrohost history`, or restore a backup",
            self.path.display(),
            time::show(moment)
        );
        Error::new(ErrorKind::NotFound, message)
    }
}

/// The states of which there is a whole copy without any snapshot: the live file, and the files
/// that were kept.
fn own_anchors(chain: &Chain) -> Vec<Fingerprint> {
    let mut anchors = Vec::new();
    if let Some(live) = &chain.live {
        anchors.push(live.version.fingerprint);
    }
    for (index, entry) in chain.entries.iter().enumerate() {
        if !entry.kind.is_segment() && chain.open(index).is_ok() {
            anchors.push(entry.before.fingerprint);
        }
    }
    anchors
}
