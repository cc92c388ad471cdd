//! Stores a folder disk in the private state: one sparse file with its blocks, and then its ledger.
//!
//! One sync therefore covers both. Each byte of a block is stored XOR E5, so that a hole in the
//! file reads as blank.

use super::ledger::Ledger;
use retrohost_cpm::BLANK;
use retrohost_cpm::z80_mbc2::BLOCK;
use retrohost_plugin_api::{Access, Checkpoint, Context, Error, Result, Store};
use retrohost_virtdisk_wire::DISK;

const LEDGER_START: u64 = DISK as u64;

pub struct Shadow {
    checkpoint: Checkpoint,
}

fn file_offset(block: u16, offset_in_block: usize) -> u64 {
    (usize::from(block) * BLOCK + offset_in_block) as u64
}

fn file_name(stem: &str) -> String {
    format!("{stem}.v2.disk")
}

fn has_blocks(state: &Store, name: &str) -> bool {
    state
        .metadata(name)
        .is_ok_and(|metadata| metadata.size >= LEDGER_START)
}

/// Release 0.1.0 kept the ledger in a file of its own. Each step can be repeated after a crash.
fn upgrade_from_v1(state: &Store, stem: &str) -> Result<()> {
    let blocks_name = format!("{stem}.v1.blocks");
    let ledger_name = format!("{stem}.v1.json");
    if has_blocks(state, &blocks_name) && !state.exists(file_name(stem)) {
        let file = state.open(&blocks_name, Access::Write)?;
        let (mut checkpoint, _) = Checkpoint::open::<Ledger>(file, LEDGER_START)?;
        let ledger: Ledger = state.load(&ledger_name)?.unwrap_or_default();
        checkpoint.save(&ledger)?;
        drop(checkpoint);
        state.rename(&blocks_name, file_name(stem))?;
    }
    if state.exists(&ledger_name) && !state.exists(&blocks_name) {
        state.remove_file(&ledger_name)?;
    }
    Ok(())
}

impl Shadow {
    /// Returns `None` for a disk that has not been used yet.
    pub fn open(state: &Store, stem: &str) -> Result<Option<(Self, Ledger)>> {
        Self::upgrade_and_open(state, stem).about(format_args!(
            "to start again from the folder, remove {stem}.* from the home's state, and restart \
             the machine"
        ))
    }

    fn upgrade_and_open(state: &Store, stem: &str) -> Result<Option<(Self, Ledger)>> {
        upgrade_from_v1(state, stem)?;
        let name = file_name(stem);
        // A ledger without its blocks would replace every file with blanks.
        if !has_blocks(state, &name) {
            return Ok(None);
        }
        let file = state.open(&name, Access::Write)?;
        let (checkpoint, ledger) = Checkpoint::open(file, LEDGER_START)?;
        let Some(ledger) = ledger else {
            return Err(Error::invalid(format!("{name} is damaged")));
        };
        Ok(Some((Self { checkpoint }, ledger)))
    }

    pub fn create(state: &Store, stem: &str) -> Result<Self> {
        let name = file_name(stem);
        let temporary_name = format!("{name}.new");
        for leftover in [&name, &temporary_name] {
            if state.exists(leftover) {
                state.remove_file(leftover)?;
            }
        }
        let file = state.open(&temporary_name, Access::CreateNew)?;
        let (mut checkpoint, _) = Checkpoint::open::<Ledger>(file, LEDGER_START)?;
        checkpoint.save(&Ledger::default())?;
        state.rename(&temporary_name, &name)?;
        Ok(Self { checkpoint })
    }

    pub fn read(&self, block: u16, offset_in_block: usize, bytes: &mut [u8]) -> Result<()> {
        let offset = file_offset(block, offset_in_block);
        self.checkpoint.file().read_exact_at(offset, bytes)?;
        for byte in bytes {
            *byte ^= BLANK;
        }
        Ok(())
    }

    /// The bytes are durable only after [`sync`](Self::sync).
    pub fn write(&self, block: u16, offset_in_block: usize, bytes: &[u8]) -> Result<()> {
        let offset = file_offset(block, offset_in_block);
        let stored: Vec<u8> = bytes.iter().map(|byte| byte ^ BLANK).collect();
        self.checkpoint.file().write_unsynced(offset, &stored)
    }

    /// Writes the ledger and syncs it.
    pub fn save_ledger(&mut self, ledger: &Ledger) -> Result<()> {
        self.checkpoint.save(ledger)
    }

    /// The ledger is durable only after [`sync`](Self::sync).
    pub fn write_ledger(&mut self, ledger: &Ledger) -> Result<()> {
        self.checkpoint.save_unsynced(ledger)
    }

    pub fn is_ledger_unsynced(&self) -> bool {
        self.checkpoint.needs_sync()
    }

    pub fn sync(&mut self) -> Result<()> {
        self.checkpoint.sync()
    }
}
