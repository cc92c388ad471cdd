//! What root makes in a user's folder belongs to that user.
//!
//! Otherwise one command under `sudo` would leave files and folders that the user's daemon cannot
//! write.

use rustix::fs::OFlags;
use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, fchown};
use std::path::Path;

fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}

fn give_to_folder_owner(made: &File, folder: io::Result<Metadata>) {
    let (Ok(own), Ok(folder)) = (made.metadata(), folder) else {
        return;
    };
    // A second name would mean that the user has put one of root's files in its place.
    let is_ours = own.uid() == 0 && (own.is_dir() || own.nlink() <= 1);
    if is_ours && folder.uid() != 0 {
        // FAT has no owners.
        let _ = fchown(made, Some(folder.uid()), Some(folder.gid()));
    }
}

/// Gives a file or folder that has just been made to the owner of `folder`.
pub fn inherit(made: &File, folder: &File) {
    if is_root() {
        give_to_folder_owner(made, folder.metadata());
    }
}

/// As [`inherit`], for what has just been made at `path`.
pub fn inherit_at(path: &Path) {
    let flags = OFlags::NOFOLLOW | OFlags::NONBLOCK;
    if is_root()
        && let Some(folder) = path.parent()
        && let Ok(made) = File::options()
            .read(true)
            .custom_flags(flags.bits() as i32)
            .open(path)
    {
        give_to_folder_owner(&made, folder.metadata());
    }
}
