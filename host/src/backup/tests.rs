//! Making, pruning, verifying and restoring snapshots.

use super::Scope;
use super::{Backups, Created, Keep};
use crate::base::cancel::Cancel;
use crate::base::event::Bus;
use crate::fixture::Fixture;
use retrohost_harness::assert_has;
use retrohost_plugin_api::Result;
use serde_json::{Value, json};
use std::ffi::OsStr;
use std::fs::{self, File};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt, symlink};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

struct Case {
    fixture: Fixture,
    backups: Backups,
}

impl Case {
    fn new(files: &[&str]) -> Self {
        let fixture = Fixture::new();
        for path in files {
            fixture.put(path, path);
        }
        Self {
            backups: Backups::new(&fixture.home, Bus::default()),
            fixture,
        }
    }

    fn try_create(&self, paths: &[&str], keep: &Value) -> Result<Created> {
        let sources = paths.iter().map(|path| self.fixture.located(path));
        let keep = Keep::parse(keep.as_object().unwrap())?;
        self.backups.create(
            "b",
            Ok(sources.collect()),
            keep,
            &Cancel::default(),
            &mut |_, _| (),
        )
    }

    /// The new snapshot's folder.
    #[track_caller]
    fn create(&self, paths: &[&str]) -> PathBuf {
        let created = self.try_create(paths, &json!({})).unwrap();
        assert!(created.changed);
        created.snapshot.path.into()
    }

    fn is_unchanged(&self, paths: &[&str]) -> bool {
        !self.try_create(paths, &json!({})).unwrap().changed
    }

    fn damaged(&self) -> Vec<String> {
        let verified = self
            .backups
            .verify(None, &Cancel::default(), &mut |_, _| ())
            .unwrap();
        verified
            .damaged
            .into_iter()
            .map(|damage| damage.file)
            .collect()
    }

    fn restore(&self, to: &str) -> Result<u64> {
        let restored = self.backups.restore(
            "b",
            None,
            &self.fixture.located(to),
            &Cancel::default(),
            &mut |_, _| (),
        );
        restored.map(|restored| restored.files)
    }
}

fn inode(path: impl AsRef<Path>) -> u64 {
    path.as_ref().metadata().unwrap().ino()
}

fn modified(path: impl AsRef<Path>) -> SystemTime {
    path.as_ref().metadata().unwrap().modified().unwrap()
}

/// Changes a byte, and leaves size and time as they were.
fn rot(path: &Path) {
    let file = File::options().write(true).open(path).unwrap();
    let time = modified(path);
    file.write_all_at(b"?", 0).unwrap();
    file.set_modified(time).unwrap();
}

#[test]
fn a_snapshot_of_awkward_names_passes_sha256sum_and_restores_with_its_times() {
    let case = Case::new(&[
        "a b",
        "-",
        "line\nbreak",
        "back\\slash",
        "SHA256SUMS",
        "SHA256SUMS_",
        "deep/SHA256SUMS",
    ]);
    case.fixture.put(OsStr::from_bytes(b"f\xfcr"), "latin-1");
    fs::create_dir(case.fixture.path("empty")).unwrap();
    let long_ago = UNIX_EPOCH + Duration::new(500_000_000, 20_000_000);
    for path in ["a b", "empty"] {
        let file = File::open(case.fixture.path(path)).unwrap();
        file.set_modified(long_ago).unwrap();
    }
    let snapshot = case.create(&[""]);

    let check = std::process::Command::new("sha256sum")
        .args(["--strict", "-c", "SHA256SUMS"])
        .current_dir(&snapshot)
        .output()
        .unwrap();
    assert!(check.status.success(), "{check:?}");
    assert_eq!(
        check
            .stdout
            .split(|&byte| byte == b'\n')
            .filter(|line| line.ends_with(b": OK"))
            .count(),
        8
    );
    assert_eq!(case.restore("out").unwrap(), 8);
    for name in [
        "-",
        "line\nbreak",
        "back\\slash",
        "SHA256SUMS",
        "SHA256SUMS_",
        "deep/SHA256SUMS",
    ] {
        assert_eq!(
            case.fixture.get(Path::new("out").join(name)),
            name.as_bytes()
        );
    }
    for folder in [snapshot, case.fixture.path("out")] {
        assert_eq!(
            [modified(folder.join("a b")), modified(folder.join("empty"))],
            [long_ago; 2]
        );
    }
}

#[test]
fn unchanged_files_are_linked_to_the_snapshot_before_and_never_to_the_live_one() {
    let case = Case::new(&["d/same", "d/other"]);
    let first = case.create(&["d"]);
    case.fixture.put("d/other", "changed");
    let second = case.create(&["d"]);
    assert_eq!(inode(first.join("d/same")), inode(second.join("d/same")));
    assert_ne!(
        inode(first.join("d/same")),
        inode(case.fixture.path("d/same"))
    );
    assert_eq!(fs::read(first.join("d/other")).unwrap(), b"d/other");
    assert_eq!(fs::read(second.join("d/other")).unwrap(), b"changed");
}

