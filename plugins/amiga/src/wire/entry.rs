//! The entries of a listing, of which WRITE carries one.

use super::frame::word;
use retrohost_amigados::attributes::{Attributes, Date, Flags};
use retrohost_amigados::text;
use retrohost_plugin_api::Result;

/// The bytes before the name.
const FIXED: usize = 29;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    Cloanto,
    Fts4,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// In the list of volumes, a volume.
    File,
    Directory,
    /// With its extension.
    Image(&'static str),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RemoteEntry {
    pub name: String,
    pub kind: Kind,
    pub size: u32,
    /// On a volume.
    pub used: u32,
    pub attributes: Attributes,
}

impl RemoteEntry {
    pub fn is_directory(&self) -> bool {
        self.kind == Kind::Directory
    }

    fn parse(bytes: &[u8], dialect: Dialect) -> Option<Self> {
        let mut texts = bytes.get(FIXED..)?.split_inclusive(|&byte| byte == 0);
        let mut text = || texts.next()?.strip_suffix(&[0]).map(text::decode);
        let (name, comment) = (text()?, text()?);
        let kind = match bytes[FIXED - 1] {
            2 => Kind::Directory,
            4 => Kind::Image("rom"),
            5 => Kind::Image("adf"),
            6 => Kind::Image("hdf"),
            _ => Kind::File,
        };
        // FTS4 repeats the minutes there.
        let ticks = if dialect == Dialect::Fts4 {
            0
        } else {
            word(bytes, 24)?
        };
        let (flags, date) = (
            Flags(word(bytes, 12)? as u16),
            Date::from_words([word(bytes, 16)?, word(bytes, 20)?, ticks]),
        );
        Some(Self {
            name,
            kind,
            size: word(bytes, 4)?,
            used: word(bytes, 8)?,
            attributes: Attributes {
                flags,
                date,
                comment,
            },
        })
    }
}

/// The bytes that an entry takes in a listing.
pub fn listed_size(name: &str, comment: &str) -> usize {
    FIXED + name.chars().count() + 1 + comment.chars().count() + 1
}

/// None if its count, lengths or strings do not fit its bytes.
pub fn parse_listing(bytes: &[u8], dialect: Dialect) -> Option<Vec<RemoteEntry>> {
    let (count, mut rest, mut entries) = (word(bytes, 0)?, &bytes[4..], Vec::new());
    for _ in 0..count {
        let (entry, after) = rest.split_at_checked(word(rest, 0)? as usize)?;
        entries.push(RemoteEntry::parse(entry, dialect)?);
        rest = after;
    }
    // More than padding means that the count has left entries out.
    rest.iter().all(|&byte| byte == 0).then_some(entries)
}

/// The payload of WRITE, for a file of `size` bytes or else a directory.
pub fn write_request(path: &str, size: Option<u32>, attributes: &Attributes) -> Result<Vec<u8>> {
    let (path, [days, minutes, ticks]) = (text::encode(path)?, attributes.date.words());
    let words = [
        (FIXED + path.len() + 5) as u32,
        size.unwrap_or(0),
        0,
        attributes.flags.0.into(),
        days,
        minutes,
        ticks,
    ];
    Ok([
        words.map(u32::to_be_bytes).as_flattened(),
        &[if size.is_some() { 3 } else { 2 }],
        &path,
        &[0; 5],
    ]
    .concat())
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
