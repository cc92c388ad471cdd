//! A disk on its way from the Apple, in any generation. The file appears only when it is whole.

use crate::library::Library;
use crate::turn::{RAW_TRACK, Turn};
use crate::wire::packing::CRC;
use crate::wire::{ACK, CAN, ENQ, NAK, Name, PAGE};
use retrohost_containers::apple::{FLOPPY, NIBBLE_TRACK, Order};
use retrohost_plugin_api::{Error, ErrorKind, Host, Result, Staged, Transfer, json};
use std::path::PathBuf;

const TRACK_PAGES: usize = RAW_TRACK / PAGE;

/// What the Apple is going to send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Contents {
    Blocks(u16),
    /// The 560 sectors of DOS ADT: track by track, and in each from 15 down to 0.
    Sectors,
    Nibbles,
    HalfTracks,
}

/// What to do about a name that is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Naming {
    Replace,
    Refuse,
    /// The name is a prefix, for the first free number.
    Number,
}

impl Contents {
    /// The extensions that a name may have. The first is added to any other.
    fn extensions(self) -> &'static [&'static str] {
        match self {
            Self::Blocks(FLOPPY) | Self::Sectors => &[".dsk", ".do"],
            Self::Blocks(_) => &[".po", ".hdv"],
            Self::Nibbles => &[".nib"],
            Self::HalfTracks => &[".v2d"],
        }
    }

    /// How many pages of the file there are.
    fn pages(self) -> usize {
        match self {
            Self::Blocks(blocks) => usize::from(blocks) * 2,
            Self::Sectors => usize::from(FLOPPY) * 2,
            Self::Nibbles => 35 * NIBBLE_TRACK / PAGE,
            Self::HalfTracks => 70 * NIBBLE_TRACK / PAGE,
        }
    }

    pub fn is_raw(self) -> bool {
        matches!(self, Self::Nibbles | Self::HalfTracks)
    }

    /// Where the nth page to arrive lies in the file.
    fn place(self, n: usize) -> usize {
        match self {
            Self::Blocks(FLOPPY) => Order::Dos.place(n),
            Self::Sectors => n ^ 15,
            _ => n,
        }
    }
}

/// The bytes that answer a packet: ACK or NAK, and after a raw track's last also the verdict on it.
pub type Answer = (u8, Option<u8>);

enum Stage {
    Receiving(Staged, Transfer),
    Saved,
    /// The Apple repeats its packet until its user gives up; nothing can tell it why.
    Failed,
}

pub struct Upload {
    pub contents: Contents,
    pub path: PathBuf,
    pub naming: Naming,
    stage: Stage,
    /// The last packet does not save the file.
    is_saving_postponed: bool,
    /// Pages of the file that have been written.
    stored: usize,
    /// The first page and the CRC of the latest packet that was taken.
    latest: (usize, u16),
    /// A packet that bore a number already taken, but other data.
    misnumbered: Vec<u8>,
    /// The raw track that is arriving, a doubtful earlier reading of it, and the verdict on the last.
    raw: Vec<u8>,
    doubtful: Option<Turn>,
    verdict: Option<u8>,
    unreadable: Vec<usize>,
}

fn choose_path(
    host: &Host,
    library: &Library,
    typed: &str,
    contents: Contents,
    naming: Naming,
) -> Result<PathBuf> {
    let extensions = contents.extensions();
    if naming == Naming::Number {
        let paths = (1..=9999).map(|number| {
            library.locate(&host.root, &format!("{typed}{number:04}{}", extensions[0]))
        });
        // Namesakes that differ only in case make a number as taken as one file does.
        let mut free = paths.filter(|path| {
            path.as_ref().map_or_else(
                |error| !error.is(ErrorKind::NotFound),
                |path| !host.root.exists(path),
            )
        });
        return free.next().unwrap_or_else(|| {
            Err(Error::other(
                "all 9999 numbers are taken; use another prefix",
            ))
        });
    } else if typed.is_empty() || typed.ends_with('/') {
        return Err(Error::invalid("it has no name"));
    }
    let has_extension = extensions
        .iter()
        .any(|extension| typed.to_ascii_lowercase().ends_with(extension));
    let path = library.locate(
        &host.root,
        &format!("{typed}{}", if has_extension { "" } else { extensions[0] }),
    )?;
    if naming == Naming::Refuse && host.root.exists(&path) {
        return Err(Error::new(
            ErrorKind::Exists,
            format!("{} exists already", path.display()),
        ));
    }
    Ok(path)
}

