//! A pseudo-terminal for an emulator to open.

use super::channel::Channel;
use retrohost_plugin_api::{Context, Error, ErrorKind, Result};
use rustix::fs::{Mode, OFlags};
use rustix::pty::{self, OpenptFlags};
use rustix::termios::{self, OptionalActions, QueueSelector};
use std::ffi::OsString;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::{fs, io};

pub struct Pty {
    ours: OwnedFd,
    /// Held open so that our end sees no hang-up while no emulator runs.
    theirs: OwnedFd,
    device: PathBuf,
    link: PathBuf,
}

impl Pty {
    pub fn open(link: &Path) -> Result<Self> {
        let (ours, theirs, device) = make().about("cannot make a pseudo-terminal")?;
        // Only a link that an earlier run left behind is ours to replace.
        if fs::read_link(link).is_ok_and(|target| target.starts_with("/dev/pts")) {
            fs::remove_file(link).about(link.display())?;
        }
        match std::os::unix::fs::symlink(&device, link) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Err(Error::new(
                ErrorKind::Exists,
                format!("{} exists already; choose another path for the pseudo-terminal", link.display()),
            )),
            made => made.about(link.display()).map(|()| Self { ours, theirs, device, link: link.into() }),
        }
    }
}

fn make() -> io::Result<(OwnedFd, OwnedFd, PathBuf)> {
    let ours = pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC)?;
    pty::grantpt(&ours)?;
    pty::unlockpt(&ours)?;
    rustix::fs::fcntl_setfl(&ours, OFlags::NONBLOCK)?;
    let device = PathBuf::from(OsString::from_vec(pty::ptsname(&ours, Vec::new())?.into_bytes()));
    let theirs = rustix::fs::open(&device, OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC, Mode::empty())?;
    let mut settings = termios::tcgetattr(&theirs)?;
    settings.make_raw();
    termios::tcsetattr(&theirs, OptionalActions::Now, &settings)?;
    Ok((ours, theirs, device))
}

impl AsFd for Pty {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.ours.as_fd()
    }
}

impl Channel for Pty {
    fn peer(&self) -> String {
        self.device.display().to_string()
    }

    fn abandon_output(&mut self) -> bool {
        termios::tcflush(&self.theirs, QueueSelector::IFlush).is_ok()
    }
}

impl Drop for Pty {
    fn drop(&mut self) {
        if fs::read_link(&self.link).is_ok_and(|target| target == self.device) {
            let _ = fs::remove_file(&self.link);
        }
    }
}
