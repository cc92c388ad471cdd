//! Arguments that look like options.

use super::arguments::Cli;
use clap::CommandFactory;
use retrohost_plugin_api::suggest;
use std::ffi::OsString;

/// Moves the plain words of `call` and `lua` behind a `--`, so that one such as `----rwed` is taken
/// for an argument, while `--json` after it is still an option.
pub fn protect(words: Vec<OsString>) -> Vec<OsString> {
    // Building the grammar takes more memory than anything else that `serve` does.
    if !words.iter().any(|word| word == "call" || word == "lua") {
        return words;
    }
    let mut grammar = Cli::command();
    grammar.build();
    let mut words = words.into_iter();
    let mut front: Vec<OsString> = words.next().into_iter().collect();
    let mut plain = Vec::new();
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
        // A typo for one of our own options is left for clap to point out.
        let flags = command.get_arguments().filter_map(clap::Arg::get_long);
        let is_typo = command.get_name() == "call"
            && flag
                .and_then(|flag| suggest::nearest(flag, flags))
                .is_some();
        if let Some(known) = known {
            let takes_next = known.get_action().takes_values() && !text.contains('=');
            front.push(word);
            if takes_next && let Some(value) = words.next() {
                front.push(value);
            }
        } else if command.has_subcommands() {
            front.push(word);
            match grammar.find_subcommand(&text) {
                Some(subcommand) if text == "call" || text == "lua" => command = subcommand,
                _ => return front.into_iter().chain(words).collect(),
            }
        } else if text == "--" {
            plain.extend(words.by_ref());
        } else if is_typo || text == "-h" || (text == "-e" && plain.is_empty()) {
            front.push(word);
        } else {
            plain.push(word);
        }
    }
    if !plain.is_empty() {
        front.push("--".into());
        front.extend(plain);
    }
    front
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::arguments::Command;
    use clap::Parser;

    fn parse(line: &str) -> Result<Cli, clap::Error> {
        Cli::try_parse_from(protect(line.split(' ').map(Into::into).collect()))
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
