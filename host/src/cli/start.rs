//! `run` and `serve`.

use super::arguments::Serve;
use super::{Context, inspect, output};
use crate::base::disk;
use crate::daemon::{self, Single, Started};
use crate::link::{Allow, LinkSpec};
use crate::session::SessionConfig;
use retrohost_plugin_api::{Error, Result};
use serde_json::{Map, Value};
use std::path::Path;

pub fn run(context: Context) -> Result<()> {
    let (home, folders) = (context.home.clone(), context.plugin_folders.clone());
    daemon::run(
        move || daemon::start_configured(&home, &folders),
        |started| welcome(&context, started),
    )
}

fn welcome(context: &Context, started: &Started) {
    let (home, status) = (&context.home, started.daemon.status());
    output::say(&format!(
        "ready: retrohost {} in {}",
        status.version, status.home
    ));
    if context.json {
        output::json(&status);
        return;
    }
    inspect::print_status(&status);
    output::say("");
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
        let is_usual =
            crate::base::home::Home::locate(None).is_ok_and(|usual| usual.path() == home.path());
        let flag = if is_usual {
            String::new()
        } else {
            format!(" --home {}", home.path().display())
        };
        output::say("");
        output::say(&format!(
            "Next, copy an image into a session's folder and run `retrohost mount SESSION N FILE{flag}`."
        ));
        output::say(
            "For a real machine, set that session's `link` in the configuration; `retrohost ports` lists",
        );
        output::say("the serial ports. Edits apply as soon as they are saved.");
    }
}

pub fn options(settings: Vec<(String, String)>) -> Map<String, Value> {
    settings
        .into_iter()
        .map(|(key, value)| (key, value.into()))
        .collect()
}

/// A session that is named after its protocol.
pub fn single(
    context: &Context,
    protocol: String,
    link: LinkSpec,
    root: &Path,
    settings: Vec<(String, String)>,
) -> Result<Single> {
    let config = SessionConfig {
        name: protocol.clone(),
        protocol,
        link,
        root: disk::real_path(root)?,
        root_label: Default::default(),
        options: options(settings),
        allow: Allow::default(),
    };
    Ok(Single {
        home: context.home.clone(),
        plugin_folders: context.plugin_folders.clone(),
        config,
        drives: Vec::new(),
    })
}

pub fn serve(context: Context, serve: Serve) -> Result<()> {
    let Serve {
        protocol,
        link,
        root,
        drive,
        set,
        scripts,
        exec,
        allow,
    } = serve;
    if !allow.is_empty() && link.listens_on().is_none() {
        return Err(Error::invalid(
            "--allow limits who may reach a tcp-listen or udp-listen link, and this is neither",
        ));
    }
    let mut single = Single {
        drives: drive,
        ..single(&context, protocol, link, &root, set)?
    };
    single.config.allow = Allow(Some(allow).filter(|networks| !networks.is_empty()));
    daemon::run(
        move || single.serve(scripts, exec),
        |started| {
            let status = started.daemon.status();
            for session in &status.sessions {
                output::say(&format!(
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
        },
    )
}
