//! What the host needs of a plugin, whatever it is written in.

use retrohost_plugin_api::abi::{FileBox, HostBox};
use retrohost_plugin_api::{
    Description, Error, ErrorKind, ImageEntry, Kind, Result, Values, VolumeInfo,
};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use std::path::Path;
use std::rc::Rc;

/// The options that every session has, and that belong to its link.
pub const LINE_OPTIONS: [&str; 2] = ["baud", "flow"];

/// Gives a new handle to one image each time that it is called.
pub type ImageLender = Rc<dyn Fn() -> Result<FileBox>>;

pub trait Plugin: Send + Sync {
    fn description(&self) -> &Description;

    /// The file that it was loaded from; none for one that is built in.
    fn path(&self) -> Option<&Path>;

    /// Runs one session on the calling thread, until it is stopped or fails.
    fn run(&self, host: HostBox) -> Result<()>;

    /// `None` if the image is not of that format.
    fn open_image(
        &self,
        _format: &str,
        _image: &ImageLender,
    ) -> Result<Option<Box<dyn OpenImage>>> {
        Ok(None)
    }

    /// Writes a blank image to `out`.
    fn create_image(&self, _format: &str, _options: &Values, _out: FileBox) -> Result<()> {
        Err(Error::new(
            ErrorKind::Unsupported,
            "this plugin cannot make blank images",
        ))
    }

    fn name(&self) -> &str {
        &self.description().name
    }
}

/// An image that a plugin has opened.
pub trait OpenImage {
    fn info(&mut self) -> Result<VolumeInfo>;
    fn list(&mut self) -> Result<Vec<ImageEntry>>;
    fn extract(&mut self, path: &str, out: FileBox) -> Result<()>;
}

/// A plugin as users are told of it.
#[derive(Serialize, Deserialize)]
pub struct PluginInfo {
    /// Its options include those of the link, and no secret has a default.
    #[serde(flatten)]
    pub description: Description,
    pub path: Option<String>,
}

impl PluginInfo {
    pub fn of(plugin: &dyn Plugin) -> Self {
        let mut description = plugin.description().clone();
        description.options = description.all_options();
        for option in &mut description.options {
            if option.kind == Kind::Secret {
                option.default = Value::Null;
            }
        }
        let path = plugin.path().map(|path| path.display().to_string());
        Self { description, path }
    }
}
