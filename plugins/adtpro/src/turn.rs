//! Finds one turn of a track among the two or so that the Apple has read, with no index hole to go by.

use retrohost_containers::apple::NIBBLE_TRACK;
use std::ops::RangeInclusive;

/// What the Apple sends for each track.
pub const RAW_TRACK: usize = 2 * NIBBLE_TRACK;
const TURN: RangeInclusive<usize> = 4500..=NIBBLE_TRACK;
const SYNC: u8 = 0xff;
const MIN_GAP: usize = 3;
/// The bytes before a gap, where one write ended and another began, read differently each time.
const SPLICE: usize = 4;
/// The bytes that must recur for a distance to be looked at closely.
const SAMPLE: usize = 8;
const MAX_TRIES: usize = 200;

/// One turn, as a `.nib` file has it.
pub struct Turn {
    pub bytes: Vec<u8>,
    /// How much of it read the same the second time, in thousandths.
    pub agreement: usize,
}

impl Turn {
    pub fn is_trustworthy(&self) -> bool {
        self.agreement >= 900
    }

    /// `raw` is [`RAW_TRACK`] bytes.
    pub fn find(raw: &[u8]) -> Self {
        // A turn that starts just after a gap has its seam in the gap, where a drive expects one.
        let after_gaps =
            (MIN_GAP..NIBBLE_TRACK / 2).filter(|&at| raw[at] != SYNC && is_gap(raw, at - MIN_GAP));
        let starts = [0]
            .into_iter()
            .chain(after_gaps.take(6))
            .chain([500, 1000, 1500]);
        let recurs = |&(start, length): &(usize, usize)| {
            raw[start..start + SAMPLE] == raw[start + length..][..SAMPLE]
        };
        let tries = starts
            .flat_map(|start| TURN.rev().map(move |length| (start, length)))
            .filter(recurs)
            .take(MAX_TRIES);
        let scored = tries.map(|(start, length)| {
            (
                agreement(&raw[start..start + length], &raw[start + length..]),
                start,
                length,
            )
        });
        // The first of the best, but a true turn must beat a near one on a disk whose sectors are all alike.
        let (agreement, start, length) = scored
            .min_by_key(|&(score, ..)| std::cmp::Reverse(score))
            .unwrap_or((0, 0, NIBBLE_TRACK));

        let mut bytes = raw[start..start + length].to_vec();
        let gap = end_of_longest_gap(&bytes);
        bytes.splice(gap..gap, std::iter::repeat_n(SYNC, NIBBLE_TRACK - length));
        Self { bytes, agreement }
    }
}

fn is_gap(bytes: &[u8], at: usize) -> bool {
    bytes
        .get(at..at + MIN_GAP)
        .is_some_and(|run| run.iter().all(|&byte| byte == SYNC))
}

/// Where the gap ends that `at` is in, or just before.
fn past_gap(bytes: &[u8], at: usize) -> Option<usize> {
    let start = (at.saturating_sub(MIN_GAP)..=at + SPLICE).find(|&start| is_gap(bytes, start))?;
    Some(
        start
            + bytes[start..]
                .iter()
                .take_while(|&&byte| byte == SYNC)
                .count(),
    )
}

/// Compares two readings, in thousandths, letting gaps differ in length.
fn agreement(first: &[u8], second: &[u8]) -> usize {
    let (mut one, mut other, mut same, mut different) = (0, 0, 0, 0_usize);
    while one < first.len() && other < second.len() {
        let is_same = first[one] == second[other];
        match (!is_same)
            .then(|| past_gap(first, one).zip(past_gap(second, other)))
            .flatten()
        {
            Some(ends) if ends != (one, other) => (one, other) = ends,
            _ => {
                (one, other, same, different) = (
                    one + 1,
                    other + 1,
                    same + usize::from(is_same),
                    different + usize::from(!is_same),
                )
            }
        }
    }
    same * 1000 / (same + different).max(1)
}

/// A sector's data can hold a longer run of FF than any gap, and must not be stretched.
fn end_of_longest_gap(turn: &[u8]) -> usize {
    let (mut longest, mut run, mut data_ends) = ((0, turn.len()), 0, 0);
    for (at, &byte) in turn.iter().enumerate() {
        if turn[at..].starts_with(b"\xd5\xaa\xad") {
            data_ends = at + 3 + 343;
        }
        run = if byte == SYNC && at >= data_ends {
            run + 1
        } else {
            0
        };
        if run >= longest.0.max(MIN_GAP) {
            longest = (run, at + 1);
        }
    }
    longest.1
}

#[cfg(test)]
mod tests {
    use super::*;
    use retrohost_containers::apple::encode;

    #[test]
    fn one_turn_is_found_though_gaps_vary_and_sectors_are_all_alike() {
        let without_sync = |bytes: &[u8]| {
            bytes
                .iter()
                .copied()
                .filter(|&byte| byte != SYNC)
                .collect::<Vec<_>>()
        };
        let mut varied = vec![0; 4096];
        fastrand::Rng::with_seed(8).fill(&mut varied);
        for sectors in [varied, vec![0; 4096]] {
            let ring = encode::turn(3, &sectors);
            let mut second = ring.clone();
            second.splice(380..380, [SYNC; 2]);
            let turn = Turn::find(&[&ring[..], &second, &ring].concat()[..RAW_TRACK]);
            assert!(turn.is_trustworthy() && turn.bytes.len() == NIBBLE_TRACK);
            assert!(
                turn.bytes.starts_with(&ring) && without_sync(&turn.bytes) == without_sync(&ring)
            );
        }
    }

    #[test]
    fn an_unformatted_track_is_not_trusted() {
        let mut random = fastrand::Rng::with_seed(1);
        let turn = Turn::find(
            &(0..RAW_TRACK)
                .map(|_| random.u8(0x80..))
                .collect::<Vec<_>>(),
        );
        assert!(!turn.is_trustworthy() && turn.bytes.len() == NIBBLE_TRACK);
    }
}
