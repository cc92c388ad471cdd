//! Answers the loader that a bootstrap has typed in, as it asks for one binary file after another.

use super::files;
use crate::line::GAP;
use retrohost_plugin_api::{Error, ErrorKind, Host, LinkKind, Result};
use std::time::Duration;
use tracing::warn;

/// A file that is asked for this often in a row is not getting through.
const MAX_REPEATED_REQUESTS: u8 = 4;
pub const BAUD_HINT: &str = "this cable or adapter may not manage 115200 baud; try the slow way: `prodos`, and then `serial`";

/// The Apple /// needs a pause after a file's mark, and after each of its first two bytes.
const SOS_PAUSE_AFTER_MARK: Duration = Duration::from_millis(20);
const SOS_PAUSE_AFTER_BYTE: Duration = Duration::from_millis(1);
const SOS_SLOW_BYTES: usize = 2;
/// How many bytes are sent between reports of progress.
const CHUNK_SIZE: usize = 1024;

/// The bytes with which a loader asks for each file.
pub mod code {
    pub const PRODOS: u8 = 0xb2;
    pub const SOS_KERNEL: u8 = 0xb3;
    pub const SOS_CLIENT: u8 = 0xb4;
    pub const SOS_DRIVERS: u8 = 0xb5;
    pub const SERIAL_CLIENT: u8 = 0xb6;
    pub const VSDRIVE: u8 = 0xb7;
    pub const BASIC: u8 = 0xb8;
}

pub struct BootFile {
    pub code: u8,
    pub name: &'static str,
    /// Comes before the file's length. Without one, there is no length either.
    mark: Option<u8>,
    /// Whether it goes to an Apple ///, and so needs pauses.
    is_for_sos: bool,
}

pub const FILES: [BootFile; 7] = [
    BootFile {
        code: code::PRODOS,
        name: "PDSpeed.raw",
        mark: Some(b'P'),
        is_for_sos: false,
    },
    BootFile {
        code: code::SOS_KERNEL,
        name: "SK.raw",
        mark: None,
        is_for_sos: true,
    },
    BootFile {
        code: code::SOS_CLIENT,
        name: "adtsos.raw",
        mark: Some(b'S'),
        is_for_sos: true,
    },
    BootFile {
        code: code::SOS_DRIVERS,
        name: "SD.raw",
        mark: Some(b'S'),
        is_for_sos: true,
    },
    BootFile {
        code: code::SERIAL_CLIENT,
        name: "adtpro.raw",
        mark: Some(b'A'),
        is_for_sos: false,
    },
    BootFile {
        code: code::VSDRIVE,
        name: "vsdrive_speed.raw",
        mark: Some(b'V'),
        is_for_sos: false,
    },
    BootFile {
        code: code::BASIC,
        name: "BSpeed.raw",
        mark: Some(b'B'),
        is_for_sos: false,
    },
];

#[derive(Default)]
pub struct Loader {
    /// Whether a loader has been typed in. A 1.x loader asks with a bare byte, which is noise at
    /// any other time.
    is_running: bool,
    latest_code: u8,
    /// How often in a row `latest_code` has been asked for.
    requests_in_a_row: u8,
}

impl Loader {
    pub fn begin(&mut self) {
        *self = Self {
            is_running: true,
            ..Self::default()
        };
    }

    /// Notes that a client has sent a request, so no loader is running.
    pub fn finish(&mut self) {
        *self = Self::default();
    }

    /// Whether `byte` is a request from a 1.x loader.
    pub fn is_bare_request(&self, byte: u8) -> bool {
        self.is_running && FILES.iter().any(|file| file.code == byte)
    }

    pub fn serve_bare(&mut self, host: &mut Host) -> Result<()> {
        let code = host.link.read_byte(GAP)?;
        self.serve(host, code)
    }

    /// Sends a file outside a `bootstrap` call. One that is missing is only logged.
    pub fn serve(&mut self, host: &mut Host, code: u8) -> Result<()> {
        if let Err(error) = self.count_request(code) {
            warn!("{error}");
        }
        if let Err(error) = send(host, code) {
            if matches!(error.kind(), ErrorKind::Stopped | ErrorKind::Disconnected) {
                return Err(error);
            }
            warn!("cannot send the loader its file: {error}");
        }
        Ok(())
    }

    /// Notes a request. Fails once, when the same one has come too often.
    pub fn count_request(&mut self, code: u8) -> Result<()> {
        if code != self.latest_code {
            self.latest_code = code;
            self.requests_in_a_row = 0;
        }
        self.requests_in_a_row = self.requests_in_a_row.saturating_add(1);
        if self.requests_in_a_row == MAX_REPEATED_REQUESTS {
            return Err(Error::other(format!(
                "the loader asks for the same file again and again: {BAUD_HINT}"
            )));
        }
        Ok(())
    }
}

/// Sends the file that `code` asks for, behind its mark and length.
pub fn send(host: &mut Host, code: u8) -> Result<()> {
    let file = match FILES.iter().find(|file| file.code == code) {
        Some(file) if host.link.kind() != LinkKind::Udp => file,
        _ => {
            return Err(Error::other(format!(
                "there is no bootstrap file with the code {code:02X} on this link"
            )));
        }
    };
    let bytes = files::read(&host.root, file.name)?;
    let length = u16::try_from(bytes.len())
        .map_err(|_| Error::other(format!("{} is larger than 64 KiB", file.name)))?;
    if let Some(mark) = file.mark {
        send_paced(host, file, &[mark], SOS_PAUSE_AFTER_MARK)?;
        send_paced(host, file, &length.to_le_bytes(), Duration::ZERO)?;
    }
    let slow_bytes = bytes.len().min(SOS_SLOW_BYTES);
    for &byte in &bytes[..slow_bytes] {
        send_paced(host, file, &[byte], SOS_PAUSE_AFTER_BYTE)?;
    }
    send_rest(host, file.name, &bytes, slow_bytes)
}

/// Sends `bytes`. For an Apple ///, then waits until they have left the port, and for `pause`.
fn send_paced(host: &mut Host, file: &BootFile, bytes: &[u8], pause: Duration) -> Result<()> {
    host.link.send(bytes)?;
    if file.is_for_sos {
        host.link.drain()?;
        host.clock.sleep(pause)?;
    }
    Ok(())
}

/// Sends a binary file from `start` on, and reports its progress.
pub fn send_rest(host: &mut Host, name: &str, bytes: &[u8], start: usize) -> Result<()> {
    let mut transfer = host
        .events
        .transfer(format!("boot/{name}"), Some(bytes.len() as u64));
    let mut sent = start;
    for chunk in bytes[start..].chunks(CHUNK_SIZE) {
        host.link.send(chunk)?;
        sent += chunk.len();
        transfer.progress(sent as u64);
    }
    host.link.drain()?;
    transfer.finished();
    Ok(())
}
