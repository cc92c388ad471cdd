//! The bytes of Amiga Explorer. No I/O and no state.
//!
//! Numbers are big-endian. Text is ISO 8859-1, and is held here as a `String` of those characters.

pub mod attributes;
pub mod entry;
pub mod frame;
pub mod text;