#[test]
fn nothing_is_stored_unless_contents_names_or_folders_change() {
    let case = Case::new(&["d/a", "d/b"]);
    case.create(&["d"]);
    assert!(case.is_unchanged(&["d"]));
    case.fixture.put("d/a", "d/a");
    assert!(case.is_unchanged(&["d"]));

    case.fixture.let_age("d/a");
    assert!(case.is_unchanged(&["d"]));
    rot(&case.fixture.path("d/a"));
    case.create(&["d"]);
    fs::rename(case.fixture.path("d/b"), case.fixture.path("d/c")).unwrap();
    case.create(&["d"]);
    fs::remove_file(case.fixture.path("d/c")).unwrap();
    case.create(&["d"]);
    fs::create_dir(case.fixture.path("d/new")).unwrap();
    case.create(&["d"]);
}

#[test]
fn verify_names_each_damaged_file() {
    let case = Case::new(&["rotten", "missing", "sound", "z unlisted"]);
    let snapshot = case.create(&[""]);
    assert_eq!(case.damaged(), [""; 0]);
    rot(&snapshot.join("rotten"));
    fs::remove_file(snapshot.join("missing")).unwrap();
    let sums = fs::read_to_string(snapshot.join("SHA256SUMS")).unwrap();
    fs::write(
        snapshot.join("SHA256SUMS"),
        sums.split_inclusive('\n').take(3).collect::<String>(),
    )
    .unwrap();
    assert_eq!(case.damaged(), ["missing", "rotten", "z unlisted"]);
    fs::write(
        snapshot.join("SHA256SUMS"),
        format!("{}  ../../escape\n", "0".repeat(64)),
    )
    .unwrap();
    assert_eq!(case.damaged(), ["SHA256SUMS"]);
}

#[test]
fn a_damaged_copy_is_never_linked_and_does_not_pass_for_a_backup() {
    for other_change in [true, false] {
        let case = Case::new(&["a", "b"]);
        let first = case.create(&[""]);
        case.fixture.let_age(first.join("a"));
        rot(&first.join("a"));
        if other_change {
            case.fixture.put("b", "changed");
        }
        assert_eq!(fs::read(case.create(&[""]).join("a")).unwrap(), b"a");
        assert_eq!(case.damaged(), ["a"]);
    }
}

#[test]
fn restore_never_overwrites_and_never_passes_damage_on() {
    let case = Case::new(&["d/a", "d/b", "d/c"]);
    let snapshot = case.create(&["d"]);
    case.fixture.put("d/a", "newer work");
    fs::remove_file(case.fixture.path("d/b")).unwrap();
    assert_has(
        &case.restore("").unwrap_err().to_string(),
        "would overwrite d/a",
    );
    assert!(case.fixture.get("d/a") == b"newer work" && !case.fixture.path("d/b").exists());

    fs::remove_file(case.fixture.path("d/a")).unwrap();
    assert_eq!(case.restore("").unwrap(), 2);
    assert_ne!(inode(snapshot.join("d/a")), inode(case.fixture.path("d/a")));

    rot(&snapshot.join("d/b"));
    assert_has(
        &case.restore("out").unwrap_err().to_string(),
        "restored all but d/b",
    );
    assert_eq!(
        case.fixture.root.names("out/d".as_ref()).unwrap(),
        ["a", "c"]
    );
}

#[test]
fn a_busy_disk_does_not_push_out_another_disks_only_snapshot() {
    let case = Case::new(&["quiet", "busy"]);
    let quiet = case.create(&["quiet"]);
    for round in 0..5 {
        case.fixture.put("busy", format!("{round}"));
        case.try_create(&["busy"], &json!({ "last": 2 })).unwrap();
    }
    let left = case.backups.list(Some("b")).unwrap();
    assert_eq!(left.len(), 3);
    assert_eq!(Path::new(&left[0].path), quiet);
    assert!(case.is_unchanged(&["quiet"]));
    assert_eq!(case.restore("out").unwrap(), 2);
    assert_eq!(
        [case.fixture.get("out/quiet"), case.fixture.get("out/busy")],
        [&b"quiet"[..], b"4"]
    );
}

