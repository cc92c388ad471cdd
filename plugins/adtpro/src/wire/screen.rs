//! Listings, for a screen of 40 columns on which a full row wraps by itself.

use retrohost_containers::apple::BLOCK;

const COLUMNS: usize = 40;
const RETURN: char = '\r';
/// The 2.x client finds names by their row, so its layout is fixed.
const NAMES_ON_A_PAGE: usize = 18;
const FIRST_NAME_ROW: usize = 3;
/// A 1.x screen is free in form.
const ROWS_ON_A_SCREEN: usize = 22;
/// Names on a 1.x screen start at multiples of this.
const TAB_WIDTH: usize = 14;

const NO_FILES: &str = "NO FILES";
/// Follows the text of a page or screen. The byte after it is 1 if another follows, or else 0.
const END_OF_TEXT: u8 = 0;

/// The entry that 2.x shows on this page and row.
pub fn entry_at(page: u8, row: u8) -> Option<usize> {
    let line = usize::from(row).checked_sub(FIRST_NAME_ROW)?;
    if line >= NAMES_ON_A_PAGE {
        return None;
    }
    Some(usize::from(page) * NAMES_ON_A_PAGE + line)
}

/// Replaces what the Apple cannot show with `?`.
fn ascii(text: &str) -> String {
    let is_printable = |c: char| c == ' ' || c.is_ascii_graphic();
    text.replace(|c| !is_printable(c), "?")
}

/// Ends a row, unless it is full and so wraps by itself.
fn row(text: &str) -> String {
    if text.len() == COLUMNS {
        text.into()
    } else {
        format!("{text}{RETURN}")
    }
}

/// Three rows: two for the folder, or its end if it is long, and a rule.
fn heading(folder: &str) -> String {
    const TITLE: &str = "DIRECTORY OF: ";
    let folder = ascii(folder);
    let room = 2 * COLUMNS - TITLE.len();
    let tail = &folder[folder.len().saturating_sub(room)..];
    let text = format!("{TITLE}{tail}");
    let (first, second) = text.split_at(text.len().min(COLUMNS));
    row(first) + &row(second) + &"-".repeat(COLUMNS)
}

fn with_ending(text: String, has_more: bool) -> Vec<u8> {
    let mut bytes = text.into_bytes();
    bytes.extend([END_OF_TEXT, u8::from(has_more)]);
    bytes
}

/// Page `page` of a 2.x listing, as the two blocks of its packet.
pub fn page(folder: &str, names: &[String], page: u8) -> Vec<u8> {
    let first = usize::from(page) * NAMES_ON_A_PAGE;
    let rest = names.get(first..).unwrap_or_default();
    let mut text = heading(folder);
    for name in rest.iter().take(NAMES_ON_A_PAGE) {
        let mut name = ascii(name);
        if name.len() > COLUMNS {
            name.truncate(COLUMNS - 2);
            name += "..";
        }
        text += &row(&name);
    }
    if rest.is_empty() {
        text += NO_FILES;
    }
    let mut blocks = with_ending(text, rest.len() > NAMES_ON_A_PAGE);
    blocks.resize(2 * BLOCK, 0);
    blocks
}

/// The screens of a 1.x listing, each with its ending.
pub fn screens(folder: &str, names: &[String]) -> Vec<Vec<u8>> {
    let mut screens = Vec::new();
    let mut text = heading(folder);
    let mut rows_used = FIRST_NAME_ROW;
    for line in lines_of_names(names) {
        let rows_needed = line.len() / COLUMNS + 1;
        if rows_used + rows_needed >= ROWS_ON_A_SCREEN {
            screens.push(with_ending(text, true));
            text = String::new();
            rows_used = 0;
        }
        text += &line;
        text.push(RETURN);
        rows_used += rows_needed;
    }
    screens.push(with_ending(text, false));
    screens
}

/// Sets names side by side where they fit. A long name stays whole, on a line that takes several
/// rows.
fn lines_of_names(names: &[String]) -> Vec<String> {
    if names.is_empty() {
        return vec![NO_FILES.into()];
    }
    let mut lines = Vec::new();
    let mut line = String::new();
    for name in names {
        let name = ascii(name);
        let next_tab = (line.len() + 1).next_multiple_of(TAB_WIDTH);
        if line.is_empty() {
            line = name;
        } else if next_tab + name.len() < COLUMNS {
            line = format!("{line:next_tab$}{name}");
        } else {
            lines.push(line);
            line = name;
        }
    }
    lines.push(line);
    lines
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The rows that the text before the first zero fills. The last is the cursor's.
    fn shown(bytes: &[u8]) -> Vec<String> {
        let mut rows = vec![String::new()];
        for &byte in bytes.iter().take_while(|&&byte| byte != 0) {
            let last = rows.last_mut().unwrap();
            if byte != b'\r' {
                last.push(char::from(byte));
            }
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
        let (_, below_heading) = text.rsplit_once('-').unwrap();
        assert!(below_heading.split_whitespace().eq(&names));
    }
}
