//! Advice for command lines that are wrong in the ways in which people usually get them wrong.

use crate::base::home::Home;
use crate::plugins::{self, LINE_OPTIONS, Registry};
use clap::error::{ContextKind, ContextValue, ErrorKind};

/// Words that other programs have for one of our commands.
const OTHER_WORDS: [(&[&str], &str); 2] = [
    (
        &["unmount", "umount", "dismount"],
        "`retrohost eject SESSION N` takes a disk out",
    ),
    (
        &["undo", "revert", "rollback"],
        "`retrohost history FILE` shows a file's earlier states, and `retrohost rewind` gets one back",
    ),
];

/// Adds a tip to `error`, in place of any that goes by spelling alone.
pub fn add(error: &mut clap::Error, words: &[String]) {
    if let Some(advice) = advice(error, words) {
        error.remove(ContextKind::SuggestedSubcommand);
        error.insert(
            ContextKind::Suggested,
            ContextValue::StyledStrs(vec![advice.into()]),
        );
    }
}

fn advice(error: &clap::Error, words: &[String]) -> Option<String> {
    if let Some(ContextValue::String(command)) = error.get(ContextKind::InvalidSubcommand) {
        let (_, advice) = OTHER_WORDS
            .iter()
            .find(|(known, _)| known.contains(&command.as_str()))?;
        return Some((*advice).into());
    }
    if let Some(ContextValue::String(flag)) = error.get(ContextKind::InvalidArg)
        && let Some(option) = flag.strip_prefix("--")
        && LINE_OPTIONS.contains(&option)
    {
        return Some(format!("write --set {option}=VALUE"));
    }
    for window in words.windows(3) {
        if let [flag, number, file] = window
            && flag == "--drive"
            && number.parse::<u8>().is_ok()
            && !file.starts_with('-')
        {
            return Some(format!("write --drive {number}={file}"));
        }
    }
    if error.kind() == ErrorKind::MissingRequiredArgument {
        return unknown_protocol(words);
    }
    None
}

/// For `serve altair`, the missing link is the lesser mistake.
fn unknown_protocol(words: &[String]) -> Option<String> {
    let protocol = words.iter().skip_while(|word| *word != "serve").nth(1)?;
    let folders = plugins::search_path(&[], &Home::locate(None).ok()?);
    let registry = Registry::open(folders, None).ok()?;
    let meant = registry.protocol_for_machine(protocol)?;
    Some(format!(
        "the protocol for that machine is `{meant}`: write `retrohost serve {meant} --link LINK`"
    ))
}
