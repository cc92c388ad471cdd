//! Listings, for a screen of 40 columns on which a full row wraps by itself.

use super::BLOCK;

const COLUMNS: usize = 40;
const RETURN: char = '\r';
/// The 2.x client finds names by their row, so its layout is fixed.
const NAMES_ON_A_PAGE: usize = 18;
const FIRST_NAME_ROW: usize = 3;
/// A 1.x screen is free in form.
const ROWS_ON_A_SCREEN: usize = 22;
const COLUMN: usize = 14;

/// The entry that 2.x shows on this page and row.
pub fn entry_at(page: u8, row: u8) -> Option<usize> {
    let line = usize::from(row)
        .checked_sub(FIRST_NAME_ROW)
        .filter(|&line| line < NAMES_ON_A_PAGE)?;
    Some(usize::from(page) * NAMES_ON_A_PAGE + line)
}

fn ascii(text: &str) -> String {
    text.chars()
        .map(|c| {
            if c == ' ' || c.is_ascii_graphic() {
                c
            } else {
                '?'
            }
        })
        .collect()
}

fn row(text: &str) -> String {
    if text.len() == COLUMNS {
        text.into()
    } else {
        format!("{text}{RETURN}")
    }
}

/// Three rows: two for the folder, and a rule.
fn heading(folder: &str) -> String {
    const TITLE: &str = "DIRECTORY OF: ";
    let folder = ascii(folder);
    let text = format!(
        "{TITLE}{}",
        &folder[folder.len().saturating_sub(2 * COLUMNS - TITLE.len())..]
    );
    let (first, second) = text.split_at(text.len().min(COLUMNS));
    row(first) + &row(second) + &"-".repeat(COLUMNS)
}

/// Page `page` of a 2.x listing, as the two blocks of its packet.
pub fn page(folder: &str, names: &[String], page: u8) -> Vec<u8> {
    let rest = names
        .get(usize::from(page) * NAMES_ON_A_PAGE..)
        .unwrap_or_default();
    let mut text = heading(folder);
    for name in rest.iter().take(NAMES_ON_A_PAGE).map(|name| ascii(name)) {
        text += &if name.len() > COLUMNS {
            format!("{}..", &name[..COLUMNS - 2])
        } else {
            row(&name)
        };
    }
    if rest.is_empty() {
        text += "NO FILES";
    }
    let mut blocks = text.into_bytes();
    blocks.extend([0, u8::from(rest.len() > NAMES_ON_A_PAGE)]);
    blocks.resize(2 * BLOCK, 0);
    blocks
}

/// The screens of a 1.x listing, each with its ending. Names are whole, in columns where they fit.
pub fn screens(folder: &str, names: &[String]) -> Vec<Vec<u8>> {
    let mut lines = vec![if names.is_empty() {
        "NO FILES".into()
    } else {
        String::new()
    }];
    for name in names.iter().map(|name| ascii(name)) {
        match lines.last_mut() {
            Some(line) if line.is_empty() => *line = name,
            Some(line) if (line.len() + 1).next_multiple_of(COLUMN) + name.len() < COLUMNS => {
                *line = format!("{line:0$}{name}", (line.len() + 1).next_multiple_of(COLUMN));
            }
            _ => lines.push(name),
        }
    }
    let (mut screens, mut text, mut rows) = (Vec::new(), heading(folder), FIRST_NAME_ROW);
    for line in lines {
        let needed = line.len() / COLUMNS + 1;
        if rows + needed >= ROWS_ON_A_SCREEN {
            screens.push([std::mem::take(&mut text).as_bytes(), &[0, 1]].concat());
            rows = 0;
        }
        text.extend([line, RETURN.into()]);
        rows += needed;
    }
    screens.push([text.as_bytes(), &[0, 0]].concat());
    screens
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The rows that the text before the first zero fills. The last is the cursor's.
    fn shown(bytes: &[u8]) -> Vec<String> {
        let mut rows = vec![String::new()];
        for &byte in bytes.iter().take_while(|&&byte| byte != 0) {
            let last = rows.last_mut().unwrap();
            last.extend((byte != b'\r').then_some(char::from(byte)));
            if byte == b'\r' || last.len() == 40 {
                rows.push(String::new());
            }
        }
        rows
    }

    #[test]
    fn names_start_on_the_fourth_row_and_take_one_each_whatever_their_length() {
        let names = [
            "a".repeat(39),
            "b".repeat(40),
            "c".repeat(41),
            "für\n".into(),
        ];
        for length in 0..100 {
            let rows = shown(&page(&"f".repeat(length), &names, 0));
            assert_eq!(
                rows[2..],
                [
                    "-".repeat(40),
                    names[0].clone(),
                    names[1].clone(),
                    "c".repeat(38) + "..",
                    "f?r?".into(),
                    String::new()
                ]
            );
        }
        assert_eq!(shown(&page("/", &[], 0))[3..], ["NO FILES"]);
    }

    #[test]
    fn old_screens_show_every_name_whole_in_at_most_22_rows() {
        let names: Vec<String> = (1..=255)
            .flat_map(|length| ["x".repeat(length), format!("{length}")])
            .collect();
        let screens = screens("/", &names);
        assert!(screens.iter().all(|screen| shown(screen).len() <= 22));
        let text: String = screens
            .iter()
            .map(|screen| str::from_utf8(&screen[..screen.len() - 2]).unwrap())
            .collect();
        assert!(
            text.rsplit('-')
                .next()
                .unwrap()
                .split_whitespace()
                .eq(&names)
        );
    }
}
