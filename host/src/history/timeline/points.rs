//! Lists a file's states in the order in which they came.
//!
//! Each entry leads through one or more states. Before an entry, and after the last, there is one
//! more state if the file was not as the previous entry had left it.

use super::{Change, LeadingWrites, Point, Timeline};
use crate::base::disk;
use crate::history::clock::MICROSECOND;
use crate::history::entry::Kind;
use crate::history::fingerprint::Fingerprint;
use retrohost_plugin_api::Result;
use std::collections::VecDeque;

impl Timeline<'_> {
    /// Shows every state to `visit`, oldest first, holding no more than one segment's at a time.
    pub fn for_each_point(&self, mut visit: impl FnMut(&Point) -> Result<()>) -> Result<()> {
        for index in 0..self.chain.entries.len() {
            let points = self.points_of(index)?;
            if let Some(found) = self.found_before(index) {
                visit(&found)?;
            }
            for point in &points {
                visit(point)?;
            }
        }
        if let Some(found) = self.found_now() {
            visit(&found)?;
        }
        Ok(())
    }

    /// The newest `count` states, oldest first.
    pub(super) fn newest_points(&self, count: usize) -> Result<Vec<Point>> {
        let mut points = VecDeque::new();
        if let Some(found) = self.found_now() {
            points.push_front(found);
        }
        for index in (0..self.chain.entries.len()).rev() {
            if points.len() >= count {
                break;
            }
            for point in self.points_of(index)?.into_iter().rev() {
                points.push_front(point);
            }
            if let Some(found) = self.found_before(index) {
                points.push_front(found);
            }
        }
        let surplus = points.len().saturating_sub(count);
        points.drain(..surplus);
        Ok(points.into())
    }

    pub(super) fn point(&self, time: i64, change: Change, state: Fingerprint) -> Point {
        Point {
            time,
            change,
            size: state.size,
            reachable: change != Change::Removed && self.is_reachable(state),
            base: state,
            writes: None,
        }
    }

    /// The state of the live file, unless the last entry left it so.
    pub(super) fn found_now(&self) -> Option<Point> {
        self.found_before(self.chain.entries.len())
    }

    /// The state in which the entry `index` found the file, unless the previous entry left it so.
    /// The index after the last stands for the live file.
    pub(super) fn found_before(&self, index: usize) -> Option<Point> {
        let entries = &self.chain.entries;
        let previous = entries[..index].last();
        let next = entries.get(index);
        let found = match next {
            Some(next) if next.kind == Kind::Rescued => return None,
            Some(next) => next.before,
            None => self.chain.live.as_ref()?.version,
        };
        let change = match previous {
            None => Change::Appeared,
            Some(previous) if previous.kind == Kind::Removed => Change::Appeared,
            Some(previous) if previous.after.is_same_as(found) => return None,
            Some(_) => Change::Outside,
        };
        // Its time comes from the file system, and has to fit between its neighbours.
        let mut time = found.modified;
        if let Some(previous) = previous {
            time = time.max(previous.last + MICROSECOND);
        }
        if let Some(next) = next {
            time = time.min(next.first - MICROSECOND);
        }
        Some(self.point(time, change, found.fingerprint))
    }

    /// The states that the entry `index` leads through.
    pub(super) fn points_of(&self, index: usize) -> Result<Vec<Point>> {
        let entry = &self.chain.entries[index];
        let after = entry.after.fingerprint;
        let previous = self.chain.entries[..index].last();
        let is_listed_already =
            previous.is_some_and(|previous| previous.after.fingerprint == after);
        let change = match entry.kind {
            Kind::Writes => return self.writes_of(index),
            Kind::Rescued if is_listed_already => return Ok(Vec::new()),
            Kind::Rescued => Change::Rescued,
            Kind::Replaced => Change::Replaced,
            Kind::Removed => Change::Removed,
        };
        Ok(vec![self.point(entry.last, change, after)])
    }

    /// The state after each write in the segment of the entry `index`.
    pub(super) fn writes_of(&self, index: usize) -> Result<Vec<Point>> {
        let entry = &self.chain.entries[index];
        // It may have been pruned just now.
        let Some(segment) = disk::if_present(self.chain.segment(index))? else {
            return Ok(Vec::new());
        };
        let base = entry.before.fingerprint;
        let mut points = Vec::new();
        let mut size = base.size;
        for (write, count) in segment.writes().zip(1..=entry.count) {
            size = size.max(write.end());
            let change = Change::Written {
                offset: write.offset,
                length: write.new.len(),
            };
            let mut point = self.point(write.time, change, base);
            point.size = size;
            point.writes = Some(LeadingWrites {
                segment_start: entry.first,
                count,
            });
            points.push(point);
        }
        Ok(points)
    }
}
