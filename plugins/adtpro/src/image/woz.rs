//! WOZ images, versions 1 and 2: the bits or the flux of each track of a 5.25 or 3.5 inch disk.

use super::order::Order;
use super::{cut_short, gcr, not_an_image, number, slice};
use crate::wire::BLOCK;
use retrohost_plugin_api::Result;
use std::collections::HashMap;

/// Several times any real track.
const MAX_BITS: usize = 500_000;
const NO_TRACK: u8 = 0xff;

pub fn is_woz(head: &[u8]) -> bool {
    matches!(
        head,
        [b'W', b'O', b'Z', b'1' | b'2', 0xff, 0x0a, 0x0d, 0x0a, ..]
    )
}

struct Woz<'a> {
    file: &'a [u8],
    chunks: HashMap<&'a [u8], &'a [u8]>,
}

/// The disk's sectors, if they can all be read, and their order.
pub fn decode(file: &[u8]) -> Result<(Vec<u8>, Order)> {
    let (stated, mut crc) = (number::<4>(file, 8)?, flate2::Crc::new());
    crc.update(&file[12..]);
    if stated != 0 && stated != crc.sum() as usize {
        return Err(not_an_image("it is damaged: its checksum is wrong"));
    }
    let (mut woz, mut at) = (
        Woz {
            file,
            chunks: HashMap::new(),
        },
        12,
    );
    while let Ok(body) = number::<4>(file, at + 4).and_then(|length| slice(file, at + 8, length))
        && woz.chunks.len() < 64
    {
        woz.chunks.insert(&file[at..at + 4], body);
        at += 8 + body.len();
    }
    match number::<1>(woz.chunk(b"INFO")?, 1)? {
        1 => woz.five_inch().map(|tracks| (tracks, Order::Dos)),
        2 => woz.three_inch().map(|blocks| (blocks, Order::Blocks)),
        kind => Err(not_an_image(format!(
            "it holds the unknown kind of disk {kind}"
        ))),
    }
}

impl<'a> Woz<'a> {
    fn chunk(&self, name: &[u8; 4]) -> Result<&'a [u8]> {
        self.chunks
            .get(name.as_slice())
            .copied()
            .ok_or_else(cut_short)
    }

    fn five_inch(&self) -> Result<Vec<u8>> {
        // The maps count quarter tracks.
        let track = |track: usize| gcr::decode_track(&self.nibbles(track * 4)?, track);
        let mut tracks: Vec<_> = (0..35).map(track).collect::<Result<_>>()?;
        tracks.extend(
            (35..40)
                .map(track)
                .collect::<Result<Vec<_>>>()
                .unwrap_or_default(),
        );
        Ok(tracks.concat())
    }

    /// The two versions map tracks differently, so this goes by what each sector says it is.
    fn three_inch(&self) -> Result<Vec<u8>> {
        let mut sectors = HashMap::new();
        for position in 0..160 {
            for sector in gcr::decode_track_35(&self.nibbles(position)?) {
                sectors
                    .entry((sector.cylinder, sector.side, sector.number))
                    .or_insert(sector.data);
            }
        }
        // The header has the last word, or a disk with an unreadable second side would pass for a small one.
        let has_two_sides = number::<1>(self.chunk(b"INFO")?, 37)? == 2
            || sectors.keys().any(|&(_, side, _)| side == 1);
        let mut blocks = Vec::with_capacity(1600 * BLOCK);
        for (cylinder, side) in (0..80)
            .flat_map(|cylinder| (0..=usize::from(has_two_sides)).map(move |side| (cylinder, side)))
        {
            for number in 0..12 - cylinder / 16 {
                let missing =
                    || gcr::unreadable(&format!("track {cylinder} side {side} sector {number}"));
                blocks.extend(sectors.get(&(cylinder, side, number)).ok_or_else(missing)?);
            }
        }
        Ok(blocks)
    }

    /// What a drive reads in two turns, with its head at `position`.
    fn nibbles(&self, position: usize) -> Result<Vec<u8>> {
        let (bits, mut latch, mut nibbles) = (self.bits(position)?, 0_u8, Vec::new());
        for &bit in bits.iter().chain(&bits) {
            latch = latch << 1 | u8::from(bit);
            if latch >= 0x80 {
                nibbles.push(std::mem::take(&mut latch));
            }
        }
        Ok(nibbles)
    }

    fn bits(&self, position: usize) -> Result<Vec<bool>> {
        let look_up = |map| {
            self.chunk(map)
                .ok()?
                .get(position)
                .filter(|&&index| index != NO_TRACK)
                .map(|&index| usize::from(index))
        };
        let tracks = self.chunk(b"TRKS")?;
        let stored = |index: usize| {
            Ok::<_, retrohost_plugin_api::Error>((
                number::<2>(tracks, index * 8)? * BLOCK,
                number::<4>(tracks, index * 8 + 4)?,
            ))
        };
        let (bytes, count) = match (look_up(b"FLUX"), look_up(b"TMAP")) {
            (Some(index), _) => {
                let (start, length) = stored(index)?;
                return Ok(flux_to_bits(
                    slice(self.file, start, length.min(MAX_BITS))?,
                    number::<1>(self.chunk(b"INFO")?, 39)?,
                ));
            }
            (None, Some(index)) if self.file[3] == b'1' => {
                let track = slice(tracks, index * 6656, 6656)?;
                (&track[..6646], number::<2>(track, 6648)?)
            }
            (None, Some(index)) => {
                let (start, count) = stored(index)?;
                (slice(self.file, start, count.div_ceil(8))?, count)
            }
            (None, None) => return Ok(Vec::new()),
        };
        Ok(bytes
            .iter()
            .flat_map(|byte| (0..8).rev().map(move |bit| byte >> bit & 1 == 1))
            .take(count.min(MAX_BITS))
            .collect())
    }
}

/// Each byte is the ticks since the last change of flux, 255 meaning "and more". A bit lasts `cell` ticks.
fn flux_to_bits(flux: &[u8], cell: usize) -> Vec<bool> {
    let intervals = flux
        .split_inclusive(|&ticks| ticks != 255)
        .map(|parts| parts.iter().map(|&ticks| usize::from(ticks)).sum::<usize>());
    let zeros = intervals.map(|ticks| ((ticks + cell / 2) / cell.max(1)).saturating_sub(1));
    zeros
        .flat_map(|zeros| std::iter::repeat_n(false, zeros).chain([true]))
        .take(MAX_BITS)
        .collect()
}
