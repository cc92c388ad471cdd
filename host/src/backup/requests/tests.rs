use super::*;
use crate::backup::pacing;
use crate::base::clock::Clock;
use crate::base::clock::manual::ManualClock;
use std::cell::{Cell, RefCell};
use std::sync::Arc;

const SECOND: Duration = Duration::from_secs(1);
const MINUTE: Duration = Duration::from_secs(60);

/// One disk that is always found changed, on a clock that the test moves.
struct Scene {
    requests: Requests,
    clock: Arc<ManualClock>,
    folder: tempfile::TempDir,
    size: u64,
    is_absent: Cell<bool>,
    is_failing: Cell<bool>,
    is_deleted: Cell<bool>,
    /// Whether the disk is written, and asked for again, during the next snapshot.
    is_asked_again: Cell<bool>,
    snapshots: RefCell<Vec<Instant>>,
    failures: RefCell<Vec<Instant>>,
}

impl Maker for Scene {
    fn check_folder(&self) -> Result<()> {
        if self.is_absent.get() {
            Err(Error::other("absent"))
        } else {
            Ok(())
        }
    }

    fn is_obsolete(&self, _: &Request) -> bool {
        self.is_deleted.get()
    }

    fn wait_before(&self, _: &Request, _: &Cancel) -> Duration {
        match self.snapshots.borrow().last() {
            Some(&latest) => pacing::wait(self.size, self.clock.since(latest)),
            None => Duration::ZERO,
        }
    }

    fn make(&self, request: &Request, _: &Cancel) -> Result<()> {
        if self.is_absent.get() || self.is_failing.get() {
            self.failures.borrow_mut().push(self.clock.now());
            return Err(Error::other("failed"));
        }
        self.snapshots.borrow_mut().push(self.clock.now());
        if self.is_asked_again.take() {
            self.requests.add(request.clone())?;
        }
        Ok(())
    }
}

impl Scene {
    fn new(size: u64) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let clock = ManualClock::new();
        Self {
            requests: Requests::new(folder.path().into(), clock.clone()),
            clock,
            folder,
            size,
            is_absent: Cell::default(),
            is_failing: Cell::default(),
            is_deleted: Cell::default(),
            is_asked_again: Cell::default(),
            snapshots: RefCell::default(),
            failures: RefCell::default(),
        }
    }

    fn ask(&self, paths: &[&str]) {
        let paths = paths.iter().map(OsString::from).collect();
        self.requests
            .add(Request {
                name: "b".into(),
                paths,
                keep: Keep::default(),
            })
            .unwrap();
    }

    /// Lets time pass, and the worker do what falls due.
    fn pass(&self, duration: Duration) {
        self.requests.run_due(self);
        for _ in 0..duration.as_secs() {
            self.clock.advance(SECOND);
            self.requests.run_due(self);
        }
    }

    fn restart(&mut self) {
        self.requests = Requests::new(self.folder.path().into(), self.clock.clone());
        self.requests.load();
    }

    fn snapshot_count(&self) -> usize {
        self.snapshots.borrow().len()
    }
}

#[test]
fn two_hundred_saves_to_a_large_disk_cost_six_copies_and_each_is_in_one_within_the_hour() {
    let mut scene = Scene::new(65_535 * 512);
    let mut saves = Vec::new();
    for number in 0..200 {
        saves.push(scene.clock.now());
        scene.ask(&["big.po"]);
        scene.pass(72 * SECOND);
        if number % 17 == 0 {
            scene.restart();
        }
    }
    scene.pass(60 * MINUTE);
    assert_eq!(scene.snapshot_count(), 6);
    for save in saves {
        let hour = save..save + 60 * MINUTE;
        assert!(
            scene
                .snapshots
                .borrow()
                .iter()
                .any(|made| hour.contains(made))
        );
    }
    assert!(scene.requests.is_empty());
}

#[test]
fn a_floppy_never_waits() {
    let scene = Scene::new(1760 << 10);
    for count in 1..=3 {
        scene.ask(&["a.adf"]);
        scene.pass(Duration::ZERO);
        assert_eq!(scene.snapshot_count(), count);
    }
}

#[test]
fn requests_are_merged_and_outlive_a_restart_until_they_are_done() {
    let mut scene = Scene::new(0);
    for paths in [&["a", "b"][..], &["b", "a", "a"], &["a"], &["ab"]] {
        scene.ask(paths);
    }
    scene.restart();
    scene.pass(Duration::ZERO);
    assert_eq!(scene.snapshot_count(), 3);
    scene.restart();
    assert!(scene.requests.is_empty());
}

#[test]
fn a_request_during_its_own_snapshot_gets_another() {
    let scene = Scene::new(0);
    scene.is_asked_again.set(true);
    scene.ask(&["a"]);
    scene.pass(Duration::ZERO);
    assert_eq!(scene.snapshot_count(), 2);
    assert!(scene.requests.is_empty());
}

#[test]
fn an_absent_disk_is_reported_once_and_found_soon_after_its_return() {
    let scene = Scene::new(0);
    scene.is_absent.set(true);
    scene.ask(&["a"]);
    scene.ask(&["b"]);
    scene.pass(600 * MINUTE);
    assert_eq!(scene.failures.borrow().len(), 1);
    scene.is_absent.set(false);
    scene.pass(5 * SECOND);
    assert_eq!(scene.snapshot_count(), 2);
}

#[test]
fn a_failure_is_tried_again_ever_more_rarely_until_it_works_or_its_files_have_gone() {
    let scene = Scene::new(0);
    scene.is_failing.set(true);
    scene.ask(&["a"]);
    scene.pass(240 * MINUTE);
    let pauses: Vec<u64> = scene
        .failures
        .borrow()
        .windows(2)
        .map(|pair| (pair[1] - pair[0]).as_secs())
        .collect();
    assert_eq!(
        pauses,
        [5, 10, 20, 40, 80, 160, 320, 640, 1280, 2560, 3600, 3600]
    );
    scene.is_failing.set(false);
    scene.pass(60 * MINUTE);
    assert_eq!(scene.snapshot_count(), 1);

    scene.is_deleted.set(true);
    scene.ask(&["a"]);
    scene.pass(Duration::ZERO);
    assert!(scene.requests.is_empty());
    assert_eq!(scene.snapshot_count(), 1);
}
