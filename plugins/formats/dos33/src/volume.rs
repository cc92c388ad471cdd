//! Reads a volume's catalog and files.

use crate::sectors::{
    Address, FLOPPY_TRACKS, LINK, SECTOR_SIZE, SECTORS_PER_TRACK, catalog, list, vtoc,
};
use retrohost_disk::{BlockDevice, FileSystem};
use retrohost_plugin_api::{Error, File, ImageEntry, ImageFolder, Result, VolumeInfo};
use std::collections::HashSet;
use std::ops::Range;

/// As many as the bitmap has room for.
const MAX_TRACKS: u8 = 50;
/// As much as ProDOS allows. A damaged chain could be 25 MB of holes.
const MAX_FILE_SECTORS: usize = 1 << 16;

#[derive(Clone, Copy)]
enum FileType {
    Text,
    IntegerBasic,
    Applesoft,
    Binary,
    /// A type whose length is not recorded, by its letters in a catalog.
    Other(&'static str),
}

impl FileType {
    /// The highest bit that is set decides.
    fn parse(byte: u8) -> Self {
        match byte & !catalog::LOCKED {
            0x00 => Self::Text,
            0x01 => Self::IntegerBasic,
            0x02..0x04 => Self::Applesoft,
            0x04..0x08 => Self::Binary,
            0x08..0x10 => Self::Other("S"),
            0x10..0x20 => Self::Other("R"),
            0x20..0x40 => Self::Other("AA"),
            _ => Self::Other("BB"),
        }
    }

    fn letters(self) -> &'static str {
        match self {
            Self::Text => "T",
            Self::IntegerBasic => "I",
            Self::Applesoft => "A",
            Self::Binary => "B",
            Self::Other(letters) => letters,
        }
    }
}

pub struct CatalogEntry {
    path: String,
    file_type: FileType,
    is_locked: bool,
    first_list: Address,
    /// Catalogs are often decorated with entries that lead nowhere, so a bad file is still listed.
    extent: Result<Extent>,
}

/// Where a file's contents lie in its sectors.
#[derive(Clone, Default)]
struct Extent {
    range: Range<usize>,
    /// Where a binary is loaded.
    load_address: Option<u16>,
}

pub struct DosVolume<D> {
    device: D,
    vtoc: Vec<u8>,
}

fn word(bytes: &[u8], offset: usize) -> u16 {
    u16::from_le_bytes([bytes[offset], bytes[offset + 1]])
}

fn track_count(device: &impl BlockDevice) -> u64 {
    device.block_count() / u64::from(SECTORS_PER_TRACK)
}

impl<D: BlockDevice> DosVolume<D> {
    /// `None` unless the device has a table of contents.
    pub fn open(device: D) -> Result<Option<Self>> {
        if !(FLOPPY_TRACKS.into()..=MAX_TRACKS.into()).contains(&track_count(&device)) {
            return Ok(None);
        }
        let vtoc = device.read_block(vtoc::ADDRESS.number() as u64)?;
        let is_dos = vtoc[vtoc::PAIRS_PER_LIST] == list::PAIR_COUNT
            && vtoc[vtoc::SECTORS_PER_TRACK] == SECTORS_PER_TRACK;
        Ok(is_dos.then_some(Self { device, vtoc }))
    }

    fn sector(&self, address: Address) -> Result<Vec<u8>> {
        let Address { track, sector } = address;
        if sector >= SECTORS_PER_TRACK || u64::from(track) >= track_count(&self.device) {
            return Err(Error::damaged(format!(
                "it has no track {track}, sector {sector}"
            )));
        }
        self.device.read_block(address.number() as u64)
    }

    /// The next sector of a chain. `seen` has those so far, to catch loops.
    fn linked_sector(&self, address: Address, seen: &mut HashSet<Address>) -> Result<Vec<u8>> {
        if !seen.insert(address) {
            return Err(Error::damaged(format!(
                "its links loop on track {}",
                address.track
            )));
        }
        self.sector(address)
    }

    /// A file's sectors up to its last, holes included.
    fn data_sectors(&self, first_list: Address) -> Result<Vec<Address>> {
        let mut sectors = Vec::new();
        let mut seen = HashSet::new();
        let mut next = first_list;
        while !next.is_null() {
            let list = self.linked_sector(next, &mut seen)?;
            for pair in list[list::PAIRS..].chunks_exact(2) {
                sectors.push(Address::read(pair, 0));
            }
            if sectors.len() > MAX_FILE_SECTORS {
                return Err(Error::damaged("the file has no end"));
            }
            next = Address::read(&list, LINK);
        }
        while sectors.last().is_some_and(|last| last.is_null()) {
            sectors.pop();
        }
        Ok(sectors)
    }

