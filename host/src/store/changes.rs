//! Telling another program's writes to an open file from our own.

use super::{Node, Root};
use crate::base::disk::{self, Stamp};
use parking_lot::Mutex;
use retrohost_plugin_api::Result;
use std::fs::File;
use std::sync::Arc;

/// It goes by the file's times, so a `touch` counts too. Nothing may be thrown away on this
/// evidence alone.
pub struct OutsideChanges {
    node: Arc<Node>,
    last_seen: Mutex<Stamp>,
}

impl OutsideChanges {
    pub fn watch(root: &Root, file: &File) -> Result<Self> {
        let metadata = file.metadata()?;
        let node = root.storage.node(disk::file_id(&metadata));
        Ok(Self {
            node,
            last_seen: Mutex::new(Stamp::of(&metadata)),
        })
    }

    /// Whether another program has changed `file`, whose stamp was `stamp` a moment ago.
    pub fn is_changed(&self, file: &File, stamp: Stamp) -> bool {
        let mut last_seen = self.last_seen.lock();
        if stamp == *last_seen {
            return false;
        }
        // A write of ours is under way, which a machine must not have to wait for.
        let Some(writes) = self.node.writes.try_lock() else {
            return false;
        };
        if writes.left_as == Some(stamp) {
            *last_seen = stamp;
            return false;
        }
        // Or one may have ended just now.
        Stamp::of_file(file).is_ok_and(|now| writes.left_as != Some(now))
    }
}
