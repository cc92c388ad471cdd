//! The payloads that are more than text fields. That of WRITE is in [`entry`](super::entry).

use super::{read_u32, text_fields};
use retrohost_amigados::attributes::Flags;
use retrohost_amigados::text;
use retrohost_plugin_api::{Error, Result};

const CLIENT_GREETING: &[u8] = b"Cloanto(r)";
/// Both servers start their reply to INIT with this.
pub const SERVER_GREETING_PREFIX: &[u8] = b"Cloanto";

/// BLOCK starts with the offset of its data in the file.
pub const BLOCK_OFFSET_SIZE: usize = 4;

// Other clients end these requests with these bytes. What they mean is not known.
const LIST_TRAILER: u8 = 0x01;
const MOVE_OR_COPY_TRAILER: u8 = 0xc9;
const ATTR_TRAILER: [u8; 4] = [0; 4];
const FORMAT_TRAILER: &[u8] = b"EXE";

const FAST_FILE_SYSTEM: &[u8] = b"DOS\x01";
const NO_FORMAT_OPTIONS: [u8; 4] = [0; 4];

/// The status that CLOSED starts with. FTS4 sends none.
pub mod status {
    pub const OK: u32 = 0x00;
    pub const NOT_FOUND: u32 = 0x06;
    /// The Amiga waited too long for NEXT.
    pub const TIMED_OUT: u32 = 0x1c;
}

/// START, as the Amiga sends it.
pub struct Start {
    pub total_size: u32,
    /// The largest payload. FTS4 leaves this out.
    pub packet_size: Option<u32>,
}

impl Start {
    const TOTAL_SIZE: usize = 0;
    const PACKET_SIZE: usize = 4;

    pub fn parse(payload: &[u8]) -> Option<Self> {
        Some(Self {
            total_size: read_u32(payload, Self::TOTAL_SIZE)?,
            packet_size: read_u32(payload, Self::PACKET_SIZE),
        })
    }
}

pub fn start(total_size: u32, packet_size: u32) -> Vec<u8> {
    [total_size.to_be_bytes(), packet_size.to_be_bytes()].concat()
}

pub fn init(password: &str) -> Result<Vec<u8>> {
    // The error from `encode` would reveal a character of the password.
    let Ok(password) = text::encode(password) else {
        return Err(Error::other(
            "the `password` has characters outside ISO 8859-1; correct it",
        ));
    };
    let password_crc = crc32fast::hash(&password).to_be_bytes();
    Ok([CLIENT_GREETING, &password_crc].concat())
}

pub fn list(path: &str) -> Result<Vec<u8>> {
    let mut payload = text_fields(&[path])?;
    payload.push(LIST_TRAILER);
    Ok(payload)
}

pub fn move_or_copy(source: &str, directory: &str) -> Result<Vec<u8>> {
    let mut payload = text_fields(&[source, directory])?;
    payload.push(MOVE_OR_COPY_TRAILER);
    Ok(payload)
}

pub fn attr(path: &str, flags: Flags, comment: &str) -> Result<Vec<u8>> {
    let protection = u32::from(flags.0).to_be_bytes();
    let texts = text_fields(&[path, comment])?;
    Ok([protection.as_slice(), &texts, &ATTR_TRAILER].concat())
}

pub fn format(device: &str, label: &str) -> Result<Vec<u8>> {
    let texts = text_fields(&[device, label])?;
    Ok([FAST_FILE_SYSTEM, &NO_FORMAT_OPTIONS, &texts, FORMAT_TRAILER].concat())
}
