//! A file's past states, which of them are in reach, and which one a time means.
//!
//! A state is in reach if segments lead to it from an *anchor*: a whole copy of some state. That is the live file,
//! one that was kept, or one in a snapshot.

use super::History;
use super::chain::Chain;
use super::entry::{HistoryEntry, Kind, Version};
use super::fingerprint::Fingerprint;
use super::graph::Graph;
use crate::base::{disk, time};
use retrohost_plugin_api::{Error, ErrorKind, Result};
use std::collections::{BTreeSet, HashSet, VecDeque};
use std::ffi::OsString;
use std::fs::File;
use std::path::{Path, PathBuf};

/// So many lost segments are asked what the file was called in their time.
const MAX_NAMES_LOOKED_UP: usize = 64;

/// Where copies of a file may be found outside the history.
pub trait Snapshots {
    /// The files with one of these names, in any folder, newest first. Their contents decide whether they are of use.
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
    /// For a write: the time of its segment's first, and how many of the segment's writes lead to it.
    pub(super) writes: Option<(i64, u32)>,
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

    /// The newest `count` states, oldest first. While those are all in reach, the rest of the history is not read.
    pub fn newest(
        history: &'a History,
        snapshots: &'a dyn Snapshots,
        path: &Path,
        count: usize,
    ) -> Result<Vec<Point>> {
        let points =
            Self::load_part(history, snapshots, path, count as u64)?.newest_points(count)?;
        if points
            .iter()
            .all(|point| point.reachable || point.change == Change::Removed)
        {
            return Ok(points);
        }
        Self::load(history, snapshots, path)?.newest_points(count)
    }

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
        let mut anchors: Vec<Fingerprint> = chain
            .live
            .iter()
            .map(|live| live.version.fingerprint)
            .collect();
        for (index, entry) in chain.entries.iter().enumerate() {
            if !entry.kind.is_segment() && chain.open(index).is_ok() {
                anchors.push(entry.before.fingerprint);
            }
        }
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
        let states = self
            .chain
            .entries
            .iter()
            .flat_map(|entry| [entry.before.fingerprint, entry.after.fingerprint]);
        states
            .filter(|&state| state.is_known() && !self.is_reachable(state))
            .map(|state| state.size)
            .collect()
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
        let mut names: BTreeSet<OsString> = self
            .path
            .file_name()
            .map(OsString::from)
            .into_iter()
            .collect();
        // A snapshot has the file under the name that it had then.
        let segments = self
            .chain
            .entries
            .iter()
            .enumerate()
            .filter(|(_, entry)| entry.kind.is_segment());
        for (index, _) in segments.rev().take(MAX_NAMES_LOOKED_UP) {
            if let Some(head) = self.chain.head(index) {
                names.extend(head.name.file_name().map(OsString::from));
            }
        }
        self.snapshots.files_named(&names)
    }

    pub(super) fn open_copy(
        &self,
        path: &Path,
        is_useful: impl Fn(u64) -> bool,
    ) -> Option<(File, Fingerprint)> {
        let file = disk::open_plain(path).ok()?;
        if !is_useful(file.metadata().ok()?.len()) {
            return None;
        }
        let fingerprint = self.history.fingerprints.fingerprint(&file).ok()?;
        Some((file, fingerprint))
    }

    fn point(&self, time: i64, change: Change, state: Fingerprint) -> Point {
        let reachable = change != Change::Removed && self.is_reachable(state);
        Point {
            time,
            change,
            size: state.size,
            reachable,
            base: state,
            writes: None,
        }
    }

    /// The state in which the file was found before the entry `index`, or now, unless the entry before left it so.
    fn found_before(&self, index: usize) -> Option<Point> {
        let entries = &self.chain.entries;
        let next = entries.get(index);
        let found: Version = match next {
            Some(next) if next.kind == Kind::Rescued => return None,
            Some(next) => next.before,
            None => self.chain.live.as_ref()?.version,
        };
        let previous = index.checked_sub(1).map(|previous| &entries[previous]);
        let change = match previous {
            Some(previous) if previous.kind == Kind::Removed => Change::Appeared,
            Some(previous) if previous.after.is_same_as(found) => return None,
            Some(_) => Change::Outside,
            None => Change::Appeared,
        };
        // Its time comes from the file system, and has to fit between its neighbours.
        let mut time = previous.map_or(found.modified, |previous| {
            found.modified.max(previous.last + 1000)
        });
        if let Some(next) = next {
            time = time.min(next.first - 1000);
        }
        Some(self.point(time, change, found.fingerprint))
    }

    /// The states that the entry `index` leads through.
    fn points_of(&self, index: usize) -> Result<Vec<Point>> {
        let entry = &self.chain.entries[index];
        let after = entry.after.fingerprint;
        let is_known_already =
            index > 0 && self.chain.entries[index - 1].after.fingerprint == after;
        Ok(match entry.kind {
            Kind::Writes => self.writes_of(index)?,
            Kind::Rescued if is_known_already => Vec::new(),
            Kind::Rescued => vec![self.point(entry.last, Change::Rescued, after)],
            Kind::Replaced => vec![self.point(entry.last, Change::Replaced, after)],
            Kind::Removed => vec![self.point(entry.last, Change::Removed, after)],
        })
    }

    fn writes_of(&self, index: usize) -> Result<Vec<Point>> {
        let HistoryEntry {
            first,
            count,
            before,
            ..
        } = self.chain.entries[index];
        // It may have been pruned just now.
        let Some(segment) = disk::if_present(self.chain.segment(index))? else {
            return Ok(Vec::new());
        };
        let mut points = Vec::new();
        let mut size = before.fingerprint.size;
        for (write, number) in segment.writes().zip(1..=count) {
            size = size.max(write.end());
            let change = Change::Written {
                offset: write.offset,
                length: write.new.len(),
            };
            let point = self.point(write.time, change, before.fingerprint);
            points.push(Point {
                size,
                writes: Some((first, number)),
                ..point
            });
        }
        Ok(points)
    }

    /// Shows every state to `visit`, oldest first, holding no more than one segment's at a time.
    pub fn for_each_point(&self, mut visit: impl FnMut(&Point) -> Result<()>) -> Result<()> {
        let count = self.chain.entries.len();
        for index in 0..count {
            for point in self
                .found_before(index)
                .iter()
                .chain(&self.points_of(index)?)
            {
                visit(point)?;
            }
        }
        self.found_before(count)
            .map_or(Ok(()), |point| visit(&point))
    }

    fn newest_points(&self, count: usize) -> Result<Vec<Point>> {
        let entries = self.chain.entries.len();
        let mut points: VecDeque<Point> = self.found_before(entries).into_iter().collect();
        for index in (0..entries).rev() {
            if points.len() >= count {
                break;
            }
            for point in self
                .points_of(index)?
                .into_iter()
                .rev()
                .chain(self.found_before(index))
            {
                points.push_front(point);
            }
        }
        points.drain(..points.len().saturating_sub(count));
        Ok(points.into())
    }

    /// The states in order, for choosing one by time. A segment that lies wholly before or after `moment` is not
    /// read, and stands for its writes by its last.
    fn outline(&self, moment: i64) -> Result<Vec<(Point, Option<usize>)>> {
        let mut outline = Vec::new();
        for (index, entry) in self.chain.entries.iter().enumerate() {
            outline.extend(self.found_before(index).map(|point| (point, None)));
            if entry.kind == Kind::Writes && !(entry.first..=entry.last).contains(&moment) {
                let change = Change::Written {
                    offset: 0,
                    length: 0,
                };
                outline.push((
                    self.point(entry.last, change, entry.before.fingerprint),
                    Some(index),
                ));
            } else {
                outline.extend(
                    self.points_of(index)?
                        .into_iter()
                        .map(|point| (point, None)),
                );
            }
        }
        outline.extend(
            self.found_before(self.chain.entries.len())
                .map(|point| (point, None)),
        );
        Ok(outline)
    }

    /// The state in force at `moment`. Before the first change on record, that is the first state.
    pub fn point_at(&self, moment: i64) -> Result<Choice> {
        let outline = self.outline(moment)?;
        let times: Vec<_> = outline
            .iter()
            .map(|(point, _)| (point.time, point.change == Change::Removed))
            .collect();
        let was_pruned = self
            .chain
            .entries
            .first()
            .is_some_and(|entry| entry.number > 1);
        let Some((chosen, is_ambiguous)) =
            choose(&times, moment).or((!was_pruned).then_some((0, false)))
        else {
            let why = "the history no longer reaches that far back, since older states were pruned";
            return Err(self.refusal(moment, why));
        };
        let point = match outline[chosen] {
            (_, Some(unread)) => self.writes_of(unread)?.pop(),
            (point, None) => Some(point),
        };
        match point {
            Some(point) if point.reachable => Ok(Choice {
                point,
                is_ambiguous,
            }),
            Some(point) if point.change == Change::Removed => Err(self.refusal(
                moment,
                &format!("it had been removed at {}", time::show(point.time)),
            )),
            Some(_) => Err(self.refusal(moment, OUT_OF_REACH)),
            None => Err(self.refusal(moment, "that part of the history was pruned just now")),
        }
    }

    pub(super) fn refusal(&self, moment: i64, why: &str) -> Error {
        let message = format!(
            "{} cannot be rebuilt as of {}: {why}; pick a time from `retrohost history`, or restore a backup",
            self.path.display(),
            time::show(moment)
        );
        Error::new(ErrorKind::NotFound, message)
    }
}

