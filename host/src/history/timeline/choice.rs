//! Finds the state that a time means, even where a wrong clock has put the times out of order.

use super::{Change, Choice, OUT_OF_REACH, Point, Timeline};
use crate::base::time;
use crate::history::entry::Kind;
use retrohost_plugin_api::Result;

/// Something that can be chosen.
#[derive(Clone, Copy)]
enum Candidate {
    State(Point),
    /// The last write of the entry `index`. Its segment lies wholly before or after the wanted
    /// time, so it is read only if it is chosen.
    UnreadSegment {
        index: usize,
        time: i64,
    },
}

impl Candidate {
    fn time(&self) -> i64 {
        match self {
            Self::State(point) => point.time,
            Self::UnreadSegment { time, .. } => *time,
        }
    }

    fn is_removal(&self) -> bool {
        matches!(self, Self::State(point) if point.change == Change::Removed)
    }
}

/// One of the candidates.
struct Chosen {
    position: usize,
    /// The times are out of order in a way that could matter.
    is_ambiguous: bool,
}

impl Timeline<'_> {
    /// The state in force at `moment`. Before the first change on record, that is the first state.
    pub fn point_at(&self, moment: i64) -> Result<Choice> {
        let candidates = self.candidates(moment)?;
        let was_pruned = self
            .chain
            .entries
            .first()
            .is_some_and(|entry| entry.number > 1);
        let chosen = match choose(&candidates, moment) {
            Some(chosen) => chosen,
            None if was_pruned => {
                let why =
                    "the history no longer reaches that far back, since older states were pruned";
                return Err(self.refusal(moment, why));
            }
            None => Chosen {
                position: 0,
                is_ambiguous: false,
            },
        };
        let point = match candidates[chosen.position] {
            Candidate::State(point) => Some(point),
            Candidate::UnreadSegment { index, .. } => self.writes_of(index)?.pop(),
        };
        let Some(point) = point else {
            return Err(self.refusal(moment, "that part of the history was pruned just now"));
        };
        if point.change == Change::Removed {
            let why = format!("it had been removed at {}", time::show(point.time));
            return Err(self.refusal(moment, &why));
        }
        if !point.reachable {
            return Err(self.refusal(moment, OUT_OF_REACH));
        }
        Ok(Choice {
            point,
            is_ambiguous: chosen.is_ambiguous,
        })
    }

    /// The states in their true order, in as much detail as it takes to choose one for `moment`.
    fn candidates(&self, moment: i64) -> Result<Vec<Candidate>> {
        let mut candidates = Vec::new();
        for (index, entry) in self.chain.entries.iter().enumerate() {
            if let Some(found) = self.found_before(index) {
                candidates.push(Candidate::State(found));
            }
            let spans_moment = (entry.first..=entry.last).contains(&moment);
            if entry.kind == Kind::Writes && !spans_moment {
                candidates.push(Candidate::UnreadSegment {
                    index,
                    time: entry.last,
                });
            } else {
                let points = self.points_of(index)?;
                candidates.extend(points.into_iter().map(Candidate::State));
            }
        }
        if let Some(found) = self.found_now() {
            candidates.push(Candidate::State(found));
        }
        Ok(candidates)
    }
}

/// Chooses the candidate whose time is closest before `moment`. They are given in their true order.
fn choose(candidates: &[Candidate], moment: i64) -> Option<Chosen> {
    // After a clock was set back, only its exact time tells an older state from a newer one.
    if let Some(position) = candidates
        .iter()
        .rposition(|candidate| candidate.time() == moment)
    {
        return Some(Chosen {
            position,
            is_ambiguous: false,
        });
    }

    // A file that was renamed to this name brings along a past in which the name was another's.
    // So the choice is made between two removals: the first after `moment`, and the one before
    // that.
    let next_removal = candidates
        .iter()
        .position(|candidate| candidate.is_removal() && candidate.time() > moment);
    let end = next_removal.unwrap_or(candidates.len());
    let previous_removal = candidates[..end].iter().rposition(Candidate::is_removal);
    let start = previous_removal.map_or(0, |removal| removal + 1);

    let closest = (start..end)
        .filter(|&position| candidates[position].time() <= moment)
        .max_by_key(|&position| candidates[position].time());
    // With no state by then, the file was still removed.
    let position = closest.or(previous_removal)?;

    let chosen_time = candidates[position].time();
    let later_also_fits = candidates[position + 1..]
        .iter()
        .any(|later| later.time() <= moment);
    let earlier_seems_newer = candidates[..position]
        .iter()
        .any(|earlier| !earlier.is_removal() && earlier.time() > chosen_time);
    Some(Chosen {
        position,
        is_ambiguous: later_also_fits || earlier_seems_newer,
    })
}
