//! The operations that move data in blocks: reading and writing files, and downloading listings.
//! Paths are in the server's own form.

use super::Amiga;
use super::operation::unexpected_reply;
use crate::wire::entry::{self, Dialect, RemoteEntry};
use crate::wire::frame::{MAX_PAYLOAD_SIZE, kind};
use crate::wire::payload::{self, BLOCK_OFFSET_SIZE, Start};
use crate::wire::{read_u32, text_fields};
use retrohost_amigados::attributes::Attributes;
use retrohost_plugin_api::{Error, ErrorKind, Result};

/// About 70,000 entries.
const MAX_LISTING_SIZE: usize = 4 << 20;
/// FTS4 silently truncates a listing at 16384 bytes. One that is longer than this has no room for
/// another entry, and so may have been truncated.
pub const FTS4_MAX_COMPLETE_LISTING: usize = 16_243;
/// FTS4 adds the result of a failed read, which is -1, to the size of the block's offset.
const FTS4_READ_ERROR_BLOCK_SIZE: usize = BLOCK_OFFSET_SIZE - 1;
/// Leaves room for some data after a block's offset.
const MIN_PACKET_SIZE: usize = 8;

/// What to do if the Amiga says that the target of an upload exists.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum IfExists {
    Fail,
    Overwrite,
}

/// A listing as the server sent it.
pub(super) struct RawListing {
    pub entries: Vec<RemoteEntry>,
    pub may_be_truncated: bool,
}

