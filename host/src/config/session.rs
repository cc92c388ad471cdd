//! One `[session.NAME]` table.

use super::table::Item;
use crate::base::home::Home;
use crate::base::text;
use crate::drives::{self, DriveSpec, Mounts};
use crate::link::{Allow, LinkSpec};
use crate::operations::{SessionPlan, Startup};
use crate::plugins::{Plugin, Registry};
use crate::session::SessionConfig;
use retrohost_plugin_api::path::normalize;
use retrohost_plugin_api::{Error, Result, Values};
use serde_json::Map;
use std::path::{Path, PathBuf};

/// Without `plugins`, the protocol, its options and its drive numbers are not checked.
pub(super) fn read(item: Item<'_>, home: &Home, plugins: Option<&Registry>) -> Result<SessionPlan> {
    let name = item.key;
    item.locate(text::check_name("session", name))?;
    let table = item
        .table()
        .map_err(|_| item.error("a session starts with its name, as in [session.altair]"))?;
    let misplaced = table
        .0
        .iter()
        .find(|item| crate::plugins::LINE_OPTIONS.contains(&item.key));
    if let Some(option) = misplaced {
        return Err(option.error(format!(
            "`{0}` is an option; write options = {{ {0} = ... }}",
            option.key
        )));
    }
    let [protocol, link, root, drives, options, allow] =
        table.pick(["protocol", "link", "root", "drives", "options", "allow"])?;
    let needs = |key: &str, example: &str| {
        item.error(format!(
            "session {name} has no `{key}`; add {key} = \"{example}\" or the like"
        ))
    };
    let protocol = protocol.ok_or_else(|| needs("protocol", "NAME"))?;
    let plugin = plugins.map(|plugins| protocol.parse(|name| plugins.protocol(name)));
    let known = plugin.as_ref().and_then(|plugin| plugin.as_deref().ok());

    let link = match link
        .ok_or_else(|| needs("link", "/dev/ttyUSB0"))?
        .parse(str::parse)?
    {
        // The daemon's working folder is nothing that a configuration can rely on.
        LinkSpec::Serial(path) => LinkSpec::Serial(home.path().join(path)),
        LinkSpec::Pty(path) => LinkSpec::Pty(home.path().join(path)),
        other => other,
    };
    let root_label = root.map_or(Ok(name.into()), |root| root.parse(parse_root))?;
    let root = home
        .files()
        .join(&root_label)
        .components()
        .collect::<PathBuf>();
    let config = SessionConfig {
        name: name.into(),
        protocol: protocol.text()?.into(),
        options: read_options(item, options, known)?,
        allow: Allow(allow.map(|allow| read_allow(allow, &link)).transpose()?),
        root_label: root
            .strip_prefix(home.files())
            .map_or(root_label, PathBuf::from),
        link,
        root,
    };
    let drives = drives.map_or(Ok(Mounts::new()), |drives| read_drives(drives, known))?;
    Ok(SessionPlan {
        config,
        drives,
        state_folder: home.state().join("sessions").join(name),
        startup: Startup::Unattended,
        missing_plugin: plugin.and_then(Result::err),
    })
}

fn parse_root(text: &str) -> Result<PathBuf> {
    let path = super::expand_tilde(text);
    match path.strip_prefix("/") {
        Ok(rest) => normalize(rest).map(|rest| Path::new("/").join(rest)),
        Err(_) => normalize(&path),
    }
    .map_err(|_| {
        Error::invalid(format!(
            "the root `{text}` leads out of the home's files; write it as an absolute path"
        ))
    })
}

fn read_options(
    session: Item<'_>,
    options: Option<Item<'_>>,
    plugin: Option<&dyn Plugin>,
) -> Result<Map<String, serde_json::Value>> {
    let declared = plugin.map(|plugin| plugin.description().all_options());
    let mut given = Map::new();
    let mut checked = Values::default();
    for (name, item) in options.map(Item::flatten).transpose()?.unwrap_or_default() {
        let value = item.scalar()?;
        if let Some(declared) = &declared {
            item.locate(checked.set("option", declared, &name, &value))?;
        }
        given.insert(name, value);
    }
    if let Some(declared) = &declared {
        session.locate(checked.complete("option", declared))?;
    }
    Ok(given)
}

fn read_allow(allow: Item<'_>, link: &LinkSpec) -> Result<Vec<ipnet::IpNet>> {
    if link.listens_on().is_none() {
        return Err(allow.error(
            "`allow` limits who may reach a tcp-listen or udp-listen link, and this is neither",
        ));
    }
    allow
        .list()
        .into_iter()
        .map(|network| network.parse(Allow::parse_network))
        .collect()
}

fn read_drives(drives: Item<'_>, plugin: Option<&dyn Plugin>) -> Result<Mounts> {
    let table = drives.table().map_err(|_| {
        drives.error("`drives` must be a table, as in drives = { 0 = \"cpm.dsk\" }")
    })?;
    let mut mounts = Mounts::new();
    for item in table.0 {
        let number = item.locate(drives::parse_number(item.key))?;
        let spec: DriveSpec = item.parse(str::parse)?;
        if let Some(plugin) = plugin {
            item.locate(drives::check_number(plugin.description(), number))?;
        }
        if spec.file.is_relative() {
            item.locate(normalize(&spec.file))?;
        }
        if let Some((other, _)) = mounts
            .iter()
            .find(|(_, other)| **other == spec && !spec.read_only)
        {
            return Err(item.error(format!(
                "{spec} is writable in drive {other} already; write \"{spec},ro\" for one of them"
            )));
        }
        if mounts.insert(number, spec).is_some() {
            return Err(item.error(format!("drive {number} is named twice")));
        }
    }
    Ok(mounts)
}
