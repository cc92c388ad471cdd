//! WOZ images, versions 1 and 2: the bits or the flux of each track of a 5.25 or 3.5 inch disk.

use super::{BLOCK, Order, gcr};
use crate::bytes::{cut_short, number, slice};
use crate::not_an_image;
use retrohost_plugin_api::Result;
use std::collections::HashMap;

// Offsets in the file. The CRC covers all that follows it.
const VERSION: usize = 3;
const CRC: usize = 8;
const FIRST_CHUNK: usize = 12;

// Offsets in the INFO chunk.
const DISK_TYPE: usize = 1;
const SIDES: usize = 37;
const TICKS_PER_BIT: usize = 39;

// A track of version 1 has a fixed size.
const V1_TRACK_SIZE: usize = 6656;
const V1_BITS_SIZE: usize = 6646;
const V1_BIT_COUNT: usize = 6648;

/// In version 2, a track's first block (16 bits), its blocks (16) and its length (32).
const V2_TRACK_ENTRY_SIZE: usize = 8;

/// The entries of a map from head positions to tracks.
const POSITIONS: usize = 160;
const NO_TRACK: u8 = 0xff;
const MAX_CHUNKS: usize = 64;
/// Several times any real track.
const MAX_BITS: usize = 500_000;

pub fn is_woz(head: &[u8]) -> bool {
    head.starts_with(b"WOZ1\xff\n\r\n") || head.starts_with(b"WOZ2\xff\n\r\n")
}

/// The disk's sectors, if they can all be read, and their order.
pub fn decode(file: &[u8]) -> Result<(Vec<u8>, Order)> {
    let woz = Woz::parse(file)?;
    match woz.info(DISK_TYPE)? {
        1 => Ok((woz.five_inch()?, Order::Dos)),
        2 => Ok((woz.three_inch()?, Order::Blocks)),
        kind => Err(not_an_image(format!(
            "it holds the unknown kind of disk {kind}"
        ))),
    }
}

struct Woz<'a> {
    file: &'a [u8],
    chunks: HashMap<&'a [u8], &'a [u8]>,
}

impl<'a> Woz<'a> {
    fn parse(file: &'a [u8]) -> Result<Self> {
        let stated_crc = number::<4>(file, CRC)?;
        // Zero means that the file has no checksum.
        if stated_crc != 0 && stated_crc != crc32fast::hash(&file[FIRST_CHUNK..]) as usize {
            return Err(not_an_image("it is damaged: its checksum is wrong"));
        }
        let mut chunks = HashMap::new();
        let mut offset = FIRST_CHUNK;
        // A chunk is four letters, a length and a body.
        while chunks.len() < MAX_CHUNKS
            && let Ok(length) = number::<4>(file, offset + 4)
            && let Ok(body) = slice(file, offset + 8, length)
        {
            chunks.insert(&file[offset..offset + 4], body);
            offset += 8 + length;
        }
        Ok(Self { file, chunks })
    }

