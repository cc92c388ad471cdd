//! Answers the loader that a bootstrap has typed in, as it asks for one binary file after another.

use super::files;
use crate::line::GAP;
use retrohost_plugin_api::{Error, ErrorKind, Host, LinkKind, Result};
use std::time::Duration;
use tracing::warn;

/// A file that is asked for this often in a row is not getting through.
const HOPELESS: u8 = 4;
pub const TOO_FAST: &str = "this cable or adapter may not manage 115200 baud; try the slow way: `prodos`, and then `serial`";

pub struct BootFile {
    pub code: u8,
    pub name: &'static str,
    /// Comes before the file's length. Without one, there is no length either.
    mark: Option<u8>,
    /// The Apple /// needs a moment after the mark, and after each of the first two bytes.
    is_for_sos: bool,
}

pub const FILES: [BootFile; 7] = [
    BootFile {
        code: 0xb2,
        name: "PDSpeed.raw",
        mark: Some(b'P'),
        is_for_sos: false,
    },
    BootFile {
        code: 0xb3,
        name: "SK.raw",
        mark: None,
        is_for_sos: true,
    },
    BootFile {
        code: 0xb4,
        name: "adtsos.raw",
        mark: Some(b'S'),
        is_for_sos: true,
    },
    BootFile {
        code: 0xb5,
        name: "SD.raw",
        mark: Some(b'S'),
        is_for_sos: true,
    },
    BootFile {
        code: 0xb6,
        name: "adtpro.raw",
        mark: Some(b'A'),
        is_for_sos: false,
    },
    BootFile {
        code: 0xb7,
        name: "vsdrive_speed.raw",
        mark: Some(b'V'),
        is_for_sos: false,
    },
    BootFile {
        code: 0xb8,
        name: "BSpeed.raw",
        mark: Some(b'B'),
        is_for_sos: false,
    },
];

#[derive(Default)]
pub struct Loader {
    /// A 1.x loader asks with a bare byte, which is noise at any other time.
    has_been_fed: bool,
    /// The latest request, and how often in a row it has come.
    asked: (u8, u8),
}

impl Loader {
    pub fn begin(&mut self) {
        *self = Self {
            has_been_fed: true,
            asked: (0, 0),
        };
    }

    /// A client has spoken, so no loader is running.
    pub fn finish(&mut self) {
        *self = Self::default();
    }

    pub fn answers_to(&self, byte: u8) -> bool {
        self.has_been_fed && FILES.iter().any(|file| file.code == byte)
    }

    pub fn serve_bare(&mut self, host: &mut Host) -> Result<()> {
        host.link
            .read_byte(GAP)
            .and_then(|code| self.serve(host, code))
    }

    /// Sends a file outside a `bootstrap` call. One that is missing is only logged.
    pub fn serve(&mut self, host: &mut Host, code: u8) -> Result<()> {
        if let Err(error) = self.count(code) {
            warn!("{error}");
        }
        match send(host, code) {
            Err(error) if !matches!(error.kind(), ErrorKind::Stopped | ErrorKind::Disconnected) => {
                warn!("the loader gets nothing: {error}");
                Ok(())
            }
            other => other,
        }
    }

    /// Notes a request; an error once it has come too often.
    pub fn count(&mut self, code: u8) -> Result<()> {
        self.asked = (
            code,
            if self.asked.0 == code {
                self.asked.1.saturating_add(1)
            } else {
                1
            },
        );
        if self.asked.1 == HOPELESS {
            return Err(Error::other(format!(
                "the loader asks for the same file again and again: {TOO_FAST}"
            )));
        }
        Ok(())
    }
}

pub fn send(host: &mut Host, code: u8) -> Result<()> {
    let file = FILES
        .iter()
        .find(|file| file.code == code && host.link.kind() != LinkKind::Udp);
    let file = file.ok_or_else(|| {
        Error::other(format!(
            "there is no bootstrap file with the code {code:02X} on this link"
        ))
    })?;
    let bytes = files::read(&host.root, file.name)?;
    let length = u16::try_from(bytes.len())
        .map_err(|_| Error::other(format!("{} is larger than 64 KiB", file.name)))?;
    let mut send_and_pause = |piece: &[u8], pause: u64| {
        host.link.send(piece)?;
        if file.is_for_sos {
            host.link
                .drain()
                .and_then(|()| host.clock.sleep(Duration::from_millis(pause)))
        } else {
            Ok(())
        }
    };
    if let Some(mark) = file.mark {
        send_and_pause(&[mark], 20).and_then(|()| send_and_pause(&length.to_le_bytes(), 0))?;
    }
    let slow = bytes.len().min(2);
    bytes[..slow]
        .chunks(1)
        .try_for_each(|byte| send_and_pause(byte, 1))?;
    send_rest(host, file.name, &bytes, slow)
}

/// Sends a binary file from `start` on, with progress.
pub fn send_rest(host: &mut Host, name: &str, bytes: &[u8], mut start: usize) -> Result<()> {
    let mut transfer = host
        .events
        .transfer(format!("boot/{name}"), Some(bytes.len() as u64));
    for piece in bytes[start..].chunks(1024) {
        host.link.send(piece)?;
        start += piece.len();
        transfer.progress(start as u64);
    }
    host.link.drain()?;
    transfer.finished();
    Ok(())
}
