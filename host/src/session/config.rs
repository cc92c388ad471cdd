//! What a session is made from.

use crate::base::clock::SharedClock;
use crate::base::event::Bus;
use crate::link::{Allow, LinkSpec};
use crate::plugins::{Plugin, Registry};
use crate::store::Storage;
use retrohost_plugin_api::{Result, Values};
use serde_json::{Map, Value};
use std::path::PathBuf;
use std::sync::Arc;

/// All that a session is, apart from its disks. A change to any of it takes a restart.
#[derive(Clone, PartialEq)]
pub struct SessionConfig {
    pub name: String,
    pub protocol: String,
    pub link: LinkSpec,
    pub root: PathBuf,
    /// The root as scripts and events name it.
    pub root_label: PathBuf,
    pub options: Map<String, Value>,
    pub allow: Allow,
}

impl SessionConfig {
    /// The options, checked against what `plugin` declares, and with its defaults.
    pub(super) fn options_for(&self, plugin: &dyn Plugin) -> Result<Values> {
        Values::check("option", &plugin.description().all_options(), &self.options)
    }
}

/// What all sessions of a process share.
pub struct Environment {
    pub storage: Arc<Storage>,
    pub bus: Bus,
    pub plugins: Arc<Registry>,
    pub clock: SharedClock,
}
