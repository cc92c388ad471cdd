//! A file's past states, and the rebuilding of one.
//!
//! A *run* is a series of states that journalled writes lead through. It can be walked backwards
//! from a whole copy of its last state: the live file, or one that was kept. A run that ends in a
//! change from outside has no such copy, and its states are out of reach.

use super::History;
use super::segment::Segment;
use super::shelf::Kind;
use crate::base::disk::{self, FileId, Stamp};
use crate::base::time;
use retrohost_plugin_api::{Context, Error, ErrorKind, Result, boundary};
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::rc::Rc;

/// What brought a state about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    /// The earliest state on record, or the first after a removal.
    Appeared,
    Written {
        offset: u64,
        length: usize,
    },
    Replaced,
    Removed,
    /// Another program changed the file, or history was off.
    Outside,
}

/// A state of the file, from `time` until the next.
#[derive(Clone, Copy, Debug)]
pub struct Point {
    pub time: i64,
    pub change: Change,
    pub size: u64,
    /// Whether it can be rebuilt.
    pub reachable: bool,
    run: usize,
    /// For a write: its segment in the run, and its place there.
    write: Option<(usize, usize)>,
}

/// A segment or a whole file. Those that can be renamed or replaced meanwhile are held open.
#[derive(Clone)]
enum Source {
    Shelved(PathBuf),
    Open(Rc<File>),
}

impl Source {
    fn open(&self) -> Result<Rc<File>> {
        match self {
            Self::Shelved(path) => disk::open_plain(path).map(Rc::new),
            Self::Open(file) => Ok(file.clone()),
        }
    }
}

struct Run {
    segments: Vec<Source>,
    /// The last state; unknown after a write that has not finished.
    stamp: Option<Stamp>,
    whole: Option<Source>,
}

pub struct Timeline<'a> {
    history: &'a History,
    path: PathBuf,
    pub points: Vec<Point>,
    runs: Vec<Run>,
    /// Whether the last run can still go on.
    running: bool,
    /// The time of the last write that had finished when this was loaded.
    last_finished: i64,
    was_pruned: bool,
}

impl<'a> Timeline<'a> {
    /// Reads the history of `path`. A machine may be writing to the file, in any process.
    pub fn load(history: &'a History, path: &Path) -> Result<Self> {
        history.mend_if_needed(path)?;
        // In this order, whatever the live file shows is in a segment, and no segment slips by.
        let live = disk::if_present(disk::open_plain(path))?;
        let live = live.map(|file| Stamp::of_file(&file).map(|stamp| (Rc::new(file), stamp))).transpose()?;
        let mut active: Vec<(FileId, Rc<File>)> = Vec::new();
        for segment in history.active_segments(path)? {
            if let Some(file) = disk::if_present(File::open(&segment)).about(segment.display())? {
                active.push((disk::file_id(&file.metadata()?), Rc::new(file)));
            }
        }
        let entries = history.shelf(path).entries()?;

        let was_pruned = entries.first().is_some_and(|entry| entry.number > 1);
        let (points, runs) = Default::default();
        let mut timeline = Self {
            history,
            path: path.into(),
            points,
            runs,
            running: false,
            last_finished: i64::MIN,
            was_pruned,
        };
        let live_stamp = live.as_ref().map(|(_, stamp)| *stamp);
        let mut is_current = false;
        for entry in entries {
            let Some(metadata) = disk::if_present(entry.path.metadata())? else { continue };
            active.retain(|(id, _)| *id != disk::file_id(&metadata));
            let source = Source::Shelved(entry.path);
            if entry.kind == Kind::Writes {
                is_current |= timeline.add_segment(source, live_stamp)?;
                continue;
            }
            timeline.reach(Stamp::of(&metadata), Some(source));
            is_current = false;
            if let Kind::Replaced(successor) = entry.kind {
                timeline.begin_run(entry.time, Change::Replaced, successor);
            } else {
                timeline.push(entry.time, Change::Removed, 0, None);
            }
        }
        for (_, file) in active {
            is_current |= timeline.add_segment(Source::Open(file), live_stamp)?;
        }
        if timeline.points.is_empty() {
            let message =
                format!("{} has no history; that begins when a machine first changes it", path.display());
            return Err(Error::new(ErrorKind::NotFound, message));
        }
        if let Some((file, stamp)) = live {
            let latest = timeline.runs.last().and_then(|run| run.stamp).filter(|_| is_current);
            timeline.reach(latest.unwrap_or(stamp), Some(Source::Open(file)));
        }
        timeline.finish();
        Ok(timeline)
    }

    fn push(&mut self, time: i64, change: Change, size: u64, write: Option<(usize, usize)>) {
        self.points.push(Point { time, change, size, reachable: false, run: self.runs.len() - 1, write });
    }

    fn begin_run(&mut self, time: i64, change: Change, stamp: Stamp) {
        self.runs.push(Run { segments: Vec::new(), stamp: Some(stamp), whole: None });
        self.push(time, change, stamp.size, None);
        self.running = true;
    }

