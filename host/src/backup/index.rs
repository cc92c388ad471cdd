//! What is noted beside a snapshot, so that the next one need not read unchanged files.
//!
//! It is two lines of JSON: a [`Header`], and the [`Stamps`] of each line of `SHA256SUMS`.
//! A missing, damaged or newer index only costs time.

use super::Keep;
use crate::base::disk::{self, Stamp};
use retrohost_plugin_api::Result;
use serde::{Deserialize, Serialize};
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

const FORMAT: u32 = 1;
const MAX_FIRST_LINE: u64 = 16 << 10;
/// The most that one file's stamps take as JSON.
const MAX_STAMPS_LENGTH: u64 = 256;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Header {
    /// Counts the snapshots of a series, since a Pi's clock can go backwards.
    pub sequence: u64,
    /// A digest of the paths that were asked for.
    pub sources: String,
    /// The first of those, to show.
    pub paths: Vec<String>,
    /// A digest of the folders that it holds.
    pub folders: String,
    pub files: u64,
    pub bytes: u64,
    /// The rules that it was made under, for `backup prune`. 0.1.0 did not store them.
    #[serde(default)]
    pub keep: Keep,
    /// When its files were last found to be just as it has them, in Unix milliseconds. A disk that
    /// is put back to this state gets no new snapshot, so only this shows that it is the newest.
    #[serde(default)]
    pub confirmed: Option<i64>,
}

/// The stamps under which a file was last seen to match its sum, where that is known.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "Compact", into = "Compact")]
pub struct Stamps {
    pub source: Option<Stamp>,
    pub copy: Option<Stamp>,
}

/// A stamp as it is stored: size, modification time, change time and inode.
type CompactStamp = (u64, i64, i64, u64);
/// The source's stamp, and then the copy's.
type Compact = [Option<CompactStamp>; 2];

fn expand((size, modified, changed, inode): CompactStamp) -> Stamp {
    Stamp {
        size,
        modified,
        changed,
        inode,
    }
}

fn compact(stamp: Stamp) -> CompactStamp {
    (stamp.size, stamp.modified, stamp.changed, stamp.inode)
}

impl From<Compact> for Stamps {
    fn from([source, copy]: Compact) -> Self {
        Self {
            source: source.map(expand),
            copy: copy.map(expand),
        }
    }
}

impl From<Stamps> for Compact {
    fn from(stamps: Stamps) -> Self {
        [stamps.source.map(compact), stamps.copy.map(compact)]
    }
}

#[derive(Serialize, Deserialize)]
struct FirstLine {
    format: u32,
    #[serde(flatten)]
    header: Header,
}

/// Reads the header, and returns it with a reader of the rest.
fn open(path: &Path) -> Option<(Header, impl Read + use<>)> {
    let mut file = BufReader::new(disk::open_plain(path).ok()?);
    let mut line = String::new();
    file.by_ref()
        .take(MAX_FIRST_LINE)
        .read_line(&mut line)
        .ok()?;
    let first: FirstLine = serde_json::from_str(&line).ok()?;
    if first.format != FORMAT {
        return None;
    }
    Some((first.header, file))
}

pub fn read_header(path: &Path) -> Option<Header> {
    open(path).map(|(header, _)| header)
}

/// The stamps of a snapshot with `count` files. They are all unknown unless the index has just that
/// many.
pub fn read_stamps(path: &Path, count: usize) -> Vec<Stamps> {
    match read_second_line(path, MAX_STAMPS_LENGTH * count as u64) {
        Some(stamps) if stamps.len() == count => stamps,
        _ => vec![Stamps::default(); count],
    }
}

fn read_second_line(path: &Path, limit: u64) -> Option<Vec<Stamps>> {
    let (_, rest) = open(path)?;
    let mut bytes = Vec::new();
    rest.take(limit).read_to_end(&mut bytes).ok()?;
    serde_json::from_slice(&bytes).ok()
}

pub fn write(path: &Path, header: &Header, stamps: &[Stamps]) -> Result<()> {
    let mut bytes = serde_json::to_vec(&FirstLine {
        format: FORMAT,
        header: header.clone(),
    })?;
    bytes.push(b'\n');
    serde_json::to_writer(&mut bytes, stamps)?;
    disk::write_whole(path, &bytes)
}
