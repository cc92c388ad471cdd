//! The command line. Errors become exit statuses here and nowhere else.

mod arguments;
mod backup;
mod check;
mod context;
mod demo;
mod health;
mod hints;
mod history;
mod image;
mod inspect;
mod interrupt;
mod lua;
mod manual;
mod operate;
mod output;
mod password;
mod plugins;
mod positional;
mod recover;
mod reporter;
mod start;
mod status;

use crate::base::cancel::Cancel;
use crate::base::home::Home;
use crate::base::{disk, log, text};
use crate::control::client::Client;
use crate::plugins::trial;
use arguments::{Cli, Command};
use clap::Parser;
use context::Context;
use retrohost_plugin_api::{Error, ErrorKind, Result};
use serde_json::json;
use std::path::Path;
use std::process::ExitCode;
use tracing::level_filters::LevelFilter;

const EXIT_FAILED: u8 = 1;
const EXIT_WRONG_USE: u8 = 2;

/// Runs the program. The status is 0 for done, 1 for failed and 2 for wrong use.
pub fn main() -> ExitCode {
    if trial::perform_if_asked() {
        return ExitCode::SUCCESS;
    }
    let cli = parse_arguments();
    let wants_json = cli.json;
    let outcome = run(cli);
    log::flush();
    let Err(error) = outcome else {
        return ExitCode::SUCCESS;
    };
    output::complain(&format!("retrohost: {error}"));
    if wants_json {
        output::complain_in_json(
            &json!({ "error": error.to_string(), "kind": error.kind().name() }),
        );
    }
    match error.kind() {
        ErrorKind::Invalid => ExitCode::from(EXIT_WRONG_USE),
        _ => ExitCode::from(EXIT_FAILED),
    }
}

/// It ends the process for `--help`, and for arguments that are wrong.
fn parse_arguments() -> Cli {
    let words = positional::protect(std::env::args_os().collect());
    match Cli::try_parse_from(&words) {
        Ok(cli) => cli,
        Err(mut error) => {
            let words: Vec<String> = words
                .iter()
                .map(|word| text::printable(&word.to_string_lossy()))
                .collect();
            hints::add(&mut error, &words);
            error.exit()
        }
    }
}

/// Most commands print their own errors, which the log would only repeat.
fn default_log_level(command: &Command) -> LevelFilter {
    match command {
        Command::Run | Command::Serve(_) => LevelFilter::INFO,
        Command::Demo { .. }
        | Command::Call(_)
        | Command::History { .. }
        | Command::Rewind { .. } => LevelFilter::WARN,
        _ => LevelFilter::OFF,
    }
}

/// The home that is given, or the user's own if that is in use, or else the system daemon's.
fn choose_home(given: Option<&Path>, command: &Command) -> Result<Home> {
    let own = Home::locate(given)?;
    if given.is_some() || command.stands_alone() {
        return Ok(own);
    }
    let Some(system) = Home::of_system() else {
        return Ok(own);
    };
    let is_in_use = own.config().exists() || !matches!(Client::find(&own), Ok(None));
    Ok(if is_in_use { own } else { system })
}

fn run(cli: Cli) -> Result<()> {
    let command = cli.command.unwrap_or(Command::Run);
    log::init(cli.log.unwrap_or(default_log_level(&command)));
    let home = choose_home(cli.home.as_deref(), &command)?;
    disk::share_if_shared(home.path());
    for folder in cli.plugin_dir.iter().filter(|folder| !folder.is_dir()) {
        output::complain(&format!(
            "warning: there is no folder {} to look for plugins in",
            folder.display()
        ));
    }
    let context = Context {
        home,
        json: cli.json,
        plugin_folders: cli.plugin_dir,
        cancel: Cancel::default(),
    };
    match command {
        Command::Run => start::run(&context),
        Command::Serve(serve) => start::serve(&context, serve),
        Command::Demo { port } => demo::run(context, port.unwrap_or(0)),
        Command::Password { remove } => password::change(&context, remove),
        command => interrupt::run_interruptibly(&context.cancel.clone(), move || {
            execute(&context, command)
        }),
    }
}

/// Runs a command that ends by itself.
fn execute(context: &Context, command: Command) -> Result<()> {
    match command {
        Command::Run | Command::Serve(_) | Command::Demo { .. } | Command::Password { .. } => {
            Err(Error::other("this command handles Ctrl-C itself"))
        }
        Command::Image(command) => image::execute(context, command),
        Command::Manual => manual::page(),
        Command::Completions { shell } => {
            manual::completions(shell);
            Ok(())
        }
        Command::Status => status::show(context),
        Command::Health => health::show(context),
        Command::Events => inspect::events(context),
        Command::Plugins { name } => plugins::show(context, name.as_deref()),
        Command::Ports => inspect::ports(context),
        Command::Trace { session } => inspect::trace(context, session),
        Command::Check => check::check(context),
        Command::Reload => operate::reload(context),
        Command::Call(call) => operate::call(context, call),
        Command::Mount {
            session,
            drive,
            file,
            ro,
        } => operate::mount(context, &session, drive, file, ro),
        Command::Eject { session, drive } => operate::eject(context, &session, drive),
        Command::Lua {
            file,
            execute: true,
            arguments,
        } => lua::run_line(context, file.as_os_str(), arguments),
        Command::Lua {
            file, arguments, ..
        } => lua::run_file(context, &file, arguments),
        Command::Backup(command) => backup::execute(context, command),
        Command::History { file, all } => history::show(context, file, all),
        Command::Rewind { file, to, out } => history::rewind(context, file, &to, out),
    }
}
