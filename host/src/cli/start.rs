//! `run` and `serve`.

use super::arguments::{Serve, settings_to_map};
use super::output::{self, say};
use super::{Context, status};
use crate::base::disk;
use crate::base::home::Home;
use crate::daemon::{self, OneSession, Plan, Started};
use crate::drives::Mounts;
use crate::link::{Allow, LinkSpec};
use crate::session::SessionConfig;
use retrohost_plugin_api::{Error, Result};
use serde_json::{Map, Value};
use std::path::{Path, PathBuf};

pub fn run(context: &Context) -> Result<()> {
    let Context {
        home,
        plugin_folders,
        ..
    } = context.clone();
    let start = move || daemon::start(Plan::for_home(&home, &plugin_folders)?);
    daemon::run(start, |started| announce_daemon(context, started))
}

fn announce_daemon(context: &Context, started: &Started) {
    let home = &context.home;
    let status = started.operations().status();
    say(&format!(
        "ready: retrohost {} in {}",
        status.version, status.home
    ));
    if context.json {
        output::json(&status);
        return;
    }
    status::print(&status);
    say("");
    let places = [
        ("Configuration", home.config().display().to_string()),
        (
            "Disks and files",
            format!("{}/SESSION", home.files().display()),
        ),
        ("Scripts", home.scripts().display().to_string()),
        ("Backups", status.backups),
    ];
    output::table(&[], places.map(|(what, place)| [what.into(), place]));
    if started.is_first_start {
        let is_usual = Home::locate(None).is_ok_and(|usual| usual.path() == home.path());
        let flag = if is_usual {
            String::new()
        } else {
            format!(" --home {}", home.path().display())
        };
        say("");
        say(&format!(
            "Next, copy an image into a session's folder and run `retrohost mount SESSION N FILE{flag}`."
        ));
        say(
            "For a real machine, set that session's `link` in the configuration; `retrohost ports` lists",
        );
        say("the serial ports. Edits apply as soon as they are saved.");
    }
}

/// A session that is named after its protocol, as yet without disks or scripts.
pub fn one_session(
    protocol: &str,
    link: LinkSpec,
    root: &Path,
    options: Map<String, Value>,
) -> Result<OneSession> {
    let config = SessionConfig {
        name: protocol.into(),
        protocol: protocol.into(),
        link,
        root: disk::real_path(root)?,
        root_label: PathBuf::new(),
        options,
        allow: Allow::default(),
    };
    Ok(OneSession {
        config,
        drives: Mounts::new(),
        scripts_folder: None,
        exec: Vec::new(),
    })
}

pub fn serve(context: &Context, serve: Serve) -> Result<()> {
    let options = settings_to_map(serve.set);
    let mut session = one_session(&serve.protocol, serve.link, &serve.root, options)?;
    if !serve.allow.is_empty() {
        if session.config.link.listens_on().is_none() {
            return Err(Error::invalid(
                "--allow limits who may reach a tcp-listen or udp-listen link, and this is neither",
            ));
        }
        session.config.allow = Allow(Some(serve.allow));
    }
    for (number, spec) in serve.drive {
        if session.drives.insert(number, spec).is_some() {
            return Err(Error::invalid(format!("drive {number} is given twice")));
        }
    }
    session.scripts_folder = serve.scripts;
    session.exec = serve.exec;

    let Context {
        home,
        plugin_folders,
        ..
    } = context.clone();
    let start = move || {
        let plan = Plan::for_one_session(&home, &plugin_folders, session)?;
        daemon::start(plan.with_own_control_socket())
    };
    daemon::run(start, |started| announce_session(context, started))
}

fn announce_session(context: &Context, started: &Started) {
    let status = started.operations().status();
    for session in &status.sessions {
        say(&format!(
            "ready: {} on {}, serving {}",
            session.protocol, session.link, session.root
        ));
    }
    if context.json {
        output::json(&status);
    }
    if !status.scripts.is_empty() {
        tracing::info!("backups go to {}", status.backups);
    }
}