impl Upload {
    /// A refusal is logged here; the caller only tells the Apple.
    pub fn begin(
        host: &Host,
        library: &Library,
        name: &Name,
        contents: Contents,
        naming: Naming,
    ) -> Result<Self> {
        let begin = || {
            let Name::Typed(typed) = name else {
                return Err(Error::invalid("a picked name cannot be written; type it"));
            };
            if contents.pages() == 0 || typed.contains(char::is_control) {
                return Err(Error::invalid(
                    "it has no blocks, or a control character in its name",
                ));
            }
            let path = choose_path(host, library, typed, contents, naming)?;
            let file = host.root.stage(&path)?;
            let stage = Stage::Receiving(
                file,
                host.events
                    .transfer(&path, Some((contents.pages() * PAGE) as u64)),
            );
            let (latest, misnumbered, raw, unreadable) = Default::default();
            Ok(Self {
                contents,
                path,
                naming,
                stage,
                is_saving_postponed: false,
                stored: 0,
                latest,
                misnumbered,
                raw,
                doubtful: None,
                verdict: None,
                unreadable,
            })
        };
        begin().inspect_err(|error| tracing::warn!("an upload was refused: {error}"))
    }

    /// The page that is due: of the disk or, for raw tracks, of the track.
    pub fn expected(&self) -> usize {
        if self.contents.is_raw() {
            self.raw.len() / PAGE
        } else {
            self.stored
        }
    }

    pub fn is_saved(&self) -> bool {
        matches!(self.stage, Stage::Saved)
    }

    /// Whether every page has come.
    pub fn is_complete(&self) -> bool {
        self.stored == self.contents.pages()
    }

    /// Leaves it to the caller to [`save`](Self::save) the file, once it is complete.
    pub fn postpone_saving(&mut self) {
        self.is_saving_postponed = true;
    }

    /// Takes the pages that are due, and gives the verdict if they end a raw track. The file is saved
    /// with its last pages.
    pub fn append(&mut self, data: &[u8]) -> Result<Option<u8>> {
        if self.expected() + data.len() / PAGE > self.page_limit() {
            return Err(Error::invalid("the Apple sent more than it had announced"));
        }
        if self.contents.is_raw() {
            self.take_raw(data)
        } else {
            self.store(data).map(|()| None)
        }
    }

    fn page_limit(&self) -> usize {
        if self.contents.is_raw() {
            TRACK_PAGES
        } else {
            self.contents.pages()
        }
    }

    /// Takes sound pages from `first` on, from a client that repeats a packet until it is acknowledged.
    pub fn accept(&mut self, first: usize, data: &[u8]) -> Answer {
        self.catch_up(first);
        let (end, expected, mark) = (
            first + data.len() / PAGE,
            self.expected(),
            (first, CRC.checksum(data)),
        );
        let limit = self.page_limit();
        let outcome = match self.stage {
            Stage::Failed => return (NAK, None),
            // Our answer was lost, or else the number was hit, which no check covers.
            _ if end <= expected => {
                let is_known = self.contents.is_raw() || self.has_stored(first, data);
                if !is_known {
                    self.misnumbered = data.into();
                }
                // The last packet is never confirmed before the file is saved, and blank blocks look alike.
                let may_be_last = !self.contents.is_raw() && expected + data.len() / PAGE == limit;
                return (
                    if may_be_last && (!is_known || end < expected) {
                        NAK
                    } else {
                        ACK
                    },
                    None,
                );
            }
            _ if end == limit
                && expected == 0
                && self.verdict.is_some()
                && (first > 0
                    || self.is_saved()
                    || (mark == self.latest && self.doubtful.is_none())) =>
            {
                return (ACK, self.verdict);
            }
            Stage::Receiving(..) if first == expected && end <= limit => self.append(data),
            _ => return (NAK, None),
        };
        (self.latest, self.misnumbered) = (mark, Vec::new());
        outcome.map_or_else(
            |error| {
                self.abandon(&error.to_string());
                (NAK, None)
            },
            |verdict| (ACK, verdict),
        )
    }

