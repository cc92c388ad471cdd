//! Finds one revolution of a track among the two or so that the Apple has read.
//!
//! The drive has no index sensor, so the length of a revolution is the distance at which the bytes
//! repeat best.

use retrohost_containers::apple::NIBBLE_TRACK;
use std::ops::{Range, RangeInclusive};

/// How many bytes the Apple sends for each track.
pub const RAW_TRACK: usize = 2 * NIBBLE_TRACK;
const REVOLUTION_LENGTHS: RangeInclusive<usize> = 4500..=NIBBLE_TRACK;

/// The byte that fills the gaps between fields.
const SYNC: u8 = 0xff;
const MIN_GAP: usize = 3;
/// This many bytes before a gap, where one write ended and another began, read differently each
/// time.
const SPLICE_LENGTH: usize = 4;
const DATA_PROLOGUE: &[u8] = b"\xd5\xaa\xad";
const DATA_LENGTH: usize = 343;

/// How many bytes must repeat for a distance to be compared in full.
const SAMPLE_LENGTH: usize = 8;
const MAX_CANDIDATES: usize = 200;
const MAX_STARTS_AFTER_GAPS: usize = 6;
const FALLBACK_STARTS: [usize; 3] = [500, 1000, 1500];
/// In thousandths.
const MIN_RELIABLE_AGREEMENT: usize = 900;

/// One revolution, padded as in a `.nib` file.
pub struct Revolution {
    pub bytes: Vec<u8>,
    /// How much of it read the same the second time, in thousandths.
    pub agreement: usize,
}

/// A part of the raw track that may be one revolution.
struct Candidate {
    span: Range<usize>,
    agreement: usize,
}

impl Revolution {
    pub fn is_reliable(&self) -> bool {
        self.agreement >= MIN_RELIABLE_AGREEMENT
    }

    /// `raw` is [`RAW_TRACK`] bytes.
    pub fn find(raw: &[u8]) -> Self {
        let Candidate { span, agreement } = best_candidate(raw).unwrap_or(Candidate {
            span: 0..NIBBLE_TRACK,
            agreement: 0,
        });
        let mut bytes = raw[span].to_vec();
        let padding = std::iter::repeat_n(SYNC, NIBBLE_TRACK - bytes.len());
        let gap_end = end_of_longest_gap(&bytes);
        bytes.splice(gap_end..gap_end, padding);
        Self { bytes, agreement }
    }
}

/// The first of those with the highest agreement. A merely reliable one is not enough: on a disk
/// whose sectors are all alike, a wrong length agrees almost as well as the true one.
fn best_candidate(raw: &[u8]) -> Option<Candidate> {
    let mut best: Option<Candidate> = None;
    for span in repeating_spans(raw) {
        let agreement = agreement(&raw[span.clone()], &raw[span.end..]);
        if best.as_ref().is_none_or(|best| agreement > best.agreement) {
            best = Some(Candidate { span, agreement });
        }
    }
    best
}

/// Spans of a possible length whose first bytes come again right behind them.
fn repeating_spans(raw: &[u8]) -> Vec<Range<usize>> {
    // A revolution that starts just after a gap has its seam in the gap, where a drive expects one.
    let after_gaps = (MIN_GAP..NIBBLE_TRACK / 2)
        .filter(|&at| raw[at] != SYNC && is_gap(raw, at - MIN_GAP))
        .take(MAX_STARTS_AFTER_GAPS);
    let starts = std::iter::once(0).chain(after_gaps).chain(FALLBACK_STARTS);

    let mut spans = Vec::new();
    for start in starts {
        let sample = &raw[start..start + SAMPLE_LENGTH];
        for length in REVOLUTION_LENGTHS.rev() {
            let end = start + length;
            if raw[end..end + SAMPLE_LENGTH] == *sample {
                spans.push(start..end);
                if spans.len() == MAX_CANDIDATES {
                    return spans;
                }
            }
        }
    }
    spans
}

fn is_gap(bytes: &[u8], at: usize) -> bool {
    bytes.get(at..at + MIN_GAP) == Some(&[SYNC; MIN_GAP])
}

/// The end of the gap that `at` is in, or just before.
fn end_of_nearby_gap(bytes: &[u8], at: usize) -> Option<usize> {
    let mut nearby = at.saturating_sub(MIN_GAP)..=at + SPLICE_LENGTH;
    let start = nearby.find(|&start| is_gap(bytes, start))?;
    let gap = bytes[start..].iter().take_while(|&&byte| byte == SYNC);
    Some(start + gap.count())
}

/// How well two readings agree, in thousandths. Their gaps may differ in length.
fn agreement(first: &[u8], second: &[u8]) -> usize {
    let mut in_first = 0;
    let mut in_second = 0;
    let mut same = 0;
    let mut different = 0_usize;
    while in_first < first.len() && in_second < second.len() {
        if first[in_first] == second[in_second] {
            same += 1;
        } else if let Some(first_end) = end_of_nearby_gap(first, in_first)
            && let Some(second_end) = end_of_nearby_gap(second, in_second)
            && (first_end != in_first || second_end != in_second)
        {
            // Both readings are at a gap, so go on behind it without counting.
            in_first = first_end;
            in_second = second_end;
            continue;
        } else {
            different += 1;
        }
        in_first += 1;
        in_second += 1;
    }
    same * 1000 / (same + different).max(1)
}

/// Where padding belongs; the end of `revolution` if it has no gap. Data fields are skipped, since
/// one can hold a longer run of FF than any gap, and must not be stretched.
fn end_of_longest_gap(revolution: &[u8]) -> usize {
    let mut longest_run = MIN_GAP;
    let mut longest_end = revolution.len();
    let mut run = 0;
    let mut data_end = 0;
    for (at, &byte) in revolution.iter().enumerate() {
        if revolution[at..].starts_with(DATA_PROLOGUE) {
            data_end = at + DATA_PROLOGUE.len() + DATA_LENGTH;
        }
        if byte == SYNC && at >= data_end {
            run += 1;
        } else {
            run = 0;
        }
        if run >= longest_run {
            longest_run = run;
            longest_end = at + 1;
        }
    }
    longest_end
}

#[cfg(test)]
mod tests {
    use super::*;
    use retrohost_containers::apple::encode;

    fn without_sync(bytes: &[u8]) -> Vec<u8> {
        bytes.iter().copied().filter(|&byte| byte != SYNC).collect()
    }

    #[test]
    fn one_revolution_is_found_though_gaps_vary_and_sectors_are_all_alike() {
        let mut varied = vec![0; 4096];
        fastrand::Rng::with_seed(8).fill(&mut varied);
        for sectors in [varied, vec![0; 4096]] {
            let first = encode::turn(3, &sectors);
            let mut second = first.clone();
            second.splice(380..380, [SYNC; 2]);
            let raw = [&first[..], &second, &first].concat();
            let found = Revolution::find(&raw[..RAW_TRACK]);
            assert!(found.is_reliable());
            assert_eq!(found.bytes.len(), NIBBLE_TRACK);
            assert!(found.bytes.starts_with(&first));
            assert!(without_sync(&found.bytes) == without_sync(&first));
        }
    }

    #[test]
    fn an_unformatted_track_is_not_reliable() {
        let mut random = fastrand::Rng::with_seed(1);
        let raw: Vec<u8> = (0..RAW_TRACK).map(|_| random.u8(0x80..)).collect();
        let found = Revolution::find(&raw);
        assert!(!found.is_reliable());
        assert_eq!(found.bytes.len(), NIBBLE_TRACK);
    }
}
