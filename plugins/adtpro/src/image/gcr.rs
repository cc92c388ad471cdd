//! Sectors from disk bytes ("nibbles"), in Apple's 6-and-2 encoding.

use super::not_an_image;
use super::order::TRACK;
use crate::wire::{BLOCK, PAGE, xor};
use retrohost_plugin_api::Result;

/// A track in a `.nib` file.
pub const NIBBLE_TRACK: usize = 6656;

pub(super) const DISK_BYTES: [u8; 64] = *b"\x96\x97\x9a\x9b\x9d\x9e\x9f\xa6\xa7\xab\xac\xad\xae\xaf\xb2\xb3\
\xb4\xb5\xb6\xb7\xb9\xba\xbb\xbc\xbd\xbe\xbf\xcb\xcd\xce\xcf\xd3\xd6\xd7\xd9\xda\xdb\xdc\xdd\xde\xdf\xe5\xe6\xe7\
\xe9\xea\xeb\xec\xed\xee\xef\xf2\xf3\xf4\xf5\xf6\xf7\xf9\xfa\xfb\xfc\xfd\xfe\xff";
/// The DOS 3.3 number of each physical sector.
pub(super) const DOS_SECTOR: [usize; 16] = [0, 7, 14, 6, 13, 5, 12, 4, 11, 3, 10, 2, 9, 1, 8, 15];
const ADDRESS_MARK: &[u8] = b"\xd5\xaa\x96";
const DATA_MARK: &[u8] = b"\xd5\xaa\xad";
/// A data field starts this near its address field.
const NEAR: usize = 80;

fn six_bits(bytes: &[u8]) -> Option<Vec<u8>> {
    bytes
        .iter()
        .map(|byte| DISK_BYTES.binary_search(byte).ok().map(|value| value as u8))
        .collect()
}

/// What follows each address mark, and what follows the data mark that belongs to it.
fn fields(nibbles: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    (0..nibbles.len()).filter_map(|at| {
        let address = nibbles[at..].strip_prefix(ADDRESS_MARK)?;
        let next_mark = address
            .windows(3)
            .take(NEAR)
            .position(|mark| mark == DATA_MARK || mark == ADDRESS_MARK)?;
        Some((address, address[next_mark..].strip_prefix(DATA_MARK)?))
    })
}

/// A 5.25 inch track in DOS order. `nibbles` is more than one turn, so that no field is cut.
pub fn decode_track(nibbles: &[u8], track: usize) -> Result<Vec<u8>> {
    let mut sectors = [const { None }; 16];
    for (address, data) in fields(nibbles) {
        let values: Vec<u8> = address
            .as_chunks()
            .0
            .iter()
            .take(4)
            .map(|&[odd, even]| (odd << 1 | 1) & even)
            .collect();
        if let [_, found, physical @ 0..16, _] = values[..]
            && usize::from(found) == track
            && xor(&values) == 0
        {
            let sector = &mut sectors[DOS_SECTOR[usize::from(physical)]];
            *sector = sector.take().or_else(|| decode_sector(data));
        }
    }
    let mut bytes = Vec::with_capacity(TRACK);
    for (number, sector) in sectors.into_iter().enumerate() {
        bytes.extend(sector.ok_or_else(|| unreadable(&format!("track {track} sector {number}")))?);
    }
    Ok(bytes)
}

pub fn unreadable(what: &str) -> retrohost_plugin_api::Error {
    not_an_image(format!(
        "{what} cannot be decoded; the disk is copy-protected, damaged or has 13 sectors"
    ))
}

fn decode_sector(field: &[u8]) -> Option<Vec<u8>> {
    let mut values = six_bits(field.get(..343)?)?;
    (1..values.len()).for_each(|at| values[at] ^= values[at - 1]);
    let byte = |at: usize| {
        let low = values[at % 86] >> (2 * (at / 86));
        values[86 + at] << 2 | (low & 1) << 1 | low >> 1 & 1
    };
    (values[342] == 0).then(|| (0..PAGE).map(byte).collect())
}

/// A `.nib` file of 35 or 40 tracks, in DOS order.
pub fn decode_nib(file: &[u8]) -> Result<Vec<u8>> {
    if ![35, 40].contains(&(file.len() / NIBBLE_TRACK)) || !file.len().is_multiple_of(NIBBLE_TRACK)
    {
        return Err(not_an_image(format!(
            "a nibble image is 35 or 40 tracks of {NIBBLE_TRACK} bytes"
        )));
    }
    let tracks = file
        .chunks(NIBBLE_TRACK)
        .enumerate()
        .map(|(track, ring)| decode_track(&ring.repeat(2), track));
    Ok(tracks.collect::<Result<Vec<_>>>()?.concat())
}

/// A sector of a 3.5 inch disk.
pub struct Sector35 {
    pub cylinder: usize,
    pub side: usize,
    pub number: usize,
    pub data: Vec<u8>,
}

/// The sectors that can be read from a 3.5 inch track.
pub fn decode_track_35(nibbles: &[u8]) -> impl Iterator<Item = Sector35> {
    fields(nibbles).filter_map(|(address, data)| {
        let (address, field) = (six_bits(address.get(..5)?)?, six_bits(data.get(..704)?)?);
        let [low, number, side, ..] = address[..] else {
            return None;
        };
        let data =
            decode_sector_35(&field[1..]).filter(|_| xor(&address) == 0 && field[0] == number)?;
        Some(Sector35 {
            cylinder: (low | (side & 1) << 6).into(),
            side: (side >> 5).into(),
            number: number.into(),
            data,
        })
    })
}

/// 524 bytes, of which the first 12 are tags, each scrambled by a running three-byte checksum.
fn decode_sector_35(values: &[u8]) -> Option<Vec<u8>> {
    // The first value of each group has the top two bits of the others.
    let join = |group: &[u8]| {
        (1..group.len())
            .map(|n| (group[0] << (2 * n)) & 0xc0 | group[n])
            .collect::<Vec<_>>()
    };
    let (body, check) = values.split_at(699);
    let (mut sums, mut carry, mut bytes) = ([0_u8; 3], false, Vec::with_capacity(524));
    for (at, scrambled) in body.chunks(4).flat_map(join).enumerate() {
        if at % 3 == 0 {
            (sums[2], carry) = (sums[2].rotate_left(1), sums[2] >= 0x80);
        }
        let byte = scrambled ^ sums[(at + 2) % 3];
        (sums[at % 3], carry) = sums[at % 3].carrying_add(byte, carry);
        bytes.push(byte);
    }
    (join(check) == sums).then(|| bytes.split_off(bytes.len() - BLOCK))
}
