//! The history's tests, and the helpers that they share.

mod computer;
mod migration;
mod model;
mod pruning;
mod recovery;
mod timeline;

use super::{Point, Snapshots, Timeline};
use crate::fixture::Fixture;
use retrohost_plugin_api::{Access, Result};
use std::collections::BTreeSet;
use std::ffi::OsString;
use std::fs;
use std::path::PathBuf;

struct NoSnapshots;

impl Snapshots for NoSnapshots {
    fn files_named(&self, _: &BTreeSet<OsString>) -> Vec<PathBuf> {
        Vec::new()
    }
}

fn rebuilt(timeline: &Timeline<'_>, moment: i64) -> Result<Vec<u8>> {
    let out = tempfile::NamedTempFile::new().unwrap();
    timeline.rebuild(timeline.point_at(moment)?.point, out.as_file())?;
    Ok(fs::read(out.path()).unwrap())
}

fn all_points(timeline: &Timeline<'_>) -> Vec<Point> {
    let mut points = Vec::new();
    let collect = |point: &Point| {
        points.push(*point);
        Ok(())
    };
    timeline.for_each_point(collect).unwrap();
    points
}

fn rewind(fixture: &Fixture, name: &str, moment: i64) -> Result<Vec<u8>> {
    rebuilt(
        &Timeline::load(&fixture.storage.history, &NoSnapshots, &fixture.path(name))?,
        moment,
    )
}

fn points(fixture: &Fixture, name: &str) -> Vec<Point> {
    all_points(
        &Timeline::load(&fixture.storage.history, &NoSnapshots, &fixture.path(name)).unwrap(),
    )
}

/// Writes as a script does, which leaves the journal settled.
fn write(fixture: &Fixture, name: &str, offset: u64, data: &[u8]) {
    let file = crate::store::Root::new(
        &fixture.storage,
        fixture.home.files(),
        std::path::PathBuf::new(),
        None,
    )
    .open(name.as_ref(), Access::Create)
    .unwrap();
    file.write_at(offset, data).unwrap();
}
