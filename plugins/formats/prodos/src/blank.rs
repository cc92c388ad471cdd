//! A freshly formatted volume.

use crate::BLOCK;
use crate::directory::{
    ENTRIES_PER_BLOCK, ENTRY_SIZE, MAX_NAME_LENGTH, VOLUME_DIRECTORY, access, block, field, header,
    storage,
};
use retrohost_plugin_api::{Error, Result};

/// It follows the four blocks of the volume's directory.
const BITMAP_BLOCK: u16 = 6;

/// The blocks up to the end of the bitmap. All that follow are zeros.
pub fn first_blocks(name: &str, block_count: u16) -> Result<Vec<u8>> {
    let name = name.to_ascii_uppercase();
    check_name(&name)?;
    let used_blocks = usize::from(BITMAP_BLOCK) + usize::from(block_count).div_ceil(8 * BLOCK);
    let mut bytes = vec![0; used_blocks * BLOCK];

    for number in VOLUME_DIRECTORY..BITMAP_BLOCK {
        let directory = &mut bytes[usize::from(number) * BLOCK..];
        if number > VOLUME_DIRECTORY {
            set_word(directory, block::PREVIOUS, number - 1);
        }
        if number + 1 < BITMAP_BLOCK {
            set_word(directory, block::NEXT, number + 1);
        }
    }

    let entry = &mut bytes[usize::from(VOLUME_DIRECTORY) * BLOCK + block::ENTRIES..];
    entry[field::STORAGE_AND_LENGTH] = (storage::VOLUME_HEADER << 4) | name.len() as u8;
    entry[field::NAME..][..name.len()].copy_from_slice(name.as_bytes());
    entry[field::ACCESS] = access::DESTROY | access::RENAME | access::WRITE | access::READ;
    entry[header::ENTRY_SIZE] = ENTRY_SIZE as u8;
    entry[header::ENTRIES_PER_BLOCK] = ENTRIES_PER_BLOCK;
    set_word(entry, header::BITMAP_BLOCK, BITMAP_BLOCK);
    set_word(entry, header::BLOCK_COUNT, block_count);

    let bitmap = &mut bytes[usize::from(BITMAP_BLOCK) * BLOCK..];
    for free in used_blocks..usize::from(block_count) {
        bitmap[free / 8] |= 0x80 >> (free % 8);
    }
    Ok(bytes)
}

fn check_name(name: &str) -> Result<()> {
    let is_legal = name.starts_with(char::is_alphabetic)
        && name
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || byte == b'.');
    if !is_legal || name.len() > MAX_NAME_LENGTH {
        return Err(Error::invalid(format!(
            "a ProDOS name has up to {MAX_NAME_LENGTH} letters, digits and dots, with a letter first"
        )));
    }
    Ok(())
}

fn set_word(bytes: &mut [u8], offset: usize, value: u16) {
    bytes[offset..offset + 2].copy_from_slice(&value.to_le_bytes());
}
