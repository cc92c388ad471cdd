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
mod series;
mod settings;

pub use backend::{Backend, Failed, FileKey, OpenFlags, RECORD, Record, Request, Time};
pub use device::Device;

/// The most bytes in one transfer, which is one period of chip select.
pub const TRANSFER: usize = 256;
/// The most bytes in one [`Request::Write`].
pub const BLOCK: usize = 4096;
/// How many files and folders can be open.
pub const HANDLES: usize = 249;
/// The longest name that can be listed.
pub const MAX_NAME_LENGTH: usize = 254;

/// The result of a future that never has to wait, as with a backend that blocks.
pub fn at_once<T>(future: impl Future<Output = T>) -> Option<T> {
    match core::pin::pin!(future).poll(&mut core::task::Context::from_waker(
        core::task::Waker::noop(),
    )) {
        core::task::Poll::Ready(result) => Some(result),
        core::task::Poll::Pending => None,
    }
}
