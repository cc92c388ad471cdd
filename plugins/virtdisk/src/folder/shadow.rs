//! A folder disk in the private state: one sparse file with its blocks, and after them its ledger.
//!
//! So one sync covers both. Each byte of a block is stored XOR E5, so that a hole is a blank.

use super::BLOCK;
use super::ledger::Ledger;
use retrohost_cpm::BLANK;
use retrohost_plugin_api::{Access, Checkpoint, Context, Error, Result, Store};
use retrohost_virtdisk_wire::DISK;
use std::collections::BTreeMap;

const LEDGER_START: u64 = DISK as u64;

pub struct Shadow(Checkpoint);

fn offset(block: u16, at: usize) -> u64 {
    (usize::from(block) * BLOCK + at) as u64
}

fn file_name(stem: &str) -> String {
    format!("{stem}.v2.disk")
}

fn has_blocks(state: &Store, name: &str) -> bool {
    state
        .metadata(name)
        .is_ok_and(|found| found.size >= LEDGER_START)
}

/// Release 0.1.0 kept the ledger in a file of its own. Each step can be made again after a crash.
fn upgrade(state: &Store, stem: &str) -> Result<()> {
    let blocks = format!("{stem}.v1.blocks");
    let ledger = format!("{stem}.v1.json");
    if has_blocks(state, &blocks) && !state.exists(file_name(stem)) {
        let (mut checkpoint, _) =
            Checkpoint::open::<Ledger>(state.open(&blocks, Access::Write)?, LEDGER_START)?;
        checkpoint.save(&state.load::<Ledger>(&ledger)?.unwrap_or_default())?;
        drop(checkpoint);
        state.rename(&blocks, file_name(stem))?;
    }
    if state.exists(&ledger) && !state.exists(&blocks) {
        state.remove_file(&ledger)?;
    }
    Ok(())
}

impl Shadow {
    /// Returns `None` for a disk that has not been used yet.
    pub fn open(state: &Store, stem: &str) -> Result<Option<(Self, Ledger)>> {
        let name = file_name(stem);
        let open = || -> Result<Option<(Self, Ledger)>> {
            upgrade(state, stem)?;
            // A ledger without its blocks would put blanks in the place of every file.
            if !has_blocks(state, &name) {
                return Ok(None);
            }
            let (checkpoint, ledger) =
                Checkpoint::open(state.open(&name, Access::Write)?, LEDGER_START)?;
            let ledger = ledger.ok_or_else(|| Error::invalid(format!("{name} is damaged")))?;
            Ok(Some((Self(checkpoint), ledger)))
        };
        open().about(format_args!(
            "to start again from the folder, remove {stem}.* from the home's state, and restart the machine"
        ))
    }

    pub fn create(state: &Store, stem: &str) -> Result<Self> {
        let name = file_name(stem);
        let unfinished = format!("{name}.new");
        for old in [&name, &unfinished] {
            if state.exists(old) {
                state.remove_file(old)?;
            }
        }
        let (mut checkpoint, _) =
            Checkpoint::open::<Ledger>(state.open(&unfinished, Access::CreateNew)?, LEDGER_START)?;
        checkpoint.save(&Ledger::default())?;
        state.rename(&unfinished, &name)?;
        Ok(Self(checkpoint))
    }

    pub fn read(&self, block: u16, at: usize, bytes: &mut [u8]) -> Result<()> {
        self.0.file().read_exact_at(offset(block, at), bytes)?;
        for byte in bytes {
            *byte ^= BLANK;
        }
        Ok(())
    }

    /// It is durable after [`sync`](Self::sync).
    pub fn write(&self, block: u16, at: usize, bytes: &[u8]) -> Result<()> {
        let stored: Vec<u8> = bytes.iter().map(|byte| byte ^ BLANK).collect();
        self.0.file().write_unsynced(offset(block, at), &stored)
    }

    pub fn write_blocks(&self, blocks: BTreeMap<u16, Vec<u8>>) -> Result<()> {
        blocks
            .iter()
            .try_for_each(|(&block, bytes)| self.write(block, 0, bytes))
    }

    pub fn save_ledger(&mut self, ledger: &Ledger) -> Result<()> {
        self.0.save(ledger)
    }

    /// It is durable after [`sync`](Self::sync).
    pub fn write_ledger(&mut self, ledger: &Ledger) -> Result<()> {
        self.0.save_unsynced(ledger)
    }

    pub fn is_ledger_unsynced(&self) -> bool {
        self.0.needs_sync()
    }

    pub fn sync(&mut self) -> Result<()> {
        self.0.sync()
    }
}