#[test]
fn namesakes_in_two_roots_do_not_push_each_other_out() {
    let case = Case::new(&["one/a", "two/a"]);
    for folder in ["one", "two"] {
        let root = crate::store::Root::new(
            &case.fixture.storage,
            case.fixture.path(folder),
            PathBuf::new(),
            None,
        );
        let source = crate::store::Located {
            root,
            path: "a".into(),
        };
        let keep = json!({ "last": 1 });
        let keep = Keep::parse(keep.as_object().unwrap()).unwrap();
        case.backups
            .create(
                "b",
                Ok(Scope::from_iter([source])),
                keep,
                &Cancel::default(),
                &mut |_, _| (),
            )
            .unwrap();
    }
    let sources: Vec<_> = case
        .backups
        .list(None)
        .unwrap()
        .into_iter()
        .flat_map(|snapshot| snapshot.sources)
        .collect();
    assert_eq!(sources, ["one/a", "two/a"]);
}

#[test]
fn snapshots_work_without_their_indexes() {
    let case = Case::new(&["a", "b"]);
    let first = case.create(&[""]);
    fs::remove_dir_all(case.fixture.home.backups().join(".retrohost")).unwrap();
    assert_eq!(case.backups.list(None).unwrap()[0].files, 2);
    assert!(case.is_unchanged(&[""]));
    case.fixture.put("b", "changed");
    assert_eq!(inode(case.create(&[""]).join("a")), inode(first.join("a")));
}

#[test]
fn a_snapshot_that_has_lost_its_index_keeps_its_place_and_is_not_pruned_on_a_guess() {
    let case = Case::new(&["d/x", "d/y"]);
    let forget = |snapshot: PathBuf| {
        let index = format!(
            ".retrohost/b/{}.index",
            snapshot.file_name().unwrap().display()
        );
        fs::remove_file(case.fixture.home.backups().join(index)).unwrap();
    };
    forget(case.create(&["d/x"]));
    fs::remove_file(case.fixture.path("d/x")).unwrap();
    assert_eq!(
        case.try_create(&["d"], &json!({ "last": 1 }))
            .unwrap()
            .pruned,
        0
    );
    case.fixture.put("d/y", "newest");
    forget(case.create(&["d"]));
    case.restore("out").unwrap();
    assert_eq!(case.fixture.get("out/d/y"), b"newest");
}

#[test]
fn what_is_moved_during_a_snapshot_is_named_and_nothing_is_pruned() {
    let case = Case::new(&["d/a", "d/b", "d/c"]);
    case.create(&["d"]);
    let moving = |from: &str, to: &str| {
        for path in ["d/a", "d/c"] {
            case.fixture.put(path, from.repeat(9));
        }
        let keep = Keep::parse(json!({ "last": 1 }).as_object().unwrap()).unwrap();
        let progress = &mut |_, _| drop(fs::rename(case.fixture.path(from), case.fixture.path(to)));
        case.backups.create(
            "b",
            Ok(Scope::from_iter([case.fixture.located("d")])),
            keep,
            &Cancel::default(),
            progress,
        )
    };
    let created = moving("d/c", "d/moved").unwrap();
    assert_eq!((created.skipped, created.pruned), (vec!["d/c".into()], 0));
    assert!(moving("d", "unplugged").is_err());
    assert_eq!(case.backups.list(None).unwrap().len(), 2);
}

#[test]
fn where_links_fail_files_are_copied() {
    let case = Case::new(&["a", "b"]);
    let other_disk = tempfile::tempdir_in("/dev/shm").unwrap();
    let first = case.create(&[""]);
    assert!(
        std::process::Command::new("mv")
            .arg(&first)
            .arg(other_disk.path().join("moved"))
            .status()
            .unwrap()
            .success()
    );
    symlink(other_disk.path().join("moved"), &first).unwrap();
    case.fixture.put("b", "changed");
    assert_eq!(case.create(&[""]).join("a").metadata().unwrap().nlink(), 1);
    assert_eq!(case.damaged(), [""; 0]);
}

#[test]
fn an_absent_disk_fails_the_backup_and_its_mount_point_stays_empty() {
    let case = Case::new(&["a"]);
    let folder = case.fixture.home.path().join("usb");
    let unplugged = case.fixture.home.path().join("unplugged");
    case.backups.set_folder(Some(folder.clone()));
    assert_has(
        &case
            .try_create(&["a"], &json!({}))
            .err()
            .unwrap()
            .to_string(),
        "mount its disk",
    );
    fs::create_dir(&folder).unwrap();
    assert!(case.create(&["a"]).starts_with(&folder));

    fs::rename(&folder, &unplugged).unwrap();
    fs::create_dir(&folder).unwrap();
    assert_has(
        &case
            .try_create(&["a"], &json!({}))
            .err()
            .unwrap()
            .to_string(),
        "mount its disk",
    );
    fs::remove_dir(&folder).unwrap();
    fs::rename(&unplugged, &folder).unwrap();
    assert!(case.is_unchanged(&["a"]));
}

