//! A CP/M file system on a device whose blocks are records.

use crate::{CpmFile, DirectoryEntry, DiskParameters, Name, RECORD};
use retrohost_disk::{BlockDevice, FileSystem};
use retrohost_plugin_api::{Error, File, ImageEntry, ImageFolder, Result, VolumeInfo};
use std::collections::BTreeMap;

/// What a machine's BIOS knows about a disk, and the disk itself does not say.
#[derive(Clone, Copy)]
pub struct Layout {
    pub parameters: DiskParameters,
    /// The record of the device at which block 0 starts.
    pub first_record: u64,
    /// Blocks that the BIOS keeps for the directory, beyond those that it fills.
    pub spare_directory_blocks: usize,
    /// The kind of disk, on a machine that has several.
    pub disk_name: Option<&'static str>,
}

pub struct CpmVolume<D> {
    device: D,
    layout: Layout,
    files: BTreeMap<Name, CpmFile>,
}

pub struct ListedFile {
    path: String,
    user: u8,
    file: CpmFile,
}

impl<D: BlockDevice> CpmVolume<D> {
    /// Fails unless CP/M could have written the whole directory.
    pub fn open(device: D, layout: Layout) -> Result<Self> {
        let parameters = layout.parameters;
        let mut bytes = vec![0; parameters.slots * DirectoryEntry::SIZE];
        device.read(layout.first_record, &mut bytes)?;
        let directory: Vec<_> = bytes
            .as_chunks()
            .0
            .iter()
            .copied()
            .map(DirectoryEntry)
            .collect();
        if let Some(slot) = directory
            .iter()
            .position(|entry| !parameters.is_valid(entry))
        {
            return Err(Error::other(format!(
                "entry {slot} of its directory is invalid"
            )));
        }
        let files = parameters.files(&directory);
        Ok(Self {
            device,
            layout,
            files,
        })
    }

    pub fn is_empty(&self) -> bool {
        self.files.is_empty()
    }

    fn read_block(&self, block: u16, buffer: &mut [u8]) -> Result<()> {
        let records_per_block = (self.layout.parameters.block_size / RECORD) as u64;
        self.device.read(
            self.layout.first_record + u64::from(block) * records_per_block,
            buffer,
        )
    }
}

impl<D: BlockDevice> FileSystem for CpmVolume<D> {
    type Entry = ListedFile;

    fn info(&self) -> Result<VolumeInfo> {
        let parameters = self.layout.parameters;
        let used: usize = self.files.values().map(|file| file.blocks.len()).sum();
        let free_blocks = parameters
            .data_blocks()
            .len()
            .saturating_sub(used + self.layout.spare_directory_blocks);
        let free = (free_blocks * parameters.block_size) as u64;
        Ok(VolumeInfo::default()
            .free(Some(free))
            .with("disk", self.layout.disk_name))
    }

    fn entries(&self, _towards: Option<&str>) -> Result<Vec<ListedFile>> {
        let mut folder = ImageFolder::default();
        let mut entries = Vec::new();
        for (name, file) in &self.files {
            // The same names as in a folder that serves as a disk.
            let full_name = match name.user {
                0 => name.to_string(),
                user => format!("{user:02}..{name}"),
            };
            entries.push(ListedFile {
                path: folder.path_of(&full_name),
                user: name.user,
                file: file.clone(),
            });
        }
        Ok(entries)
    }

    fn describe(entry: &ListedFile) -> ImageEntry {
        ImageEntry::file(entry.path.clone(), entry.file.size as u64)
            .with("user", entry.user)
            .with("locked", entry.file.is_read_only)
    }

    fn read_file(&self, entry: &ListedFile, out: &File) -> Result<()> {
        let bytes = self
            .layout
            .parameters
            .read(&entry.file, |block, piece| self.read_block(block, piece))?;
        out.write_at(0, &bytes)
    }
}
