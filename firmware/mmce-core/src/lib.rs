//! The device's side of MMCE, by which a PlayStation 2 reaches files through its memory card slot.
//!
//! A [`Device`] is fed the bus one byte at a time, and asks a [`Backend`] for the files. It neither
//! allocates nor knows the time. An adapter's firmware and the `mmce` plugin run the same one.

#![no_std]
#![forbid(unsafe_code)]

mod backend;
mod commands;
mod device;
mod handles;
mod record;
mod series;
mod settings;
mod wire;

pub use backend::{Backend, Failed, FileKey, OpenFlags, Request};
pub use device::Device;
pub use record::{RECORD, Record, Time};

use core::task::{Context, Poll, Waker};

/// The maximum length of one transfer, which is one period of chip select.
pub const TRANSFER: usize = 256;
/// The maximum length of the data in one [`Request::Write`].
pub const BLOCK: usize = 4096;
/// How many files and folders can be open.
pub const HANDLES: usize = 249;
/// The longest name that can be listed.
pub const MAX_NAME_LENGTH: usize = 254;

/// Polls a future once. That gives its result if it never has to wait, as with a backend that
/// blocks.
pub fn poll_once<T>(future: impl Future<Output = T>) -> Option<T> {
    let mut context = Context::from_waker(Waker::noop());
    match core::pin::pin!(future).poll(&mut context) {
        Poll::Ready(result) => Some(result),
        Poll::Pending => None,
    }
}
