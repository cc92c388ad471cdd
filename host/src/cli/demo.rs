//! `demo`: the real daemon in a scratch home, with a simulated machine.

use super::Context;
use super::output::{cell, say};
use crate::base::cancel::Cancel;
use crate::base::event::{Event, Listener};
use crate::base::home::Home;
use crate::base::{self, disk};
use crate::daemon::{self, Plan, Started};
use crate::operations::UserPath;
use crate::{config, demo};
use retrohost_plugin_api::{Context as _, Error, Result};
use serde_json::Map;
use std::path::PathBuf;
use std::sync::Arc;

/// Tells the user of each snapshot.
struct SnapshotPrinter;

impl Listener for SnapshotPrinter {
    fn on_event(&self, event: &Arc<Event>) {
        if event.is_new_snapshot() {
            let event = event.to_json();
            let name = cell(&event["name"]);
            let snapshot = cell(&event["snapshot"]);
            say(&format!(
                "The script has taken the snapshot {name}/{snapshot}."
            ));
        }
    }
}

pub fn run(context: Context, port: u16) -> Result<()> {
    let scratch = tempfile::Builder::new()
        .prefix("retrohost-demo-")
        .tempdir()
        .about("cannot make a scratch home")?;
    let home = Home::locate(Some(scratch.path()))?;
    // It listens for as long as this copy lives.
    let printer = Arc::new(SnapshotPrinter);
    let listener = printer.clone();
    let start = move || start(&home, &context.plugin_folders, port, &listener);
    daemon::run(start, |started| {
        let status = started.operations().status();
        let address = status.web.and_then(|web| web.address).unwrap_or_default();
        say(&format!("ready: open http://{address}/ in a browser"));
        say(demo::ABOUT);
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
    printer: &Arc<SnapshotPrinter>,
) -> Result<Started> {
    config::add_default_scripts(home)?;
    let config = format!(
        "{}\n[web]\nlisten = \"127.0.0.1:{port}\"\nnotice = {:?}\n",
        demo::SESSION,
        demo::ABOUT
    );
    disk::write_whole(&home.config(), config.as_bytes())?;
    let started = daemon::start(Plan::for_home(home, plugin_folders)?)?;
    let operations = started.operations();
    if let Some(error) = operations.status().web.and_then(|web| web.error) {
        return Err(Error::other(format!("{error}, or leave --port out")));
    }
    operations.subscribe(printer);
    let image = UserPath::from_script(demo::IMAGE);
    operations.create_image(&image, demo::FORMAT, &Map::new())?;
    operations.mount(demo::NAME, 0, &image, false, &Cancel::default())?;
    let terminal = home.path().join(demo::TERMINAL);
    base::spawn("demo", move || demo::run(&terminal, say))?;
    Ok(started)
}
