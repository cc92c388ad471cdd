//! A pseudo-terminal for an emulator to open.

use super::channel::{self, Channel};
use crate::base::{disk, text};
use retrohost_plugin_api::{Context, Error, ErrorKind, Result};
use rustix::event::{PollFd, PollFlags, Timespec, epoll};
use rustix::fs::{Mode, OFlags};
use rustix::pty::{self, OpenptFlags};
use rustix::termios::{self, OptionalActions, QueueSelector};
use sha2::{Digest, Sha256};
use std::ffi::OsString;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::path::{Path, PathBuf};
use std::{fs, io};

/// As on a real line, what nobody listens to is gone, and does not wait for the next emulator.
pub struct Pty {
    ours: OwnedFd,
    /// Reports each change on our end once. It is waited on while no emulator is known to have the
    /// other end, since the hang-up itself would wake us without end.
    changes: OwnedFd,
    /// No emulator is known to have the other end.
    is_vacant: bool,
    device: PathBuf,
    link: PathBuf,
    _claim: UnixDatagram,
}

impl Pty {
    pub fn open(link: &Path) -> Result<Self> {
        let claim = claim(link)?;
        let (ours, theirs, device) = make().about("cannot make a pseudo-terminal")?;
        if disk::is_shared(link) {
            // The service's users run their emulators as themselves.
            std::os::unix::fs::fchown(&theirs, None, Some(rustix::process::getegid().as_raw()))?;
            rustix::fs::fchmod(&theirs, Mode::from(0o660)).map_err(io::Error::from)?;
        }
        // Only a link that an earlier run left behind is ours to replace.
        if fs::read_link(link).is_ok_and(|target| target.starts_with("/dev/pts")) {
            fs::remove_file(link).about(link.display())?;
        }
        std::os::unix::fs::symlink(&device, link).map_err(|error| match error.kind() {
            io::ErrorKind::AlreadyExists => Error::new(
                ErrorKind::Exists,
                format!(
                    "{} exists already; choose another path for the pseudo-terminal",
                    link.display()
                ),
            ),
            _ => Error::from(error).about(link.display()),
        })?;
        let changes = watch(&ours).about("cannot watch a pseudo-terminal")?;
        drop(theirs);
        let mut pty = Self {
            ours,
            changes,
            is_vacant: false,
            device,
            link: link.into(),
            _claim: claim,
        };
        pty.reset_far_end().about(link.display())?;
        Ok(pty)
    }

    /// Readies the other end for the next emulator. If the last one died with exclusive access,
    /// only root can undo that. For others this fails, and the link makes a new pseudo-terminal.
    fn reset_far_end(&mut self) -> io::Result<()> {
        let theirs = open_far_end(&self.device).map_err(|error| match error.raw_os_error() {
            Some(libc::EBUSY) => io::Error::other("an emulator left it locked"),
            _ => error,
        })?;
        termios::ioctl_tiocnxcl(&theirs)?;
        termios::tcflush(&theirs, QueueSelector::IFlush)?;
        drop(theirs);
        // This discards the report of our own closing, but an emulator may have come meanwhile.
        epoll::wait(
            &self.changes,
            &mut [MaybeUninit::uninit()],
            Some(&Timespec::default()),
        )?;
        self.is_vacant = self.state()? == PollFlags::HUP;
        Ok(())
    }

    fn state(&self) -> io::Result<PollFlags> {
        let mut ours = [PollFd::new(&self.ours, PollFlags::IN)];
        rustix::event::poll(&mut ours, Some(&Timespec::default()))?;
        Ok(ours[0].revents())
    }
}

fn watch(ours: &OwnedFd) -> io::Result<OwnedFd> {
    let changes = epoll::create(epoll::CreateFlags::CLOEXEC)?;
    epoll::add(
        &changes,
        ours,
        epoll::EventData::new_u64(0),
        epoll::EventFlags::IN | epoll::EventFlags::ET,
    )?;
    Ok(changes)
}

/// Reserves a path for this process. An abstract socket is a lock that leaves no file behind.
fn claim(link: &Path) -> Result<UnixDatagram> {
    let whole = std::path::absolute(link)?;
    let folder = disk::real_path(whole.parent().unwrap_or(&whole))?;
    let real = folder.join(whole.file_name().unwrap_or_default());
    let digest = Sha256::digest(real.as_os_str().as_encoded_bytes());
    let name = format!("retrohost-pty-{}", text::hex(&digest[..16]));
    match UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(name)?) {
        Ok(socket) => Ok(socket),
        Err(error) if error.kind() == io::ErrorKind::AddrInUse => Err(Error::new(
            ErrorKind::Busy,
            format!(
                "another session serves {}; choose another path",
                link.display()
            ),
        )),
        Err(error) => Err(error.into()),
    }
}

fn open_far_end(device: &Path) -> io::Result<OwnedFd> {
    Ok(rustix::fs::open(
        device,
        OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC,
        Mode::empty(),
    )?)
}

/// Returns our end, the far end, and the far end's device.
fn make() -> io::Result<(OwnedFd, OwnedFd, PathBuf)> {
    let ours = pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC)?;
    pty::grantpt(&ours)?;
    pty::unlockpt(&ours)?;
    rustix::fs::fcntl_setfl(&ours, OFlags::NONBLOCK)?;
    let device = PathBuf::from(OsString::from_vec(
        pty::ptsname(&ours, Vec::new())?.into_bytes(),
    ));
    let theirs = open_far_end(&device)?;
    let mut settings = termios::tcgetattr(&theirs)?;
    settings.make_raw();
    termios::tcsetattr(&theirs, OptionalActions::Now, &settings)?;
    Ok((ours, theirs, device))
}

impl AsFd for Pty {
    fn as_fd(&self) -> BorrowedFd<'_> {
        if self.is_vacant {
            self.changes.as_fd()
        } else {
            self.ours.as_fd()
        }
    }
}

impl Channel for Pty {
    fn peer(&self) -> String {
        self.device.display().to_string()
    }

    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match channel::read_stream(&self.ours, buffer) {
            // The emulator has closed its end.
            Err(error) if error.raw_os_error() == Some(libc::EIO) => {
                self.reset_far_end()?;
                Err(io::ErrorKind::WouldBlock.into())
            }
            read => {
                self.is_vacant = false;
                read
            }
        }
    }

    fn write(&mut self, data: &[u8]) -> io::Result<usize> {
        if self.state()?.contains(PollFlags::HUP) {
            return Ok(data.len());
        }
        self.is_vacant = false;
        Ok(rustix::io::write(&self.ours, data)?)
    }

    fn abandon_output(&mut self) -> bool {
        open_far_end(&self.device)
            .is_ok_and(|theirs| termios::tcflush(theirs, QueueSelector::IFlush).is_ok())
    }
}

impl Drop for Pty {
    fn drop(&mut self) {
        if fs::read_link(&self.link).is_ok_and(|target| target == self.device) {
            let _ = fs::remove_file(&self.link);
        }
    }
}
