//! A Wi-Fi bridge's settings, and their record in flash.

use heapless::String;
use retrohost_frames::{CRC_SIZE, crc32};

/// The bytes in a record: one page of flash.
pub const RECORD: usize = 256;
/// The last byte is the format's version.
const MARK: &[u8; 4] = b"RHV\x01";
/// The CRC-32 of all the bytes before it ends the record.
const CRC_OFFSET: usize = RECORD - CRC_SIZE;
/// The port of the server, unless the user gives another.
pub(crate) const DEFAULT_PORT: u16 = 12345;

/// Which network to join, and where the server is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct WifiSettings {
    /// The name of the Wi-Fi network.
    pub network: String<32>,
    /// Empty for an open network.
    pub password: String<63>,
    /// A name or an IPv4 address.
    pub server: String<128>,
    /// The control port is the next one.
    pub port: u16,
}

impl Default for WifiSettings {
    fn default() -> Self {
        Self {
            network: String::new(),
            password: String::new(),
            server: String::new(),
            port: DEFAULT_PORT,
        }
    }
}

impl WifiSettings {
    /// Whether there is enough to connect with.
    pub fn is_complete(&self) -> bool {
        !self.network.is_empty() && !self.server.is_empty()
    }

    /// The mark, the port, each text after its length, and at the end a CRC-32.
    pub fn encode(&self) -> [u8; RECORD] {
        let mut record = [0; RECORD];
        let mut length = 0;
        let mut append = |bytes: &[u8]| {
            record[length..][..bytes.len()].copy_from_slice(bytes);
            length += bytes.len();
        };
        append(MARK);
        append(&self.port.to_le_bytes());
        for text in [self.network.as_str(), &self.password, &self.server] {
            append(&[text.len() as u8]);
            append(text.as_bytes());
        }
        let crc = crc32(&record[..CRC_OFFSET]);
        record[CRC_OFFSET..].copy_from_slice(&crc);
        record
    }

    /// `None` for blank flash, or a record that is damaged or of another version.
    pub fn decode(record: &[u8; RECORD]) -> Option<Self> {
        let (body, crc) = record.split_at(CRC_OFFSET);
        let fields = body.strip_prefix(MARK)?;
        if crc32(body) != crc {
            return None;
        }
        let (port, rest) = fields.split_first_chunk()?;
        let (network, rest) = split_text(rest)?;
        let (password, rest) = split_text(rest)?;
        let (server, _) = split_text(rest)?;
        Some(Self {
            network: network.try_into().ok()?,
            password: password.try_into().ok()?,
            server: server.try_into().ok()?,
            port: u16::from_le_bytes(*port),
        })
    }
}

/// Splits a length and that many bytes of text off the front of `bytes`.
fn split_text(bytes: &[u8]) -> Option<(&str, &[u8])> {
    let (&length, rest) = bytes.split_first()?;
    let (text, rest) = rest.split_at_checked(length.into())?;
    Some((core::str::from_utf8(text).ok()?, rest))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn version_one_is_read_and_a_half_written_record_is_not() {
        let mut record = [0; RECORD];
        record[..23].copy_from_slice(b"RHV\x01\x39\x30\x04home\0\x0a192.0.2.10");
        let sum = crc32(&record[..252]);
        record[252..].copy_from_slice(&sum);
        let settings = WifiSettings::decode(&record).unwrap();
        assert_eq!(settings.network, "home");
        assert_eq!(settings.server, "192.0.2.10");
        assert_eq!(settings.port, 12345);
        assert_eq!(settings.encode(), record);
        record[200..].fill(0xff);
        assert_eq!(WifiSettings::decode(&record), None);
        assert_eq!(WifiSettings::decode(&[0xff; RECORD]), None);
    }

    #[test]
    fn the_longest_settings_fit() {
        let settings = WifiSettings {
            network: ['n'; 32].into_iter().collect(),
            password: ['p'; 63].into_iter().collect(),
            server: ['s'; 128].into_iter().collect(),
            port: 1,
        };
        assert_eq!(WifiSettings::decode(&settings.encode()), Some(settings));
    }
}
