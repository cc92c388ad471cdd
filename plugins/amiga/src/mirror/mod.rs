//! Copies between the Amiga and the root. Local copies are stored as FS-UAE stores them, so that
//! an emulator can mount them.

mod fetch;
mod item;
mod names;
mod preflight;
mod progress;
mod prune;
mod send;
mod sidecar;
mod temporary;

pub use fetch::{FetchMode, fetch};
pub use item::Item;
pub use send::send;
