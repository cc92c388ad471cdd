//! What a file is, by its contents.
//!
//! The hash is a polynomial: the sum of `word[i] * BASE^i` modulo the prime 2^61 - 1, over
//! little-endian 32-bit words. Being a sum, it follows a write from the old and new bytes alone,
//! forwards or backwards, which the hashes in well-known crates cannot. Zeros add nothing, so holes
//! need not be read. It guards against accidents, not forgery.

use crate::base::disk::{self, FileId, Stamp};
use parking_lot::Mutex;
use rustix::fs::SeekFrom;
use std::collections::HashMap;
use std::fmt;
use std::fs::File;
use std::io;
use std::ops::{Add, Sub};

const PRIME: u64 = (1 << 61) - 1;
const BASE: u64 = 0x13C6_EF37_2FE9_4F82;
const WORD: usize = 4;
/// So many words are summed before the sum is reduced.
const BLOCK_WORDS: usize = 256;
/// The most that one step of a [`Scan`] reads.
const SCAN_STEP: usize = 128 << 10;
/// A file up to this size is read again rather than known by its stamp.
pub const SMALL_FILE: u64 = 1 << 20;
/// The position of a [`Scan`] that has seen the end of the file.
const SCAN_FINISHED: u64 = u64::MAX;
const MAX_CACHED: usize = 1024;

static POWERS: [u64; BLOCK_WORDS + 1] = {
    let mut powers = [1; BLOCK_WORDS + 1];
    let mut exponent = 1;
    while exponent <= BLOCK_WORDS {
        powers[exponent] = multiply(powers[exponent - 1], BASE);
        exponent += 1;
    }
    powers
};

/// `value` has to be below 2^122.
const fn reduce(value: u128) -> u64 {
    // 2^61 is 1 modulo the prime, so the bits above the 61st can be added to those below.
    let folded = ((value as u64) & PRIME) + (value >> 61) as u64;
    let folded = (folded & PRIME) + (folded >> 61);
    if folded >= PRIME {
        folded - PRIME
    } else {
        folded
    }
}

const fn multiply(one: u64, other: u64) -> u64 {
    reduce(one as u128 * other as u128)
}

fn power_of_base(mut exponent: u64) -> u64 {
    let mut result = 1;
    let mut square = BASE;
    while exponent > 0 {
        if (exponent & 1) == 1 {
            result = multiply(result, square);
        }
        square = multiply(square, square);
        exponent >>= 1;
    }
    result
}

/// The word that has `bytes` from position `start` on, and otherwise zeros.
fn partial_word(start: usize, bytes: &[u8]) -> u64 {
    let mut word = [0; WORD];
    word[start..start + bytes.len()].copy_from_slice(bytes);
    u32::from_le_bytes(word).into()
}

/// The hash of some bytes, or the difference between two hashes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Hash(u64);

impl Hash {
    /// What `bytes` at `offset` add to a file's hash.
    pub fn at(offset: u64, bytes: &[u8]) -> Self {
        let start = (offset % WORD as u64) as usize;
        let to_next_word = (WORD - start) % WORD;
        let (unaligned, aligned) = bytes.split_at(bytes.len().min(to_next_word));
        let mut weight = power_of_base(offset / WORD as u64);
        let mut hash = Self(multiply(partial_word(start, unaligned), weight));
        if start > 0 {
            weight = multiply(weight, BASE);
        }
        for block in aligned.chunks(BLOCK_WORDS * WORD) {
            let (words, tail) = block.as_chunks::<WORD>();
            let mut sum = u128::from(partial_word(0, tail)) * u128::from(POWERS[words.len()]);
            for (word, power) in words.iter().zip(&POWERS) {
                sum += u128::from(u32::from_le_bytes(*word)) * u128::from(*power);
            }
            hash = hash + Self(multiply(reduce(sum), weight));
            weight = multiply(weight, POWERS[BLOCK_WORDS]);
        }
        hash
    }

    /// What a write adds to a file's hash.
    pub fn of_write(offset: u64, old: &[u8], new: &[u8]) -> Self {
        Self::at(offset, new) - Self::at(offset, old)
    }

    pub fn to_bytes(self) -> [u8; 8] {
        self.0.to_le_bytes()
    }

    pub fn from_bytes(bytes: [u8; 8]) -> Option<Self> {
        let value = u64::from_le_bytes(bytes);
        (value < PRIME).then_some(Self(value))
    }
}

impl Add for Hash {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(reduce(u128::from(self.0 + other.0)))
    }
}

impl Sub for Hash {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self + Self(PRIME - other.0)
    }
}

/// A file's size and, once the file has been read, its hash.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Fingerprint {
    pub size: u64,
    /// [`PRIME`] if unknown. An `Option` would make the index of a long history a third larger.
    hash: u64,
}

impl Fingerprint {
    pub fn new(size: u64, hash: Option<Hash>) -> Self {
        Self {
            size,
            hash: hash.map_or(PRIME, |hash| hash.0),
        }
    }

    pub fn hash(self) -> Option<Hash> {
        (self.hash != PRIME).then_some(Hash(self.hash))
    }

    pub fn is_known(self) -> bool {
        self.hash().is_some()
    }

    /// Reads the whole file.
    pub fn of(file: &File) -> io::Result<Self> {
        let mut scan = Scan::default();
        scan.finish(file)?;
        Ok(Self::new(file.metadata()?.len(), scan.result()))
    }

