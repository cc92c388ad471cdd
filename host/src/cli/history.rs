//! `history` and `rewind`. They read the history's files, so they work with or without a daemon.

use super::Context;
use super::output::{complain, say, size};
use crate::base::{disk, json, time};
use crate::config::Config;
use crate::history::{Change, History, Point, Timeline};
use crate::operations::{choice_to_json, point_to_json};
use crate::store::Located;
use retrohost_plugin_api::{Error, ErrorKind, Result};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

const SHOWN: usize = 40;

/// The file that the user means: from the working folder, in the home's files, or else the only
/// one with a history whose path ends so, in any case.
fn locate(context: &Context, history: &History, file: &Path) -> Result<PathBuf> {
    let (here, in_files) = (
        disk::real_path(file)?,
        disk::real_path(&context.home.files().join(file))?,
    );
    let places = [here, in_files];
    if let Some(found) = places
        .iter()
        .find(|path| history.knows(path))
        .or_else(|| places.iter().find(|path| path.exists()))
    {
        return Ok(found.clone());
    }
    let folded = |path: &Path| PathBuf::from(path.as_os_str().to_ascii_lowercase());
    let mut fitting: Vec<_> = history
        .known_files()?
        .into_iter()
        .filter(|known| folded(known).ends_with(folded(file)))
        .collect();
    let message = match &fitting[..] {
        [_] => return Ok(fitting.remove(0)),
        [] => format!(
            "{} is neither in the working folder nor in {}, and has no history",
            file.display(),
            context.home.files().display()
        ),
        [one, other, ..] => format!(
            "{} could be {} or {}; give the whole path",
            file.display(),
            one.display(),
            other.display()
        ),
    };
    Err(Error::new(ErrorKind::NotFound, message))
}

fn describe(point: &Point) -> String {
    match point.change {
        Change::Appeared => "as first seen".into(),
        Change::Written { offset, length } => format!("{length} bytes written at {offset}"),
        Change::Replaced => "replaced".into(),
        Change::Removed => "removed".into(),
        Change::Outside => "changed by another program, or while history was off".into(),
        Change::Rescued => "as found after a crash, with the writes that it lacked".into(),
    }
}

/// The columns have fixed widths, since a history can be too long to hold.
fn write_row(out: &mut impl Write, time: &str, size: &str, change: &str) -> Result<()> {
    Ok(writeln!(out, "{time:<32}  {size:<10}  {change}")?)
}

fn write_point(out: &mut impl Write, point: &Point) -> Result<()> {
    let note = if point.reachable || point.change == Change::Removed {
        ""
    } else {
        "  (out of reach)"
    };
    write_row(
        out,
        &time::show(point.time),
        &size(point.size),
        &format!("{}{note}", describe(point)),
    )
}

fn write_json(out: &mut impl Write, timeline: &Timeline<'_>) -> Result<()> {
    let mut separator = "";
    write!(out, "[")?;
    timeline.for_each_point(|point| {
        write!(out, "{}", std::mem::replace(&mut separator, ","))?;
        Ok(out.write_all(&json::to_vec(&point_to_json(point))?)?)
    })?;
    Ok(writeln!(out, "]")?)
}

pub fn show(context: &Context, file: &Path, all: bool) -> Result<()> {
    // A mistake in the configuration must not keep anybody from the history.
    let config = Config::load_unchecked(&context.home).unwrap_or_default();
    let history = History::open(&context.home, config.keeping.history);
    let backups = context.backups(&config);
    let path = locate(context, &history, file)?;
    let mut out = BufWriter::new(io::stdout().lock());
    let mut list = || {
        if context.json {
            return write_json(&mut out, &Timeline::load(&history, &backups, &path)?);
        }
        if all {
            let timeline = Timeline::load(&history, &backups, &path)?;
            write_row(&mut out, "TIME", "SIZE", "CHANGE")?;
            return timeline.for_each_point(|point| write_point(&mut out, point));
        }
        let mut points = Timeline::newest(&history, &backups, &path, SHOWN + 1)?;
        if points.len() > SHOWN {
            points.remove(0);
            writeln!(out, "There are earlier states; --all shows them.")?;
        }
        write_row(&mut out, "TIME", "SIZE", "CHANGE")?;
        points
            .iter()
            .try_for_each(|point| write_point(&mut out, point))
    };
    let listed = list();
    // It is no error if nobody reads on, as after `| head`.
    if out
        .flush()
        .is_err_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
    {
        Ok(())
    } else {
        listed
    }
}

pub fn rewind(context: &Context, file: &Path, to: &str, out: &Path) -> Result<()> {
    let moment = time::parse_moment(to, &time::local(time::now()))?;
    if out.symlink_metadata().is_ok() {
        return Err(Error::new(
            ErrorKind::Exists,
            format!(
                "{} exists, and rewind never overwrites; give --out a new name",
                out.display()
            ),
        ));
    }
    let config = Config::load_unchecked(&context.home).unwrap_or_default();
    let storage = context.storage(&config)?;
    let backups = context.backups(&config);
    let staged = Located::anywhere(&storage, &disk::real_path(out)?).stage_new()?;
    let history = &storage.history;
    let timeline = Timeline::load(history, &backups, &locate(context, history, file)?)?;
    let choice = timeline.point_at(moment)?;
    let point = choice.point;
    timeline.rebuild(point, staged.file())?;
    context.cancel.check()?;
    staged.commit(false)?;

    let mut result = choice_to_json(&choice);
    result["out"] = out.to_string_lossy().into();
    context.show(&result, |_| {
        let note = if point.time > moment {
            ", which is as far back as its history goes"
        } else if moment > time::now() {
            ", since that time is still to come"
        } else {
            ""
        };
        say(&format!(
            "Wrote {}: {} at {} ({}){note}.",
            out.display(),
            file.display(),
            time::show(point.time),
            describe(&point)
        ));
    });
    if let Some(warning) = result["warning"].as_str() {
        complain(&format!("Warning: {warning}."));
    }
    Ok(())
}
