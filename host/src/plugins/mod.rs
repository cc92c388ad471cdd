//! Finds, checks and loads protocol plugins.

mod elf;
mod library;
mod plugin;
mod registry;
pub mod trial;

pub use plugin::{LINE_OPTIONS, Plugin};
pub use registry::{Changes, Refusal, Registry};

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
    let own = given
        .iter()
        .cloned()
        .chain((!home.is_anothers()).then(|| home.plugins()))
        .filter_map(|folder| real_path(&folder).ok());
    own.chain(installed_folders()).collect()
}

/// Where the plugins that come with the program are.
fn installed_folders() -> Vec<PathBuf> {
    let program = std::env::current_exe().unwrap_or_default();
    let folders = program
        .parent()
        .into_iter()
        .flat_map(|beside| [beside.into(), beside.join("../lib/retrohost/plugins")]);
    folders
        .filter_map(|folder| real_path(&folder).ok())
        .collect()
}
