//! Sectors from disk bytes ("nibbles"), in Apple's 6-and-2 encoding.

use super::{BLOCK, PAGE, TRACK};
use crate::not_an_image;
use retrohost_plugin_api::{Error, Result};

/// The bytes of a track in a `.nib` file.
pub const NIBBLE_TRACK: usize = 6656;

/// The disk byte for each value of six bits.
pub(super) const DISK_BYTES: [u8; 64] =
    *b"\x96\x97\x9a\x9b\x9d\x9e\x9f\xa6\xa7\xab\xac\xad\xae\xaf\xb2\xb3\
\xb4\xb5\xb6\xb7\xb9\xba\xbb\xbc\xbd\xbe\xbf\xcb\xcd\xce\xcf\xd3\
\xd6\xd7\xd9\xda\xdb\xdc\xdd\xde\xdf\xe5\xe6\xe7\xe9\xea\xeb\xec\
\xed\xee\xef\xf2\xf3\xf4\xf5\xf6\xf7\xf9\xfa\xfb\xfc\xfd\xfe\xff";
/// The DOS 3.3 number of each physical sector.
pub(super) const DOS_SECTOR: [usize; 16] = [0, 7, 14, 6, 13, 5, 12, 4, 11, 3, 10, 2, 9, 1, 8, 15];
const ADDRESS_MARK: &[u8] = b"\xd5\xaa\x96";
const DATA_MARK: &[u8] = b"\xd5\xaa\xad";
/// A data field starts within this many bytes of its address field.
const MAX_GAP: usize = 80;

/// On a 5.25 inch disk, the values that hold the two low bits of three bytes each.
const LOW_BIT_VALUES: usize = 86;
/// Those, a value for the high bits of each byte, and the checksum.
const DATA_VALUES: usize = LOW_BIT_VALUES + PAGE + 1;

/// On a 3.5 inch disk: track, sector, side, format and checksum.
const ADDRESS_VALUES_35: usize = 5;
/// They hold 12 bytes of tags, and the block.
const BODY_VALUES_35: usize = 699;
/// The sector's number, the body and the checksum.
const DATA_VALUES_35: usize = 1 + BODY_VALUES_35 + 4;

pub(super) fn xor(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |check, byte| check ^ byte)
}

/// The values of the first `count` disk bytes; none if one of those is missing or invalid.
fn six_bit_values(bytes: &[u8], count: usize) -> Option<Vec<u8>> {
    let mut values = Vec::with_capacity(count);
    for byte in bytes.get(..count)? {
        values.push(DISK_BYTES.binary_search(byte).ok()? as u8);
    }
    Some(values)
}

/// What follows each address mark, and what follows the data mark that belongs to it.
fn fields(nibbles: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    (0..nibbles.len()).filter_map(|start| {
        let address = nibbles[start..].strip_prefix(ADDRESS_MARK)?;
        let is_mark = |bytes: &[u8]| bytes == DATA_MARK || bytes == ADDRESS_MARK;
        let next_mark = address.windows(3).take(MAX_GAP).position(is_mark)?;
        Some((address, address[next_mark..].strip_prefix(DATA_MARK)?))
    })
}

/// A 5.25 inch track in DOS order. `nibbles` is more than one turn, so that no field is cut.
pub fn decode_track(nibbles: &[u8], track: usize) -> Result<Vec<u8>> {
    let mut sectors = [const { None }; 16];
    for (address, data) in fields(nibbles) {
        // Volume, track, sector and checksum, each as its odd bits and then its even bits.
        let pairs = address.as_chunks().0.iter().take(4);
        let values: Vec<u8> = pairs.map(|&[odd, even]| ((odd << 1) | 1) & even).collect();
        if let [_, found_track, physical @ 0..16, _] = values[..]
            && usize::from(found_track) == track
            && xor(&values) == 0
        {
            let sector = &mut sectors[DOS_SECTOR[usize::from(physical)]];
            if sector.is_none() {
                *sector = decode_sector(data);
            }
        }
    }
    let mut bytes = Vec::with_capacity(TRACK);
    for (number, sector) in sectors.into_iter().enumerate() {
        let Some(sector) = sector else {
            return Err(unreadable(&format!("track {track} sector {number}")));
        };
        bytes.extend(sector);
    }
    Ok(bytes)
}

pub fn unreadable(what: &str) -> Error {
    not_an_image(format!(
        "{what} cannot be decoded; the disk is copy-protected, damaged or has 13 sectors"
    ))
}

fn decode_sector(field: &[u8]) -> Option<Vec<u8>> {
    let mut values = six_bit_values(field, DATA_VALUES)?;
    // Each value is stored as its difference from the one before.
    for index in 1..values.len() {
        values[index] ^= values[index - 1];
    }
    if values[DATA_VALUES - 1] != 0 {
        return None;
    }
    let mut sector = Vec::with_capacity(PAGE);
    for index in 0..PAGE {
        let swapped = values[index % LOW_BIT_VALUES] >> (2 * (index / LOW_BIT_VALUES));
        let low_bits = ((swapped & 1) << 1) | ((swapped >> 1) & 1);
        sector.push((values[LOW_BIT_VALUES + index] << 2) | low_bits);
    }
    Some(sector)
}

/// A `.nib` file of 35 or 40 tracks, in DOS order.
pub fn decode_nib(file: &[u8]) -> Result<Vec<u8>> {
    if file.len() != 35 * NIBBLE_TRACK && file.len() != 40 * NIBBLE_TRACK {
        return Err(not_an_image(format!(
            "a nibble image is 35 or 40 tracks of {NIBBLE_TRACK} bytes"
        )));
    }
    let mut sectors = Vec::new();
    for (track, turn) in file.chunks(NIBBLE_TRACK).enumerate() {
        sectors.extend(decode_track(&turn.repeat(2), track)?);
    }
    Ok(sectors)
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
        let address = six_bit_values(address, ADDRESS_VALUES_35)?;
        let values = six_bit_values(data, DATA_VALUES_35)?;
        let [cylinder_low, number, side_and_cylinder, ..] = address[..] else {
            return None;
        };
        if xor(&address) != 0 || values[0] != number {
            return None;
        }
        Some(Sector35 {
            cylinder: (cylinder_low | ((side_and_cylinder & 1) << 6)).into(),
            side: (side_and_cylinder >> 5).into(),
            number: number.into(),
            data: decode_sector_35(&values[1..])?,
        })
    })
}

/// The bytes of a group of up to four values, whose first has the top two bits of the others.
fn join_group(group: &[u8]) -> Vec<u8> {
    (1..group.len())
        .map(|n| ((group[0] << (2 * n)) & 0xc0) | group[n])
        .collect()
}

/// Each byte is scrambled by a running checksum of three bytes.
fn decode_sector_35(values: &[u8]) -> Option<Vec<u8>> {
    let (body, checksum) = values.split_at(BODY_VALUES_35);
    let mut sums = [0_u8; 3];
    let mut carry = false;
    let mut bytes = Vec::new();
    for (index, scrambled) in body.chunks(4).flat_map(join_group).enumerate() {
        if index % 3 == 0 {
            carry = sums[2] >= 0x80;
            sums[2] = sums[2].rotate_left(1);
        }
        let byte = scrambled ^ sums[(index + 2) % 3];
        (sums[index % 3], carry) = sums[index % 3].carrying_add(byte, carry);
        bytes.push(byte);
    }
    if join_group(checksum) != sums {
        return None;
    }
    Some(bytes.split_off(bytes.len() - BLOCK))
}
