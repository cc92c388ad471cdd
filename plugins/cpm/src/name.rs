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
        let (stem, kind) = text
            .split_once('.')
            .map_or((text, None), |(stem, kind)| (stem, Some(kind)));
        let is_legal = |byte: u8| byte.is_ascii_graphic() && !b".,:;=<>[]*?".contains(&byte);
        let fits =
            |part: &str, most| (1..=most).contains(&part.len()) && part.bytes().all(is_legal);
        let padded = format!("{stem:8}{:3}", kind.unwrap_or_default()).to_ascii_uppercase();
        let letters = padded.as_bytes().try_into().ok()?;
        (user < 16 && fits(stem, 8) && kind.is_none_or(|kind| fits(kind, 3)))
            .then_some(Self { user, letters })
    }
}

/// `NAME.TYP`, without the user area.
impl fmt::Display for Name {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (stem, kind) = self.letters.split_at(8);
        let [stem, kind] = [stem, kind].map(|part| {
            String::from_utf8_lossy(part)
                .trim_end_matches(' ')
                .to_owned()
        });
        write!(
            out,
            "{stem}{}{kind}",
            if kind.is_empty() { "" } else { "." }
        )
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
