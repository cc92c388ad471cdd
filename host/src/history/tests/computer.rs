//! A computer whose clock, boots and power are in a test's hands. Nothing runs in its background.

use super::{all_points, rebuilt};
use crate::base::disk::{self, Stamp};
use crate::base::home::Home;
use crate::history::clock::System;
use crate::history::{History, Journal, Limits, Point, Snapshots, Timeline};
use retrohost_plugin_api::Result;
use std::collections::BTreeSet;
use std::ffi::OsString;
use std::fs::{self, File};
use std::path::PathBuf;
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

pub const SECOND: i64 = 1_000_000_000;
pub const DAY: i64 = 24 * 3600 * SECOND;
/// In 2020, far from any time that the file system gives.
pub const START: i64 = 18_500 * DAY;

pub struct Computer {
    pub home: Home,
    pub history: Arc<History>,
    clock: Arc<AtomicI64>,
    boot: u8,
    folder: tempfile::TempDir,
}

fn open(home: &Home, clock: &Arc<AtomicI64>, boot: u8) -> Arc<History> {
    let clock = clock.clone();
    let system = System {
        boot: [boot; 36],
        wall_clock: Box::new(move || clock.load(Ordering::Relaxed)),
    };
    History::open_on(system, home, Limits::default())
}

impl Computer {
    pub fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let home = Home::locate(Some(&folder.path().join("home"))).unwrap();
        home.create_folders().unwrap();
        let clock = Arc::new(AtomicI64::new(START));
        Self {
            history: open(&home, &clock, 1),
            home,
            clock,
            boot: 1,
            folder,
        }
    }

    pub fn image(&self) -> PathBuf {
        self.home.files().join("a")
    }

    pub fn read(&self) -> Vec<u8> {
        fs::read(self.image()).unwrap()
    }

    /// Writes the image as another program would, in a later tick than any change before.
    pub fn put(&self, contents: impl AsRef<[u8]>) {
        self.let_age();
        fs::write(self.image(), contents).unwrap();
    }

    /// As [`put`](Self::put), but the modification time stays, as when a power cut has lost writes.
    pub fn put_keeping_time(&self, contents: impl AsRef<[u8]>) {
        let modified = self.image().metadata().unwrap().modified().unwrap();
        self.put(contents);
        File::open(self.image())
            .unwrap()
            .set_modified(modified)
            .unwrap();
    }

    pub fn let_age(&self) {
        if let Ok(file) = self.image().metadata() {
            retrohost_harness::until("the file to age", || Stamp::of(&file).is_reliable());
        }
    }

    pub fn journal(&self) -> Journal {
        let file = File::options()
            .read(true)
            .write(true)
            .open(self.image())
            .unwrap();
        Journal::new(self.history.clone(), file, &self.image(), false).unwrap()
    }

    pub fn set_clock(&self, time: i64) {
        self.clock.store(time, Ordering::Relaxed);
    }

    /// Lets two seconds pass, and returns the time.
    pub fn tick(&self) -> i64 {
        self.clock.fetch_add(2 * SECOND, Ordering::Relaxed) + 2 * SECOND
    }

    /// Takes effect at the next start.
    pub fn reboot(&mut self) {
        self.boot = self.boot.wrapping_add(1);
    }

    pub fn start(&mut self) {
        self.history = open(&self.home, &self.clock, self.boot);
    }

    /// Runs a shell command in the folder that holds `home`.
    pub fn shell(&self, command: &str) {
        self.let_age();
        let status = Command::new("sh")
            .args(["-ec", command])
            .current_dir(self.folder.path())
            .status();
        assert!(status.unwrap().success(), "{command}");
    }

    pub fn move_home_with_cp(&self) {
        self.shell("cp -r home new; rm -r home; mv new home");
    }

    pub fn move_home_with_tar(&self) {
        self.shell("tar --format=gnu -cf home.tar home; rm -r home; tar -xf home.tar");
    }

    pub fn take_snapshot(&self) {
        let count = disk::entries(&self.home.backups()).unwrap().len();
        fs::copy(self.image(), self.home.backups().join(count.to_string())).unwrap();
    }

    pub fn timeline(&self) -> Timeline<'_> {
        Timeline::load(&self.history, self, &self.image()).unwrap()
    }

    pub fn points(&self) -> Vec<Point> {
        all_points(&self.timeline())
    }

    pub fn rewind(&self, moment: i64) -> Result<Vec<u8>> {
        rebuilt(&self.timeline(), moment)
    }
}

impl Snapshots for Computer {
    fn files_named(&self, _: &BTreeSet<OsString>) -> Vec<PathBuf> {
        disk::entries(&self.home.backups()).unwrap()
    }
}
