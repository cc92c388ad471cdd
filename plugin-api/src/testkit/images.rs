//! A plugin's image formats, on files of the rig's root.

use super::{Rig, Scratch};
use crate::boundary::result;
use crate::{ImageEntry, Result, Values};
use serde_json::{Map, Value};

impl Rig {
    /// The entries of an image; none if it is not of this format.
    pub fn list_image(&self, format: &str, image: &str) -> Result<Option<Vec<ImageEntry>>> {
        if result(self.plugin.image_info()(
            format.into(),
            self.root.lend(image),
        ))? == "null"
        {
            return Ok(None);
        }
        Ok(serde_json::from_str(&result(self.plugin.image_list()(
            format.into(),
            self.root.lend(image),
        ))?)?)
    }

    /// The contents of a file in an image.
    pub fn read_from_image(&self, format: &str, image: &str, path: &str) -> Result<Vec<u8>> {
        let out = Scratch::default();
        out.put("out", &[]);
        result(self.plugin.image_extract()(
            format.into(),
            self.root.lend(image),
            path.into(),
            out.lend("out"),
        ))?;
        Ok(out.get("out").unwrap_or_default())
    }

    /// Makes a blank image.
    pub fn create_image(
        &self,
        format: &str,
        image: &str,
        options: &Map<String, Value>,
    ) -> Result<()> {
        let formats = self.stage.world().description.formats.clone();
        let declared = formats
            .iter()
            .find(|known| known.name == format)
            .expect("a declared format");
        let options = serde_json::to_string(&Values::check("option", &declared.options, options)?)?;
        self.root.put(image, &[]);
        result(self.plugin.image_create()(
            format.into(),
            options.as_str().into(),
            self.root.lend(image),
        ))
    }
}
