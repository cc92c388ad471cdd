//! A plugin's image formats, as guarded functions for the host.

use crate::abi::{self, FileBox, Outcome, VolumeBox};
use crate::boundary::{contain, guard};
use crate::{Error, ErrorKind, File, ImageFormat, Protocol, Result, Volume};
use abi_stable::sabi_trait::TD_Opaque;
use abi_stable::std_types::{ROption, RStr, RString};
use serde::Serialize;

fn format_named<P: Protocol>(name: &str) -> Result<&'static dyn ImageFormat> {
    let found = P::FORMATS
        .iter()
        .find(|format| format.describe().name == name);
    found
        .copied()
        .ok_or_else(|| Error::invalid(format!("no image format is called `{name}`")))
}

fn try_open<P: Protocol>(format: &str, image: FileBox) -> Result<Option<Box<dyn Volume>>> {
    format_named::<P>(format)?.open(File::new(image))
}

fn must_open<P: Protocol>(format: &str, image: FileBox) -> Result<Box<dyn Volume>> {
    let not_ours = || {
        Error::new(
            ErrorKind::Unsupported,
            format!("its format is not {format}"),
        )
    };
    try_open::<P>(format, image)?.ok_or_else(not_ours)
}

fn to_json(value: &impl Serialize) -> Result<RString> {
    Ok(serde_json::to_string(value)?.into())
}

pub extern "C" fn open<P: Protocol>(
    format: RStr<'_>,
    image: FileBox,
) -> Outcome<ROption<VolumeBox>> {
    guard(|| {
        let volume = try_open::<P>(&format, image)?;
        let export = |volume| VolumeBox::from_value(ExportedVolume(Some(volume)), TD_Opaque);
        Ok(volume.map(export).into())
    })
}

pub extern "C" fn info<P: Protocol>(format: RStr<'_>, image: FileBox) -> Outcome<RString> {
    guard(|| match try_open::<P>(&format, image)? {
        Some(mut volume) => to_json(&volume.info()?),
        None => Ok("null".into()),
    })
}

pub extern "C" fn list<P: Protocol>(format: RStr<'_>, image: FileBox) -> Outcome<RString> {
    guard(|| to_json(&must_open::<P>(&format, image)?.list()?))
}

pub extern "C" fn extract<P: Protocol>(
    format: RStr<'_>,
    image: FileBox,
    path: RStr<'_>,
    out: FileBox,
) -> Outcome<()> {
    guard(|| must_open::<P>(&format, image)?.extract(&path, &File::new(out)))
}

pub extern "C" fn create<P: Protocol>(
    format: RStr<'_>,
    options: RStr<'_>,
    out: FileBox,
) -> Outcome<()> {
    guard(|| format_named::<P>(&format)?.create(&serde_json::from_str(&options)?, &File::new(out)))
}

/// It is empty only while it is dropped.
struct ExportedVolume(Option<Box<dyn Volume>>);

impl ExportedVolume {
    fn guarded<T>(&mut self, body: impl FnOnce(&mut dyn Volume) -> Result<T>) -> Outcome<T> {
        guard(|| match &mut self.0 {
            Some(volume) => body(&mut **volume),
            None => Err(Error::other("the image is closed")),
        })
    }
}

impl abi::Volume for ExportedVolume {
    fn info(&mut self) -> Outcome<RString> {
        self.guarded(|volume| to_json(&volume.info()?))
    }

    fn list(&mut self) -> Outcome<RString> {
        self.guarded(|volume| to_json(&volume.list()?))
    }

    fn extract(&mut self, path: RStr<'_>, out: FileBox) -> Outcome<()> {
        self.guarded(|volume| volume.extract(&path, &File::new(out)))
    }
}

/// The host drops it across the ABI, where a panic would end the process.
impl Drop for ExportedVolume {
    fn drop(&mut self) {
        // The panic hook has logged any panic.
        let _ = contain(|| {
            self.0 = None;
            Ok(())
        });
    }
}
