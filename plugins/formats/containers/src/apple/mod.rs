//! The Apple II's images: plain, 2MG, nibbles, WOZ and ShrinkIt, and any of them gzipped.

mod device;
#[cfg(any(test, feature = "encode"))]
pub mod encode;
mod gcr;
mod image;
mod layout;
mod order;
mod shrinkit;
#[cfg(test)]
mod tests;
mod two_img;
mod woz;

pub use device::{Device, Unit, write_blank};
pub use gcr::NIBBLE_TRACK;
pub use image::Image;
pub use order::Order;

/// The bytes in a DOS 3.3 sector, which is half a block.
pub const PAGE: usize = 256;
/// The bytes in a ProDOS block.
pub const BLOCK: usize = 512;
/// The bytes in a track of a 5.25 inch disk.
pub const TRACK: usize = 16 * PAGE;
/// The blocks on a 140K disk.
pub const FLOPPY_BLOCKS: u16 = 280;
