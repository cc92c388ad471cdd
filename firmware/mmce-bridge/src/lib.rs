//! File operations over USB, between an MMCE adapter and retrohost. Both ends use this crate.
//!
//! The adapter runs the [`Device`](retrohost_mmce_core::Device), with a [`Relay`] for its backend.
//! It asks and the host answers, in order. `docs/firmware/protocols.md` describes the bytes and the
//! rules.

#![no_std]
#![forbid(unsafe_code)]

pub mod frame;
pub mod message;
mod relay;

pub use relay::{RECEIVE_BUFFER, Relay, Transport};
