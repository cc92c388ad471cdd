//! `image`. It needs no daemon.

use super::arguments::{ImageCommand, settings_to_map};
use super::output::{self, count, say, shown_path, size};
use super::reporter::Reporter;
use super::{Context, plugins};
use crate::base::disk;
use crate::operations::{Operations, UserPath};
use retrohost_plugin_api::{Error, ImageEntry, Result};
use serde_json::Value;
use std::path::Path;

pub fn execute(context: &Context, command: ImageCommand) -> Result<()> {
    let operations = context.operations(context.config_or_default(), context.load_plugins()?)?;
    match command {
        ImageCommand::Formats => {
            context.show(&operations.image_formats(), |formats| {
                plugins::print_formats(formats);
            });
        }
        ImageCommand::Info { image } => {
            let image = operations.open_image(&UserPath::from_shell(image))?;
            context.show(&serde_json::to_value(image.info)?, output::value);
        }
        ImageCommand::Ls { image } => {
            let entries = operations
                .open_image(&UserPath::from_shell(image))?
                .list()?;
            context.show(&entries, |entries| print_entries(entries));
            if entries.iter().any(ImageEntry::is_damaged) {
                return Err(Error::other(
                    "the image is damaged; `image get` copies what can be read",
                ));
            }
        }
        ImageCommand::Get { image, paths, to } => get(
            context,
            &operations,
            &UserPath::from_shell(image),
            &paths,
            &to,
        )?,
        ImageCommand::New { image, format, set } => {
            let made = operations.create_image(
                &UserPath::from_shell(&image),
                &format,
                &settings_to_map(set),
            )?;
            let shown = shown_path(&image, &made);
            let info = operations.open_image(&UserPath::from_shell(made))?.info;
            context.show(&info, |_| {
                say(&format!("Made {shown}, a blank {format} disk."));
            });
        }
    }
    Ok(())
}

fn print_entries(entries: &[ImageEntry]) {
    let mut rows = Vec::new();
    for entry in entries {
        let mut row = entry.details.clone();
        if entry.folder {
            row.insert("path".into(), format!("{}/", entry.path).into());
            row.insert("size".into(), Value::Null);
        } else {
            row.insert("path".into(), entry.path.as_str().into());
            row.insert("size".into(), entry.size.into());
        }
        rows.push(row);
    }
    output::value(&rows.into());
    if entries.is_empty() {
        say("The disk has no files.");
    }
}

fn get(
    context: &Context,
    operations: &Operations,
    image: &UserPath,
    paths: &[String],
    to: &Path,
) -> Result<()> {
    let folder = disk::real_path(to)?;
    let to = UserPath::from_shell(to);
    let extracted = context.with_task(Reporter::default(), |task| {
        operations.extract_files(image, paths, &to, task)
    })?;
    let skipped = extracted.skipped;
    context.show(&extracted, |_| {
        let files = count(extracted.files, "file");
        let bytes = size(extracted.bytes);
        say(&format!(
            "Wrote {files} ({bytes}) into {}.",
            folder.display()
        ));
    });
    if skipped > 0 {
        return Err(Error::other(format!("skipped {}", count(skipped, "file"))));
    }
    Ok(())
}
