//! The files inside an image, in any wrapper and order that can be served.

mod dos33;
mod prodos;

pub use dos33::Dos33;
pub use prodos::Prodos;

use crate::image::{FLOPPY, Image, Order, has_extension};
use crate::wire::BLOCK;
use retrohost_plugin_api::{Error, ErrorKind, File, Result};

struct Disk<'a> {
    image: Image,
    file: &'a File,
}

impl<'a> Disk<'a> {
    fn open(file: &'a File) -> Result<Self> {
        Ok(Self {
            image: Image::examine(file, None)?,
            file,
        })
    }

    /// None for what is no Apple's image. A damaged wrapper is told of only where the name promises one.
    fn recognise(file: &'a File) -> Result<Option<Self>> {
        match Self::open(file) {
            Err(error)
                if error.is(ErrorKind::Unsupported) && !has_extension(&file.path(), WRAPPED) =>
            {
                Ok(None)
            }
            opened => opened.map(Some),
        }
    }
}

const WRAPPED: &[&str] = &["2mg", "2img", "woz", "nib", "shk", "sdk"];

/// Stores a blank disk that begins with `start`, in the order that the file's name calls for.
fn store(out: &File, mut start: Vec<u8>, blocks: u16) -> Result<()> {
    if has_extension(&out.path(), WRAPPED) || has_extension(&out.path(), &["gz"]) {
        return Err(Error::invalid(
            "a blank disk is a plain image; end its name in .po, .dsk, .do or .hdv",
        ));
    }
    if blocks == FLOPPY && has_extension(&out.path(), &["dsk", "do"]) {
        start.resize(usize::from(FLOPPY) * BLOCK, 0);
        start = Order::Dos.convert(&start);
    }
    out.write_at(u64::from(blocks) * BLOCK as u64 - 1, &[0])?;
    out.write_at(0, &start)
}

fn word(bytes: &[u8], at: usize) -> u16 {
    u16::from_le_bytes([bytes[at], bytes[at + 1]])
}
