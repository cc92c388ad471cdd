//! The root, as programs that expect a FAT card use it.

use crate::listing::{self, Listing};
use crate::table::{Contents, Open, Table};
use retrohost_mmce_core::{Backend, Failed, FileKey, OpenFlags, Request};
use retrohost_plugin_api::{
    Access, Clock, Error, ErrorKind, Events, Host, Result, Store, Tie, Value, json, path,
};
use std::path::PathBuf;
use tracing::{debug, warn};

/// As far as a sector read reaches. A stray seek must not make a file of petabytes.
const MAX_FILE_SIZE: u64 = 32 << 30;
/// In all open folders together.
const MAX_NAMES: usize = 500_000;

pub struct Library {
    pub table: Table,
    root: Store,
    clock: Clock,
    events: Events,
    is_read_only: bool,
}

/// Either slash separates, and there is no current folder.
fn tidy(sent: &[u8]) -> Result<PathBuf> {
    let slashed = sent
        .iter()
        .map(|&byte| if byte == b'\\' { b'/' } else { byte });
    path::normalize(path::from_bytes(
        &slashed.skip_while(|&byte| byte == b'/').collect::<Vec<_>>(),
    ))
}

fn fill(answer: &mut [u8], parts: &[&[u8]]) -> Result<usize> {
    let bytes = parts.concat();
    answer
        .get_mut(..bytes.len())
        .ok_or_else(|| Error::invalid("the answer is too long"))?
        .copy_from_slice(&bytes);
    Ok(bytes.len())
}

impl Backend for Library {
    async fn serve(&mut self, request: Request<'_>, answer: &mut [u8]) -> Result<usize, Failed> {
        self.carry_out(request, answer)
    }
}

impl Library {
    pub fn new(host: &Host) -> Result<Self> {
        let (root, clock, events) = (host.root.clone(), host.clock.clone(), host.events.clone());
        Ok(Self {
            table: Table::default(),
            root,
            clock,
            events,
            is_read_only: host.options.get("read_only")?,
        })
    }

    /// The log is the only place for the reason of a failure.
    pub fn carry_out(&mut self, request: Request<'_>, answer: &mut [u8]) -> Result<usize, Failed> {
        self.attempt(request, answer).map_err(|error| {
            match request {
                // Games do not look at the count, and say that they have saved.
                Request::Write(..) => warn!("data from the console was NOT written: {error}"),
                // Menus look for files that are not there all the time.
                _ if error.is(ErrorKind::NotFound) => debug!("{error}"),
                _ => warn!("{error}"),
            }
            Failed
        })
    }

    fn attempt(&mut self, request: Request<'_>, answer: &mut [u8]) -> Result<usize> {
        match request {
            Request::Read(key, offset, _) => {
                return self
                    .table
                    .get(key)?
                    .file(&self.root)?
                    .read_at(offset, answer);
            }
            Request::Size(key) => {
                return fill(
                    answer,
                    &[&self.table.get(key)?.file(&self.root)?.size()?.to_be_bytes()],
                );
            }
            Request::Stat(path) => {
                return fill(
                    answer,
                    &[&listing::record(
                        &self.clock,
                        &self.root.metadata(self.locate(path)?)?,
                        self.is_read_only,
                    )],
                );
            }
            Request::Entry(key, index) => return self.entry(key, index, answer),
            Request::Open(key, flags, path) => self.open(key, flags, self.locate(path)?),
            Request::OpenFolder(key, path) => self.open_folder(key, self.locate(path)?),
            Request::Close(key) => self.close(key, true),
            Request::Discard(key) => self.close(key, false),
            Request::Write(key, offset, data) => self.write(key, offset, data),
            Request::Remove(path) => {
                let path = self.locate(path)?;
                self.table.check_movable(&path)?;
                self.root_to_change()?
                    .remove_file(&path)
                    .and_then(|()| self.events.emit_about("file.removed", path, json!({})))
            }
            Request::MakeFolder(path) => match self.locate(path)? {
                // A program cannot tell "exists" from a failure.
                path if self.root.metadata(&path).is_ok_and(|found| found.is_folder) => Ok(()),
                path => self.root_to_change()?.create_folder(path),
            },
            Request::RemoveFolder(path) => self.root_to_change()?.remove_folder(self.locate(path)?),
            Request::Rename(old, new) => self.rename(self.locate(old)?, new),
            Request::Reset => {
                self.table.clear();
                self.events.set_status("game", Value::Null)
            }
            Request::Game(id) => {
                let id = json!(String::from_utf8_lossy(id));
                self.events
                    .emit("game", json!({ "id": id }))
                    .and_then(|()| self.events.set_status("game", id))
            }
        }
        .map(|()| 0)
    }

