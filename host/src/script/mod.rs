//! Lua automation. Each script has a Lua state and a thread of its own, and is reloaded when saved.
//!
//! A [`Script`](shared::Script) is what outlives reloads: its queue of events, its stored state and
//! its sources. Each load of it is a [`Version`](version::Version), which an `Engine` runs. A
//! `Reloader` replaces one version by the next, and [`Scripts`] has one for each file in a folder.
//!
//! Each module uses only those above it.

mod convert;
mod cron;
mod settings;
mod state;
mod version;

mod inbox;
mod sandbox;

mod shared;
mod triggers;

mod context;

mod api;

mod engine;

mod once;
mod reloader;

mod folder;

pub use context::Stream;
pub use folder::{Scripts, check_syntax};
pub use settings::{MAX_SOURCE_SIZE, ScriptSettings};
