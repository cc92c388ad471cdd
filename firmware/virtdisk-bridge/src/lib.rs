//! The logic of a VirtDisk bridge, without its pins and its network.
//!
//! A [`Bridge`] is given the board's SPI packets, and moves whole sectors to and from a [`Server`],
//! over [`Tcp`] or a [`Serial`] line. Every request names its file and position, so any can be
//! repeated.

#![no_std]
#![forbid(unsafe_code)]

mod bridge;
mod cursor;
mod keys;
mod remote;
mod security;
mod server;
pub mod settings;
pub mod setup;

pub use bridge::{Bridge, Network, Reply};
pub use keys::{KeyStep, steps};
pub use security::Security;
pub use server::{Down, Line, Serial, Server, Tcp};