    fn locate(&self, sent: &[u8]) -> Result<PathBuf> {
        self.root.find(tidy(sent)?, Tie::FirstWins)
    }

    fn root_to_change(&self) -> Result<&Store> {
        if self.is_read_only {
            Err(Error::new(ErrorKind::Denied, "the session is `read_only`"))
        } else {
            Ok(&self.root)
        }
    }

    fn open(&mut self, key: FileKey, flags: OpenFlags, path: PathBuf) -> Result<()> {
        let is_new = flags.creates() && (flags.is_exclusive() || !self.root.exists(&path));
        let root = if is_new || flags.writes() {
            self.root_to_change()?
        } else {
            &self.root
        };
        let contents = if is_new {
            Contents::File(root.open(&path, Access::CreateNew)?)
        } else if flags.truncates() {
            Contents::Replacement(root.metadata(&path).and_then(|_| root.stage(&path))?)
        } else {
            Contents::File(root.open(
                &path,
                if flags.writes() {
                    Access::Write
                } else {
                    Access::Read
                },
            )?)
        };
        self.table.insert(
            key,
            Open {
                path,
                contents,
                is_writable: flags.writes(),
                is_changed: is_new || flags.truncates(),
            },
        )
    }

    fn open_folder(&mut self, key: FileKey, path: PathBuf) -> Result<()> {
        let listing = Listing::open(&self.root, &path)?;
        if self.table.names_held() + listing.size() > MAX_NAMES {
            return Err(Error::other(format!(
                "the console has over {MAX_NAMES} names in open folders; restart it"
            )));
        }
        self.table.insert(
            key,
            Open {
                path,
                contents: Contents::Folder(listing),
                is_writable: false,
                is_changed: false,
            },
        )
    }

    fn entry(&mut self, key: FileKey, index: u32, answer: &mut [u8]) -> Result<usize> {
        let Open {
            path,
            contents: Contents::Folder(listing),
            ..
        } = self.table.get(key)?
        else {
            return Err(Error::invalid("it is no folder"));
        };
        listing
            .next(&self.root, path, index)
            .map_or(Ok(0), |(next, name, found)| {
                fill(
                    answer,
                    &[
                        &next.to_be_bytes(),
                        &listing::record(&self.clock, &found, self.is_read_only),
                        name,
                    ],
                )
            })
    }

    fn write(&mut self, key: FileKey, offset: u64, data: &[u8]) -> Result<()> {
        self.root_to_change()?;
        let open = self.table.get(key)?;
        let outcome =
            if open.is_writable && offset.saturating_add(data.len() as u64) <= MAX_FILE_SIZE {
                open.file(&self.root)
                    .and_then(|file| file.write_at(offset, data))
            } else {
                Err(Error::other(format!(
                    "{} is open for reading, or would be over 32 GiB",
                    open.path.display()
                )))
            };
        if outcome.is_err() && matches!(open.contents, Contents::Replacement(_)) {
            open.contents = Contents::Spoilt;
        }
        open.is_changed |= outcome.is_ok();
        outcome
    }

    fn close(&mut self, key: FileKey, is_whole: bool) -> Result<()> {
        let Open {
            path,
            contents,
            is_changed,
            ..
        } = self.table.remove(key)?;
        match contents {
            Contents::Replacement(staged) if is_whole => staged.commit()?,
            Contents::Replacement(_) | Contents::Spoilt => {
                return Err(Error::other(format!(
                    "{} stays as it was, since data was NOT written",
                    path.display()
                )));
            }
            _ => {}
        }
        let size = is_changed
            .then(|| self.root.metadata(&path).ok())
            .flatten()
            .map(|found| found.size);
        size.map_or(Ok(()), |size| {
            self.events
                .emit_about("file.received", path, json!({ "size": size }))
        })
    }

    fn rename(&mut self, old: PathBuf, sent: &[u8]) -> Result<()> {
        let mut new = self.locate(sent)?;
        // Its own name in another case is a change of spelling.
        if let Some(name) = tidy(sent)?.file_name().filter(|_| new == old) {
            new.set_file_name(name);
        }
        if new == old {
            return self.root.metadata(old).map(drop);
        }
        self.table.check_movable(&old)?;
        self.root_to_change()?.rename(&old, &new)?;
        self.table.follow_rename(&old, &new);
        Ok(())
    }
}
