//! What an empty home is given.

use crate::base::home::Home;
use crate::base::{disk, text};
use crate::link::LinkSpec;
use crate::plugins::Registry;
use retrohost_plugin_api::{Description, Result};

const TEMPLATE: &str = include_str!("first_start.toml");
/// Each with its name.
const DEFAULT_SCRIPTS: [(&str, &str); 2] = [
    (
        "snapshot-on-idle.lua",
        include_str!("../../../scripts/snapshot-on-idle.lua"),
    ),
    (
        "backup-home.lua",
        include_str!("../../../scripts/backup-home.lua"),
    ),
];

pub fn add_default_scripts(home: &Home) -> Result<()> {
    for (name, code) in DEFAULT_SCRIPTS {
        let script = home.scripts().join(name);
        if !script.exists() {
            disk::write_whole(&script, code.as_bytes())?;
        }
    }
    Ok(())
}

/// Writes a configuration that works as it is, and the default scripts, unless the home has a
/// configuration. True if it had none.
pub fn create_if_missing(home: &Home, plugins: &Registry) -> Result<bool> {
    if home.config().symlink_metadata().is_ok() {
        return Ok(false);
    }
    add_default_scripts(home)?;
    let sessions: String = plugins
        .all()
        .iter()
        .filter_map(|plugin| session_table(plugin.description()))
        .collect();
    // Last, so that a first start that is cut short begins again.
    disk::write_whole(
        &home.config(),
        TEMPLATE.replace("# SESSIONS\n", &sessions).as_bytes(),
    )?;
    Ok(true)
}

/// A session for a protocol in which the machine connects.
fn session_table(plugin: &Description) -> Option<String> {
    let link: LinkSpec = plugin.listen.as_ref()?.parse().ok()?;
    // Whatever a plugin asks for, a new home is not open to the network.
    if !link.listens_on()?.ip().is_loopback() {
        return None;
    }
    let name = &plugin.name;
    let summary = text::printable(&plugin.summary);
    let drives = match plugin.drives {
        Some((first, _)) => format!("# drives = {{ {first} = \"disk.dsk\" }}\n"),
        None => String::new(),
    };
    Some(format!(
        "# {summary}\n[session.{name}]\nprotocol = \"{name}\"\nlink = \"{link}\"\n{drives}\n"
    ))
}
