//! An image inside a `.gz` file.

use crate::not_an_image;
use crate::source::MAX_IMAGE_SIZE;
use flate2::bufread::MultiGzDecoder;
use retrohost_plugin_api::Result;
use std::io::Read;

pub const MAGIC: [u8; 2] = [0x1f, 0x8b];

pub fn unpack(packed: &[u8]) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let mut decoder = MultiGzDecoder::new(packed).take(MAX_IMAGE_SIZE as u64 + 1);
    if let Err(error) = decoder.read_to_end(&mut bytes) {
        return Err(not_an_image(format!("it cannot be unzipped ({error})")));
    }
    if bytes.len() > MAX_IMAGE_SIZE {
        return Err(not_an_image("it unzips to more than 32 MiB"));
    }
    Ok(bytes)
}
