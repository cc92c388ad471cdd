//! Confinement, uploads, the single writer, and captures.

use super::Root;
use crate::fixture::Fixture;
use retrohost_harness::noise;
use retrohost_plugin_api::{Access, ErrorKind, Result, Tie};
use std::fs;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::sync::Arc;

fn kind<T>(result: Result<T>) -> Option<ErrorKind> {
    result.err().map(|error| error.kind())
}

/// The outcome of every operation that takes a path.
fn try_everything(root: &Arc<Root>, path: &str) -> Vec<Option<ErrorKind>> {
    let path = Path::new(path);
    vec![
        kind(root.metadata(path)),
        kind(root.names(path)),
        kind(root.open(path, Access::Read)),
        kind(root.open(path, Access::Create)),
        kind(root.stage(path)),
        kind(root.create_folder(path)),
        kind(root.remove_file(path)),
        kind(root.remove_folder(path)),
        kind(root.rename(path, "taken".as_ref())),
        kind(root.rename("inside".as_ref(), path)),
        kind(root.set_read_only(path, true)),
        kind(root.set_modified(path, std::time::UNIX_EPOCH)),
    ]
}

#[test]
fn nothing_outside_the_root_can_be_reached() {
    let fixture = Fixture::new();
    let outside = tempfile::tempdir().unwrap();
    let secret = outside.path().join("secret");
    fs::write(&secret, "secret").unwrap();
    fixture.put("inside", "");
    symlink(&secret, fixture.path("link")).unwrap();
    symlink(outside.path(), fixture.path("folder")).unwrap();
    symlink("..", fixture.path("up")).unwrap();
    symlink(outside.path().join("new"), fixture.path("dangling")).unwrap();

    for path in [
        "..",
        "../x",
        "link",
        "folder/secret",
        "folder/new",
        "up/state",
        ".retrohost-1.new",
        secret.to_str().unwrap(),
    ] {
        assert!(
            try_everything(&fixture.root, path)
                .iter()
                .all(|&kind| kind == Some(ErrorKind::OutsideRoot)),
            "{path}"
        );
    }
    assert!(
        try_everything(&fixture.root, "dangling")
            .iter()
            .all(Option::is_some)
    );
    assert_eq!(fs::read_dir(outside.path()).unwrap().count(), 1);
    assert_eq!(fs::read(secret).unwrap(), b"secret");
}

#[test]
fn links_that_stay_inside_work_and_are_removed_as_links() {
    let fixture = Fixture::new();
    fixture.put("disks/a", "old");
    symlink(fixture.path("disks/a"), fixture.path("current")).unwrap();
    fixture.upload("current", b"new");
    assert!(fixture.path("current").is_symlink());
    fixture.root.remove_file("current".as_ref()).unwrap();
    assert_eq!(fixture.get("disks/a"), b"new");
}

#[test]
fn a_root_that_holds_the_home_reaches_neither_its_scripts_nor_its_plugins() {
    let fixture = Fixture::new();
    let above = Root::new(
        &fixture.storage,
        fixture.home.path().parent().unwrap().into(),
        PathBuf::new(),
        Some("one"),
    );
    let home = Path::new(fixture.home.path().file_name().unwrap());
    for own in [
        "scripts/evil.lua",
        "plugins/libretrohost_evil.so",
        "retrohost.toml",
        "state/x",
        "backups/x",
    ] {
        assert_eq!(
            kind(above.stage(&home.join(own))),
            Some(ErrorKind::OutsideRoot),
            "{own}"
        );
    }
    assert_eq!(above.names(home).unwrap(), ["files"]);
    assert_eq!(
        kind(above.rename(home, &home.with_extension("moved"))),
        Some(ErrorKind::OutsideRoot)
    );
}

#[test]
fn a_pipe_is_refused_and_not_waited_for() {
    let fixture = Fixture::new();
    rustix::fs::mkfifoat(rustix::fs::CWD, fixture.path("pipe"), 0o666.into()).unwrap();
    assert_eq!(
        kind(fixture.root.open("pipe".as_ref(), Access::Read)),
        Some(ErrorKind::NotAFile)
    );
    assert_eq!(
        kind(fixture.root.stage("pipe".as_ref())),
        Some(ErrorKind::NotAFile)
    );
}

#[test]
fn lookup_ignores_case_and_sees_changes_at_once() {
    let fixture = Fixture::new();
    let find = |path: &str, tie| fixture.root.find(path.as_ref(), tie);
    for path in ["Games/Zork.dsk", "Games/tie", "Games/TIE"] {
        fixture.put(path, "");
    }
    fixture.let_age("Games");
    assert_eq!(
        find("GAMES/ZORK.DSK", Tie::Refuse).unwrap(),
        Path::new("Games/Zork.dsk")
    );
    assert_eq!(
        find("games/New/File", Tie::Refuse).unwrap(),
        Path::new("Games/New/File")
    );
    assert_eq!(
        find("games/tie", Tie::Refuse).unwrap(),
        Path::new("Games/tie")
    );
    assert_eq!(
        find("games/Tie", Tie::FirstWins).unwrap(),
        Path::new("Games/TIE")
    );
    assert_eq!(
        kind(find("games/Tie", Tie::Refuse)),
        Some(ErrorKind::NotFound)
    );

    let latin1 = Path::new("Games").join(std::ffi::OsStr::from_bytes(b"f\xfcr"));
    fixture.put(&latin1, "");
    let upper = Path::new(std::ffi::OsStr::from_bytes(b"GAMES/F\xfcR"));
    assert_eq!(fixture.root.find(upper, Tie::Refuse).unwrap(), latin1);
}

