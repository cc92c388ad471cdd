//! `image`. It needs no daemon.

use super::arguments::ImageCommand;
use super::output::{self, complain, count, say, size};
use super::{Context, inspect, start};
use crate::base::{disk, text};
use crate::config::Config;
use crate::history::History;
use crate::operations::Image;
use crate::store::{Located, Root};
use retrohost_plugin_api::{Error, ErrorKind, ImageEntry, Result};
use serde_json::{Value, json, to_value};
use std::path::{Path, PathBuf};

pub fn execute(context: &Context, command: ImageCommand) -> Result<()> {
    let plugins = context.plugins()?;
    // Only the fence around the backups' folder depends on it, and a mistake there must not keep anybody from a file.
    let config = Config::load_unchecked(&context.home).unwrap_or_default();
    let open = |image: &Path| {
        let in_files = context.home.files().join(image);
        let place = if image.exists() || !in_files.exists() {
            image
        } else {
            &in_files
        };
        // This finishes a write that a power cut tore.
        History::open(&context.home, config.keeping.history);
        Image::recognise(&plugins, disk::open_plain(place)?, image.into())
    };
    match command {
        ImageCommand::Formats => {
            let formats: Vec<_> = plugins
                .all()
                .iter()
                .flat_map(|plugin| plugin.description.formats.clone())
                .collect();
            context.show(&formats, |formats| inspect::print_formats(formats));
        }
        ImageCommand::Info { image } => {
            context.show(&Value::from(open(&image)?.facts), output::value)
        }
        ImageCommand::Ls { image } => {
            let entries = open(&image)?.list()?;
            context.show(&entries, |entries| print_entries(entries));
            if entries
                .iter()
                .any(|entry| entry.details.contains_key("problem"))
            {
                return Err(Error::other(
                    "the image is damaged; `image get` copies what can be read",
                ));
            }
        }
        ImageCommand::Get { image, paths, to } => {
            let (image, storage, to) = (
                open(&image)?,
                context.storage(&config)?,
                disk::real_path(&to)?,
            );
            let wanted = select(image.list()?, &paths)?;
            let anywhere = Located::anywhere(&storage, &to);
            anywhere.root.create_folder(&anywhere.path)?;
            get(
                context,
                &image,
                &wanted,
                &Located {
                    root: Root::new(&storage, to.clone(), to, None),
                    path: PathBuf::new(),
                },
            )?;
        }
        ImageCommand::New { image, format, set } => {
            let has_folder = |path: &Path| {
                disk::real_path(path).is_ok_and(|path| path.parent().is_some_and(Path::is_dir))
            };
            let in_files = context.home.files().join(&image);
            let image = if !has_folder(&image) && has_folder(&in_files) {
                in_files
            } else {
                image
            };
            let place = Located::anywhere(&context.storage(&config)?, &disk::real_path(&image)?);
            Image::create(&plugins, &place, &format, &start::options(set))?;
            let facts = Value::from(Image::at(&plugins, &place)?.facts);
            context.show(&facts, |_| {
                _ = say(&format!("Made {}, a blank {format} disk.", image.display()))
            });
        }
    }
    Ok(())
}

fn print_entries(entries: &[ImageEntry]) {
    let row = |entry: &ImageEntry| {
        let mut row = to_value(&entry.details).unwrap_or_default();
        (row["path"], row["size"]) = if entry.folder {
            (json!(format!("{}/", entry.path)), Value::Null)
        } else {
            (json!(entry.path), json!(entry.size))
        };
        row
    };
    output::value(&entries.iter().map(row).collect());
    if entries.is_empty() {
        say("The disk has no files.");
    }
}

/// The entries that `paths` name, with what is in them; all, for no paths. Case counts only where it tells two apart.
fn select(mut entries: Vec<ImageEntry>, paths: &[String]) -> Result<Vec<ImageEntry>> {
    let find = |path: &String| {
        let (listed, path) = (
            || entries.iter().map(|entry| &entry.path),
            path.trim_matches('/'),
        );
        let found = listed()
            .find(|listed| *listed == path)
            .or_else(|| listed().find(|listed| listed.eq_ignore_ascii_case(path)));
        found
            .map(|found| format!("{found}/"))
            .ok_or_else(|| Error::not_in_image(path).about("the image"))
    };
    let starts = paths.iter().map(find).collect::<Result<Vec<_>>>()?;
    entries.retain(|entry| {
        paths.is_empty()
            || starts
                .iter()
                .any(|start| format!("{}/", entry.path).starts_with(start))
    });
    Ok(entries)
}

/// Whatever a plugin lists, `to` is a root of its own, which no name can leave. One bad file does not stop the rest.
fn get(context: &Context, image: &Image, entries: &[ImageEntry], to: &Located) -> Result<()> {
    let (mut files, mut bytes, mut failures) = (0, 0, 0);
    for entry in entries {
        context.cancel.check()?;
        let place = to.join(text::printable(&entry.path));
        let folder = if entry.folder {
            &place.path
        } else {
            place.path.parent().unwrap_or(&to.path)
        };
        let outcome = to.root.create_folder(folder).and_then(|()| {
            if entry.folder {
                Ok(())
            } else {
                image
                    .extract(&entry.path, place.stage_new()?)?
                    .commit(false)
            }
        });
        match outcome {
            Ok(()) => (files, bytes) = (files + u64::from(!entry.folder), bytes + entry.size),
            Err(error) if error.is(ErrorKind::Full) => return Err(error),
            Err(error) => {
                complain(&format!("skipped {}: {error}", entry.path));
                failures += 1;
            }
        }
    }
    context.show(
        &json!({ "files": files, "bytes": bytes, "skipped": failures }),
        |_| {
            say(&format!(
                "Wrote {} ({}) into {}.",
                count(files, "file"),
                size(bytes),
                to.label().display()
            ));
        },
    );
    if failures == 0 {
        Ok(())
    } else {
        Err(Error::other(format!("skipped {}", count(failures, "file"))))
    }
}
