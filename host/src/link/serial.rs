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

pub struct Port {
    port: TTYPort,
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
            port: opened.map_err(|error| explain(path, line, &error))?,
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

    /// An FTDI chip otherwise holds a part-filled packet for 16 ms. Most other ports refuse, harmlessly.
    #[allow(unsafe_code)]
    fn ask_for_low_latency(&self) {
        const ASYNC_LOW_LATENCY: i32 = 1 << 13;
        const FLAGS: usize = 4;
        // `struct serial_struct` starts with five ints, the fifth its flags, and is at most 72 bytes.
        let mut serial = [0_i32; 32];
        // SAFETY: the descriptor is open, and the kernel touches no more than that struct's size.
        unsafe {
            if libc::ioctl(
                self.port.as_raw_fd(),
                libc::TIOCGSERIAL,
                serial.as_mut_ptr(),
            ) == 0
            {
                serial[FLAGS] |= ASYNC_LOW_LATENCY;
                libc::ioctl(self.port.as_raw_fd(), libc::TIOCSSERIAL, serial.as_ptr());
            }
        }
    }
}

impl AsFd for Port {
    #[allow(unsafe_code)]
    fn as_fd(&self) -> BorrowedFd<'_> {
        // SAFETY: the port owns this descriptor and outlives the borrow. serialport offers no `AsFd`.
        unsafe { BorrowedFd::borrow_raw(self.port.as_raw_fd()) }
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
        let set = self
            .port
            .set_flow_control(flow)
            .and_then(|()| self.port.set_baud_rate(line.baud));
        set.map_err(|error| explain(&self.path, line, &error))?;
        self.flow = line.flow;
        // Drivers round the rate without an error.
        let reported = termios::tcgetattr(&*self)
            .map_err(io::Error::from)?
            .output_speed();
        Ok(self.driver.warning(line, reported))
    }

    fn unsent(&mut self) -> u32 {
        let queued = self.port.bytes_to_write().unwrap_or(0);
        if queued == 0 && self.flow == Flow::None {
            // Only the UART's own buffer is left. With flow control this could block for ever.
            let _ = termios::tcdrain(&*self);
        }
        queued
    }

    fn abandon_output(&mut self) -> bool {
        // On ttyUSB this succeeds and does nothing. The bytes would reach the machine whenever it next listens.
        let _ = termios::tcflush(&*self, QueueSelector::OFlush);
        let unsent = self.port.bytes_to_write().unwrap_or(0);
        if unsent > 0 {
            tracing::warn!(
                "{}: the {} driver cannot drop {unsent} unsent bytes, so they are sent without flow control",
                self.path.display(),
                self.driver.name
            );
            let _ = self.port.set_flow_control(FlowControl::None);
        }
        unsent == 0
    }
}

impl Drop for Port {
    /// Lets the last reply leave, but not for the 30 s that closing a stalled port would take.
    fn drop(&mut self) {
        let give_up = Instant::now() + Duration::from_millis(300);
        while self.unsent() > 0 {
            if Instant::now() > give_up {
                self.abandon_output();
                break;
            }
            std::thread::sleep(Duration::from_millis(5));
        }
        // An adapter's own buffer is not counted, and `close` would wait for that too.
        let _ = self.port.set_flow_control(serialport::FlowControl::None);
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
            format!("permission denied on {name}; {}", way_in(path)),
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

/// minicom and its kin lock a port only so.
fn has_lock_file(path: &Path, folder: &Path) -> bool {
    let owner = || {
        let name = format!("LCK..{}", path.canonicalize().ok()?.file_name()?.display());
        let text = crate::base::disk::read_limited(&folder.join(name), 256).ok()?;
        Pid::from_raw(
            str::from_utf8(&text)
                .ok()?
                .split_whitespace()
                .next()?
                .parse::<i32>()
                .ok()?
                .max(0),
        )
    };
    owner().is_some_and(|owner| {
        rustix::process::test_kill_process(owner) != Err(rustix::io::Errno::SRCH)
    })
}

/// How to get the right to open a port. Joining root's group is never the answer.
fn way_in(path: &Path) -> String {
    let metadata = path.metadata().ok();
    if metadata
        .as_ref()
        .is_some_and(|port| port.mode() & 0o060 != 0o060)
    {
        return "if a login console holds it, turn that off (on a Pi: raspi-config, Serial Port)"
            .into();
    }
    let name_in = |file: &str, id: u32| {
        let (id, text) = (id.to_string(), std::fs::read_to_string(file).ok()?);
        text.lines()
            .find(|line| line.split(':').nth(2) == Some(&id))?
            .split(':')
            .next()
            .map(str::to_owned)
    };
    let group = metadata
        .map(|port| port.gid())
        .filter(|&id| id != 0)
        .and_then(|id| name_in("/etc/group", id));
    let user = name_in("/etc/passwd", rustix::process::geteuid().as_raw());
    let (group, user) = (
        group.as_deref().unwrap_or("dialout"),
        user.as_deref().unwrap_or("$USER"),
    );
    format!("run `sudo usermod -aG {group} {user}`, and log in again or restart the service")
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
