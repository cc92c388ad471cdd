//! Which states lead to which. Each segment joins the state before it to that after it, and can be
//! walked both ways.

use super::entry::HistoryEntry;
use super::fingerprint::Fingerprint;
use std::collections::VecDeque;

/// One segment on a route, by its index among the entries.
#[derive(Clone, Copy)]
pub enum Step {
    Undo(usize),
    Redo(usize),
}

/// The state before or after a segment.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct End {
    state: Fingerprint,
    /// The index of the segment's entry.
    entry: u32,
}

pub struct Graph {
    /// The known ends of all segments, sorted.
    ends: Vec<End>,
    /// For each end that the search has reached, the entry by which it did. Only the first end of a
    /// state is used.
    reached_by: Vec<Option<Via>>,
}

#[derive(Clone, Copy)]
enum Via {
    Start,
    HistoryEntry(u32),
}

impl Graph {
    pub fn new(entries: &[HistoryEntry]) -> Self {
        let mut ends = Vec::new();
        for (entry, index) in entries.iter().zip(0..) {
            if entry.kind.is_segment() && entry.is_identified() {
                for state in [entry.before.fingerprint, entry.after.fingerprint] {
                    ends.push(End {
                        state,
                        entry: index,
                    });
                }
            }
        }
        ends.sort_unstable();
        Self {
            reached_by: vec![None; ends.len()],
            ends,
        }
    }

    /// Where the first end with this state is.
    fn position(&self, state: Fingerprint) -> Option<usize> {
        let position = self.ends.partition_point(|end| end.state < state);
        if self.ends.get(position)?.state != state {
            return None;
        }
        Some(position)
    }

    fn via(&self, state: Fingerprint) -> Option<Via> {
        self.reached_by[self.position(state)?]
    }

    /// Whether `state` is the end of a segment, and a search has reached it.
    pub fn is_reached(&self, state: Fingerprint) -> bool {
        self.via(state).is_some()
    }

    /// Reaches all that `start` leads to, each by its shortest route.
    pub fn search_from(&mut self, start: Fingerprint, entries: &[HistoryEntry]) {
        let mut queue = VecDeque::from([(start, Via::Start)]);
        while let Some((state, via)) = queue.pop_front() {
            let Some(position) = self.position(state) else {
                continue;
            };
            if self.reached_by[position].is_some() {
                continue;
            }
            self.reached_by[position] = Some(via);
            let ends_here = self.ends[position..]
                .iter()
                .take_while(|end| end.state == state);
            for end in ends_here {
                let HistoryEntry { before, after, .. } = entries[end.entry as usize];
                let other = if before.fingerprint == state {
                    after.fingerprint
                } else {
                    before.fingerprint
                };
                queue.push_back((other, Via::HistoryEntry(end.entry)));
            }
        }
    }

    /// The steps from `state` back to where the search that reached it started.
    pub fn route_back(
        &self,
        mut state: Fingerprint,
        entries: &[HistoryEntry],
    ) -> Option<Vec<Step>> {
        let mut route = Vec::new();
        while let Via::HistoryEntry(index) = self.via(state)? {
            let HistoryEntry { before, after, .. } = entries[index as usize];
            if after.fingerprint == state {
                route.push(Step::Undo(index as usize));
                state = before.fingerprint;
            } else {
                route.push(Step::Redo(index as usize));
                state = after.fingerprint;
            }
        }
        Some(route)
    }
}
