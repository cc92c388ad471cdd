//! `demo`: the real daemon in a scratch home, with a simulated machine.

use super::Context;
use super::output::{cell, say};
use crate::base::event::{Event, Listener};
use crate::base::home::Home;
use crate::base::{self, disk};
use crate::config;
use crate::daemon::{self, Started};
use crate::demo as machine;
use crate::operations::Image;
use retrohost_plugin_api::{Context as _, Result};
use std::path::PathBuf;
use std::sync::Arc;

/// Tells what the daemon does about the machine.
struct Narrator;

impl Listener for Narrator {
    fn hear(&self, event: &Arc<Event>) {
        if event.name == "backup.done" && event.fields.get("changed") == Some(&true.into()) {
            let event = event.to_json();
            say(&format!(
                "The script has taken the snapshot {}/{}.",
                cell(&event["name"]),
                cell(&event["snapshot"])
            ));
        }
    }
}

pub fn run(context: Context, port: u16) -> Result<()> {
    let scratch = tempfile::Builder::new()
        .prefix("retrohost-demo-")
        .tempdir()
        .about("cannot make a scratch home")?;
    let (home, narrator) = (Home::locate(Some(scratch.path()))?, Arc::new(Narrator));
    let listener = narrator.clone();
    let start = move || start(&home, &context.plugin_folders, port, &listener);
    daemon::run(start, |started| {
        let status = started.daemon.status();
        let address = status.web.and_then(|web| web.address).unwrap_or_default();
        say(&format!("ready: open http://{address}/ in a browser"));
        say(machine::ABOUT);
        say(&format!(
            "It is all in {}, which goes when you press Ctrl-C.",
            status.home
        ));
    })
}

fn start(
    home: &Home,
    plugin_folders: &[PathBuf],
    port: u16,
    narrator: &Arc<Narrator>,
) -> Result<Started> {
    config::add_default_script(home)?;
    let config = format!(
        "{}\n[web]\nlisten = \"127.0.0.1:{port}\"\nnotice = {:?}\n",
        machine::SESSION,
        machine::ABOUT
    );
    disk::write_whole(&home.config(), config.as_bytes())?;
    let started = daemon::start_configured(home, plugin_folders)?;
    if let Some(error) = started.daemon.status().web.and_then(|web| web.error) {
        return Err(retrohost_plugin_api::Error::other(format!(
            "{error}, or leave --port out"
        )));
    }
    let operations = &started.daemon.operations;
    operations.environment.bus.subscribe(narrator);
    let image = operations.locate(machine::IMAGE.as_ref())?;
    Image::create(
        &operations.environment.plugins,
        &image,
        machine::FORMAT,
        &Default::default(),
    )?;
    operations.mount(
        machine::NAME,
        0,
        &[image.label()],
        false,
        &Default::default(),
    )?;
    let terminal = home.path().join(machine::TERMINAL);
    base::spawn("demo", move || {
        machine::run(&terminal, |line| _ = say(line))
    })?;
    Ok(started)
}
