//! What an empty home is given.

use crate::base::disk;
use crate::base::home::Home;
use crate::plugins::Registry;
use retrohost_plugin_api::Result;
use std::fmt::Write;

const TEMPLATE: &str = include_str!("first_start.toml");
const DEFAULT_SCRIPT: (&str, &str) = (
    "snapshot-on-idle.lua",
    include_str!("../../../scripts/snapshot-on-idle.lua"),
);

pub fn add_default_script(home: &Home) -> Result<()> {
    let script = home.scripts().join(DEFAULT_SCRIPT.0);
    if script.exists() {
        Ok(())
    } else {
        disk::write_whole(&script, DEFAULT_SCRIPT.1.as_bytes())
    }
}

/// Writes a configuration that works as it is, and the default script, unless the home has a
/// configuration. True if it had none.
pub fn furnish(home: &Home, plugins: &Registry) -> Result<bool> {
    if home.config().symlink_metadata().is_ok() {
        return Ok(false);
    }
    add_default_script(home)?;
    let mut sessions = String::new();
    for plugin in plugins.all() {
        let (name, description) = (plugin.name(), &plugin.description);
        let link = description
            .listen
            .as_ref()
            .and_then(|link| link.parse::<crate::link::LinkSpec>().ok());
        // Whatever a plugin asks for, a new home is not open to the network.
        let Some(link) = link.filter(|link| {
            link.listens_on()
                .is_some_and(|address| address.ip().is_loopback())
        }) else {
            continue;
        };
        let summary = crate::base::text::printable(&description.summary);
        let _ = write!(
            sessions,
            "# {summary}\n[session.{name}]\nprotocol = \"{name}\"\nlink = \"{link}\"\n"
        );
        let _ = description
            .drives
            .map(|(first, _)| writeln!(sessions, "# drives = {{ {first} = \"disk.dsk\" }}"));
        sessions.push('\n');
    }
    // Last, so that a first start that is cut short begins again.
    disk::write_whole(
        &home.config(),
        TEMPLATE.replace("# SESSIONS\n", &sessions).as_bytes(),
    )
    .map(|()| true)
}
