//! retrohost connects vintage computers to modern storage. This library is the whole program; its
//! only public face is [`main`]. `docs/architecture.md` has the map.
//!
//! Each module uses only those above it.

mod base;

mod link;
mod plugins;

mod history;

mod store;

mod backup;
mod drives;

mod session;

mod operations;

mod script;
mod web;

mod config;
mod control;

mod daemon;

mod demo;

mod cli;

#[cfg(test)]
mod fixture;

pub use cli::main;
