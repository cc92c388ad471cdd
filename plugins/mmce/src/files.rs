//! Carries out the console's requests in the root, which its programs expect to behave like a FAT
//! card.

use crate::listing::{self, Listing};
use crate::table::{Contents, Open, Table};
use retrohost_mmce_core::{Backend, Failed, FileKey, OpenFlags, Request};
use retrohost_plugin_api::{
    Access, Clock, Error, ErrorKind, Events, File, Host, Result, Store, Tie, Value, json, path,
};
use std::path::{Path, PathBuf};
use tracing::{debug, warn};

/// As far as a sector read reaches. A stray seek must not make a file of petabytes.
const MAX_FILE_SIZE: u64 = 32 << 30;
/// The limit on the names in all open folders together.
const MAX_NAMES: usize = 500_000;

pub struct Files {
    pub table: Table,
    root: Store,
    clock: Clock,
    events: Events,
    is_read_only: bool,
}

/// Either slash separates, and there is no current folder.
fn normalize(sent: &[u8]) -> Result<PathBuf> {
    let relative: Vec<u8> = sent
        .iter()
        .map(|&byte| if byte == b'\\' { b'/' } else { byte })
        .skip_while(|&byte| byte == b'/')
        .collect();
    path::normalize(path::from_bytes(&relative))
}

/// Copies `parts` to the start of `answer`, and returns their length.
fn fill(answer: &mut [u8], parts: &[&[u8]]) -> Result<usize> {
    let bytes = parts.concat();
    let Some(start) = answer.get_mut(..bytes.len()) else {
        return Err(Error::invalid("the answer is too long"));
    };
    start.copy_from_slice(&bytes);
    Ok(bytes.len())
}

impl Backend for Files {
    async fn serve(&mut self, request: Request<'_>, answer: &mut [u8]) -> Result<usize, Failed> {
        self.execute(request, answer)
    }
}

impl Files {
    pub fn new(host: &Host) -> Result<Self> {
        Ok(Self {
            table: Table::default(),
            root: host.root.clone(),
            clock: host.clock.clone(),
            events: host.events.clone(),
            is_read_only: host.options.get("read_only")?,
        })
    }

    /// Returns the length of the answer. The console cannot be told why something failed, so that
    /// is logged.
    pub fn execute(&mut self, request: Request<'_>, answer: &mut [u8]) -> Result<usize, Failed> {
        let error = match self.try_execute(request, answer) {
            Ok(length) => return Ok(length),
            Err(error) => error,
        };
        match request {
            // Games do not look at the count, and say that they have saved.
            Request::Write(..) => warn!("data from the console was NOT written: {error}"),
            // Menus look for files that are not there all the time.
            _ if error.is(ErrorKind::NotFound) => debug!("{error}"),
            _ => warn!("{error}"),
        }
        Err(Failed)
    }

    fn try_execute(&mut self, request: Request<'_>, answer: &mut [u8]) -> Result<usize> {
        match request {
            Request::Read(key, offset, _) => return self.file(key)?.read_at(offset, answer),
            Request::Size(key) => return fill(answer, &[&self.file(key)?.size()?.to_be_bytes()]),
            Request::Stat(path) => return self.stat(&self.locate(path)?, answer),
            Request::Entry(key, index) => return self.entry(key, index, answer),
            // The rest have no answer.
            Request::Open(key, flags, path) => self.open(key, flags, self.locate(path)?)?,
            Request::OpenFolder(key, path) => self.open_folder(key, self.locate(path)?)?,
            Request::Close(key) => self.close(key, true)?,
            Request::Discard(key) => self.close(key, false)?,
            Request::Write(key, offset, data) => self.write(key, offset, data)?,
            Request::Remove(path) => self.remove(self.locate(path)?)?,
            Request::MakeFolder(path) => self.make_folder(self.locate(path)?)?,
            Request::RemoveFolder(path) => {
                self.writable_root()?.remove_folder(self.locate(path)?)?;
            }
            Request::Rename(old, new) => self.rename(&self.locate(old)?, new)?,
            Request::Reset => {
                self.table.clear();
                self.events.set_status("game", Value::Null)?;
            }
            Request::Game(id) => {
                let id = json!(String::from_utf8_lossy(id));
                self.events.emit("game", json!({ "id": id }))?;
                self.events.set_status("game", id)?;
            }
        }
        Ok(0)
    }

    /// The path in the root that the console means, whatever its letter case.
    fn locate(&self, sent: &[u8]) -> Result<PathBuf> {
        self.root.find(normalize(sent)?, Tie::FirstWins)
    }

    fn writable_root(&self) -> Result<&Store> {
        if self.is_read_only {
            return Err(Error::new(ErrorKind::Denied, "the session is `read_only`"));
        }
        Ok(&self.root)
    }

    fn file(&mut self, key: FileKey) -> Result<&File> {
        self.table.get(key)?.file(&self.root)
    }

