//! Looks inside disk images, by the formats that plugins declare.

use crate::plugins::{Plugin, Registry};
use crate::session::services::{SharedUpload, lend_file, lend_scratch, lend_upload};
use crate::store::{Located, OpenFile, Upload};
use retrohost_plugin_api::abi::{FileBox, Outcome};
use retrohost_plugin_api::boundary::result;
use retrohost_plugin_api::{
    Access, Context, Error, ErrorKind, FormatInfo, ImageEntry, Result, Values, suggest,
};
use serde_json::{Map, Value};
use std::fs::File;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

/// An image whose format is known.
pub struct Image {
    file: File,
    label: PathBuf,
    plugin: Arc<Plugin>,
    format: String,
    /// `format`, `protocol`, `size`, and what the format adds.
    pub facts: Map<String, Value>,
}

fn formats(plugins: &Registry) -> Vec<(Arc<Plugin>, FormatInfo)> {
    let of = |plugin: Arc<Plugin>| {
        plugin
            .description
            .formats
            .clone()
            .into_iter()
            .map(move |format| (plugin.clone(), format))
    };
    plugins.all().into_iter().flat_map(of).collect()
}

fn lend(file: &File, label: &Path) -> Result<FileBox> {
    Ok(lend_file(OpenFile::for_reading(file.try_clone()?, label)))
}

/// Has a plugin write to `upload`.
fn fill(upload: Upload, write: impl FnOnce(FileBox) -> Result<()>) -> Result<Upload> {
    let shared: SharedUpload = Rc::new(Some(upload).into());
    write(lend_upload(shared.clone()))?;
    shared
        .take()
        .ok_or_else(|| Error::other("the plugin committed a file that was only lent to it"))
}

/// What is wrong with an image is never the caller's mistake.
fn answer<T>(outcome: Outcome<T>, label: &Path) -> Result<T> {
    let label = label.display().to_string();
    result(outcome).map_err(|error| {
        let error = if error.is(ErrorKind::Invalid) {
            Error::other(error.to_string())
        } else {
            error
        };
        if error.to_string().starts_with(&label) {
            error
        } else {
            error.about(label)
        }
    })
}

impl Image {
    pub fn at(plugins: &Registry, image: &Located) -> Result<Self> {
        Self::recognise(
            plugins,
            image.root.open(&image.path, Access::Read)?.into_file(),
            image.label(),
        )
    }

    /// `label` has the file's name, by which some formats go.
    pub fn recognise(plugins: &Registry, file: File, label: PathBuf) -> Result<Self> {
        let mut failure = None;
        for (plugin, FormatInfo { name: format, .. }) in formats(plugins) {
            let json = answer(
                plugin.entry.image_info()(format.as_str().into(), lend(&file, &label)?),
                &label,
            );
            // One format's trouble with a stranger's image must not hide the format that knows it.
            match json.and_then(|json| Ok(serde_json::from_str::<Option<Map<_, _>>>(&json)?)) {
                Ok(Some(mut facts)) => {
                    facts.extend([
                        ("format".into(), format.as_str().into()),
                        ("protocol".into(), plugin.name().into()),
                    ]);
                    facts.insert("size".into(), file.metadata()?.len().into());
                    return Ok(Self {
                        file,
                        label,
                        plugin,
                        format,
                        facts,
                    });
                }
                Ok(None) => {}
                Err(error) => failure = failure.or(Some(error)),
            }
        }
        let unknown =
            "no plugin knows its file system; `retrohost image formats` lists those that are known";
        Err(failure
            .unwrap_or_else(|| Error::new(ErrorKind::Unsupported, unknown).about(label.display())))
    }

    /// Sorted by path, each folder just before its contents.
    pub fn list(&self) -> Result<Vec<ImageEntry>> {
        let json = self.plugin.entry.image_list()(
            self.format.as_str().into(),
            lend(&self.file, &self.label)?,
        );
        let mut entries: Vec<ImageEntry> = serde_json::from_str(&answer(json, &self.label)?)?;
        entries.sort_by(|a, b| a.path.split('/').cmp(b.path.split('/')));
        Ok(entries)
    }

    /// Writes a listed file into `upload`.
    pub fn extract(&self, path: &str, upload: Upload) -> Result<Upload> {
        let (extract, image) = (
            self.plugin.entry.image_extract(),
            lend(&self.file, &self.label)?,
        );
        fill(upload, |out| {
            answer(
                extract(self.format.as_str().into(), image, path.into(), out),
                &self.label,
            )
        })
    }

    /// The contents of a listed file, in a file without a name on the disk of `scratch`.
    pub fn open(&self, path: &str, scratch: &Path) -> Result<File> {
        let file = tempfile::tempfile_in(scratch)
            .or_else(|_| tempfile::tempfile())
            .about(scratch.display())?;
        let (extract, out) = (
            self.plugin.entry.image_extract(),
            lend_scratch(file.try_clone()?),
        );
        answer(
            extract(
                self.format.as_str().into(),
                lend(&self.file, &self.label)?,
                path.into(),
                out,
            ),
            &self.label,
        )?;
        Ok(file)
    }

    /// Makes a blank, formatted image. It never replaces a file.
    pub fn create(
        plugins: &Registry,
        image: &Located,
        format: &str,
        options: &Map<String, Value>,
    ) -> Result<()> {
        let formats = formats(plugins);
        let unknown = || {
            suggest::unknown(
                "image format",
                format,
                formats.iter().map(|(_, known)| known.name.as_str()),
            )
        };
        let (plugin, declared) = formats
            .iter()
            .find(|(_, known)| known.name == format)
            .ok_or_else(unknown)?;
        let options = serde_json::to_string(&Values::check("option", &declared.options, options)?)?;
        let create = |out| {
            result(plugin.entry.image_create()(
                format.into(),
                options.as_str().into(),
                out,
            ))
        };
        fill(image.stage_new()?, create)?.commit(false)
    }
}