impl Amiga<'_> {
    /// Downloads a file, and passes each block to `sink`.
    pub fn read(&mut self, path: &str, sink: &mut dyn FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let request = text_fields(&[path])?;
        self.operation(|amiga| {
            let outcome = amiga.download(kind::READ, &request, sink);
            amiga.release_open_file(path)?;
            outcome
        })
    }

    /// The size of a readable file. Unlike a listing, this costs the same in any directory.
    pub fn size_of(&mut self, path: &str) -> Result<u32> {
        let request = text_fields(&[path])?;
        let mut start = None;
        let outcome = self.operation(|amiga| {
            let reply = amiga.exchange(kind::READ, &request, kind::START)?;
            amiga.is_mid_operation = true;
            start = Start::parse(&reply);
            amiga.release_open_file(path)
        });
        // A server may report the abandoned read as a failure, but the size is still right.
        if let Some(start) = start
            && !self.channel.is_broken()
        {
            return Ok(start.total_size);
        }
        outcome?;
        Err(unexpected_reply())
    }

    pub(super) fn request_listing(&mut self, path: &str) -> Result<RawListing> {
        self.operation(|amiga| amiga.download_listing(path))
    }

    /// Updates the list of volumes. The reply also shows the dialect.
    pub fn list_volumes(&mut self) -> Result<()> {
        self.operation(|amiga| {
            amiga.volumes = amiga.download_listing("")?.entries;
            // A client that was killed during a download has left its file open.
            let volume = amiga.volumes.first().map_or("RAM:", |volume| &volume.name);
            amiga.release_open_file(&format!("{volume}retrohost.none"))
        })
    }

    /// Uploads `size` bytes. `source` fills each block, given its offset in the file. An error of
    /// kind `Exists` means that nothing was created.
    pub fn write(
        &mut self,
        path: &str,
        size: u32,
        attributes: &Attributes,
        if_exists: IfExists,
        source: &mut dyn FnMut(u32, &mut [u8]) -> Result<()>,
    ) -> Result<()> {
        let request = entry::write_request(path, Some(size), attributes)?;
        let mut is_name_taken = false;
        let outcome = self.operation(|amiga| {
            let reply = amiga.send_and_receive(kind::WRITE, &request)?;
            let exists = reply.kind == kind::EXISTS;
            if exists && if_exists == IfExists::Overwrite {
                amiga.channel.send(kind::NEXT, &[])?;
            } else {
                is_name_taken = exists;
                amiga.check_reply(reply, kind::NEXT)?;
            }
            amiga.upload(size, source)
        });
        match outcome {
            Err(error) if is_name_taken => Err(Error::new(ErrorKind::Exists, error.to_string())),
            other => other,
        }
    }

    fn upload(
        &mut self,
        size: u32,
        source: &mut dyn FnMut(u32, &mut [u8]) -> Result<()>,
    ) -> Result<()> {
        self.is_mid_operation = true;
        let start = payload::start(size, self.packet_size as u32);
        self.exchange(kind::START, &start, kind::NEXT)?;

        let mut buffer = [0; MAX_PAYLOAD_SIZE];
        let max_data_size = self.packet_size - BLOCK_OFFSET_SIZE;
        for offset in (0..size).step_by(max_data_size) {
            let data_size = max_data_size.min((size - offset) as usize);
            let block = &mut buffer[..BLOCK_OFFSET_SIZE + data_size];
            block[..BLOCK_OFFSET_SIZE].copy_from_slice(&offset.to_be_bytes());
            self.check_cancel()?;
            source(offset, &mut block[BLOCK_OFFSET_SIZE..])?;
            self.exchange(kind::BLOCK, block, kind::NEXT)?;
        }
        self.is_mid_operation = false;
        self.channel.send(kind::END, &[])
    }

    fn download(
        &mut self,
        kind: u16,
        request: &[u8],
        sink: &mut dyn FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let reply = self.exchange(kind, request, kind::START)?;
        self.is_mid_operation = true;
        let start = Start::parse(&reply).ok_or_else(unexpected_reply)?;
        if let Some(packet_size) = start.packet_size {
            self.dialect = Dialect::Cloanto;
            self.packet_size = (packet_size as usize).clamp(MIN_PACKET_SIZE, MAX_PAYLOAD_SIZE);
        } else {
            self.dialect = Dialect::Fts4;
            self.packet_size = MAX_PAYLOAD_SIZE;
        }

        let mut received = 0;
        while received < start.total_size {
            self.check_cancel()?;
            let block = self.exchange(kind::NEXT, &[], kind::BLOCK)?;
            if self.dialect == Dialect::Fts4 && block.len() == FTS4_READ_ERROR_BLOCK_SIZE {
                return Err(Error::other(format!(
                    "the Amiga cannot read it from byte {received} on; its disk may be damaged, \
                     so try a repair tool there, such as DiskSalv"
                )));
            }
            if read_u32(&block, 0) != Some(received) {
                return Err(unexpected_reply());
            }
            let data = &block[BLOCK_OFFSET_SIZE..];
            if data.is_empty() || data.len() > (start.total_size - received) as usize {
                return Err(unexpected_reply());
            }
            sink(data)?;
            received += data.len() as u32;
        }
        // After an empty file, FTS4 would never answer.
        if start.total_size > 0 || self.dialect == Dialect::Cloanto {
            self.exchange(kind::NEXT, &[], kind::END)?;
        }
        self.is_mid_operation = false;
        Ok(())
    }

    fn download_listing(&mut self, path: &str) -> Result<RawListing> {
        let mut bytes = Vec::new();
        self.download(kind::LIST, &payload::list(path)?, &mut |data| {
            bytes.extend(data);
            if bytes.len() > MAX_LISTING_SIZE {
                return Err(Error::other("its listing is over 4 MiB; split it"));
            }
            Ok(())
        })?;
        let Some(entries) = entry::parse_listing(&bytes, self.dialect) else {
            return Err(Error::other("its listing is corrupt; check the disk"));
        };
        Ok(RawListing {
            entries,
            may_be_truncated: self.dialect == Dialect::Fts4
                && bytes.len() > FTS4_MAX_COMPLETE_LISTING,
        })
    }

    /// At CLOSE, FTS4 stamps the file that it has open with the date and flags of the last upload.
    /// A READ that fails makes it close the file first. So this reads a name below
    /// `not_a_directory`, where nothing can exist.
    fn release_open_file(&mut self, not_a_directory: &str) -> Result<()> {
        if self.dialect == Dialect::Fts4 && !self.channel.is_broken() {
            let impossible_path = format!("{not_a_directory}/x");
            self.send_and_receive(kind::READ, &text_fields(&[&impossible_path])?)?;
        }
        Ok(())
    }
}
