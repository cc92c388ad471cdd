//! The disk as the kernel sees it. Nothing is cached, so that every call arrives.

use super::{Change, Disk, Inode};
use fuser::*;
use std::ffi::OsStr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

const NO_CACHE: &Duration = &Duration::ZERO;
const CHANGING: [Errno; 2] = [Errno::EIO, Errno::EROFS];
const GROWING: [Errno; 3] = [Errno::EIO, Errno::EROFS, Errno::ENOSPC];

pub struct FuseDisk(pub Arc<Mutex<Disk>>);

type Outcome<T> = Result<T, Errno>;

impl FuseDisk {
    /// The disk is unlocked again before the reply goes.
    fn with_disk<T>(&self, work: impl FnOnce(&mut Disk) -> Outcome<T>) -> Outcome<T> {
        work(&mut self.0.lock().unwrap())
    }
}

fn reply_entry(reply: ReplyEntry, outcome: Outcome<FileAttr>) {
    match outcome {
        Ok(attributes) => reply.entry(NO_CACHE, &attributes, Generation(0)),
        Err(error) => reply.error(error),
    }
}

fn reply_empty(reply: ReplyEmpty, outcome: Outcome<()>) {
    match outcome {
        Ok(()) => reply.ok(),
        Err(error) => reply.error(error),
    }
}

fn index(inode: INodeNo) -> Inode {
    inode.0 as Inode
}

impl Disk {
    fn attributes(&self, inode: Inode) -> FileAttr {
        let node = &self.nodes[inode];
        let names = self.nodes.iter().flat_map(|node| node.entries.values());
        let super::Stamp {
            mode,
            modified,
            changed,
        } = node.stamp;
        let size = node.data.len() as u64;
        FileAttr {
            ino: INodeNo(inode as u64),
            size,
            blocks: size.div_ceil(512),
            atime: modified,
            mtime: modified,
            ctime: changed,
            crtime: modified,
            kind: node.kind,
            perm: mode,
            nlink: if node.kind == FileType::Directory {
                2
            } else {
                names.filter(|&&named| named == inode).count() as u32
            },
            uid: rustix::process::getuid().as_raw(),
            gid: rustix::process::getgid().as_raw(),
            rdev: 0,
            blksize: 4096,
            flags: 0,
        }
    }

    fn find(&self, folder: INodeNo, name: &OsStr) -> Outcome<Inode> {
        self.nodes[index(folder)]
            .entries
            .get(name)
            .copied()
            .ok_or(Errno::ENOENT)
    }

    fn set_names(
        &mut self,
        names: &[(INodeNo, &OsStr, Option<Inode>)],
        subject: Inode,
    ) -> FileAttr {
        self.record(Change::Names(
            names
                .iter()
                .map(|&(folder, name, inode)| (index(folder), name.into(), inode))
                .collect(),
        ));
        for &(folder, ..) in names {
            self.touch(index(folder), |stamp| stamp.modified = stamp.changed);
        }
        self.touch(subject, |_| ());
        self.attributes(subject)
    }

    fn make(
        &mut self,
        folder: INodeNo,
        name: &OsStr,
        kind: FileType,
        mode: u32,
    ) -> Outcome<FileAttr> {
        self.maybe_fail(&GROWING)?;
        let inode = self.add(kind, mode);
        Ok(self.set_names(&[(folder, name, Some(inode))], inode))
    }

    fn remove(&mut self, folder: INodeNo, name: &OsStr) -> Outcome<()> {
        self.maybe_fail(&CHANGING)?;
        let inode = self.find(folder, name)?;
        if !self.nodes[inode].entries.is_empty() {
            return Err(Errno::ENOTEMPTY);
        }
        self.set_names(&[(folder, name, None)], inode);
        Ok(())
    }

    fn sync(&mut self, inode: INodeNo, is_data_only: bool) -> Outcome<()> {
        let outcome = self.maybe_fail(&[Errno::EIO]);
        self.record(if outcome.is_ok() {
            Change::Sync(index(inode), !is_data_only)
        } else {
            Change::FailedSync(index(inode))
        });
        outcome
    }
}

impl Filesystem for FuseDisk {
    fn lookup(&self, _: &Request, folder: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let outcome = self.with_disk(|disk| Ok(disk.attributes(disk.find(folder, name)?)));
        reply_entry(reply, outcome);
    }

    fn getattr(&self, _: &Request, inode: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        reply.attr(NO_CACHE, &self.0.lock().unwrap().attributes(index(inode)));
    }

    fn setattr(
        &self,
        _: &Request,
        inode: INodeNo,
        mode: Option<u32>,
        _: Option<u32>,
        _: Option<u32>,
        size: Option<u64>,
        _: Option<TimeOrNow>,
        modified: Option<TimeOrNow>,
        _: Option<SystemTime>,
        _: Option<FileHandle>,
        _: Option<SystemTime>,
        _: Option<SystemTime>,
        _: Option<SystemTime>,
        _: Option<BsdFileFlags>,
        _: bool,
        reply: ReplyAttr,
    ) {
        let outcome = self.with_disk(|disk| {
            disk.maybe_fail(&CHANGING)?;
            if let Some(size) = size {
                disk.record(Change::Resize(index(inode), size as usize));
            }
            disk.touch(index(inode), |stamp| {
                if let Some(mode) = mode {
                    stamp.mode = mode as u16 & 0o7777;
                }
                stamp.modified = match modified {
                    Some(TimeOrNow::SpecificTime(time)) => time,
                    None if size.is_none() => stamp.modified,
                    _ => stamp.changed,
                };
            });
            Ok(disk.attributes(index(inode)))
        });
        match outcome {
            Ok(attributes) => reply.attr(NO_CACHE, &attributes),
            Err(error) => reply.error(error),
        }
    }

