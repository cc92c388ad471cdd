//! Serial ports.

use super::channel::{Channel, Line};
use super::driver::Driver;
use retrohost_plugin_api::{Context, Error, ErrorKind, Flow, Result};
use rustix::fs::OFlags;
use rustix::process::Pid;
use rustix::termios::{self, QueueSelector};
use serialport::{FlowControl, SerialPort, TTYPort};
use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

/// The longest that closing a port waits for its output to leave, and how often it looks.
const CLOSE_TIMEOUT: Duration = Duration::from_millis(300);
const CLOSE_POLL_INTERVAL: Duration = Duration::from_millis(5);
const MAX_LOCK_FILE_SIZE: u64 = 256;
const GROUP_READ_WRITE: u32 = 0o060;

pub struct Port {
    tty: TTYPort,
    path: PathBuf,
    flow: Flow,
    driver: Driver,
}

impl Port {
    /// Opens the port raw and for this process alone.
    pub fn open(path: &Path, line: Line) -> Result<Self> {
        if has_lock_file(path, "/run/lock".as_ref()) {
            return Err(in_use(path));
        }
        let opened = serialport::new(path.to_string_lossy(), line.baud).open_native();
        let port = Self {
            tty: opened.map_err(|error| explain(path, line, &error))?,
            path: path.into(),
            flow: line.flow,
            driver: path
                .metadata()
                .map(|device| Driver::of_device(device.rdev()))
                .unwrap_or_default(),
        };
        rustix::fs::fcntl_setfl(&port, OFlags::NONBLOCK)
            .map_err(io::Error::from)
            .about(path.display())?;
        if path
            .canonicalize()
            .is_ok_and(|real| real.starts_with("/dev/pts"))
        {
            // On a pseudo-terminal this flag would outlive a crash and lock out our successor.
            // The file lock that serialport also takes remains.
            let _ = termios::ioctl_tiocnxcl(&port);
        }
        port.ask_for_low_latency();
        Ok(port)
    }

    /// An FTDI chip otherwise holds a part-filled packet for 16 ms. Most other ports refuse,
    /// harmlessly.
    #[allow(unsafe_code)]
    fn ask_for_low_latency(&self) {
        const ASYNC_LOW_LATENCY: i32 = 1 << 13;
        const FLAGS: usize = 4;
        // `struct serial_struct` starts with five ints, the fifth its flags, and is at most 72
        // bytes.
        let mut serial = [0_i32; 32];
        // SAFETY: the descriptor is open, and the kernel touches no more than that struct's size.
        unsafe {
            if libc::ioctl(self.tty.as_raw_fd(), libc::TIOCGSERIAL, serial.as_mut_ptr()) == 0 {
                serial[FLAGS] |= ASYNC_LOW_LATENCY;
                libc::ioctl(self.tty.as_raw_fd(), libc::TIOCSSERIAL, serial.as_ptr());
            }
        }
    }
}

impl AsFd for Port {
    #[allow(unsafe_code)]
    fn as_fd(&self) -> BorrowedFd<'_> {
        // SAFETY: the port owns this descriptor and outlives the borrow. serialport offers no
        // `AsFd`.
        unsafe { BorrowedFd::borrow_raw(self.tty.as_raw_fd()) }
    }
}

impl Channel for Port {
    fn peer(&self) -> String {
        self.path.display().to_string()
    }

    fn set_line(&mut self, line: Line) -> Result<Option<String>> {
        let flow = match line.flow {
            Flow::RtsCts => FlowControl::Hardware,
            Flow::XonXoff => FlowControl::Software,
            _ => FlowControl::None,
        };
        let explained = |error| explain(&self.path, line, &error);
        self.tty.set_flow_control(flow).map_err(explained)?;
        self.tty.set_baud_rate(line.baud).map_err(explained)?;
        self.flow = line.flow;
        // Drivers round the rate without an error.
        let reported = termios::tcgetattr(&*self)
            .map_err(io::Error::from)?
            .output_speed();
        Ok(self.driver.warning(line, reported))
    }

    fn unsent(&mut self) -> u32 {
        let queued = self.tty.bytes_to_write().unwrap_or(0);
        if queued == 0 && self.flow == Flow::None {
            // Only the UART's own buffer is left. With flow control this could block for ever.
            let _ = termios::tcdrain(&*self);
        }
        queued
    }

    fn abandon_output(&mut self) -> bool {
        // On ttyUSB this succeeds and does nothing. The bytes would reach the machine whenever it
        // next listens.
        let _ = termios::tcflush(&*self, QueueSelector::OFlush);
        let unsent = self.tty.bytes_to_write().unwrap_or(0);
        if unsent > 0 {
            tracing::warn!(
                "{}: the {} driver cannot drop {unsent} unsent bytes, so they are sent without flow control",
                self.path.display(),
                self.driver.name
            );
            let _ = self.tty.set_flow_control(FlowControl::None);
        }
        unsent == 0
    }
}

