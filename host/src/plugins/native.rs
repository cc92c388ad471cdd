//! A plugin behind the ABI: a library, or one that is linked in. Its JSON is parsed here.

use super::{ImageLender, LINE_OPTIONS, OpenImage, Plugin, loader};
use retrohost_plugin_api::abi::{FileBox, HostBox, Outcome, PluginRef, VolumeBox};
use retrohost_plugin_api::abi_stable::library::LibHeader;
use retrohost_plugin_api::abi_stable::std_types::RString;
use retrohost_plugin_api::boundary::result;
use retrohost_plugin_api::{Context, Description, Error, ImageEntry, Result, Values, VolumeInfo};
use serde::de::DeserializeOwned;
use std::path::{Path, PathBuf};

pub struct NativePlugin {
    entry: PluginRef,
    description: Description,
    path: Option<PathBuf>,
}

fn parse<T: DeserializeOwned>(json: Outcome<RString>) -> Result<T> {
    serde_json::from_str(&result(json)?).about("the plugin's answer is invalid")
}

impl NativePlugin {
    pub fn linked_in(header: &'static LibHeader) -> Result<Self> {
        Self::new(loader::check_abi(header)?, None)
    }

    pub fn new(entry: PluginRef, path: Option<PathBuf>) -> Result<Self> {
        let description: Description =
            parse(entry.describe()()).about("it cannot describe itself")?;
        for option in &description.options {
            if LINE_OPTIONS.contains(&option.name.as_str()) {
                return Err(Error::invalid(format!(
                    "it declares the option `{}`, which belongs to the link",
                    option.name
                )));
            }
        }
        Ok(Self {
            entry,
            description,
            path,
        })
    }
}

impl Plugin for NativePlugin {
    fn description(&self) -> &Description {
        &self.description
    }

    fn path(&self) -> Option<&Path> {
        self.path.as_deref()
    }

    fn run(&self, host: HostBox) -> Result<()> {
        result(self.entry.run()(host))
    }

    fn open_image(&self, format: &str, image: &ImageLender) -> Result<Option<Box<dyn OpenImage>>> {
        if let Some(open) = self.entry.image_open() {
            let Some(volume) = result(open(format.into(), image()?))?.into_option() else {
                return Ok(None);
            };
            return Ok(Some(Box::new(volume)));
        }
        let Some(info) = parse(self.entry.image_info()(format.into(), image()?))? else {
            return Ok(None);
        };
        Ok(Some(Box::new(ImageOfApi10 {
            entry: self.entry,
            format: format.into(),
            image: image.clone(),
            info,
        })))
    }

    fn create_image(&self, format: &str, options: &Values, out: FileBox) -> Result<()> {
        let options = serde_json::to_string(options)?;
        result(self.entry.image_create()(
            format.into(),
            options.as_str().into(),
            out,
        ))
    }
}

impl OpenImage for VolumeBox {
    fn info(&mut self) -> Result<VolumeInfo> {
        parse(VolumeBox::info(self))
    }

    fn list(&mut self) -> Result<Vec<ImageEntry>> {
        parse(VolumeBox::list(self))
    }

    fn extract(&mut self, path: &str, out: FileBox) -> Result<()> {
        result(VolumeBox::extract(self, path.into(), out))
    }
}

/// API 1.0 cannot keep an image open, so each call lends it again.
struct ImageOfApi10 {
    entry: PluginRef,
    format: String,
    image: ImageLender,
    info: VolumeInfo,
}

impl OpenImage for ImageOfApi10 {
    fn info(&mut self) -> Result<VolumeInfo> {
        Ok(self.info.clone())
    }

    fn list(&mut self) -> Result<Vec<ImageEntry>> {
        parse(self.entry.image_list()(
            self.format.as_str().into(),
            (self.image)()?,
        ))
    }

    fn extract(&mut self, path: &str, out: FileBox) -> Result<()> {
        let extract = self.entry.image_extract();
        result(extract(
            self.format.as_str().into(),
            (self.image)()?,
            path.into(),
            out,
        ))
    }
}
