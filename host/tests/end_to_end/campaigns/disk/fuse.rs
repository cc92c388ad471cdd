//! The disk as the kernel sees it. Nothing is cached, so that every call arrives.

use super::{Change, Disk, Inode};
use fuser::*;
use std::ffi::OsStr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

const NO_CACHE: &Duration = &Duration::ZERO;
const CHANGING: [Errno; 2] = [Errno::EIO, Errno::EROFS];
const GROWING: [Errno; 3] = [Errno::EIO, Errno::EROFS, Errno::ENOSPC];

pub struct Face(pub Arc<Mutex<Disk>>);

type Outcome<T> = Result<T, Errno>;

/// Sends the error of `$work`, or else has `$success` answer.
macro_rules! answer {
    ($face:ident, $reply:ident, |$disk:ident| $work:expr, $value:pat => $success:expr) => {{
        let work = |$disk: &mut Disk| -> Outcome<_> { $work };
        let outcome = work(&mut $face.0.lock().unwrap());
        match outcome {
            Ok($value) => $success,
            Err(error) => $reply.error(error),
        }
    }};
}

fn index(inode: INodeNo) -> Inode {
    inode.0 as Inode
}

impl Disk {
    fn attributes(&self, inode: Inode) -> FileAttr {
        let (node, names) = (
            &self.nodes[inode],
            self.nodes.iter().flat_map(|node| node.entries.values()),
        );
        let (
            super::Stamp {
                mode,
                modified,
                changed,
            },
            size,
        ) = (node.stamp, node.data.len() as u64);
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

    fn name(&mut self, names: &[(INodeNo, &OsStr, Option<Inode>)], subject: Inode) -> FileAttr {
        self.record(Change::Names(
            names
                .iter()
                .map(|&(folder, name, inode)| (index(folder), name.into(), inode))
                .collect(),
        ));
        names.iter().for_each(|(folder, ..)| {
            self.touch(index(*folder), |stamp| stamp.modified = stamp.changed)
        });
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
        let inode = self.risk(&GROWING).map(|()| self.add(kind, mode))?;
        Ok(self.name(&[(folder, name, Some(inode))], inode))
    }

    fn remove(&mut self, folder: INodeNo, name: &OsStr) -> Outcome<FileAttr> {
        let inode = self
            .risk(&CHANGING)
            .and_then(|()| self.find(folder, name))?;
        if self.nodes[inode].entries.is_empty() {
            Ok(self.name(&[(folder, name, None)], inode))
        } else {
            Err(Errno::ENOTEMPTY)
        }
    }

    fn sync(&mut self, inode: INodeNo, is_data_only: bool) -> Outcome<()> {
        let outcome = self.risk(&[Errno::EIO]);
        self.record(if outcome.is_ok() {
            Change::Sync(index(inode), !is_data_only)
        } else {
            Change::FailedSync(index(inode))
        });
        outcome
    }
}

impl Filesystem for Face {
    fn lookup(&self, _: &Request, folder: INodeNo, name: &OsStr, reply: ReplyEntry) {
        answer!(self, reply, |disk| Ok(disk.attributes(disk.find(folder, name)?)), found => reply.entry(NO_CACHE, &found, Generation(0)));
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
        let change = |disk: &mut Disk| {
            size.into_iter()
                .for_each(|size| disk.record(Change::Resize(index(inode), size as usize)));
            disk.touch(index(inode), |stamp| {
                stamp.mode = mode.map_or(stamp.mode, |mode| mode as u16 & 0o7777);
                stamp.modified = match modified {
                    Some(TimeOrNow::SpecificTime(time)) => time,
                    None if size.is_none() => stamp.modified,
                    _ => stamp.changed,
                };
            });
            disk.attributes(index(inode))
        };
        answer!(self, reply, |disk| disk.risk(&CHANGING).map(|()| change(disk)), now => reply.attr(NO_CACHE, &now));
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
        let kind = if mode & libc::S_IFMT == libc::S_IFSOCK {
            FileType::Socket
        } else {
            FileType::RegularFile
        };
        answer!(self, reply, |disk| disk.make(folder, name, kind, mode), made => reply.entry(NO_CACHE, &made, Generation(0)));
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
        answer!(self, reply, |disk| disk.make(folder, name, FileType::Directory, mode), made => reply.entry(NO_CACHE, &made, Generation(0)));
    }

    fn link(&self, _: &Request, inode: INodeNo, folder: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let link = |disk: &mut Disk| disk.name(&[(folder, name, Some(index(inode)))], index(inode));
        answer!(self, reply, |disk| disk.risk(&GROWING).map(|()| link(disk)), made => reply.entry(NO_CACHE, &made, Generation(0)));
    }

    fn unlink(&self, _: &Request, folder: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        answer!(self, reply, |disk| disk.remove(folder, name), _ => reply.ok());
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
        let rename = |disk: &mut Disk| {
            disk.find(from, old)
                .map(|inode| disk.name(&[(from, old, None), (to, new, Some(inode))], inode))
        };
        answer!(self, reply, |disk| disk.risk(&CHANGING).and_then(|()| rename(disk)), _ => reply.ok());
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
        let read = |disk: &Disk| {
            let rest = disk.nodes[index(inode)]
                .data
                .get(offset as usize..)
                .unwrap_or_default();
            rest[..rest.len().min(size as usize)].to_vec()
        };
        answer!(self, reply, |disk| disk.risk(&[Errno::EIO]).map(|()| read(disk)), bytes => reply.data(&bytes));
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
        let write = |disk: &mut Disk| {
            disk.touch(index(inode), |stamp| stamp.modified = stamp.changed);
            disk.record(Change::Write(index(inode), offset as usize, bytes.into()));
        };
        let grows =
            |disk: &Disk| offset as usize + bytes.len() > disk.nodes[index(inode)].data.len();
        answer!(self, reply, |disk| disk.risk(if grows(disk) { &GROWING } else { &CHANGING }).map(|()| write(disk)), () => reply.written(bytes.len() as u32));
    }

    fn fsync(
        &self,
        _: &Request,
        inode: INodeNo,
        _: FileHandle,
        is_data_only: bool,
        reply: ReplyEmpty,
    ) {
        answer!(self, reply, |disk| disk.sync(inode, is_data_only), () => reply.ok());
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
        entries.into_iter().any(|(name, &inode)| {
            reply.add(
                INodeNo(inode as u64),
                inode as u64,
                disk.nodes[inode].kind,
                name,
            )
        });
        reply.ok();
    }

    fn statfs(&self, _: &Request, _: INodeNo, reply: ReplyStatfs) {
        reply.statfs(1 << 20, 1 << 19, 1 << 19, 1 << 20, 1 << 19, 4096, 255, 4096);
    }
}
