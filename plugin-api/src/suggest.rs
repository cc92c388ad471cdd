//! "Did you mean ...?" for misspelt names.

use crate::Error;

/// The known name that `typed` most likely stands for.
pub fn nearest<'a>(typed: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    // Comparing costs the product of the lengths, and no real name is this long.
    if typed.len() > 100 {
        return None;
    }
    let typed = typed.to_lowercase();
    let mut candidates = Vec::new();
    for name in known {
        let edits = strsim::damerau_levenshtein(&typed, &name.to_lowercase());
        let is_misspelt = edits <= (name.len() / 3).clamp(1, 2);
        let shares_start = typed.len().min(name.len()) >= 3
            && (name.starts_with(&typed) || typed.starts_with(name));
        if is_misspelt || shares_start {
            candidates.push((edits, name));
        }
    }
    let (_, name) = candidates.into_iter().min_by_key(|&(edits, _)| edits)?;
    Some(name)
}

/// The error for an unknown name: offers the nearest known one, or else all of them.
pub fn unknown<'a>(what: &str, typed: &str, known: impl IntoIterator<Item = &'a str>) -> Error {
    let known: Vec<&str> = known.into_iter().collect();
    let advice = match nearest(typed, known.iter().copied()) {
        Some(name) => format!("did you mean `{name}`?"),
        None if known.is_empty() => "there are none".to_owned(),
        None => format!("choose from {}", known.join(", ")),
    };
    Error::invalid(format!("unknown {what} `{typed}`; {advice}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn offers_the_nearest_name_or_the_whole_list() {
        let message = |typed| unknown("option", typed, ["baud", "flow", "timeout"]).to_string();
        assert_eq!(
            message("buad"),
            "unknown option `buad`; did you mean `baud`?"
        );
        assert_eq!(
            message("BAUDRATE"),
            "unknown option `BAUDRATE`; did you mean `baud`?"
        );
        assert_eq!(
            message("colour"),
            "unknown option `colour`; choose from baud, flow, timeout"
        );
    }
}
