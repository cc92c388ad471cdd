//! Looks inside disk images, by the formats that plugins declare.

use super::resolve::{Purpose, Resolved};
use super::{Operations, UserPath};
use crate::base::task::{Report, Task};
use crate::base::text;
use crate::plugins::{ImageLender, OpenImage, Plugin};
use crate::session::services::{lend_file, lend_scratch, lend_upload};
use crate::store::{Located, OpenFile, Upload};
use retrohost_plugin_api::abi::FileBox;
use retrohost_plugin_api::{
    Context, Error, ErrorKind, FormatInfo, ImageEntry, Result, Values, suggest,
};
use serde::Serialize;
use serde_json::{Map, Value};
use std::cell::RefCell;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

#[derive(Clone, Serialize)]
pub struct ImageInfo {
    pub format: String,
    /// The plugin that has the format.
    pub protocol: String,
    pub size: u64,
    /// What the format adds, such as `name` and `free`.
    #[serde(flatten)]
    pub details: Map<String, Value>,
}

/// An open image. It is unpacked, and its directories are read, once for all that is taken from it.
pub struct Image {
    pub info: ImageInfo,
    opened: Box<dyn OpenImage>,
    label: PathBuf,
    /// On the home's disk, since `/tmp` may be memory.
    scratch_folder: PathBuf,
}

#[derive(Default, Serialize)]
pub struct Extracted {
    pub files: u64,
    pub bytes: u64,
    /// Each has been reported, with its reason.
    pub skipped: u64,
}

/// Names the image in a format's error. What is wrong with an image is never the caller's mistake.
fn blame_image(error: Error, label: &Path) -> Error {
    let error = if error.is(ErrorKind::Invalid) {
        Error::other(error.to_string())
    } else {
        error
    };
    let label = label.display().to_string();
    if error.to_string().starts_with(&label) {
        error
    } else {
        error.about(label)
    }
}

/// Has a plugin write to `upload`.
fn let_plugin_write(upload: Upload, write: impl FnOnce(FileBox) -> Result<()>) -> Result<Upload> {
    let shared = Rc::new(RefCell::new(Some(upload)));
    write(lend_upload(shared.clone()))?;
    shared
        .take()
        .ok_or_else(|| Error::other("the plugin committed a file that was only lent to it"))
}

impl Image {
    /// Sorted by path, each folder just before its contents.
    pub fn list(&mut self) -> Result<Vec<ImageEntry>> {
        let mut entries = self
            .opened
            .list()
            .map_err(|error| blame_image(error, &self.label))?;
        entries.sort_by(|a, b| a.path.split('/').cmp(b.path.split('/')));
        Ok(entries)
    }

    /// The contents of a listed file, in a file without a name.
    pub fn read(&mut self, path: &str) -> Result<File> {
        let file = tempfile::tempfile_in(&self.scratch_folder).or_else(|_| tempfile::tempfile());
        let file = file.about(self.scratch_folder.display())?;
        self.extract(path, lend_scratch(file.try_clone()?))?;
        Ok(file)
    }

    fn extract(&mut self, path: &str, out: FileBox) -> Result<()> {
        self.opened
            .extract(path, out)
            .map_err(|error| blame_image(error, &self.label))
    }

    /// The entries that `paths` name, with what is in them; all, for no paths. Case counts only
    /// where it tells two apart.
    fn select(&mut self, paths: &[String]) -> Result<Vec<ImageEntry>> {
        let mut entries = self.list()?;
        if paths.is_empty() {
            return Ok(entries);
        }
        let mut prefixes = Vec::new();
        for path in paths {
            let path = path.trim_matches('/');
            let exact = entries.iter().find(|entry| entry.path == path);
            let Some(found) = exact.or_else(|| {
                entries
                    .iter()
                    .find(|entry| entry.path.eq_ignore_ascii_case(path))
            }) else {
                return Err(Error::not_in_image(path).about("the image"));
            };
            prefixes.push(format!("{}/", found.path));
        }
        entries.retain(|entry| {
            let path = format!("{}/", entry.path);
            prefixes.iter().any(|prefix| path.starts_with(prefix))
        });
        Ok(entries)
    }
}

impl Operations {
    pub fn image_formats(&self) -> Vec<FormatInfo> {
        self.formats()
            .into_iter()
            .map(|(_, format)| format)
            .collect()
    }

    fn formats(&self) -> Vec<(Arc<dyn Plugin>, FormatInfo)> {
        let mut formats = Vec::new();
        for plugin in self.environment.plugins.all() {
            for format in &plugin.description().formats {
                formats.push((plugin.clone(), format.clone()));
            }
        }
        formats
    }

