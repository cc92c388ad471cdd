//! The command line. Errors become exit statuses here and nowhere else.

mod arguments;
mod backup;
mod check;
mod demo;
mod history;
mod image;
mod inspect;
mod manual;
mod operate;
mod output;
mod password;
mod reporter;
mod shield;
mod start;

use crate::backup::Backups;
use crate::base::cancel::{self, Cancel};
use crate::base::event::Bus;
use crate::base::home::Home;
use crate::base::log;
use crate::config::Config;
use crate::control::Request;
use crate::control::client::Client;
use crate::history::History;
use crate::plugins::{self, Registry};
use crate::store::Storage;
use arguments::{Cli, Command};
use clap::Parser;
use clap::error::{ContextKind, ContextValue};
use reporter::Reporter;
use retrohost_plugin_api::{Error, ErrorKind, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use tokio::signal::unix::{SignalKind, signal};
use tracing::level_filters::LevelFilter;

/// What goes with every command.
struct Context {
    home: Home,
    json: bool,
    plugin_folders: Vec<PathBuf>,
    /// Raised by Ctrl-C.
    cancel: Cancel,
}

impl Context {
    fn ask<T: DeserializeOwned>(&self, request: &Request) -> Result<T> {
        self.ask_of(Client::require(&self.home)?, request)
    }

    fn ask_of<T: DeserializeOwned>(&self, client: Client, request: &Request) -> Result<T> {
        let mut reporter = Reporter::default();
        client.ask(request, &self.cancel, &mut |reply| reporter.hear(reply))
    }

    /// For a command that needs no daemon.
    fn plugins(&self) -> Result<Arc<Registry>> {
        Registry::open(plugins::search_path(&self.plugin_folders, &self.home), None)
    }

    /// For a command that changes files itself.
    fn storage(&self, config: &Config) -> Result<Arc<Storage>> {
        let storage = Storage::new(
            &self.home,
            History::open(&self.home, config.keeping.history),
            Bus::default(),
        )?;
        storage.set_backups_folder(config.keeping.backups.clone());
        Ok(storage)
    }

    fn backups(&self, config: &Config) -> Backups {
        let backups = Backups::new(&self.home, Bus::default());
        backups.set_folder(config.keeping.backups.clone());
        backups.set_history_limits(config.keeping.history);
        backups
    }

    /// Prints `value` as JSON, or else by `for_people`.
    fn show<T: Serialize>(&self, value: &T, for_people: impl FnOnce(&T)) {
        if self.json {
            output::json(value);
        } else {
            for_people(value);
        }
    }
}

/// Runs the program. The status is 0 for done, 1 for failed and 2 for wrong use.
pub fn main() -> ExitCode {
    if plugins::trial::perform_if_asked() {
        return ExitCode::SUCCESS;
    }
    let cli = Cli::try_parse_from(shield::shield_arguments(std::env::args_os().collect()))
        .unwrap_or_else(|mut error| {
            let flag = error.get(ContextKind::InvalidArg).map(ToString::to_string);
            if let Some(option) = plugins::LINE_OPTIONS
                .iter()
                .find(|option| flag == Some(format!("--{option}")))
            {
                let advice = format!("write --set {option}=VALUE");
                error.insert(
                    ContextKind::Suggested,
                    ContextValue::StyledStrs(vec![advice.into()]),
                );
            }
            error.exit()
        });
    let command = cli.command.unwrap_or(Command::Run);
    // The other commands print their own errors, which the log would only repeat.
    let usual_level = match command {
        Command::Run | Command::Serve(_) => LevelFilter::INFO,
        Command::Demo { .. }
        | Command::Call(_)
        | Command::History { .. }
        | Command::Rewind { .. } => LevelFilter::WARN,
        _ => LevelFilter::OFF,
    };
    log::init(cli.log.unwrap_or(usual_level));
    let outcome = Home::locate(cli.home.as_deref()).and_then(|home| {
        let is_in_use = || home.config().exists() || !matches!(Client::find(&home), Ok(None));
        let system = Home::of_system()
            .filter(|_| cli.home.is_none() && !command.stands_alone() && !is_in_use());
        let home = system.unwrap_or(home);
        crate::base::disk::share_if_shared(home.path());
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
            Command::Run => start::run(context),
            Command::Serve(serve) => start::serve(context, serve),
            Command::Demo { port } => demo::run(context, port.unwrap_or(0)),
            Command::Password { remove } => password::change(&context, remove),
            command => interruptible(context.cancel.clone(), move || execute(&context, command)),
        }
    });
    log::flush();
    let Err(error) = outcome else {
        return ExitCode::SUCCESS;
    };
    output::complain(&format!("retrohost: {error}"));
    ExitCode::from(if error.is(ErrorKind::Invalid) { 2 } else { 1 })
}

/// Runs a command that ends by itself.
fn execute(context: &Context, command: Command) -> Result<()> {
    match command {
        Command::Run | Command::Serve(_) | Command::Demo { .. } | Command::Password { .. } => {
            Err(Error::other("this command sees to Ctrl-C itself"))
        }
        Command::Image(command) => image::execute(context, command),
        Command::Manual => manual::page(),
        Command::Completions { shell } => manual::completions(shell),
        Command::Status => inspect::status(context),
        Command::Events => inspect::events(context),
        Command::Plugins { name } => inspect::plugins(context, name.as_deref()),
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
        } => operate::mount(context, session, drive, file, ro),
        Command::Eject { session, drive } => operate::eject(context, session, drive),
        Command::Lua { file, arguments } => operate::lua(context, &file, arguments),
        Command::Backup(command) => backup::execute(context, command),
        Command::History { file, all } => history::show(context, &file, all),
        Command::Rewind { file, to, out } => history::rewind(context, &file, &to, &out),
    }
}

/// The first Ctrl-C asks `work` to give up in good order, and the second does not wait. So does a
/// terminal that closes, except that it may say so twice.
fn interruptible(cancel: Cancel, work: impl FnOnce() -> Result<()> + Send + 'static) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .thread_name("main")
        .build()?;
    let outcome = runtime.block_on(async {
        let (mut interrupt, mut terminate) =
            (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
        let mut hang_up = if is_ignored(libc::SIGHUP) { None } else { Some(signal(SignalKind::hangup())?) };
        let _file_size = signal(SignalKind::from_raw(libc::SIGXFSZ))?;
        let mut work = tokio::task::spawn_blocking(work);
        loop {
            tokio::select! {
                outcome = &mut work => return outcome.map_err(|error| Error::other(error.to_string()))?,
                _ = interrupt.recv() => {}
                _ = terminate.recv() => {}
                Some(()) = async { hang_up.as_mut()?.recv().await } => {
                    cancel.cancel();
                    continue;
                }
            }
            if cancel.is_cancelled() {
                return Err(cancel::cancelled());
            }
            cancel.cancel();
        }
    });
    runtime.shutdown_background();
    outcome
}

/// Whether we were started with a signal ignored, as `nohup` does with SIGHUP.
fn is_ignored(signal: i32) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let mask = mask.and_then(|digits| u64::from_str_radix(digits.trim(), 16).ok());
    mask.is_some_and(|mask| mask & (1 << (signal - 1)) != 0)
}
