//! A session's root and private state, lent to a plugin.

use super::context::Context;
use super::file::{FileService, Lent, to_stat};
use crate::base::disk;
use crate::store::Root;
use retrohost_plugin_api::abi::{self, FileBox, Outcome, Stat, StoreBox, open, stat};
use retrohost_plugin_api::abi_stable::sabi_trait::TD_Opaque;
use retrohost_plugin_api::abi_stable::std_types::{RSlice, RVec};
use retrohost_plugin_api::boundary::{self, guard, path_into_bytes};
use retrohost_plugin_api::{Access, Error, Result, Tie};
use std::cell::RefCell;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

/// Well above any machine's handles, and low enough that one session leaves descriptors for the
/// rest.
const MAX_OPEN_FILES: usize = 1024;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum StoreKind {
    Root,
    State,
}

pub fn lend(context: Rc<Context>, kind: StoreKind) -> StoreBox {
    StoreBox::from_value(StoreService { context, kind }, TD_Opaque)
}

struct StoreService {
    context: Rc<Context>,
    kind: StoreKind,
}

impl StoreService {
    fn at<T>(
        &self,
        path: RSlice<'_, u8>,
        body: impl FnOnce(&Arc<Root>, &Path) -> Result<T>,
    ) -> Outcome<T> {
        let Context { session, run, .. } = &*self.context;
        let root = match self.kind {
            StoreKind::Root => &session.root,
            StoreKind::State => &session.state,
        };
        guard(|| run.use_files(|| body(root, boundary::path(path))))
    }

    /// The private folder is made only when there is something to keep in it.
    fn create_if_private(&self, root: &Root) -> Result<()> {
        match self.kind {
            StoreKind::Root => Ok(()),
            StoreKind::State => disk::create_folders(root.path()),
        }
    }

    fn check_open_files(&self) -> Result<()> {
        if self.context.run.activity.lock().open_files >= MAX_OPEN_FILES {
            return Err(Error::other(format!(
                "a session can have at most {MAX_OPEN_FILES} files open"
            )));
        }
        Ok(())
    }

    fn lend_file(&self, lent: Lent) -> FileBox {
        // A file of the plugin's own is no sign that the machine is in the middle of something.
        let is_counted = self.kind == StoreKind::Root;
        FileService::lend(lent, Some(self.context.run.clone()), is_counted)
    }
}

fn access_for(flags: u32) -> Access {
    if flags & open::EXCLUSIVE != 0 {
        Access::CreateNew
    } else if flags & open::CREATE != 0 {
        Access::Create
    } else if flags & open::WRITE != 0 {
        Access::Write
    } else {
        Access::Read
    }
}

impl abi::Store for StoreService {
    fn find(&self, path: RSlice<'_, u8>, first_wins: bool) -> Outcome<RVec<u8>> {
        let tie = if first_wins {
            Tie::FirstWins
        } else {
            Tie::Refuse
        };
        self.at(path, |root, path| root.find(path, tie).map(path_into_bytes))
    }

    fn stat(&self, path: RSlice<'_, u8>) -> Outcome<Stat> {
        self.at(path, |root, path| {
            let metadata = root.metadata(path)?;
            let mut found = to_stat(&metadata, metadata.permissions().readonly());
            if metadata.is_dir() && root.is_link(path) {
                found.flags |= stat::LINKED_FOLDER;
            }
            Ok(found)
        })
    }

    fn names(&self, folder: RSlice<'_, u8>) -> Outcome<RVec<RVec<u8>>> {
        self.at(folder, |root, folder| {
            self.create_if_private(root)?;
            Ok(root
                .names(folder)?
                .into_iter()
                .map(path_into_bytes)
                .collect())
        })
    }

    fn open(&self, path: RSlice<'_, u8>, flags: u32) -> Outcome<FileBox> {
        let access = access_for(flags);
        self.at(path, |root, path| {
            if access != Access::Read {
                self.create_if_private(root)?;
            }
            self.check_open_files()?;
            Ok(self.lend_file(Lent::Open(root.open(path, access)?)))
        })
    }

    fn stage(&self, path: RSlice<'_, u8>) -> Outcome<FileBox> {
        self.at(path, |root, path| {
            self.create_if_private(root)?;
            self.check_open_files()?;
            let upload = Rc::new(RefCell::new(Some(root.stage(path)?)));
            Ok(self.lend_file(Lent::Upload(upload)))
        })
    }

    fn create_folder(&self, path: RSlice<'_, u8>) -> Outcome<()> {
        self.at(path, |root, path| {
            self.create_if_private(root)?;
            root.create_folder(path)
        })
    }

    fn remove_file(&self, path: RSlice<'_, u8>) -> Outcome<()> {
        self.at(path, Root::remove_file)
    }

    fn remove_folder(&self, path: RSlice<'_, u8>) -> Outcome<()> {
        self.at(path, |root, path| root.remove_folder(path))
    }

    fn rename(&self, from: RSlice<'_, u8>, to: RSlice<'_, u8>) -> Outcome<()> {
        self.at(from, |root, from| {
            let to = boundary::path(to);
            root.rename(from, to)?;
            if self.kind == StoreKind::Root {
                self.context.announce_rename(from, to)?;
            }
            Ok(())
        })
    }

    fn set_modified(&self, path: RSlice<'_, u8>, time: i64) -> Outcome<()> {
        self.at(path, |root, path| {
            root.set_modified(path, boundary::system_time(time))
        })
    }

    fn set_read_only(&self, path: RSlice<'_, u8>, read_only: bool) -> Outcome<()> {
        self.at(path, |root, path| root.set_read_only(path, read_only))
    }
}