    /// The inverse of `to_string`.
    pub fn parse(text: &str) -> Option<Self> {
        let Some((size, hash)) = text.split_once('x') else {
            return Some(Self::new(text.parse().ok()?, None));
        };
        let hash = Hash::from_bytes(u64::from_str_radix(hash, 16).ok()?.to_le_bytes())?;
        Some(Self::new(size.parse().ok()?, Some(hash)))
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.hash() {
            Some(hash) => write!(out, "{}x{:x}", self.size, hash.0),
            None => write!(out, "{}", self.size),
        }
    }
}

/// Hashes a file step by step, while it may be written between the steps.
#[derive(Clone, Copy, Default)]
pub struct Scan {
    /// The hash covers the bytes before this. It is [`SCAN_FINISHED`] once the end has been seen.
    position: u64,
    hash: Hash,
}

impl Scan {
    pub fn finished(hash: Hash) -> Self {
        Self {
            position: SCAN_FINISHED,
            hash,
        }
    }

    pub fn result(self) -> Option<Hash> {
        (self.position == SCAN_FINISHED).then_some(self.hash)
    }

    pub fn step(&mut self, file: &File) -> io::Result<()> {
        // This skips a hole.
        if let Ok(data) = rustix::fs::seek(file, SeekFrom::Data(self.position)) {
            self.position = data;
        }
        let mut buffer = vec![0; SCAN_STEP];
        let count = disk::read_at(file, self.position, &mut buffer)?;
        self.hash = self.hash + Hash::at(self.position, &buffer[..count]);
        self.position = if count < SCAN_STEP {
            SCAN_FINISHED
        } else {
            self.position + count as u64
        };
        Ok(())
    }

    pub fn finish(&mut self, file: &File) -> io::Result<()> {
        while self.result().is_none() {
            self.step(file)?;
        }
        Ok(())
    }

    /// Follows a write, as far as it lies in the part that has been hashed.
    pub fn note_write(&mut self, offset: u64, old: &[u8], new: &[u8]) {
        let scanned = self.position.saturating_sub(offset).min(new.len() as u64) as usize;
        let old = &old[..scanned.min(old.len())];
        self.hash = self.hash + Hash::of_write(offset, old, &new[..scanned]);
    }
}

/// Saves reading a file again while its stamp stays the same.
#[derive(Default)]
pub struct Cache(Mutex<HashMap<FileId, (Stamp, Hash)>>);

impl Cache {
    pub fn get(&self, file: &File) -> io::Result<Option<Hash>> {
        let metadata = file.metadata()?;
        let cached = self.0.lock().get(&disk::file_id(&metadata)).copied();
        match cached {
            Some((stamp, hash)) if stamp == Stamp::of(&metadata) => Ok(Some(hash)),
            _ => Ok(None),
        }
    }

    /// Notes the hash that `file` has for as long as it has `stamp`.
    pub fn insert(&self, file: &File, stamp: Stamp, hash: Hash) {
        let Ok(metadata) = file.metadata() else {
            return;
        };
        let mut cached = self.0.lock();
        if cached.len() >= MAX_CACHED {
            cached.clear();
        }
        cached.insert(disk::file_id(&metadata), (stamp, hash));
    }

    /// The fingerprint, as far as it can be had while a machine waits.
    pub fn quick_fingerprint(&self, file: &File) -> io::Result<Fingerprint> {
        let size = file.metadata()?.len();
        if size <= SMALL_FILE {
            return Fingerprint::of(file);
        }
        Ok(Fingerprint::new(size, self.get(file)?))
    }

    pub fn fingerprint(&self, file: &File) -> io::Result<Fingerprint> {
        let stamp = Stamp::of_file(file)?;
        if let Some(hash) = self.get(file)? {
            return Ok(Fingerprint::new(stamp.size, Some(hash)));
        }
        let is_reliable = stamp.is_reliable();
        let fingerprint = Fingerprint::of(file)?;
        if is_reliable && let Some(hash) = fingerprint.hash() {
            self.insert(file, stamp, hash);
        }
        Ok(fingerprint)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use retrohost_harness::noise;
    use std::os::unix::fs::FileExt;

    /// Stored fingerprints depend on this. The values are from Python's big integers.
    #[test]
    fn the_hash_is_the_documented_polynomial() {
        let bytes: Vec<u8> = (0..3001_u32).map(|n| (n * n % 251) as u8).collect();
        assert_eq!(Hash::at(0, &bytes), Hash(0x1e40_8294_f6f5_4ea6));
        assert_eq!(Hash::at((5 << 30) + 3, &bytes), Hash(0xfde_0fc5_cca9_0213));
    }

    #[test]
    fn a_scan_follows_writes_before_at_and_beyond_its_position() {
        for seed in 0..20 {
            let mut random = fastrand::Rng::with_seed(seed);
            let file = tempfile::tempfile().unwrap();
            file.write_all_at(&noise(seed, 400_000), 0).unwrap();
            let mut scan = Scan::default();
            for _ in 0..12 {
                let offset = random.u64(..900_000);
                let new = noise(random.u64(..), random.usize(1..100_000));
                let mut old = vec![0; new.len()];
                let count = disk::read_at(&file, offset, &mut old).unwrap();
                file.write_all_at(&new, offset).unwrap();
                scan.note_write(offset, &old[..count], &new);
                if scan.result().is_none() {
                    scan.step(&file).unwrap();
                }
            }
            scan.finish(&file).unwrap();
            let mut whole = vec![0; 1 << 20];
            disk::read_at(&file, 0, &mut whole).unwrap();
            assert_eq!(scan.result(), Some(Hash::at(0, &whole)), "seed {seed}");
        }
    }
}
