//! Names of files.

use crate::USER_AREAS;
use std::fmt;

/// A file's user area, name and type, without flags. Programs can put any seven-bit bytes in one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Name {
    /// From 0 to 15.
    pub user: u8,
    /// Eight of the name and three of the type, each padded with spaces.
    pub letters: [u8; 11],
}

impl Name {
    /// `NAME.TYP` in any case; none unless CP/M's command line could name it.
    pub fn parse(user: u8, text: &str) -> Option<Self> {
        let (stem, kind) = match text.split_once('.') {
            Some((_, "")) => return None,
            Some(parts) => parts,
            None => (text, ""),
        };
        let is_legal = |byte: u8| byte.is_ascii_graphic() && !b".,:;=<>[]*?".contains(&byte);
        let fits = (1..=8).contains(&stem.len()) && kind.len() <= 3;
        if user >= USER_AREAS || !fits || !stem.bytes().chain(kind.bytes()).all(is_legal) {
            return None;
        }
        let padded = format!("{stem:8}{kind:3}").to_ascii_uppercase();
        let letters = padded.as_bytes().try_into().ok()?;
        Some(Self { user, letters })
    }
}

/// `NAME.TYP`, without the user area.
impl fmt::Display for Name {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (stem, kind) = self.letters.split_at(8);
        out.write_str(String::from_utf8_lossy(stem).trim_end_matches(' '))?;
        match String::from_utf8_lossy(kind).trim_end_matches(' ') {
            "" => Ok(()),
            kind => write!(out, ".{kind}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_cp_m_can_type_is_a_name() {
        let shown = |text| Name::parse(0, text).map(|name| name.to_string());
        assert_eq!(
            ["Makefile", "a.$$$"].map(shown),
            [Some("MAKEFILE".into()), Some("A.$$$".into())]
        );
        for text in [
            "",
            ".rc",
            "a.",
            "a b",
            "ninechars",
            "a.html",
            "a.b.c",
            "a*",
            "ä",
        ] {
            assert_eq!(shown(text), None, "{text}");
        }
    }
}