impl Drop for Port {
    /// Lets the last reply leave, but not for the 30 s that closing a stalled port would take.
    fn drop(&mut self) {
        let deadline = Instant::now() + CLOSE_TIMEOUT;
        while self.unsent() > 0 {
            if Instant::now() > deadline {
                self.abandon_output();
                break;
            }
            std::thread::sleep(CLOSE_POLL_INTERVAL);
        }
        // An adapter's own buffer is not counted, and `close` would wait for that too.
        let _ = self.tty.set_flow_control(FlowControl::None);
    }
}

fn explain(path: &Path, line: Line, error: &serialport::Error) -> Error {
    let name = path.display();
    match error.kind() {
        serialport::ErrorKind::Io(io::ErrorKind::NotFound) => Error::new(
            ErrorKind::NotFound,
            format!(
                "there is no port {name}; plug the adapter in, or find its name with `retrohost ports`"
            ),
        ),
        serialport::ErrorKind::NoDevice => in_use(path),
        serialport::ErrorKind::Io(io::ErrorKind::PermissionDenied) => Error::new(
            ErrorKind::Denied,
            format!("permission denied on {name}; {}", permission_advice(path)),
        ),
        _ => Error::other(format!(
            "{name} does not work as a serial port at {} baud ({error}); check the name with `retrohost ports`, \
             or set another `baud`",
            line.baud
        )),
    }
}

fn in_use(path: &Path) -> Error {
    let name = path.display();
    let advice = format!(
        "close the other program (`fuser -v {name}` names it), such as minicom or ModemManager"
    );
    Error::new(ErrorKind::Busy, format!("{name} is in use; {advice}"))
}

/// Whether a living process has a lock file for the port in `folder`. minicom and similar programs
/// use no other lock.
fn has_lock_file(path: &Path, folder: &Path) -> bool {
    let Some(owner) = lock_file_owner(path, folder) else {
        return false;
    };
    rustix::process::test_kill_process(owner) != Err(rustix::io::Errno::SRCH)
}

fn lock_file_owner(path: &Path, folder: &Path) -> Option<Pid> {
    let device = path.canonicalize().ok()?;
    let name = format!("LCK..{}", device.file_name()?.display());
    let bytes = crate::base::disk::read_limited(&folder.join(name), MAX_LOCK_FILE_SIZE).ok()?;
    let first_word = str::from_utf8(&bytes).ok()?.split_whitespace().next()?;
    let id: i32 = first_word.parse().ok()?;
    Pid::from_raw(id.max(0))
}

/// How to get the right to open a port. Joining root's group is never the answer.
fn permission_advice(path: &Path) -> String {
    let mut group = None;
    if let Ok(port) = path.metadata() {
        if (port.mode() & GROUP_READ_WRITE) != GROUP_READ_WRITE {
            return "if a login console holds it, turn that off (on a Pi: raspi-config, Serial Port)".into();
        }
        if port.gid() != 0 {
            group = name_of_id("/etc/group", port.gid());
        }
    }
    let user = name_of_id("/etc/passwd", rustix::process::geteuid().as_raw());
    let group = group.as_deref().unwrap_or("dialout");
    let user = user.as_deref().unwrap_or("$USER");
    format!("run `sudo usermod -aG {group} {user}`, and log in again or restart the service")
}

/// Looks `id` up in a file whose lines start with `name:password:id`.
fn name_of_id(file: &str, id: u32) -> Option<String> {
    let id = id.to_string();
    let text = std::fs::read_to_string(file).ok()?;
    let line = text
        .lines()
        .find(|line| line.split(':').nth(2) == Some(&id))?;
    line.split(':').next().map(str::to_owned)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_forbidden_port_names_the_group_to_join() {
        let error = serialport::Error::from(io::Error::from(io::ErrorKind::PermissionDenied));
        let message = |path: &Path| {
            explain(
                path,
                Line {
                    baud: 9600,
                    flow: Flow::None,
                },
                &error,
            )
            .to_string()
        };
        assert!(
            message("/dev/ttyNONE".as_ref())
                .contains("/dev/ttyNONE; run `sudo usermod -aG dialout")
        );
        assert!(message(tempfile::NamedTempFile::new().unwrap().path()).contains("login console"));
    }

    #[test]
    fn a_lock_file_counts_while_its_owner_lives() {
        let locks = tempfile::tempdir().unwrap();
        for (owner, is_locked) in [(std::process::id(), true), (99_999_999, false)] {
            std::fs::write(locks.path().join("LCK..null"), format!("{owner:10}\n")).unwrap();
            assert_eq!(has_lock_file("/dev/null".as_ref(), locks.path()), is_locked);
        }
    }
}
