//! The host's side of the ABI. Every method here runs on the plugin's thread, inside a guard.

mod context;
mod events;
mod file;
mod host;
mod link;
mod store;

pub use file::{lend_file, lend_scratch, lend_upload};
pub(super) use host::host;
