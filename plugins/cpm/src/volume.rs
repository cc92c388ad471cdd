use crate::{DirectoryEntry, File, Format};
use retrohost_plugin_api::{Error, ImageEntry, ImageFolder, Result, Value, json};

/// Where a machine's image has its blocks.
pub trait Blocks {
    /// Fills `buffer`, which is whole records, from the start of a block.
    fn read(&self, block: u16, buffer: &mut [u8]) -> Result<()>;
}

/// The files of an image, for an [`ImageFormat`](retrohost_plugin_api::ImageFormat).
pub struct Volume<B> {
    blocks: B,
    format: Format,
    files: Vec<(ImageEntry, File)>,
}

impl<B: Blocks> Volume<B> {
    /// Fails unless the whole directory is CP/M's.
    pub fn open(format: Format, blocks: B) -> Result<Self> {
        let mut bytes = vec![0; format.slots * DirectoryEntry::SIZE];
        (0..)
            .zip(bytes.chunks_mut(format.block_size))
            .try_for_each(|(block, piece)| blocks.read(block, piece))?;
        let directory: Vec<_> = bytes
            .as_chunks()
            .0
            .iter()
            .copied()
            .map(DirectoryEntry)
            .collect();
        if let Some(slot) = directory.iter().position(|entry| !format.is_sound(entry)) {
            return Err(Error::other(format!(
                "entry {slot} of its directory makes no sense"
            )));
        }
        let mut top = ImageFolder::default();
        let files = format.files(&directory).into_iter().map(|(name, file)| {
            // As in a folder that serves as a disk.
            let area = if name.user == 0 {
                String::new()
            } else {
                format!("{:02}..", name.user)
            };
            let entry = ImageEntry::file(top.path_of(&format!("{area}{name}")), file.size as u64);
            (
                entry
                    .with("user", name.user)
                    .with("locked", file.is_read_only),
                file,
            )
        });
        Ok(Self {
            blocks,
            format,
            files: files.collect(),
        })
    }

    /// Whether it has no files.
    pub fn is_empty(&self) -> bool {
        self.files.is_empty()
    }

    /// For `recognise`.
    pub fn facts(&self) -> Value {
        let used: usize = self.files.iter().map(|(_, file)| file.blocks.len()).sum();
        json!({ "free": self.format.data_blocks().len().saturating_sub(used) * self.format.block_size })
    }

    /// For `list`.
    pub fn list(self) -> Vec<ImageEntry> {
        self.files.into_iter().map(|(entry, _)| entry).collect()
    }

    /// The contents of a listed file.
    pub fn read(&self, path: &str) -> Result<Vec<u8>> {
        let (_, file) = self
            .files
            .iter()
            .find(|(entry, _)| entry.path == path)
            .ok_or_else(|| Error::not_in_image(path))?;
        self.format
            .read(file, |block, piece| self.blocks.read(block, piece))
    }
}