    /// Notes that the file was next seen in the state `stamp`, of which `whole` is a copy.
    fn reach(&mut self, stamp: Stamp, whole: Option<Source>) {
        let continues = |run: &Run| run.stamp.is_some_and(|last| last.same_contents(stamp));
        if !(self.running && self.runs.last().is_some_and(continues)) {
            let change = if self.running { Change::Outside } else { Change::Appeared };
            self.begin_run(stamp.modified / 1000 * 1000, change, stamp);
        }
        self.running = whole.is_none();
        self.runs.last_mut().into_iter().for_each(|run| run.whole = whole.clone());
    }

    /// Adds a segment's writes; true if one of them left the file exactly as `live` found it.
    fn add_segment(&mut self, source: Source, live: Option<Stamp>) -> Result<bool> {
        let Some(segment) =
            disk::if_present(source.open())?.map(|file| Segment::read(&file)).transpose()?.flatten()
        else {
            return Ok(false);
        };
        self.reach(segment.before, None);
        let (run, mut size) = (self.runs.len() - 1, segment.before.size);
        for (n, write) in segment.writes.iter().enumerate().filter(|(_, write)| !write.new.is_empty()) {
            self.last_finished = write.after.map_or(self.last_finished, |_| write.time);
            size = size.max(write.offset + write.new.len() as u64);
            let change = Change::Written { offset: write.offset, length: write.new.len() };
            self.push(write.time, change, size, Some((self.runs[run].segments.len(), n)));
        }
        // A write that is still under way is taken to leave the file as it is found.
        let under_way = live.filter(|_| matches!(source, Source::Open(_)));
        self.runs[run].stamp =
            segment.writes.last().map_or(Some(segment.before), |write| write.after.or(under_way));
        self.runs[run].segments.push(source);
        Ok(live.is_some_and(|live| {
            segment.stamps().any(|stamp| (stamp.modified, stamp.changed) == (live.modified, live.changed))
        }))
    }

    /// Marks what is in reach, and fits times that come from the file system between their neighbours.
    fn finish(&mut self) {
        for n in 0..self.points.len() {
            let Point { mut time, change, run, .. } = self.points[n];
            if matches!(change, Change::Appeared | Change::Outside) {
                time = n.checked_sub(1).map_or(time, |before| time.max(self.points[before].time + 1000));
                time = self.points.get(n + 1).map_or(time, |next| time.min(next.time - 1000));
            }
            self.points[n].time = time;
            self.points[n].reachable = change != Change::Removed && self.runs[run].whole.is_some();
        }
    }

    /// The state in force at `moment`. Before the first change on record, that is the first state.
    pub fn point_at(&self, moment: i64) -> Result<Point> {
        // After a clock was set back, only its exact time tells an older point from a newer one.
        let exact = self.points.iter().rfind(|point| point.time == moment);
        // A file that was renamed to this name brings along a past in which the name was another's.
        let ends_later = |point: &Point| point.change == Change::Removed && point.time > moment;
        let then = &self.points[..self.points.iter().position(ends_later).unwrap_or(self.points.len())];
        let found = exact.or_else(|| then.iter().rfind(|point| point.time <= moment));
        let found = found.or(self.points.first().filter(|_| !self.was_pruned));
        let why = match found {
            Some(point) if point.reachable => return Ok(*point),
            Some(point) if point.change == Change::Removed => {
                format!("it had been removed at {}", time::show(point.time))
            }
            Some(_) => {
                "another program has changed or removed it since, which the history cannot undo".into()
            }
            None => "the history no longer reaches that far back".into(),
        };
        Err(Error::new(
            ErrorKind::NotFound,
            format!(
                "{} cannot be rebuilt as of {}: {why}; pick a time from `retrohost history`, or restore a backup",
                self.path.display(),
                time::show(moment)
            ),
        ))
    }

    /// Writes the file as it stood at `point` into the empty file `out`.
    pub fn rebuild(&self, point: Point, mut out: &File) -> Result<()> {
        let changed = || {
            Error::other(format!("{} was changed from outside, so it cannot be rebuilt", self.path.display()))
        };
        let whole = self.runs[point.run].whole.as_ref().ok_or_else(changed)?.open()?;
        std::io::copy(&mut &*whole, &mut out).about(self.path.display())?;

        // Writes made during the copy may be in it, wholly or partly. Undoing them too puts that right.
        let later = Self::load(self.history, &self.path)?;
        let same =
            later.points.iter().rfind(|other| (other.time, other.change) == (point.time, point.change));
        let point = *same.filter(|point| point.reachable).ok_or_else(changed)?;

        let (first_segment, first_write) =
            point.write.map_or((0, 0), |(segment, write)| (segment, write + 1));
        let mut present = Vec::new();
        for (n, source) in later.runs[point.run].segments.iter().enumerate().skip(first_segment).rev() {
            let segment = Segment::read(&*source.open()?)?.ok_or_else(changed)?;
            for write in segment.writes.iter().skip(if n == first_segment { first_write } else { 0 }).rev() {
                present.resize(write.new.len(), 0);
                let length = disk::read_at(out, write.offset, &mut present)?;
                if write.time <= self.last_finished && present[..length] != segment.bytes[write.new.clone()] {
                    return Err(changed());
                }
                // What lay past the end then is zeros in any gap, or is cut off below.
                present.fill(0);
                present[..write.old.len()].copy_from_slice(&segment.bytes[write.old.clone()]);
                out.write_all_at(&present, write.offset)?;
            }
        }
        out.set_len(point.size)?;
        Ok(out.set_modified(boundary::system_time(point.time))?)
    }
}
