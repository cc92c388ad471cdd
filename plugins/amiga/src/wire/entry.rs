//! The entries of a listing. A WRITE request carries one too.

use super::{read_u16, read_u32};
use retrohost_amigados::attributes::{Attributes, Date, Flags};
use retrohost_amigados::text;
use retrohost_plugin_api::Result;

/// A listing starts with the number of its entries.
pub const LISTING_HEADER_SIZE: usize = 4;
/// How many zero bytes follow the path in a WRITE request.
const WRITE_TRAILER_SIZE: usize = 5;

/// Offsets in an entry.
mod field {
    /// The length of the whole entry.
    pub const LENGTH: usize = 0;
    pub const SIZE: usize = 4;
    pub const USED: usize = 8;
    pub const FLAGS: usize = 14;
    pub const DAYS: usize = 16;
    pub const MINUTES: usize = 20;
    pub const TICKS: usize = 24;
    pub const KIND: usize = 28;
    /// The name and then the comment, each with a terminating zero.
    pub const TEXTS: usize = 29;
}

/// Values of [`field::KIND`].
mod kind_code {
    pub const DIRECTORY: u8 = 2;
    pub const FILE: u8 = 3;
    pub const ROM: u8 = 4;
    pub const ADF: u8 = 5;
    pub const HDF: u8 = 6;
}

/// Which server the Amiga runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    Cloanto,
    Fts4,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A file or, in the list of volumes, a volume.
    File,
    Directory,
    /// The image of a disk or of the ROM, with its file extension.
    Image(&'static str),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RemoteEntry {
    pub name: String,
    pub kind: Kind,
    pub size: u32,
    /// For a volume, the bytes in use.
    pub used: u32,
    pub attributes: Attributes,
}

impl RemoteEntry {
    pub fn is_directory(&self) -> bool {
        self.kind == Kind::Directory
    }

    pub fn is_image(&self) -> bool {
        matches!(self.kind, Kind::Image(_))
    }

    fn parse(bytes: &[u8], dialect: Dialect) -> Option<Self> {
        let mut texts = bytes
            .get(field::TEXTS..)?
            .split_inclusive(|&byte| byte == 0);
        let name = text::decode(texts.next()?.strip_suffix(&[0])?);
        let comment = text::decode(texts.next()?.strip_suffix(&[0])?);
        let kind = match bytes[field::KIND] {
            kind_code::DIRECTORY => Kind::Directory,
            kind_code::ROM => Kind::Image("rom"),
            kind_code::ADF => Kind::Image("adf"),
            kind_code::HDF => Kind::Image("hdf"),
            _ => Kind::File,
        };
        let days = read_u32(bytes, field::DAYS)?;
        let minutes = read_u32(bytes, field::MINUTES)?;
        let ticks = match dialect {
            Dialect::Cloanto => read_u32(bytes, field::TICKS)?,
            // FTS4 repeats the minutes in this field.
            Dialect::Fts4 => 0,
        };
        Some(Self {
            name,
            kind,
            size: read_u32(bytes, field::SIZE)?,
            used: read_u32(bytes, field::USED)?,
            attributes: Attributes {
                flags: Flags(read_u16(bytes, field::FLAGS)?),
                date: Date::from_words([days, minutes, ticks]),
                comment,
            },
        })
    }
}

/// The bytes that an entry takes in a listing.
pub fn listed_size(name: &str, comment: &str) -> usize {
    field::TEXTS + name.chars().count() + 1 + comment.chars().count() + 1
}

/// Returns `None` if the listing's count, lengths or strings do not fit its bytes.
pub fn parse_listing(bytes: &[u8], dialect: Dialect) -> Option<Vec<RemoteEntry>> {
    let count = read_u32(bytes, 0)?;
    let mut rest = &bytes[LISTING_HEADER_SIZE..];
    let mut entries = Vec::new();
    for _ in 0..count {
        let length = read_u32(rest, field::LENGTH)? as usize;
        let (entry, after) = rest.split_at_checked(length)?;
        entries.push(RemoteEntry::parse(entry, dialect)?);
        rest = after;
    }
    // Anything but padding here means that the count was too low.
    if rest.iter().any(|&byte| byte != 0) {
        return None;
    }
    Some(entries)
}

/// The payload of WRITE: for a file of `size` bytes or, without a size, for a directory.
pub fn write_request(path: &str, size: Option<u32>, attributes: &Attributes) -> Result<Vec<u8>> {
    let path = text::encode(path)?;
    let length = field::TEXTS + path.len() + WRITE_TRAILER_SIZE;
    let [days, minutes, ticks] = attributes.date.words();

    let mut bytes = vec![0; length];
    let mut put = |offset: usize, value: &[u8]| {
        bytes[offset..offset + value.len()].copy_from_slice(value);
    };
    put(field::LENGTH, &(length as u32).to_be_bytes());
    put(field::SIZE, &size.unwrap_or(0).to_be_bytes());
    put(field::FLAGS, &attributes.flags.0.to_be_bytes());
    put(field::DAYS, &days.to_be_bytes());
    put(field::MINUTES, &minutes.to_be_bytes());
    put(field::TICKS, &ticks.to_be_bytes());
    put(field::TEXTS, &path);
    bytes[field::KIND] = match size {
        Some(_) => kind_code::FILE,
        None => kind_code::DIRECTORY,
    };
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_listing_that_is_cut_or_miscounted_anywhere_is_refused() {
        let attributes = Attributes {
            flags: Flags(0x42),
            date: Date::from_words([5674, 620, 1525]),
            comment: String::new(),
        };
        let entry = write_request("Köln", Some(7), &attributes).unwrap();
        let listing = |count: u32| [&count.to_be_bytes()[..], &entry, &entry].concat();
        let parse = |bytes: &[u8]| parse_listing(bytes, Dialect::Cloanto);
        assert_eq!(
            parse(&listing(2)).unwrap()[1],
            RemoteEntry {
                name: "Köln".into(),
                kind: Kind::File,
                size: 7,
                used: 0,
                attributes
            }
        );
        assert!((0..listing(2).len()).all(|length| parse(&listing(2)[..length]).is_none()));
        assert!(
            [0, 1, 3, u32::MAX]
                .iter()
                .all(|&count| parse(&listing(count)).is_none())
        );
    }
}