    /// Opens an image in the first format that knows it.
    pub fn open_image(&self, path: &UserPath) -> Result<Image> {
        let resolved = self.resolve(path, Purpose::Read)?;
        // Some formats go by the name, so a link keeps the one that it was given.
        let label = match &resolved {
            Resolved::InReach(found) => found.label(),
            Resolved::Anywhere(_) => path.name().into(),
        };
        self.recognise(resolved.open_to_read()?, label)
    }

    fn recognise(&self, file: File, label: PathBuf) -> Result<Image> {
        let size = file.metadata()?.len();
        let name = label.clone();
        let lender: ImageLender =
            Rc::new(move || Ok(lend_file(OpenFile::for_reading(file.try_clone()?, &name))));
        let mut first_failure = None;
        for (plugin, format) in self.formats() {
            match try_format(&*plugin, &format.name, &lender, size) {
                Ok(Some((opened, info))) => {
                    return Ok(Image {
                        info,
                        opened,
                        label,
                        scratch_folder: self.home.state(),
                    });
                }
                Ok(None) => {}
                // One format's trouble with a stranger's image must not hide the format that knows
                // it.
                Err(error) => first_failure = first_failure.or(Some(error)),
            }
        }
        let unknown =
            "no plugin knows its file system; `retrohost image formats` lists those that are known";
        let error = first_failure.unwrap_or_else(|| Error::new(ErrorKind::Unsupported, unknown));
        Err(blame_image(error, &label))
    }

    /// Makes a blank, formatted image, and gives its path. It never replaces a file.
    pub fn create_image(
        &self,
        path: &UserPath,
        format: &str,
        options: &Map<String, Value>,
    ) -> Result<PathBuf> {
        let target = self.locate(path, Purpose::NewFile)?;
        let label = target.label();
        let formats = self.formats();
        let Some((plugin, declared)) = formats.iter().find(|(_, known)| known.name == format)
        else {
            let known = formats.iter().map(|(_, known)| known.name.as_str());
            return Err(suggest::unknown("image format", format, known));
        };
        let options = Values::check("option", &declared.options, options)?;
        let file = self.begin_at(path, target, false)?;
        let file = file.fill(|upload| {
            let_plugin_write(upload, |out| plugin.create_image(format, &options, out))
        })?;
        file.commit()?;
        Ok(label)
    }

    /// Copies the entries that `paths` name, or all, into a folder. It overwrites nothing, and one
    /// bad file does not stop the rest.
    pub fn extract_files(
        &self,
        image: &UserPath,
        paths: &[String],
        to: &UserPath,
        task: &mut Task<'_>,
    ) -> Result<Extracted> {
        let mut image = self.open_image(image)?;
        let entries = image.select(paths)?;
        self.create_folder(to)?;
        // Whatever a plugin lists, the folder is a root of its own, which no name can leave.
        let folder = self.resolve(to, Purpose::OutputFolder)?.real_path()?;
        let folder = self.confine(&folder, &folder);

        let mut extracted = Extracted::default();
        for entry in entries {
            task.cancel.check()?;
            let target = folder.join(text::printable(&entry.path));
            match self.extract_entry(&mut image, &entry, to, target) {
                Ok(()) => {
                    extracted.files += u64::from(!entry.folder);
                    extracted.bytes += entry.size;
                }
                Err(error) if error.is(ErrorKind::Full) => return Err(error),
                Err(error) => {
                    let note = format!("skipped {}: {error}", entry.path);
                    task.report(Report::Note(text::printable(&note)));
                    extracted.skipped += 1;
                }
            }
        }
        Ok(extracted)
    }

    fn extract_entry(
        &self,
        image: &mut Image,
        entry: &ImageEntry,
        to: &UserPath,
        target: Located,
    ) -> Result<()> {
        if entry.folder {
            return target.root.create_folder(&target.path);
        }
        target.create_parents()?;
        let file = self.begin_at(to, target, false)?;
        file.fill(|upload| let_plugin_write(upload, |out| image.extract(&entry.path, out)))?
            .commit()
    }
}

fn try_format(
    plugin: &dyn Plugin,
    format: &str,
    image: &ImageLender,
    size: u64,
) -> Result<Option<(Box<dyn OpenImage>, ImageInfo)>> {
    let Some(mut opened) = plugin.open_image(format, image)? else {
        return Ok(None);
    };
    let mut details = opened.info()?.into_facts();
    details.retain(|key, _| !["format", "protocol", "size"].contains(&key.as_str()));
    let info = ImageInfo {
        format: format.into(),
        protocol: plugin.name().into(),
        size,
        details,
    };
    Ok(Some((opened, info)))
}
