//! A file's earlier states, and getting one back.

use super::resolve::Purpose;
use super::{Operations, UserPath};
use crate::base::cancel::Cancel;
use crate::base::time::{self, DayMeans};
use crate::history::{Change, Point, Timeline};
use retrohost_plugin_api::Result;
use serde::{Serialize, Serializer};
use std::path::PathBuf;

const AMBIGUOUS_TIME: &str = "the times in this history are out of order, as after a clock was set back, \
    so another state may be the one that you mean; `retrohost history` lists them in their true order, \
    with exact times to give";

/// How a file came to be in a state.
#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(tag = "change", rename_all = "lowercase")]
pub enum ChangeKind {
    Appeared,
    Written {
        offset: u64,
        length: usize,
    },
    Replaced,
    Removed,
    /// By another program, or while history was off.
    Outside,
    /// As it was found after a crash.
    Rescued,
}

#[derive(Clone, Copy, Serialize)]
pub struct FileState {
    /// Unix nanoseconds. JSON has the text that `rewind` takes.
    #[serde(serialize_with = "show_time")]
    pub time: i64,
    #[serde(flatten)]
    pub change: ChangeKind,
    pub size: u64,
    /// Whether it can be rebuilt.
    pub reachable: bool,
}

#[expect(
    clippy::trivially_copy_pass_by_ref,
    reason = "serde passes a reference"
)]
fn show_time<S: Serializer>(time: &i64, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&time::show(*time))
}

impl From<&Point> for FileState {
    fn from(point: &Point) -> Self {
        let change = match point.change {
            Change::Appeared => ChangeKind::Appeared,
            Change::Written { offset, length } => ChangeKind::Written { offset, length },
            Change::Replaced => ChangeKind::Replaced,
            Change::Removed => ChangeKind::Removed,
            Change::Outside => ChangeKind::Outside,
            Change::Rescued => ChangeKind::Rescued,
        };
        Self {
            time: point.time,
            change,
            size: point.size,
            reachable: point.reachable,
        }
    }
}

#[derive(Serialize)]
pub struct Rewound {
    /// The state that was taken.
    #[serde(flatten)]
    pub state: FileState,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub warning: Option<&'static str>,
    /// Which moment a day without a time was taken for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub note: Option<String>,
    /// The time that was asked for.
    #[serde(skip)]
    pub wanted: i64,
    /// The real path of the new file.
    #[serde(skip)]
    pub written_to: PathBuf,
}

impl Operations {
    /// As scripts name them. The history is shared with `serve`, whose files may be out of reach.
    pub fn files_with_history(&self) -> Result<Vec<PathBuf>> {
        let known = self.history().known_files()?;
        let in_reach = known
            .iter()
            .filter_map(|path| self.find_in_reach(path).ok());
        Ok(in_reach.map(|found| found.label()).collect())
    }

    /// At most `count` states, oldest first.
    pub fn newest_states(&self, path: &UserPath, count: usize) -> Result<Vec<FileState>> {
        let file = self.resolve(path, Purpose::History)?.real_path()?;
        let points = Timeline::newest(self.history(), &self.backups, &file, count)?;
        Ok(points.iter().map(FileState::from).collect())
    }

    /// Every state, oldest first. There can be too many to hold.
    pub fn for_each_state(
        &self,
        path: &UserPath,
        mut visit: impl FnMut(FileState) -> Result<()>,
    ) -> Result<()> {
        self.timeline(path)?
            .for_each_point(|point| visit(point.into()))
    }

    /// Writes the file as it stood at `when`, a time as people type it. `out` must not exist.
    pub fn rewind(
        &self,
        path: &UserPath,
        when: &str,
        out: &UserPath,
        cancel: &Cancel,
    ) -> Result<Rewound> {
        let wanted = time::parse_time(when, &time::local(time::now()), DayMeans::Start)?;
        let target = self.locate(out, Purpose::NewFile)?;
        let written_to = target.whole_path();
        let copy = self.begin_at(out, target, false)?;
        let timeline = self.timeline(path)?;
        let choice = timeline.point_at(wanted.moment)?;
        timeline.rebuild(choice.point, copy.upload.file())?;
        cancel.check()?;
        copy.commit()?;
        Ok(Rewound {
            state: FileState::from(&choice.point),
            warning: choice.is_ambiguous.then_some(AMBIGUOUS_TIME),
            wanted: wanted.moment,
            note: wanted.note,
            written_to,
        })
    }

    fn timeline(&self, path: &UserPath) -> Result<Timeline<'_>> {
        let file = self.resolve(path, Purpose::History)?.real_path()?;
        Timeline::load(self.history(), &self.backups, &file)
    }
}
