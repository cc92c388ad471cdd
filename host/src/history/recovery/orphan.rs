//! Active segments whose writer has gone.

use crate::base::disk;
use crate::history::segment::Segment;
use crate::history::summary::Summary;
use retrohost_plugin_api::{Context, Result};
use std::fs::{self, File};
use std::path::PathBuf;

/// A segment that has at least one write. It stays locked for as long as this lives.
pub struct Orphan {
    pub path: PathBuf,
    pub file: File,
    pub segment: Segment,
    /// Of `segment`. It is kept here because working it out hashes every write.
    pub summary: Summary,
}

impl Orphan {
    /// Opens and locks an active segment, unless its writer is alive. One without writes is
    /// removed.
    pub fn adopt(path: PathBuf) -> Result<Option<Self>> {
        let opened = File::options().read(true).write(true).open(&path);
        let Some(file) = disk::if_present(opened).about(path.display())? else {
            return Ok(None);
        };
        if !disk::try_lock(&file)? {
            return Ok(None);
        }
        if let Some(segment) = Segment::read(&file)?
            && segment.writes().next().is_some()
        {
            let summary = segment.summary();
            return Ok(Some(Self {
                path,
                file,
                segment,
                summary,
            }));
        }
        disk::if_present(fs::remove_file(&path)).about(path.display())?;
        Ok(None)
    }

    /// Takes in the records that have been appended since it was read, if it can be read again.
    pub fn reload(&mut self) {
        if let Ok(Some(longer)) = Segment::read(&self.file) {
            self.summary = longer.summary();
            self.segment = longer;
        }
    }

    /// False if the file is known to have changed between this segment and the `later` one.
    pub fn leads_to(&self, later: &Self) -> bool {
        if let Some(own_start) = self.summary.hash
            && let Some(later_start) = later.summary.hash
        {
            return own_start + self.summary.change == later_start;
        }
        match self.summary.after {
            Some(after) => after.same_contents(later.segment.head.before),
            None => true,
        }
    }

    /// See [`Segment::has_lost_its_time`].
    pub fn has_lost_its_time(&self) -> bool {
        self.file
            .metadata()
            .is_ok_and(|metadata| self.segment.has_lost_its_time(&metadata))
    }
}
