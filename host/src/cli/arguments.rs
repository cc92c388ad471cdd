//! The command line's grammar.

use crate::drives::{self, DriveSpec};
use crate::link::LinkSpec;
use clap::{Args, Parser, Subcommand};
use retrohost_plugin_api::{Error, Result};
use serde_json::{Map, Value};
use std::path::PathBuf;
use tracing::level_filters::LevelFilter;

/// Connects vintage computers to modern storage. With no command, runs the daemon.
#[derive(Parser)]
#[command(name = "retrohost", version)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Option<Command>,
    /// The folder with configuration, files, scripts and backups [default:
    /// $XDG_DATA_HOME/retrohost, or the system daemon's]
    #[arg(
        long,
        global = true,
        env = "RETROHOST_HOME",
        value_name = "DIR",
        help_heading = "Global options"
    )]
    pub home: Option<PathBuf>,
    /// Print JSON, for programs
    #[arg(long, global = true, help_heading = "Global options")]
    pub json: bool,
    /// Look for plugins here first
    #[arg(
        long,
        global = true,
        value_name = "DIR",
        help_heading = "Global options"
    )]
    pub plugin_dir: Vec<PathBuf>,
    /// How much to log: error, warn, info, debug or trace
    #[arg(
        long,
        global = true,
        env = "RETROHOST_LOG",
        value_name = "LEVEL",
        help_heading = "Global options"
    )]
    pub log: Option<LevelFilter>,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run the daemon
    Run,
    /// Serve one machine, with no configuration
    Serve(Serve),
    /// Call a plugin's method: through the daemon or, with --link, on its own
    Call(Call),
    /// Show sessions, drives and scripts
    Status,
    /// Show what needs attention, and what to do about it; status 1 if anything does
    Health,
    /// Print events as they happen
    Events,
    /// List the plugins, or one's options, methods and events
    Plugins { name: Option<String> },
    /// List this computer's serial ports
    Ports,
    /// Find mistakes in the configuration and the scripts, without starting
    Check,
    /// Have the daemon read its configuration, plugins and scripts now
    Reload,
    /// Show a link's recent bytes, for a bug report
    Trace { session: String },
    /// Put an image in a drive, as soon as the machine leaves that alone
    Mount {
        session: String,
        #[arg(value_name = "N", value_parser = drives::parse_number)]
        drive: u8,
        /// An image in the session's root
        file: PathBuf,
        /// Protect it from writing
        #[arg(long)]
        ro: bool,
    },
    /// Empty a drive
    Eject {
        session: String,
        #[arg(value_name = "N", value_parser = drives::parse_number)]
        drive: u8,
    },
    /// Make, list, check, restore and delete snapshots
    #[command(subcommand)]
    Backup(Backup),
    /// Run one script once, in the daemon
    Lua {
        /// A file, here or in the home's scripts; with -e, the code itself
        file: PathBuf,
        /// Run FILE as a line of Lua, in which the API is loaded as `rh`
        #[arg(short)]
        execute: bool,
        #[arg(value_name = "ARG")]
        arguments: Vec<String>,
    },
    /// Show the earlier states of a file
    History {
        file: PathBuf,
        /// Show every state, and not only the latest
        #[arg(long)]
        all: bool,
    },
    /// Write a file as it stood at an earlier time
    Rewind {
        file: PathBuf,
        /// "an hour ago", "3pm", "yesterday 15:00", "2026-03-01 14:30", or a time from `history`
        #[arg(long, value_name = "TIME")]
        to: String,
        /// Where to write it; this must not exist
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
    },
    /// Look inside disk images, and make blank ones
    #[command(subcommand)]
    Image(ImageCommand),
    /// Set the web page's password, from the terminal or standard input
    Password {
        /// Remove it instead
        #[arg(long)]
        remove: bool,
    },
    /// See it work with a simulated Altair, in a scratch home
    Demo {
        /// The web page's port [default: any free one]
        #[arg(long)]
        port: Option<u16>,
    },
    /// Print completions for a shell
    Completions { shell: clap_complete::Shell },
    /// Print the manual page, for `man -l -`
    Manual,
}

impl Command {
    /// Whether it works without a daemon, and so never means the system's home unless that is
    /// named.
    pub fn stands_alone(&self) -> bool {
        matches!(
            self,
            Self::Run | Self::Serve(_) | Self::Demo { .. } | Self::Call(Call { link: Some(_), .. })
        )
    }
}

#[derive(Subcommand)]
pub enum ImageCommand {
    /// Show an image's format, name and free space
    Info { image: PathBuf },
    /// List the files in an image
    Ls { image: PathBuf },
    /// Copy files out of an image; nothing is overwritten
    Get {
        image: PathBuf,
        /// Files and folders as `ls` shows them, in any case [default: all]
        #[arg(value_name = "PATH")]
        paths: Vec<String>,
        /// The folder to put them in
        #[arg(long, value_name = "DIR", default_value = ".")]
        to: PathBuf,
    },
    /// Make a blank, formatted disk; nothing is overwritten
    New {
        image: PathBuf,
        /// `retrohost image formats` lists them, with their options
        format: String,
        /// Set an option
        #[arg(long, value_name = "KEY=VALUE", value_parser = parse_setting)]
        set: Vec<(String, String)>,
    },
    /// List the formats, with the options of a blank disk
    Formats,
}

