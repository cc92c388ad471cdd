//! Finds, checks and loads protocol plugins.

mod elf;
mod library;
mod plugin;
mod registry;

pub use plugin::Plugin;
pub use registry::{Changes, Refusal, Registry};

use crate::base::home::Home;
use retrohost_plugin_api::abi_stable::library::LibHeader;
use std::path::PathBuf;

/// The plugins that are linked in, used where no library of the same name is found.
static BUILT_IN: &[&LibHeader] = &[&retrohost_fdc::PLUGIN];

/// Where libraries are looked for. The first folder that has a protocol wins.
pub fn search_path(given: &[PathBuf], home: &Home) -> Vec<PathBuf> {
    let beside = std::env::current_exe().ok().and_then(|program| program.parent().map(PathBuf::from));
    let installed = beside.as_ref().map(|folder| folder.join("../lib/retrohost/plugins"));
    let folders = given.iter().cloned().chain([home.plugins()]).chain(beside).chain(installed);
    folders.filter_map(|folder| crate::base::disk::real_path(&folder).ok()).collect()
}
