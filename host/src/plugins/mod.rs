//! Finds, checks and loads plugins.

mod elf;
mod library;
mod loader;
mod native;
mod plugin;
mod registry;
pub mod trial;

pub use native::NativePlugin;
pub use plugin::{ImageLender, LINE_OPTIONS, OpenImage, Plugin, PluginInfo};
pub use registry::{Changes, PluginList, RefusedPlugin, Registry};

use crate::base::disk::real_path;
use crate::base::home::Home;
use retrohost_plugin_api::abi_stable::library::LibHeader;
use std::path::PathBuf;

/// The plugins that are linked in, used where no library of the same name is found.
#[cfg(not(feature = "built-in"))]
static BUILT_IN: &[&LibHeader] = &[];
#[cfg(feature = "built-in")]
static BUILT_IN: &[&LibHeader] = &[
    &retrohost_adtpro::PLUGIN,
    &retrohost_amiga::PLUGIN,
    &retrohost_fdc::PLUGIN,
    &retrohost_mmce::PLUGIN,
    &retrohost_virtdisk::PLUGIN,
];

/// Where libraries are looked for. The first folder that has a protocol wins.
pub fn search_path(given: &[PathBuf], home: &Home) -> Vec<PathBuf> {
    let mut own = given.to_vec();
    if !home.belongs_to_another_user() {
        own.push(home.plugins());
    }
    [real_paths(&own), installed_folders()].concat()
}

/// Where the plugins that come with the program are.
fn installed_folders() -> Vec<PathBuf> {
    let program = std::env::current_exe().unwrap_or_default();
    match program.parent() {
        Some(beside) => real_paths(&[beside.into(), beside.join("../lib/retrohost/plugins")]),
        None => Vec::new(),
    }
}

fn real_paths(folders: &[PathBuf]) -> Vec<PathBuf> {
    folders
        .iter()
        .filter_map(|folder| real_path(folder).ok())
        .collect()
}