#[test]
fn an_upload_is_invisible_until_committed_and_keeps_the_old_mode() {
    let fixture = Fixture::new();
    fixture.put("a", "old");
    fs::set_permissions(fixture.path("a"), PermissionsExt::from_mode(0o640)).unwrap();
    let abandoned = fixture.root.stage("a".as_ref()).unwrap();
    let not_replacing = fixture.root.stage("a".as_ref()).unwrap();
    abandoned.write_at(0, b"half").unwrap();
    assert_eq!(fixture.root.names("".as_ref()).unwrap(), ["a"]);
    drop(abandoned);
    assert_eq!(kind(not_replacing.commit(false)), Some(ErrorKind::Exists));
    assert_eq!(fixture.get("a"), b"old");

    fixture.upload("a", b"new");
    assert_eq!(fixture.get("a"), b"new");
    assert_eq!(
        fixture.path("a").metadata().unwrap().permissions().mode() & 0o777,
        0o640
    );
    assert_eq!(fs::read_dir(fixture.path("")).unwrap().count(), 1);
}

#[test]
fn an_upload_with_a_failed_write_never_replaces_anything() {
    let fixture = Fixture::new();
    fixture.put("a", "old");
    let upload = fixture.root.stage("a".as_ref()).unwrap();
    assert!(upload.write_at(u64::MAX / 2, b"too far").is_err());
    assert!(upload.commit(true).is_err());
    assert_eq!(fixture.get("a"), b"old");
}

#[test]
fn writes_reach_past_4_gib() {
    let fixture = Fixture::new();
    let file = fixture
        .root
        .open("big".as_ref(), Access::CreateNew)
        .unwrap();
    file.write_at(5 << 30, b"far").unwrap();
    let mut read = [0; 8];
    assert_eq!(
        crate::base::disk::read_at(file.file(), (5 << 30) - 1, &mut read).unwrap(),
        4
    );
    assert!(read.starts_with(b"\0far"));
    assert_eq!(kind(file.write_at(u64::MAX, b"x")), Some(ErrorKind::Full));
}

#[test]
fn only_one_session_or_process_may_change_a_file() {
    let fixture = Fixture::new();
    fixture.put("folder/a", "old");
    let path = Path::new("folder/a");
    let other = Root::new(
        &fixture.storage,
        fixture.path(""),
        PathBuf::new(),
        Some("two"),
    );
    let handles = [(); 2].map(|()| fixture.root.open(path, Access::Write).unwrap());
    let refusals = [
        kind(other.open(path, Access::Write)),
        kind(other.stage(path)),
        kind(other.remove_file(path)),
        kind(other.rename("folder".as_ref(), "elsewhere".as_ref())),
    ];
    assert_eq!(refusals, [Some(ErrorKind::Busy); 4]);
    assert!(other.open(path, Access::Read).is_ok());
    let stranger = fs::File::open(fixture.path(path)).unwrap();
    assert!(stranger.try_lock().is_err());

    drop(handles);
    stranger.try_lock().unwrap();
    assert_eq!(kind(other.open(path, Access::Write)), Some(ErrorKind::Busy));
    stranger.unlock().unwrap();
    assert!(other.open(path, Access::Write).is_ok());
}

#[test]
fn a_write_that_nobody_could_read_back_is_refused() {
    let fixture = Fixture::new();
    let replaced = fixture.root.open("a".as_ref(), Access::Create).unwrap();
    let deleted = fixture.root.open("b".as_ref(), Access::Create).unwrap();
    fixture.upload("a", b"new");
    fs::remove_file(fixture.path("b")).unwrap();
    assert_eq!(
        [replaced, deleted].map(|file| kind(file.write_at(0, b"lost"))),
        [Some(ErrorKind::NotFound); 2]
    );
}

#[test]
fn rename_never_replaces_but_can_change_case() {
    let fixture = Fixture::new();
    for path in ["a", "b", "dir/c"] {
        fixture.put(path, path);
    }
    let rename = |from: &str, to: &str| kind(fixture.root.rename(from.as_ref(), to.as_ref()));
    assert_eq!(rename("a", "b"), Some(ErrorKind::Exists));
    assert_eq!(rename("dir", "dir/sub"), Some(ErrorKind::Invalid));
    assert_eq!(rename("", "x"), Some(ErrorKind::Denied));
    assert_eq!(rename("a", "A"), None);
    assert_eq!(fixture.root.names("".as_ref()).unwrap(), ["A", "b", "dir"]);
}

#[test]
fn a_capture_shows_one_instant_however_reads_and_writes_interleave() {
    for seed in 0..20 {
        let fixture = Fixture::new();
        let mut random = fastrand::Rng::with_seed(seed);
        let original = noise(seed, random.usize(1..100_000));
        fixture.put("a", &original);
        let mut capture = fixture.root.capture("a".as_ref()).unwrap();
        let file = fixture.root.open("a".as_ref(), Access::Write).unwrap();
        let mut captured = Vec::<u8>::new();
        loop {
            file.write_at(
                random.u64(..110_000),
                &noise(random.u64(..), random.usize(1..9000)),
            )
            .unwrap();
            let mut piece = vec![0; random.usize(1..9000)];
            match capture.read(&mut piece).unwrap() {
                0 => break,
                count => captured.extend(&piece[..count]),
            }
        }
        assert!(captured == original, "seed {seed}");
    }
}

#[test]
fn a_capture_fails_when_another_program_writes_meanwhile() {
    let fixture = Fixture::new();
    fixture.put("a", "before");
    fixture.let_age("a");
    let mut capture = fixture.root.capture("a".as_ref()).unwrap();
    fixture.put("a", "behind");
    assert_eq!(
        kind(capture.read_to_end(&mut Vec::new()).map_err(Into::into)),
        Some(ErrorKind::Busy)
    );
}
