//! Write protocol plugins for retrohost.
//!
//! A plugin implements [`Protocol`] and names itself with [`export_plugin!`]. It is straight-line
//! blocking code on a thread of its own. It opens no file, port or thread: the [`Host`] lends it a
//! [`Link`] to the machine, a [`Store`] of files, [`Drives`], a [`Clock`] and [`Events`].
//! Confinement, durability, history and reconnecting come with those.
//!
//! ```
//! use retrohost_plugin_api::{Description, Host, Protocol, Result, export_plugin};
//! use std::time::Duration;
//!
//! struct Shout;
//!
//! impl Protocol for Shout {
//!     fn describe() -> Description {
//!         Description::new("Repeats what it hears, in capitals").baud(9600)
//!     }
//!
//!     fn start(_: &mut Host) -> Result<Self> {
//!         Ok(Shout)
//!     }
//!
//!     fn serve(&mut self, host: &mut Host) -> Result<()> {
//!         let byte = host.link.read_byte(Duration::from_secs(1))?;
//!         host.link.send(&[byte.to_ascii_uppercase()])
//!     }
//! }
//!
//! export_plugin!("shout", Shout);
//!
//! # fn main() {
//! let mut rig = retrohost_plugin_api::testkit::Rig::new(&PLUGIN).start();
//! rig.send(b"hello");
//! rig.expect(b"HELLO");
//! # }
//! ```
//!
//! Log with `tracing`; it reaches the daemon's log. The `testkit` feature plays the machine in
//! tests.

pub mod abi;
pub mod boundary;
mod description;
mod error;
mod export;
mod host;
mod image;
mod parameter;
pub mod path;
mod protocol;
pub mod suggest;
#[cfg(feature = "testkit")]
pub mod testkit;

pub use abi_stable;
pub use description::{Description, EventInfo, Flow, FormatInfo, Method, STANDARD_EVENTS};
pub use error::{Context, Error, ErrorKind, Result};
#[doc(hidden)]
pub use export::{Exported, header, refuse_session};
pub use host::{
    Access, Call, Checkpoint, Clock, Drives, Entry, Events, File, FileId, Host, Link, LinkKind,
    Metadata, Staged, Store, Tie, Transfer,
};
pub use image::{ImageEntry, ImageFolder, ImageFormat, Volume, VolumeInfo};
pub use parameter::{Kind, Parameter, Values};
pub use protocol::Protocol;
pub use serde_json::{Value, json};
