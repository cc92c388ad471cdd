//! Receives a disk from the Apple, for every generation. The file appears only when it is complete.
//!
//! Data comes in through [`Upload::append`], which takes the pages that are due, or through
//! [`Upload::accept`], which first sorts out repeated and misnumbered packets.

mod contents;
mod naming;
mod raw;
mod retransmission;
mod revolution;

pub use contents::Contents;
pub use naming::Naming;
pub use revolution::RAW_TRACK;

use crate::browser::Browser;
use crate::wire::{self, Name};
use retrohost_containers::apple::PAGE;
use retrohost_plugin_api::{Error, Host, Result, Staged, Transfer, json};
use std::path::PathBuf;

/// The bytes that answer a packet.
#[derive(Clone, Copy)]
pub struct Answer {
    /// ACK or NAK; CAN stops DOS ADT.
    pub code: u8,
    /// After the last packet of a raw track, one of [`wire::verdict`].
    pub verdict: Option<u8>,
}

impl Answer {
    pub const ACK: Self = Self::ack_with(None);
    pub const NAK: Self = Self {
        code: wire::NAK,
        verdict: None,
    };

    pub const fn ack_with(verdict: Option<u8>) -> Self {
        Self {
            code: wire::ACK,
            verdict,
        }
    }

    pub fn is_ack(self) -> bool {
        self.code == wire::ACK
    }
}

enum Stage {
    Receiving(Staged, Transfer),
    Saved,
    /// The Apple repeats its packet until its user gives up, since there is no way to tell it why.
    Failed,
}

pub struct Upload {
    pub contents: Contents,
    pub path: PathBuf,
    pub naming: Naming,
    stage: Stage,
    /// If so, the last packet does not save the file.
    is_saving_postponed: bool,
    /// How many pages of the file have been written.
    stored_pages: usize,
    history: retransmission::History,
    raw: raw::RawTracks,
}

impl Upload {
    /// A refusal is logged here; the caller only tells the Apple.
    pub fn begin(
        host: &Host,
        browser: &Browser,
        name: &Name,
        contents: Contents,
        naming: Naming,
    ) -> Result<Self> {
        let upload = Self::create(host, browser, name, contents, naming);
        if let Err(error) = &upload {
            tracing::warn!("an upload was refused: {error}");
        }
        upload
    }

    fn create(
        host: &Host,
        browser: &Browser,
        name: &Name,
        contents: Contents,
        naming: Naming,
    ) -> Result<Self> {
        let Name::Typed(typed) = name else {
            return Err(Error::invalid(
                "a name picked from the listing cannot be written; type it",
            ));
        };
        if contents.pages() == 0 || typed.contains(char::is_control) {
            return Err(Error::invalid(
                "it has no blocks, or a control character in its name",
            ));
        }
        let path = naming::choose_path(&host.root, browser, typed, contents, naming)?;
        let file = host.root.stage(&path)?;
        let size = (contents.pages() * PAGE) as u64;
        let transfer = host.events.transfer(&path, Some(size));
        Ok(Self {
            contents,
            path,
            naming,
            stage: Stage::Receiving(file, transfer),
            is_saving_postponed: false,
            stored_pages: 0,
            history: retransmission::History::default(),
            raw: raw::RawTracks::default(),
        })
    }

    /// The page that is due. Raw uploads count from the start of the track, others of the disk.
    pub fn expected_page(&self) -> usize {
        if self.contents.is_raw() {
            self.raw.received.len() / PAGE
        } else {
            self.stored_pages
        }
    }

    /// Where the count of [`expected_page`](Self::expected_page) ends.
    fn page_limit(&self) -> usize {
        if self.contents.is_raw() {
            RAW_TRACK / PAGE
        } else {
            self.contents.pages()
        }
    }

    pub fn is_saved(&self) -> bool {
        matches!(self.stage, Stage::Saved)
    }

    /// Whether every page has arrived.
    pub fn is_complete(&self) -> bool {
        self.stored_pages == self.contents.pages()
    }

    /// Leaves it to the caller to [`save`](Self::save) the file, once it is complete.
    pub fn postpone_saving(&mut self) {
        self.is_saving_postponed = true;
    }

    /// Takes the pages that are due, and returns the verdict if they end a raw track. The last
    /// pages save the file.
    pub fn append(&mut self, data: &[u8]) -> Result<Option<u8>> {
        if self.expected_page() + data.len() / PAGE > self.page_limit() {
            return Err(Error::invalid("the Apple sent more than it had announced"));
        }
        if self.contents.is_raw() {
            return self.append_raw(data);
        }
        self.store(data)?;
        Ok(None)
    }

    /// Writes the next pages of the file.
    fn store(&mut self, data: &[u8]) -> Result<()> {
        let Stage::Receiving(file, transfer) = &mut self.stage else {
            return Ok(());
        };
        if self.contents.is_reordered() {
            for (page, bytes) in (self.stored_pages..).zip(data.chunks(PAGE)) {
                file.write_at(self.contents.file_offset(page), bytes)?;
            }
        } else {
            file.write_at(self.contents.file_offset(self.stored_pages), data)?;
        }
        self.stored_pages += data.len() / PAGE;
        transfer.progress((self.stored_pages * PAGE) as u64);
        if self.is_complete() && !self.is_saving_postponed {
            self.save()?;
        }
        Ok(())
    }

    /// Puts the file in its place. The upload counts as failed unless that succeeds.
    pub fn save(&mut self) -> Result<()> {
        let stage = std::mem::replace(&mut self.stage, Stage::Failed);
        let Stage::Receiving(file, transfer) = stage else {
            return Ok(());
        };
        let committed = match self.naming {
            Naming::Replace => file.commit(),
            Naming::Refuse | Naming::Batch => file.commit_new(),
        };
        if let Err(error) = committed {
            transfer.failed(&error);
            return Err(error);
        }
        // Most half tracks hold nothing, so only whole ones are worth a warning.
        if !self.raw.unreadable.is_empty() && self.contents == Contents::Nibbles {
            transfer.suspect(format!(
                "tracks {:?} never read the same way twice",
                self.raw.unreadable
            ));
        }
        transfer.received();
        self.stage = Stage::Saved;
        Ok(())
    }

    /// Drops what has arrived, unless the file is already saved. The old file stays as it was.
    pub fn abandon(&mut self, reason: &str) {
        self.fail(&format!("{reason}; nothing was saved"));
    }

    /// As [`abandon`](Self::abandon), but the caller supplies the whole message.
    pub fn fail(&mut self, message: &str) {
        if self.is_saved() {
            return;
        }
        if let Stage::Receiving(_, transfer) = std::mem::replace(&mut self.stage, Stage::Failed) {
            transfer.failed(message);
        }
    }

    /// Ends the upload at the Apple's last byte, which is its error flag.
    pub fn finish(mut self, host: &Host, had_errors: bool) -> Result<()> {
        if !self.is_saved() {
            self.abandon("the Apple ended the upload before it was complete");
            return Ok(());
        }
        if had_errors {
            let reason = "the Apple could not read some sectors, which are saved as zeros, or timed out waiting \
                          for an answer, after which up to 40 blocks may be shifted; send the disk again";
            host.events
                .emit_about("transfer.suspect", &self.path, json!({ "reason": reason }))?;
        }
        Ok(())
    }
}
