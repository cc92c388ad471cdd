//! What is noted beside a snapshot, so that the next one need not read unchanged files.
//!
//! It is two lines of JSON: a [`Header`], and the [`Stamps`] of each line of `SHA256SUMS`.
//! A missing, damaged or newer index only costs time.

use crate::base::disk::{self, Stamp};
use retrohost_plugin_api::Result;
use serde::{Deserialize, Serialize};
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

const FORMAT: u32 = 1;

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
}

/// The stamps under which a file was last seen to match its sum, where that is known.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "Compact", into = "Compact")]
pub struct Stamps {
    pub source: Option<Stamp>,
    pub copy: Option<Stamp>,
}

type Compact = [Option<(u64, i64, i64, u64)>; 2];

impl From<Compact> for Stamps {
    fn from(compact: Compact) -> Self {
        let [source, copy] = compact.map(|stamp| {
            stamp.map(|(size, modified, changed, inode)| Stamp {
                size,
                modified,
                changed,
                inode,
            })
        });
        Self { source, copy }
    }
}

impl From<Stamps> for Compact {
    fn from(stamps: Stamps) -> Self {
        [stamps.source, stamps.copy].map(|stamp| {
            stamp.map(|stamp| (stamp.size, stamp.modified, stamp.changed, stamp.inode))
        })
    }
}

#[derive(Serialize, Deserialize)]
struct FirstLine {
    format: u32,
    #[serde(flatten)]
    header: Header,
}

fn open(path: &Path) -> Option<(Header, impl Read + use<>)> {
    let (mut file, mut line) = (BufReader::new(disk::open_plain(path).ok()?), String::new());
    file.by_ref().take(16 << 10).read_line(&mut line).ok()?;
    let first: FirstLine = serde_json::from_str(&line).ok()?;
    (first.format == FORMAT).then_some((first.header, file))
}

pub fn read_header(path: &Path) -> Option<Header> {
    open(path).map(|(header, _)| header)
}

/// The stamps of a snapshot with `count` files.
pub fn read_stamps(path: &Path, count: usize) -> Vec<Stamps> {
    let read = || {
        let mut rest = Vec::new();
        open(path)?
            .1
            .take(256 * count as u64)
            .read_to_end(&mut rest)
            .ok()?;
        serde_json::from_slice::<Vec<Stamps>>(&rest)
            .ok()
            .filter(|stamps| stamps.len() == count)
    };
    read().unwrap_or_else(|| vec![Stamps::default(); count])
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
