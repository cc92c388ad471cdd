//! `manual` and `completions`, which follow from the grammar.

use super::arguments::Cli;
use super::output::write_out;
use clap::{Command, CommandFactory};
use clap_mangen::Man;
use retrohost_plugin_api::Result;

const ENDING: &str = r#".SH "EXIT STATUS"
0 for done, 1 for failed and 2 for wrong use.
.SH FILES
.TP
.IR ~/.local/share/retrohost ", " /var/lib/retrohost
A user's home, and the system daemon's.
.TP
.I /usr/share/doc/retrohost
The manual: configuration, Lua, and a page for each machine.
"#;

pub fn completions(shell: clap_complete::Shell) {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "retrohost", &mut script);
    write_out(&String::from_utf8_lossy(&script));
}

/// One page, with a part for each command.
pub fn page() -> Result<()> {
    let grammar = Cli::command();
    let mut page = Vec::new();
    let man = Man::new(grammar.clone()).date(env!("CARGO_PKG_VERSION"));
    for render in [
        Man::render_title,
        Man::render_name_section,
        Man::render_synopsis_section,
        Man::render_options_section,
    ] {
        render(&man, &mut page)?;
    }
    let commands: String = grammar
        .get_subcommands()
        .map(|command| describe("retrohost", command))
        .collect();
    write_out(&format!(
        "{}.SH COMMANDS\n{commands}{ENDING}",
        String::from_utf8_lossy(&page)
    ));
    Ok(())
}

fn describe(parent: &str, command: &Command) -> String {
    let name = format!("{parent} {}", command.get_name());
    if command.has_subcommands() {
        return command
            .get_subcommands()
            .map(|inner| describe(&name, inner))
            .collect();
    }
    let mut command = command.clone().bin_name(name).disable_help_flag(true);
    let escape = |text: String| format!("\\&{}", text.replace('\\', "\\e").replace('-', "\\-"));
    let usage = escape(command.render_usage().to_string().replace("Usage: ", ""));
    let arguments = command.get_arguments().filter_map(|argument| {
        Some(format!(
            ".TP\n.B {}\n{}\n",
            escape(argument.to_string()),
            escape(argument.get_help()?.to_string())
        ))
    });
    let about = escape(command.get_about().unwrap_or_default().to_string());
    format!(".SS {usage}\n{about}.\n{}", arguments.collect::<String>())
}