    fn chunk(&self, name: &str) -> Result<&'a [u8]> {
        self.chunks
            .get(name.as_bytes())
            .copied()
            .ok_or_else(cut_short)
    }

    fn info(&self, field: usize) -> Result<usize> {
        number::<1>(self.chunk("INFO")?, field)
    }

    fn five_inch(&self) -> Result<Vec<u8>> {
        let mut sectors = self.five_inch_tracks(0..35)?;
        if let Ok(extra_tracks) = self.five_inch_tracks(35..40) {
            sectors.extend(extra_tracks);
        }
        Ok(sectors)
    }

    fn five_inch_tracks(&self, tracks: std::ops::Range<usize>) -> Result<Vec<u8>> {
        let mut sectors = Vec::new();
        for track in tracks {
            // The maps count quarter tracks.
            sectors.extend(gcr::decode_track(&self.nibbles(track * 4)?, track)?);
        }
        Ok(sectors)
    }

    /// The two versions map tracks differently, so this goes by what each sector says it is.
    fn three_inch(&self) -> Result<Vec<u8>> {
        let mut sectors = HashMap::new();
        for position in 0..POSITIONS {
            for sector in gcr::decode_track_35(&self.nibbles(position)?) {
                sectors
                    .entry((sector.cylinder, sector.side, sector.number))
                    .or_insert(sector.data);
            }
        }
        // The header counts too, or a disk with an unreadable second side would pass for a small
        // one.
        let has_two_sides = self.info(SIDES)? == 2 || sectors.keys().any(|&(_, side, _)| side == 1);
        let sides = if has_two_sides { 2 } else { 1 };

        let mut blocks = Vec::with_capacity(1600 * BLOCK);
        for cylinder in 0..80 {
            // Each zone of 16 cylinders has one sector less than the one outside it.
            let sectors_per_track = 12 - cylinder / 16;
            for side in 0..sides {
                for number in 0..sectors_per_track {
                    let Some(data) = sectors.get(&(cylinder, side, number)) else {
                        return Err(gcr::unreadable(&format!(
                            "track {cylinder} side {side} sector {number}"
                        )));
                    };
                    blocks.extend(data);
                }
            }
        }
        Ok(blocks)
    }

    /// What a drive reads in two turns, with its head at `position`.
    fn nibbles(&self, position: usize) -> Result<Vec<u8>> {
        let bits = self.bits(position)?;
        let mut nibbles = Vec::new();
        let mut latch = 0_u8;
        for &bit in bits.iter().chain(&bits) {
            latch = (latch << 1) | u8::from(bit);
            if latch >= 0x80 {
                nibbles.push(latch);
                latch = 0;
            }
        }
        Ok(nibbles)
    }

    /// The index of the track that the chunk `map` has at `position`.
    fn look_up(&self, map: &str, position: usize) -> Option<usize> {
        match *self.chunk(map).ok()?.get(position)? {
            NO_TRACK => None,
            index => Some(index.into()),
        }
    }

    fn bits(&self, position: usize) -> Result<Vec<bool>> {
        let tracks = self.chunk("TRKS")?;
        if let Some(index) = self.look_up("FLUX", position) {
            let (start, byte_count) = v2_track_entry(tracks, index)?;
            let flux = slice(self.file, start, byte_count.min(MAX_BITS))?;
            return Ok(flux_to_bits(flux, self.info(TICKS_PER_BIT)?));
        }
        let Some(index) = self.look_up("TMAP", position) else {
            return Ok(Vec::new());
        };
        if self.file[VERSION] == b'1' {
            let track = slice(tracks, index * V1_TRACK_SIZE, V1_TRACK_SIZE)?;
            return Ok(unpack_bits(
                &track[..V1_BITS_SIZE],
                number::<2>(track, V1_BIT_COUNT)?,
            ));
        }
        let (start, bit_count) = v2_track_entry(tracks, index)?;
        Ok(unpack_bits(
            slice(self.file, start, bit_count.div_ceil(8))?,
            bit_count,
        ))
    }
}

/// Where a track starts in the file, and its length.
fn v2_track_entry(tracks: &[u8], index: usize) -> Result<(usize, usize)> {
    let entry = index * V2_TRACK_ENTRY_SIZE;
    Ok((
        number::<2>(tracks, entry)? * BLOCK,
        number::<4>(tracks, entry + 4)?,
    ))
}

/// The first `count` bits, high bit first.
fn unpack_bits(bytes: &[u8], count: usize) -> Vec<bool> {
    let count = count.min(MAX_BITS).min(bytes.len() * 8);
    (0..count)
        .map(|bit| bytes[bit / 8] & (0x80 >> (bit % 8)) != 0)
        .collect()
}

/// Each byte is the ticks since the last change of flux, 255 meaning "and more".
fn flux_to_bits(flux: &[u8], ticks_per_bit: usize) -> Vec<bool> {
    let mut bits = Vec::new();
    for interval in flux.split_inclusive(|&ticks| ticks != 255) {
        let ticks: usize = interval.iter().copied().map(usize::from).sum();
        let cells = (ticks + ticks_per_bit / 2) / ticks_per_bit.max(1);
        let zeros = cells.saturating_sub(1);
        bits.resize((bits.len() + zeros).min(MAX_BITS), false);
        if bits.len() == MAX_BITS {
            break;
        }
        bits.push(true);
    }
    bits
}
