//! The Amiga's side, in layers from the bottom up:
//!
//! - [`channel`] carries frames, and [`connection`] greets the server.
//! - [`operation`] and [`transfer`] run single operations, on paths in the server's own form.
//! - [`path`], [`volumes`] and [`listing`] find things on the Amiga.
//! - [`tree`] and [`manage`] work on what was found.

mod channel;
mod connection;
mod listing;
mod manage;
mod operation;
mod path;
mod transfer;
mod tree;
mod volumes;

pub use connection::{Amiga, ConnectionOptions};
pub use listing::Listing;
pub use path::{MAX_PATH_LENGTH, RemotePath};
pub use transfer::{FTS4_MAX_COMPLETE_LISTING, IfExists};
pub use tree::{MAX_ENTRIES, Node, Tree};
