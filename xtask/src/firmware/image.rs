//! What a linked program puts in flash.

use anyhow::{Context, Result};
use elf::ElfBytes;
use elf::abi::{PF_W, PT_LOAD};
use elf::endian::LittleEndian;
use std::path::Path;

const PAGE: usize = 256;
const UF2_MAGIC: [u32; 3] = [0x0a32_4655, 0x9e5d_5157, 0x0ab1_6f30];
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
        let stored = || loaded.iter().filter(|segment| segment.p_filesz > 0);
        let (start, mut flash) = (
            stored()
                .map(|segment| segment.p_paddr)
                .min()
                .context("no code")?,
            Vec::new(),
        );
        for segment in stored() {
            let (at, data) = (
                (segment.p_paddr - start) as usize,
                file.segment_data(segment)?,
            );
            flash.resize(flash.len().max(at + data.len()), 0xff);
            flash[at..][..data.len()].copy_from_slice(data);
        }
        let ram = loaded
            .iter()
            .filter(|segment| segment.p_flags & PF_W != 0)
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
        let ([first, second, last], count) = (UF2_MAGIC, self.flash.len().div_ceil(PAGE) as u32);
        let block = |(number, page): (u32, &[u8])| {
            let address = self.start + number * PAGE as u32;
            let header = [
                first,
                second,
                UF2_HAS_FAMILY,
                address,
                PAGE as u32,
                number,
                count,
                UF2_RP2040,
            ];
            let mut block = [header.map(u32::to_le_bytes).as_flattened(), page].concat();
            block.resize(508, 0);
            block.into_iter().chain(last.to_le_bytes())
        };
        (0..).zip(self.flash.chunks(PAGE)).flat_map(block).collect()
    }
}
