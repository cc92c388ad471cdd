//! A Wi-Fi bridge's settings, and their record in flash.

use heapless::String;
use retrohost_frames::{CHECK, check};

/// The bytes in a record: one page of flash.
pub const RECORD: usize = 256;
/// The last byte is the format's version.
const MARK: &[u8; 4] = b"RHV\x01";

/// Where the server is.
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
            port: 12345,
        }
    }
}

impl WifiSettings {
    /// Whether there is enough to connect with.
    pub fn is_complete(&self) -> bool {
        !self.network.is_empty() && !self.server.is_empty()
    }

    /// The mark, the port, each text behind its length, and at the end a CRC-32.
    pub fn encode(&self) -> [u8; RECORD] {
        let texts = [&self.network[..], &self.password, &self.server];
        let texts = texts
            .into_iter()
            .flat_map(|text| [text.len() as u8].into_iter().chain(text.bytes()));
        let mut record = [0; RECORD];
        let bytes = MARK
            .iter()
            .copied()
            .chain(self.port.to_le_bytes())
            .chain(texts);
        record
            .iter_mut()
            .zip(bytes)
            .for_each(|(place, byte)| *place = byte);
        let sum = check(&record[..RECORD - CHECK]);
        record[RECORD - CHECK..].copy_from_slice(&sum);
        record
    }

    /// None for blank flash, or a record that is damaged or of another version.
    pub fn decode(record: &[u8; RECORD]) -> Option<Self> {
        let (body, sum) = record.split_last_chunk::<CHECK>()?;
        let (port, mut rest) = body
            .strip_prefix(MARK)
            .filter(|_| check(body) == *sum)?
            .split_first_chunk()?;
        let mut text = || {
            let (&length, bytes) = rest.split_first()?;
            let text;
            (text, rest) = bytes.split_at_checked(length.into())?;
            core::str::from_utf8(text).ok()
        };
        Some(Self {
            network: text()?.try_into().ok()?,
            password: text()?.try_into().ok()?,
            server: text()?.try_into().ok()?,
            port: u16::from_le_bytes(*port),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn version_one_is_read_and_a_half_written_record_is_not() {
        let mut record = [0; RECORD];
        record[..23].copy_from_slice(b"RHV\x01\x39\x30\x04home\0\x0a192.0.2.10");
        let sum = check(&record[..252]);
        record[252..].copy_from_slice(&sum);
        let settings = WifiSettings::decode(&record).unwrap();
        assert_eq!(
            (&settings.network[..], &settings.server[..], settings.port),
            ("home", "192.0.2.10", 12345)
        );
        assert_eq!(settings.encode(), record);
        record[200..].fill(0xff);
        assert_eq!(
            (
                WifiSettings::decode(&record),
                WifiSettings::decode(&[0xff; RECORD])
            ),
            (None, None)
        );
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