const LINK_HELP: &str =
    "A serial port, tcp-listen:[ADDR:]PORT, udp-listen:[ADDR:]PORT, tcp:HOST:PORT or pty:PATH";

#[derive(Args)]
pub struct Serve {
    /// `retrohost plugins` lists them
    pub protocol: String,
    #[arg(long, help = LINK_HELP)]
    pub link: LinkSpec,
    /// The only folder that the machine can reach
    #[arg(long, value_name = "DIR", default_value = ".")]
    pub root: PathBuf,
    /// Put an image from the root in a drive
    #[arg(long, value_name = "N=FILE[,ro]", value_parser = parse_drive)]
    pub drive: Vec<(u8, DriveSpec)>,
    /// Set an option; `retrohost plugins PROTOCOL` lists them
    #[arg(long, value_name = "KEY=VALUE", value_parser = parse_setting)]
    pub set: Vec<(String, String)>,
    /// Run the Lua scripts in this folder
    #[arg(long, value_name = "DIR")]
    pub scripts: Option<PathBuf>,
    /// Let scripts start this program
    #[arg(long, value_name = "PROGRAM")]
    pub exec: Vec<String>,
    /// Let only this address or network reach a listener
    #[arg(long, value_name = "NETWORK", value_parser = crate::link::Allow::parse_network)]
    pub allow: Vec<ipnet::IpNet>,
}

#[derive(Args)]
pub struct Call {
    /// A session of the daemon or, with --link, a protocol
    #[arg(value_name = "SESSION")]
    pub target: String,
    /// `retrohost plugins PROTOCOL` lists them
    pub method: String,
    #[arg(value_name = "ARG")]
    pub arguments: Vec<String>,
    #[arg(long, help = LINK_HELP)]
    pub link: Option<LinkSpec>,
    /// The folder that local paths start from [default: .]
    #[arg(long, value_name = "DIR", requires = "link")]
    pub root: Option<PathBuf>,
    /// Go on without asking
    #[arg(long)]
    pub yes: bool,
    /// Set an option for this call
    #[arg(long, value_name = "KEY=VALUE", value_parser = parse_setting)]
    pub set: Vec<(String, String)>,
}

#[derive(Subcommand)]
pub enum Backup {
    /// Take a snapshot, if anything has changed
    Create {
        name: String,
        /// Files and folders: in the home's files, or else where the shell finds them
        #[arg(value_name = "PATH", required = true)]
        paths: Vec<PathBuf>,
        /// Then remove what these rules do not keep, as in last=20,daily=7 (also hourly, weekly,
        /// monthly)
        #[arg(long, value_name = "RULE=N", value_delimiter = ',', value_parser = parse_setting)]
        keep: Vec<(String, String)>,
    },
    /// Take a snapshot of the whole home: files, roots, configuration, scripts and plugins
    Home {
        /// Then remove what these rules do not keep, as in daily=7,weekly=8
        #[arg(long, value_name = "RULE=N", value_delimiter = ',', value_parser = parse_setting)]
        keep: Vec<(String, String)>,
    },
    /// Rebuild an empty home from a backups folder
    Recover { folder: PathBuf },
    /// List snapshots
    List { name: Option<String> },
    /// Read snapshots back, and name every damaged file
    Verify { name: Option<String> },
    /// Copy a snapshot into a folder; nothing is overwritten
    Restore {
        name: String,
        /// Its name, the start of that, or a time [default: the newest of each file or folder]
        snapshot: Option<String>,
        #[arg(long, value_name = "DIR")]
        to: PathBuf,
    },
    /// Delete one snapshot, or a whole backup
    Delete {
        name: String,
        /// Its name, as `backup list` shows it [default: all of them]
        snapshot: Option<String>,
        /// Go on without asking
        #[arg(long)]
        yes: bool,
    },
    /// Delete the snapshots that retention rules do not keep
    Prune {
        /// [default: every backup]
        name: Option<String>,
        /// The rules, as in last=20,daily=7 [default: those that each backup was made under]
        #[arg(long, value_name = "RULE=N", value_delimiter = ',', value_parser = parse_setting)]
        keep: Vec<(String, String)>,
    },
}

/// What `--set` or `--keep` has collected. Of two with one name, the later counts.
pub fn settings_to_map(settings: Vec<(String, String)>) -> Map<String, Value> {
    settings
        .into_iter()
        .map(|(key, value)| (key, value.into()))
        .collect()
}

fn parse_setting(text: &str) -> Result<(String, String)> {
    let (key, value) = text
        .split_once('=')
        .ok_or_else(|| Error::invalid("write a name, `=` and a value"))?;
    Ok((key.trim().into(), value.into()))
}

fn parse_drive(text: &str) -> Result<(u8, DriveSpec)> {
    let (number, spec) = text
        .split_once('=')
        .ok_or_else(|| Error::invalid("write the drive's number first, as in 0=cpm.dsk"))?;
    Ok((drives::parse_number(number)?, spec.parse()?))
}