    /// The kernel makes plain files by this too, since `create` is not offered.
    fn mknod(
        &self,
        _: &Request,
        folder: INodeNo,
        name: &OsStr,
        mode: u32,
        _: u32,
        _: u32,
        _: Owner,
        reply: ReplyEntry,
    ) {
        let kind = if (mode & libc::S_IFMT) == libc::S_IFSOCK {
            FileType::Socket
        } else {
            FileType::RegularFile
        };
        let outcome = self.with_disk(|disk| disk.make(folder, name, kind, mode));
        reply_entry(reply, outcome);
    }

    fn mkdir(
        &self,
        _: &Request,
        folder: INodeNo,
        name: &OsStr,
        mode: u32,
        _: u32,
        _: Owner,
        reply: ReplyEntry,
    ) {
        let outcome = self.with_disk(|disk| disk.make(folder, name, FileType::Directory, mode));
        reply_entry(reply, outcome);
    }

    fn link(&self, _: &Request, inode: INodeNo, folder: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let outcome = self.with_disk(|disk| {
            disk.maybe_fail(&GROWING)?;
            Ok(disk.set_names(&[(folder, name, Some(index(inode)))], index(inode)))
        });
        reply_entry(reply, outcome);
    }

    fn unlink(&self, _: &Request, folder: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        reply_empty(reply, self.with_disk(|disk| disk.remove(folder, name)));
    }

    fn rmdir(&self, request: &Request, folder: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        self.unlink(request, folder, name, reply);
    }

    /// The kernel has seen to `RENAME_NOREPLACE`.
    fn rename(
        &self,
        _: &Request,
        from: INodeNo,
        old: &OsStr,
        to: INodeNo,
        new: &OsStr,
        _: RenameFlags,
        _: Option<Owner>,
        reply: ReplyEmpty,
    ) {
        let outcome = self.with_disk(|disk| {
            disk.maybe_fail(&CHANGING)?;
            let inode = disk.find(from, old)?;
            disk.set_names(&[(from, old, None), (to, new, Some(inode))], inode);
            Ok(())
        });
        reply_empty(reply, outcome);
    }

    fn open(&self, _: &Request, _: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        reply.opened(FileHandle(0), FopenFlags::FOPEN_DIRECT_IO);
    }

    fn read(
        &self,
        _: &Request,
        inode: INodeNo,
        _: FileHandle,
        offset: u64,
        size: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        let outcome = self.with_disk(|disk| {
            disk.maybe_fail(&[Errno::EIO])?;
            let data = &disk.nodes[index(inode)].data;
            let rest = data.get(offset as usize..).unwrap_or_default();
            Ok(rest[..rest.len().min(size as usize)].to_vec())
        });
        match outcome {
            Ok(bytes) => reply.data(&bytes),
            Err(error) => reply.error(error),
        }
    }

    fn write(
        &self,
        _: &Request,
        inode: INodeNo,
        _: FileHandle,
        offset: u64,
        bytes: &[u8],
        _: WriteFlags,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyWrite,
    ) {
        let outcome = self.with_disk(|disk| {
            let grows = offset as usize + bytes.len() > disk.nodes[index(inode)].data.len();
            disk.maybe_fail(if grows { &GROWING } else { &CHANGING })?;
            disk.touch(index(inode), |stamp| stamp.modified = stamp.changed);
            disk.record(Change::Write(index(inode), offset as usize, bytes.into()));
            Ok(())
        });
        match outcome {
            Ok(()) => reply.written(bytes.len() as u32),
            Err(error) => reply.error(error),
        }
    }

    fn fsync(
        &self,
        _: &Request,
        inode: INodeNo,
        _: FileHandle,
        is_data_only: bool,
        reply: ReplyEmpty,
    ) {
        reply_empty(reply, self.with_disk(|disk| disk.sync(inode, is_data_only)));
    }

    fn fsyncdir(
        &self,
        request: &Request,
        inode: INodeNo,
        handle: FileHandle,
        is_data_only: bool,
        reply: ReplyEmpty,
    ) {
        self.fsync(request, inode, handle, is_data_only, reply);
    }

    /// An entry's place is its inode's number, which stays while others are removed.
    fn readdir(
        &self,
        _: &Request,
        folder: INodeNo,
        _: FileHandle,
        offset: u64,
        mut reply: ReplyDirectory,
    ) {
        let disk = self.0.lock().unwrap();
        let mut entries: Vec<_> = disk.nodes[index(folder)]
            .entries
            .iter()
            .filter(|(_, inode)| **inode as u64 > offset)
            .collect();
        entries.sort_by_key(|(_, inode)| **inode);
        for (name, &inode) in entries {
            let is_full = reply.add(
                INodeNo(inode as u64),
                inode as u64,
                disk.nodes[inode].kind,
                name,
            );
            if is_full {
                break;
            }
        }
        reply.ok();
    }

    fn statfs(&self, _: &Request, _: INodeNo, reply: ReplyStatfs) {
        reply.statfs(1 << 20, 1 << 19, 1 << 19, 1 << 20, 1 << 19, 4096, 255, 4096);
    }
}
