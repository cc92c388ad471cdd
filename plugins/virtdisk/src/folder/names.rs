//! Converts between the folder's names and CP/M's. As in the stock server, `03..name.typ` is in
//! user area 3.

use retrohost_cpm::Name;

const USER_PREFIX_LENGTH: usize = "03..".len();
const UNSAFE_CHARACTERS: &str = "/\\:*?\"<>|";
const MAX_FALLBACK_NUMBER: u32 = 9999;

/// Returns `None` for a file that CP/M cannot name.
pub fn on_disk(host_name: &str) -> Option<Name> {
    let [tens @ b'0'..=b'1', ones @ b'0'..=b'9', b'.', b'.', ..] = *host_name.as_bytes() else {
        return Name::parse(0, host_name);
    };
    let user = (tens - b'0') * 10 + (ones - b'0');
    // User area 0 has no prefix.
    if user == 0 {
        return None;
    }
    Name::parse(user, &host_name[USER_PREFIX_LENGTH..])
}

/// The names that a new file could have in the folder, best first.
///
/// The first is the lower-case name, provided that [`on_disk`] turns it back into `name`. The rest
/// are numbered fallbacks, which are not CP/M names.
pub fn in_folder(name: Name) -> impl Iterator<Item = String> {
    let user_prefix = if name.user == 0 {
        String::new()
    } else {
        format!("{:02}..", name.user)
    };
    let plain = format!("{user_prefix}{name}").to_ascii_lowercase();
    let stem = sanitize(&plain);
    let fallbacks = (1..=MAX_FALLBACK_NUMBER).map(move |number| format!("{stem}.z80-{number}"));
    let is_reversible = !plain.contains('/') && on_disk(&plain) == Some(name);
    let preferred = if is_reversible { Some(plain) } else { None };
    preferred.into_iter().chain(fallbacks)
}

/// Makes a name that any host accepts, and that is neither empty nor hidden.
fn sanitize(name: &str) -> String {
    if name.is_empty() {
        return "_".into();
    }
    let mut safe = String::new();
    for (index, character) in name.char_indices() {
        let is_leading_dot = index == 0 && character == '.';
        let is_safe = character.is_ascii_graphic()
            && !UNSAFE_CHARACTERS.contains(character)
            && !is_leading_dot;
        safe.push(if is_safe { character } else { '_' });
    }
    safe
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
