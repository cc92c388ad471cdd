//! A disk as numbered blocks of one size.

use retrohost_plugin_api::{File, Result};

/// A disk as numbered blocks of one size, however its file stores them.
pub trait BlockDevice {
    /// The bytes in a block.
    fn block_size(&self) -> usize;

    /// How many blocks there are. A file system checks the numbers that it reads from a disk
    /// against this, since only it can say what is damaged.
    fn block_count(&self) -> u64;

    /// Fills `buffer`, which is a whole number of blocks, from block `first` on.
    fn read(&self, first: u64, buffer: &mut [u8]) -> Result<()>;

    /// The contents of one block.
    fn read_block(&self, number: u64) -> Result<Vec<u8>> {
        let mut block = vec![0; self.block_size()];
        self.read(number, &mut block)?;
        Ok(block)
    }
}

impl<D: BlockDevice> BlockDevice for std::rc::Rc<D> {
    fn block_size(&self) -> usize {
        D::block_size(self)
    }

    fn block_count(&self) -> u64 {
        D::block_count(self)
    }

    fn read(&self, first: u64, buffer: &mut [u8]) -> Result<()> {
        D::read(self, first, buffer)
    }
}

/// The plainest container: the blocks lie in the file in order, with nothing else.
pub struct RawDevice {
    file: File,
    block_size: usize,
    block_count: u64,
}

impl RawDevice {
    /// A last block that is incomplete is not counted.
    pub fn new(file: File, block_size: usize) -> Result<Self> {
        let block_count = file.size()? / block_size as u64;
        Ok(Self {
            file,
            block_size,
            block_count,
        })
    }
}

impl BlockDevice for RawDevice {
    fn block_size(&self) -> usize {
        self.block_size
    }

    fn block_count(&self) -> u64 {
        self.block_count
    }

    fn read(&self, first: u64, buffer: &mut [u8]) -> Result<()> {
        let offset = first.saturating_mul(self.block_size as u64);
        self.file.read_exact_at(offset, buffer)
    }
}
