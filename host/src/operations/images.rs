//! Looks inside disk images, by the formats that plugins declare.

use super::Operations;
use crate::plugins::Plugin;
use crate::session::services::{SharedUpload, lend_file, lend_upload};
use crate::store::Located;
use retrohost_plugin_api::abi::FileBox;
use retrohost_plugin_api::boundary::result;
use retrohost_plugin_api::{
    Access, Context, Error, ErrorKind, FormatInfo, ImageEntry, Result, Values, suggest,
};
use serde_json::{Map, Value};
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

type Format = (Arc<Plugin>, FormatInfo);

fn lend(image: &Located) -> Result<FileBox> {
    image.root.open(&image.path, Access::Read).map(lend_file)
}

impl Operations {
    fn formats(&self) -> Vec<Format> {
        let of = |plugin: &Arc<Plugin>| {
            plugin
                .description
                .formats
                .iter()
                .map(|format| (plugin.clone(), format.clone()))
                .collect::<Vec<_>>()
        };
        self.environment.plugins.all().iter().flat_map(of).collect()
    }

    fn recognise(&self, image: &Located) -> Result<(Format, Map<String, Value>)> {
        let mut failure = None;
        image.root.metadata(&image.path)?;
        for (plugin, format) in self.formats() {
            // One format's trouble with a stranger's image must not hide the format that knows it.
            match result(plugin.entry.image_info()(format.name.as_str().into(), lend(image)?)) {
                Ok(json) => match serde_json::from_str(&json)? {
                    Some(facts) => return Ok(((plugin, format), facts)),
                    None => continue,
                },
                Err(error) => failure = failure.or(Some(error)),
            }
        }
        let unknown = || {
            Error::new(
                ErrorKind::Unsupported,
                "no plugin knows this kind of image; `retrohost plugins NAME` lists each one's formats",
            )
        };
        Err(failure.unwrap_or_else(unknown)).about(image.label().display())
    }

    pub fn image_info(&self, image: &Located) -> Result<Value> {
        let ((plugin, format), mut facts) = self.recognise(image)?;
        facts.extend([("format".into(), format.name.into()), ("protocol".into(), plugin.name().into())]);
        facts.insert("size".into(), image.root.metadata(&image.path)?.len().into());
        Ok(facts.into())
    }

    pub fn image_list(&self, image: &Located) -> Result<Vec<ImageEntry>> {
        let ((plugin, format), _) = self.recognise(image)?;
        let json = result(plugin.entry.image_list()(format.name.as_str().into(), lend(image)?));
        Ok(serde_json::from_str(&json.about(image.label().display())?)?)
    }

    /// The contents of a file in an image, if it has at most `limit` bytes.
    pub fn image_read(&self, image: &Located, path: &str, limit: u64) -> Result<Vec<u8>> {
        let ((plugin, format), _) = self.recognise(image)?;
        // A staged file that is never committed is scratch space that cannot be left behind.
        let out: SharedUpload = Rc::new(Some(self.base.stage(Path::new("image contents"))?).into());
        let extract = plugin.entry.image_extract();
        result(extract(format.name.as_str().into(), lend(image)?, path.into(), lend_upload(out.clone())))
            .about(image.label().display())?;
        crate::base::disk::read_to_limit(filled(&out)?.file(), limit).about(path)
    }

    /// Makes a blank, formatted image. It never replaces a file.
    pub fn image_create(&self, image: &Located, format: &str, options: &Map<String, Value>) -> Result<()> {
        let formats = self.formats();
        let known =
            || suggest::unknown("image format", format, formats.iter().map(|(_, known)| known.name.as_str()));
        let (plugin, declared) = formats.iter().find(|(_, known)| known.name == format).ok_or_else(known)?;
        let options = serde_json::to_string(&Values::check("option", &declared.options, options)?)?;
        let out: SharedUpload = Rc::new(Some(image.root.stage(&image.path)?).into());
        result(plugin.entry.image_create()(
            format.into(),
            options.as_str().into(),
            lend_upload(out.clone()),
        ))?;
        filled(&out)?.commit(false)
    }
}

fn filled(out: &SharedUpload) -> Result<crate::store::Upload> {
    out.take().ok_or_else(|| Error::other("the plugin committed a file that was only lent to it"))
}
