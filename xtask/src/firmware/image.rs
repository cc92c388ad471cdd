//! What a linked program puts in flash.

use anyhow::{Context, Result};
use elf::ElfBytes;
use elf::abi::{PF_W, PT_LOAD};
use elf::endian::LittleEndian;
use std::path::Path;

const PAGE: usize = 256;
const ERASED: u8 = 0xff;
const UF2_BLOCK_SIZE: usize = 512;
const UF2_FIRST_MAGIC: u32 = 0x0a32_4655;
const UF2_SECOND_MAGIC: u32 = 0x9e5d_5157;
const UF2_END_MAGIC: u32 = 0x0ab1_6f30;
const UF2_HAS_FAMILY: u32 = 0x2000;
const UF2_RP2040: u32 = 0xe48b_ff56;

pub struct Image {
    start: u32,
    pub flash: Vec<u8>,
    /// Bytes of variables. The stack has the rest.
    pub ram: u64,
}

impl Image {
    pub fn read(path: &Path) -> Result<Self> {
        let bytes = std::fs::read(path)?;
        let file = ElfBytes::<LittleEndian>::minimal_parse(&bytes)?;
        let loaded: Vec<_> = file
            .segments()
            .into_iter()
            .flatten()
            .filter(|segment| segment.p_type == PT_LOAD)
            .collect();
        let stored: Vec<_> = loaded
            .iter()
            .filter(|segment| segment.p_filesz > 0)
            .collect();
        let lowest_address = stored.iter().map(|segment| segment.p_paddr).min();
        let start = lowest_address.context("the program has no code")?;
        let mut flash = Vec::new();
        for segment in stored {
            let data = file.segment_data(segment)?;
            let offset = (segment.p_paddr - start) as usize;
            let end = offset + data.len();
            if flash.len() < end {
                flash.resize(end, ERASED);
            }
            flash[offset..end].copy_from_slice(data);
        }
        let ram = loaded
            .iter()
            .filter(|segment| (segment.p_flags & PF_W) != 0)
            .map(|segment| segment.p_memsz)
            .sum();
        Ok(Self {
            start: start as u32,
            flash,
            ram,
        })
    }

    /// For an RP2040's boot drive.
    pub fn to_uf2(&self) -> Vec<u8> {
        let count = self.flash.len().div_ceil(PAGE) as u32;
        let mut uf2 = Vec::new();
        for (number, page) in (0..).zip(self.flash.chunks(PAGE)) {
            let address = self.start + number * PAGE as u32;
            let header = [
                UF2_FIRST_MAGIC,
                UF2_SECOND_MAGIC,
                UF2_HAS_FAMILY,
                address,
                PAGE as u32,
                number,
                count,
                UF2_RP2040,
            ];
            let mut block = [header.map(u32::to_le_bytes).as_flattened(), page].concat();
            block.resize(UF2_BLOCK_SIZE - size_of::<u32>(), 0);
            block.extend(UF2_END_MAGIC.to_le_bytes());
            uf2.extend(block);
        }
        uf2
    }
}