#[test]
fn links_out_of_the_root_and_special_files_are_skipped_and_named() {
    let case = Case::new(&["d/a", "elsewhere"]);
    symlink("/etc/hostname", case.fixture.path("d/out")).unwrap();
    symlink(".", case.fixture.path("d/loop")).unwrap();
    symlink("../elsewhere", case.fixture.path("d/in")).unwrap();
    rustix::fs::mkfifoat(rustix::fs::CWD, case.fixture.path("d/pipe"), 0o666.into()).unwrap();
    let mut created = case.try_create(&["d", "d/a"], &json!({})).unwrap();
    created.skipped.sort();
    assert_eq!(created.skipped, ["d/loop", "d/out", "d/pipe"]);
    assert_eq!(created.snapshot.files, 2);
    assert_eq!(
        fs::read(Path::new(&created.snapshot.path).join("d/in")).unwrap(),
        b"elsewhere"
    );
}

#[test]
fn a_failed_or_cancelled_snapshot_leaves_nothing() {
    let case = Case::new(&["a", "b"]);
    assert_has(
        &case
            .try_create(&["a", "typo"], &json!({}))
            .err()
            .unwrap()
            .to_string(),
        "typo",
    );
    let cancel = Cancel::default();
    let outcome = case.backups.create(
        "b",
        Ok(Scope::from_iter([case.fixture.located("")])),
        Keep::default(),
        &cancel,
        &mut |_, _| cancel.cancel(),
    );
    assert!(outcome.is_err() && case.backups.list(None).unwrap().is_empty());
    assert!(
        !case
            .fixture
            .home
            .backups()
            .join(".retrohost/b/work")
            .exists()
    );
}

#[test]
fn every_disk_is_restored_from_a_copy_that_lacks_the_indexes() {
    let case = Case::new(&["a.dsk", "b.dsk"]);
    for disk in ["a.dsk", "b.dsk"] {
        case.create(&[disk]);
    }
    fs::remove_dir_all(case.fixture.home.path().join("backups/.retrohost")).unwrap();
    assert_eq!(case.restore("back").unwrap(), 2);
}

#[test]
fn an_empty_mount_point_does_not_push_out_its_disks_snapshots() {
    let case = Case::new(&["stick/a.dsk"]);
    let snapshot = case.create(&["stick"]);
    fs::remove_file(case.fixture.home.files().join("stick/a.dsk")).unwrap();
    assert_has(
        &case
            .try_create(&["stick"], &json!({ "last": 1 }))
            .err()
            .unwrap()
            .to_string(),
        "mount its disk",
    );
    assert!(snapshot.join("stick/a.dsk").exists());
}

#[test]
fn holes_stay_holes_in_a_snapshot_and_in_what_is_restored() {
    let case = Case::new(&["disk"]);
    let disk = File::options()
        .write(true)
        .open(case.fixture.path("disk"))
        .unwrap();
    disk.write_all_at(b"middle", 8 << 20).unwrap();
    disk.set_len(16 << 20).unwrap();
    let snapshot = case.create(&["disk"]);
    case.restore("back").unwrap();
    for copy in [snapshot.join("disk"), case.fixture.path("back/disk")] {
        assert!(fs::read(&copy).unwrap() == case.fixture.get("disk"));
        assert!(copy.metadata().unwrap().blocks() * 512 < 1 << 20);
    }
}

#[test]
fn after_a_clock_was_set_back_a_time_gives_the_closest_snapshot_and_a_warning() {
    let case = Case::new(&[]);
    let backups = case.fixture.home.backups();
    for (minute, contents) in [("00", "good"), ("20", "best"), ("05", "ruined")] {
        case.fixture.put("a", contents);
        let made = case.create(&["a"]);
        let old_id = made.file_name().unwrap().to_str().unwrap();
        let id = format!("2020-01-01T10-{minute}-00.000Z");
        fs::rename(
            backups.join(format!(".retrohost/b/{old_id}.index")),
            backups.join(format!(".retrohost/b/{id}.index")),
        )
        .unwrap();
        fs::rename(&made, made.with_file_name(id)).unwrap();
    }
    for (wanted, contents, warns) in [
        ("2020-01-01T10:03:00Z", "good", false),
        ("2020-01-01T10:30:00Z", "best", true),
        ("latest", "ruined", false),
    ] {
        let to = case.fixture.located(contents);
        let restored = case
            .backups
            .restore("b", Some(wanted), &to, &Cancel::default(), &mut |_, _| ())
            .unwrap();
        assert_eq!(
            case.fixture.get(format!("{contents}/a")),
            contents.as_bytes()
        );
        assert_eq!(restored.warning.is_some(), warns);
    }
}
