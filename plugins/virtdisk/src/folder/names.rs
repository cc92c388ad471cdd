//! Between the folder's names and CP/M's. `03..name.typ` is in user area 3, as in the stock server.

use retrohost_cpm::Name;

/// None for a file that CP/M cannot name.
pub fn on_disk(host_name: &str) -> Option<Name> {
    match *host_name.as_bytes() {
        [tens @ b'0'..=b'1', ones @ b'0'..=b'9', b'.', b'.', ..] => {
            Name::parse((tens - b'0') * 10 + ones - b'0', &host_name[4..])
                .filter(|name| name.user > 0)
        }
        _ => Name::parse(0, host_name),
    }
}

/// The names that a new file could have in the folder, best first. Only the first, if that, leads back to `name`.
pub fn in_folder(name: Name) -> impl Iterator<Item = String> {
    let area = if name.user == 0 {
        String::new()
    } else {
        format!("{:02}..", name.user)
    };
    let plain = format!("{area}{name}").to_ascii_lowercase();
    let harmless = |(at, letter): (usize, char)| {
        if letter.is_ascii_graphic() && !"/\\:*?\"<>|".contains(letter) && (at, letter) != (0, '.')
        {
            letter
        } else {
            '_'
        }
    };
    let stem: String = format!("{plain:1}").char_indices().map(harmless).collect();
    let exact = Some(plain).filter(|plain| !plain.contains('/') && on_disk(plain) == Some(name));
    exact
        .into_iter()
        .chain((1..10_000).map(move |number| format!("{stem}.z80-{number}")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_comes_back_or_else_gets_one_that_is_not_shown() {
        let first = |user, letters: &[u8; 11]| {
            in_folder(Name {
                user,
                letters: *letters,
            })
            .next()
            .unwrap()
        };
        assert_eq!(
            [first(0, b"PIP     COM"), first(15, b"A          ")],
            ["pip.com", "15..a"]
        );
        for letters in [
            b"../../X Y  ",
            b"lower   BAS",
            b"           ",
            b"A/B        ",
            b"03..A      ",
            &[0; 11],
        ] {
            let name = first(0, letters);
            assert!(
                !name.starts_with('.') && !name.contains(['/', '\0']) && on_disk(&name).is_none(),
                "{name}"
            );
        }
        assert_eq!(["00..a", "16..a", "1..a"].map(on_disk), [None; 3]);
    }
}