pub(super) const OUT_OF_REACH: &str = "another program has changed or removed it since, and no snapshot or kept copy leads back to that state";

/// Chooses among states, given in their true order with their times and whether they are removals. Returns an index,
/// and whether the times are out of order in a way that could matter.
fn choose(times: &[(i64, bool)], moment: i64) -> Option<(usize, bool)> {
    // After a clock was set back, only its exact time tells an older state from a newer one.
    if let Some(exact) = times.iter().rposition(|&(time, _)| time == moment) {
        return Some((exact, false));
    }
    // A file that was renamed to this name brings along a past in which the name was another's.
    // So the choice is made between two removals.
    let end = times
        .iter()
        .position(|&(time, is_removal)| is_removal && time > moment)
        .unwrap_or(times.len());
    let removal = times[..end].iter().rposition(|&(_, is_removal)| is_removal);
    let start = removal.map_or(0, |removal| removal + 1);
    let closest = (start..end)
        .filter(|&index| times[index].0 <= moment)
        .max_by_key(|&index| times[index].0);
    let chosen = closest.or(removal)?;
    let later_fits = times[chosen + 1..].iter().any(|&(time, _)| time <= moment);
    let earlier_is_newer = times[..chosen]
        .iter()
        .any(|&(time, is_removal)| !is_removal && time > times[chosen].0);
    Some((chosen, later_fits || earlier_is_newer))
}