    fn stat(&self, path: &Path, answer: &mut [u8]) -> Result<usize> {
        let metadata = self.root.metadata(path)?;
        let record = listing::record(&self.clock, &metadata, self.is_read_only);
        fill(answer, &[&record])
    }

    fn open(&mut self, key: FileKey, flags: OpenFlags, path: PathBuf) -> Result<()> {
        let is_new = flags.creates() && (flags.is_exclusive() || !self.root.exists(&path));
        let root = if is_new || flags.writes() {
            self.writable_root()?
        } else {
            &self.root
        };
        let contents = if is_new {
            Contents::File(root.open(&path, Access::CreateNew)?)
        } else if flags.truncates() {
            // Staging alone would also accept a file that does not exist.
            root.metadata(&path)?;
            Contents::Replacement(root.stage(&path)?)
        } else if flags.writes() {
            Contents::File(root.open(&path, Access::Write)?)
        } else {
            Contents::File(root.open(&path, Access::Read)?)
        };
        let open = Open {
            path,
            contents,
            is_writable: flags.writes(),
            is_changed: is_new || flags.truncates(),
        };
        self.table.insert(key, open)
    }

    fn open_folder(&mut self, key: FileKey, path: PathBuf) -> Result<()> {
        let listing = Listing::open(&self.root, &path)?;
        if self.table.name_count() + listing.name_count() > MAX_NAMES {
            return Err(Error::other(format!(
                "the console has over {MAX_NAMES} names in open folders; restart it"
            )));
        }
        let open = Open {
            path,
            contents: Contents::Folder(listing),
            is_writable: false,
            is_changed: false,
        };
        self.table.insert(key, open)
    }

    fn entry(&mut self, key: FileKey, index: u32, answer: &mut [u8]) -> Result<usize> {
        let open = self.table.get(key)?;
        let Contents::Folder(listing) = &open.contents else {
            return Err(Error::invalid(
                "the console tried to list something that is not a folder",
            ));
        };
        let Some(entry) = listing.entry_from(&self.root, &open.path, index) else {
            return Ok(0);
        };
        let record = listing::record(&self.clock, &entry.metadata, self.is_read_only);
        fill(
            answer,
            &[&entry.next_index.to_be_bytes(), &record, entry.name],
        )
    }

    fn write(&mut self, key: FileKey, offset: u64, data: &[u8]) -> Result<()> {
        self.writable_root()?;
        let open = self.table.get(key)?;
        let outcome = write_within_limit(open, &self.root, offset, data);
        if outcome.is_ok() {
            open.is_changed = true;
        } else if matches!(open.contents, Contents::Replacement(_)) {
            open.contents = Contents::FailedReplacement;
        }
        outcome
    }

    /// `is_whole` is false if the device knows that the file has missed a write.
    fn close(&mut self, key: FileKey, is_whole: bool) -> Result<()> {
        let Open {
            path,
            contents,
            is_changed,
            ..
        } = self.table.remove(key)?;
        match contents {
            Contents::Replacement(staged) if is_whole => staged.commit()?,
            Contents::Replacement(_) | Contents::FailedReplacement => {
                return Err(Error::other(format!(
                    "{} stays as it was, since data was NOT written",
                    path.display()
                )));
            }
            _ => {}
        }
        if is_changed && let Ok(metadata) = self.root.metadata(&path) {
            self.events
                .emit_about("file.received", path, json!({ "size": metadata.size }))?;
        }
        Ok(())
    }

    fn remove(&self, path: PathBuf) -> Result<()> {
        self.table.check_movable(&path)?;
        self.writable_root()?.remove_file(&path)?;
        self.events.emit_about("file.removed", path, json!({}))
    }

    fn make_folder(&self, path: PathBuf) -> Result<()> {
        // A program cannot tell "exists" from a failure.
        if self.root.metadata(&path).is_ok_and(|found| found.is_folder) {
            return Ok(());
        }
        self.writable_root()?.create_folder(path)
    }

    fn rename(&mut self, old: &Path, sent: &[u8]) -> Result<()> {
        let mut new = self.locate(sent)?;
        // Its own name in another case is a change of spelling.
        if let Some(name) = normalize(sent)?.file_name()
            && new == old
        {
            new.set_file_name(name);
        }
        if new == old {
            // There is nothing to do, but the file must exist.
            self.root.metadata(old)?;
            return Ok(());
        }
        self.table.check_movable(old)?;
        self.writable_root()?.rename(old, &new)?;
        self.table.follow_rename(old, &new);
        Ok(())
    }
}

fn write_within_limit(open: &mut Open, root: &Store, offset: u64, data: &[u8]) -> Result<()> {
    let end = offset.saturating_add(data.len() as u64);
    if !open.is_writable || end > MAX_FILE_SIZE {
        return Err(Error::other(format!(
            "{} is open for reading, or would be over 32 GiB",
            open.path.display()
        )));
    }
    open.file(root)?.write_at(offset, data)
}