    fn has_stored(&self, first: usize, data: &[u8]) -> bool {
        let Stage::Receiving(file, _) = &self.stage else {
            return true;
        };
        let mut stored = [0; PAGE];
        (first..).zip(data.chunks(PAGE)).all(|(n, page)| {
            file.read_exact_at((self.contents.place(n) * PAGE) as u64, &mut stored)
                .is_ok()
                && stored == page
        })
    }

    /// Stores a misnumbered packet, now that the Apple has shown by going on to `next` where it belongs.
    fn catch_up(&mut self, next: usize) {
        if !self.misnumbered.is_empty() && next == self.stored + self.misnumbered.len() / PAGE {
            let data = std::mem::take(&mut self.misnumbered);
            self.accept(self.stored, &data);
        }
    }

    /// Gives the verdict once the track is complete.
    fn take_raw(&mut self, data: &[u8]) -> Result<Option<u8>> {
        self.raw.extend(data);
        if self.raw.len() < RAW_TRACK {
            return Ok(None);
        }
        let turn = Turn::find(&std::mem::take(&mut self.raw));
        self.verdict = Some(match self.doubtful.take() {
            None if !turn.is_trustworthy() => {
                self.doubtful = Some(turn);
                ENQ
            }
            earlier => {
                let best = earlier
                    .filter(|earlier| earlier.agreement > turn.agreement)
                    .unwrap_or(turn);
                self.unreadable
                    .extend((!best.is_trustworthy()).then_some(self.stored * PAGE / NIBBLE_TRACK));
                self.store(&best.bytes)?;
                if best.is_trustworthy() { ACK } else { CAN }
            }
        });
        Ok(self.verdict)
    }

    fn store(&mut self, data: &[u8]) -> Result<()> {
        let Stage::Receiving(file, transfer) = &mut self.stage else {
            return Ok(());
        };
        if matches!(self.contents, Contents::Blocks(FLOPPY) | Contents::Sectors) {
            let mut pages = (self.stored..).zip(data.chunks(PAGE));
            pages.try_for_each(|(n, page)| {
                file.write_at((self.contents.place(n) * PAGE) as u64, page)
            })?;
        } else {
            file.write_at((self.stored * PAGE) as u64, data)?;
        }
        self.stored += data.len() / PAGE;
        transfer.progress((self.stored * PAGE) as u64);
        if self.is_complete() && !self.is_saving_postponed {
            self.save()
        } else {
            Ok(())
        }
    }

    pub fn save(&mut self) -> Result<()> {
        let Stage::Receiving(file, transfer) = std::mem::replace(&mut self.stage, Stage::Failed)
        else {
            return Ok(());
        };
        if let Err(error) = if self.naming == Naming::Replace {
            file.commit()
        } else {
            file.commit_new()
        } {
            transfer.failed(&error);
            return Err(error);
        }
        // Most half tracks hold nothing, so only whole ones are worth a warning.
        if !self.unreadable.is_empty() && self.contents == Contents::Nibbles {
            transfer.suspect(format!(
                "tracks {:?} never read the same way twice",
                self.unreadable
            ));
        }
        transfer.received();
        self.stage = Stage::Saved;
        Ok(())
    }

    /// Drops what has come, unless the file is saved. The old one stays as it was.
    pub fn abandon(&mut self, reason: &str) {
        self.fail(&format!("{reason}; nothing was saved"));
    }

    /// As [`abandon`](Self::abandon), with the whole message.
    pub fn fail(&mut self, message: &str) {
        if !self.is_saved()
            && let Stage::Receiving(_, transfer) = std::mem::replace(&mut self.stage, Stage::Failed)
        {
            transfer.failed(message);
        }
    }

    /// The Apple has sent its last byte, which says whether it had trouble.
    pub fn finish(mut self, host: &Host, had_errors: bool) -> Result<()> {
        self.abandon("the Apple ended it before all of it had come");
        if !had_errors || !self.is_saved() {
            return Ok(());
        }
        let reason = "the Apple could not read some sectors, which are saved as zeros, or waited in vain for \
                      an answer, after which up to 40 blocks may be shifted; send the disk again";
        host.events
            .emit_about("transfer.suspect", &self.path, json!({ "reason": reason }))
    }
}