    fn extent(&self, file_type: FileType, first_list: Address) -> Result<Extent> {
        let sectors = self.data_sectors(first_list)?;
        let (Some(&first), Some(&last)) = (sectors.first(), sectors.last()) else {
            return Ok(Extent::default());
        };
        let capacity = sectors.len() * SECTOR_SIZE;
        let mut load_address = None;
        let range = match file_type {
            // A program starts with its length.
            FileType::IntegerBasic | FileType::Applesoft => {
                2..2 + usize::from(word(&self.sector(first)?, 0))
            }
            // A binary starts with its address and its length.
            FileType::Binary => {
                let header = self.sector(first)?;
                load_address = Some(word(&header, 0));
                4..4 + usize::from(word(&header, 2))
            }
            // Zeros also lie between the records of a random-access text, so only the last ones go.
            FileType::Text => {
                let tail = self.sector(last)?;
                0..capacity - tail.iter().rev().take_while(|&&byte| byte == 0).count()
            }
            FileType::Other(_) => 0..capacity,
        };
        if range.end > capacity {
            return Err(Error::damaged("the file is shorter than its header says"));
        }
        Ok(Extent {
            range,
            load_address,
        })
    }

    fn parse_entry(&self, bytes: &[u8], folder: &mut ImageFolder) -> CatalogEntry {
        let name: String = bytes[catalog::NAME]
            .iter()
            .map(|byte| char::from(byte & 0x7f))
            .collect();
        let file_type = FileType::parse(bytes[catalog::FILE_TYPE]);
        let first_list = Address::read(bytes, catalog::FIRST_LIST);
        CatalogEntry {
            path: folder.path_of(name.trim_end_matches(' ')),
            file_type,
            is_locked: bytes[catalog::FILE_TYPE] & catalog::LOCKED != 0,
            first_list,
            extent: self.extent(file_type, first_list),
        }
    }
}

impl<D: BlockDevice> FileSystem for DosVolume<D> {
    type Entry = CatalogEntry;

    fn info(&self) -> Result<VolumeInfo> {
        let tracks = self.vtoc[vtoc::BITMAP..]
            .chunks(4)
            .take(self.vtoc[vtoc::TRACK_COUNT].into());
        let free_sectors: u32 = tracks.map(|track| word(track, 0).count_ones()).sum();
        let free = u64::from(free_sectors) * SECTOR_SIZE as u64;
        Ok(VolumeInfo::default()
            .free(Some(free))
            .with("volume", self.vtoc[vtoc::VOLUME_NUMBER]))
    }

    fn entries(&self, _towards: Option<&str>) -> Result<Vec<CatalogEntry>> {
        let mut entries = Vec::new();
        let mut folder = ImageFolder::default();
        let mut seen = HashSet::new();
        let mut next = Address::read(&self.vtoc, LINK);
        while !next.is_null() {
            let sector = self.linked_sector(next, &mut seen)?;
            for bytes in sector[catalog::ENTRIES..].chunks_exact(catalog::ENTRY_SIZE) {
                match bytes[catalog::FIRST_LIST] {
                    // DOS stops here too.
                    catalog::NEVER_USED => return Ok(entries),
                    catalog::DELETED => {}
                    _ => entries.push(self.parse_entry(bytes, &mut folder)),
                }
            }
            next = Address::read(&sector, LINK);
        }
        Ok(entries)
    }

    fn describe(entry: &CatalogEntry) -> ImageEntry {
        let path = entry.path.clone();
        let described = match &entry.extent {
            Ok(extent) => {
                let address = extent.load_address.map(|address| format!("${address:04X}"));
                ImageEntry::file(path, extent.range.len() as u64).with("address", address)
            }
            Err(_) => ImageEntry::damaged(path),
        };
        described
            .with("type", entry.file_type.letters())
            .with("locked", entry.is_locked)
    }

    fn read_file(&self, entry: &CatalogEntry, out: &File) -> Result<()> {
        let range = entry.extent.clone()?.range;
        let mut bytes = vec![0; range.end.next_multiple_of(SECTOR_SIZE)];
        for (address, piece) in self
            .data_sectors(entry.first_list)?
            .into_iter()
            .zip(bytes.chunks_mut(SECTOR_SIZE))
        {
            if !address.is_null() {
                piece.copy_from_slice(&self.sector(address)?);
            }
        }
        out.write_at(0, &bytes[range])
    }
}
