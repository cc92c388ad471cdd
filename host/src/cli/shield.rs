//! Arguments that look like options.

use super::arguments::Cli;
use clap::CommandFactory;
use retrohost_plugin_api::suggest;
use std::ffi::OsString;

/// Moves the plain words of `call` and `lua` behind a `--`, so that one such as `----rwed` is taken
/// for an argument, while `--json` after it is still an option.
pub fn shield_arguments(words: Vec<OsString>) -> Vec<OsString> {
    // Building the grammar takes more memory than anything else that `serve` does.
    if !words.iter().any(|word| word == "call" || word == "lua") {
        return words;
    }
    let mut grammar = Cli::command();
    grammar.build();
    let mut words = words.into_iter();
    let (mut front, mut plain): (Vec<_>, Vec<_>) = (words.next().into_iter().collect(), Vec::new());
    let mut command = &grammar;
    while let Some(word) = words.next() {
        let text = word.to_string_lossy().into_owned();
        let flag = text
            .strip_prefix("--")
            .map(|rest| rest.split('=').next().unwrap_or_default());
        let known = flag.and_then(|flag| {
            command
                .get_arguments()
                .find(|argument| argument.get_long() == Some(flag))
        });
        // A slip for one of our own options is left for clap to point out.
        let flags = command.get_arguments().filter_map(clap::Arg::get_long);
        let is_slip = command.get_name() == "call"
            && flag
                .and_then(|flag| suggest::nearest(flag, flags))
                .is_some();
        if let Some(known) = known {
            let takes_next = known.get_action().takes_values() && !text.contains('=');
            front.push(word);
            front.extend(takes_next.then(|| words.next()).flatten());
        } else if command.has_subcommands() {
            front.push(word);
            match grammar
                .find_subcommand(&text)
                .filter(|_| text == "call" || text == "lua")
            {
                Some(subcommand) => command = subcommand,
                None => return front.into_iter().chain(words).collect(),
            }
        } else if text == "--" {
            plain.extend(words.by_ref());
        } else if is_slip || text == "-h" {
            front.push(word);
        } else {
            plain.push(word);
        }
    }
    front
        .into_iter()
        .chain((!plain.is_empty()).then(|| "--".into()))
        .chain(plain)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::arguments::Command;
    use clap::Parser;

    fn parse(line: &str) -> Result<Cli, clap::Error> {
        Cli::try_parse_from(shield_arguments(line.split(' ').map(Into::into).collect()))
    }

    #[test]
    fn arguments_may_start_with_dashes_and_options_may_follow_them() {
        let cli = parse(
            "retrohost --home call call a attr X ----rwed -s--rw-d --link tcp:h:1 --json -- --json",
        )
        .unwrap();
        let Some(Command::Call(call)) = cli.command else {
            panic!("not a call")
        };
        assert_eq!(call.arguments, ["X", "----rwed", "-s--rw-d", "--json"]);
        assert!(cli.json && call.link.is_some() && cli.home == Some("call".into()));
    }

    #[test]
    fn a_misspelt_option_is_not_taken_for_an_argument() {
        assert!(
            parse("retrohost call a ls --jsno")
                .err()
                .unwrap()
                .to_string()
                .contains("--json")
        );
    }
}
