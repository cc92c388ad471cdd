use super::{Operations, Setup, StorageSettings, UserPath};
use crate::backup::Keep;
use crate::base::cancel::Cancel;
use crate::base::home::Home;
use crate::base::task::Task;
use crate::fixture::EventLog;
use crate::link::Allow;
use crate::plugins::{NativePlugin, Registry};
use crate::session::SessionConfig;
use retrohost_harness::assert_has;
use retrohost_plugin_api::{
    ErrorKind, File, FormatInfo, ImageEntry, ImageFormat, Result, Values, Volume, VolumeInfo,
    export_formats,
};
use serde_json::Map;
use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// An image of three files. Each holds the number of files that its volume had given before.
struct Counting;

struct CountingVolume(u8);

export_formats!("counting", "A format, and no protocol", &[&Counting]);

impl ImageFormat for Counting {
    fn describe(&self) -> FormatInfo {
        FormatInfo::new("counting", "Three files")
    }

    fn create(&self, _: &Values, out: &File) -> Result<()> {
        out.write_at(0, b"counting")
    }

    fn open(&'static self, image: File) -> Result<Option<Box<dyn Volume>>> {
        if image.read_all(100)? != b"counting" {
            return Ok(None);
        }
        Ok(Some(Box::new(CountingVolume(0))))
    }
}

impl Volume for CountingVolume {
    fn info(&mut self) -> Result<VolumeInfo> {
        Ok(VolumeInfo::default()
            .name("COUNT")
            .with("size", "not the file's"))
    }

    fn list(&mut self) -> Result<Vec<ImageEntry>> {
        Ok(["a", "b", "c"]
            .map(|name| ImageEntry::file(name.into(), 1))
            .into())
    }

    fn extract(&mut self, _: &str, out: &File) -> Result<()> {
        self.0 += 1;
        out.write_at(0, &[self.0 - 1])
    }
}

struct Scene {
    operations: Arc<Operations>,
    events: Arc<EventLog>,
    folder: tempfile::TempDir,
}

impl Scene {
    /// Beside the home is a disk. One session's root is linked there as `usb`, and another's is
    /// `disk/absolute`.
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let disk = folder.path().join("disk");
        for name in ["linked", "absolute", "private"] {
            fs::create_dir_all(disk.join(name)).unwrap();
        }
        let home = Home::locate(Some(&folder.path().join("home"))).unwrap();
        home.create_folders().unwrap();
        symlink(disk.join("linked"), home.files().join("usb")).unwrap();
        let session = |label: PathBuf| SessionConfig {
            name: "any".into(),
            protocol: "any".into(),
            link: "tcp-listen:0".parse().unwrap(),
            root: home.files().join(&label),
            root_label: label,
            options: Map::new(),
            allow: Allow::default(),
        };
        let plugins = Arc::<Registry>::default();
        plugins.insert(Arc::new(NativePlugin::linked_in(&PLUGIN).unwrap()));
        let operations = Operations::open(Setup {
            other_sessions: vec![
                session("usb".into()),
                session(disk.join("absolute")),
                session(home.scripts()),
            ],
            base: home.files(),
            requests_folder: home.state(),
            home,
            plugins,
            storage: StorageSettings::default(),
        })
        .unwrap();
        let events = Arc::<EventLog>::default();
        operations.subscribe(&events);
        Self {
            operations,
            events,
            folder,
        }
    }

    fn path(&self, path: &str) -> PathBuf {
        self.folder.path().join(path)
    }
}

fn script(path: impl Into<PathBuf>) -> UserPath {
    UserPath::from_script(path)
}

#[test]
fn scripts_reach_the_files_and_the_roots_and_nothing_else() {
    let scene = Scene::new();
    let label_of = |path: PathBuf| -> Result<PathBuf> {
        scene.operations.write_file(&script(&path), b"")?;
        Ok(scene.operations.file_info(&script(path))?.unwrap().path)
    };
    assert_eq!(label_of("x/../a".into()).unwrap(), Path::new("a"));
    assert_eq!(label_of("usb/a".into()).unwrap(), Path::new("usb/a"));
    assert_eq!(
        label_of(scene.path("disk/linked/b")).unwrap(),
        Path::new("usb/b")
    );
    let absolute = scene.path("disk/absolute/a");
    assert_eq!(label_of(absolute.clone()).unwrap(), absolute);
    for path in [
        "../retrohost.toml".into(),
        scene.path("disk/private/a"),
        scene.path("disk/absolute/../private/a"),
    ] {
        assert!(label_of(path).unwrap_err().is(ErrorKind::OutsideRoot));
    }
}

#[test]
fn no_operation_lets_the_page_change_a_root_among_the_scripts() {
    let scene = Scene::new();
    let operations = &scene.operations;
    let cancel = Cancel::default();
    let task = &mut Task::unobserved(&cancel);
    operations
        .create_image(&script("image"), "counting", &Map::new())
        .unwrap();
    operations
        .write_file(&script("image"), b"counting")
        .unwrap();
    operations
        .back_up("all", &[script("image")], Keep::default(), task)
        .unwrap();
    fs::write(scene.path("home/scripts/old.lua"), "").unwrap();

    let image = UserPath::from_page("image");
    let old = UserPath::from_page(scene.path("home/scripts/old.lua"));
    let new = UserPath::from_page(scene.path("home/scripts/new.lua"));
    for (number, outcome) in [
        operations.write_file(&new, b""),
        operations.begin_file(&old, true).map(drop),
        operations.copy_file(&image, &new, &cancel),
        operations.rename(&old, &new),
        operations.remove(&old),
        operations.create_folder(&new),
        operations
            .create_image(&new, "counting", &Map::new())
            .map(drop),
        operations.extract_files(&image, &[], &new, task).map(drop),
        operations
            .rewind(&image, "1 hour ago", &new, &cancel)
            .map(drop),
        operations.restore("all", None, &new, task).map(drop),
    ]
    .into_iter()
    .enumerate()
    {
        assert_eq!(
            outcome.map_err(|error| error.kind()),
            Err(ErrorKind::Denied),
            "{number}"
        );
    }
    assert_eq!(fs::read_dir(scene.path("home/scripts")).unwrap().count(), 1);
}

#[test]
fn every_change_raises_one_event_and_a_failure_none() {
    let scene = Scene::new();
    let operations = &scene.operations;
    let cancel = Cancel::default();
    let task = &mut Task::unobserved(&cancel);
    let raised = |wanted: &[&str]| assert_eq!(scene.events.take(), wanted);

    operations.write_file(&script("a"), b"first").unwrap();
    operations.write_file(&script("a"), b"second").unwrap();
    raised(&["file.changed a", "file.changed a"]);
    operations.create_folder(&script("dir")).unwrap();
    operations.create_folder(&script("dir")).unwrap();
    raised(&["file.changed dir"]);
    operations
        .copy_file(&script("a"), &script("dir/"), &cancel)
        .unwrap();
    raised(&["file.changed dir/a"]);
    operations.rename(&script("dir/a"), &script("b")).unwrap();
    raised(&["file.renamed b"]);
    operations.remove(&script("b")).unwrap();
    raised(&["file.deleted b"]);
    operations
        .rewind(&script("a"), "1 hour ago", &script("old"), &cancel)
        .unwrap();
    raised(&["file.changed old"]);
    operations
        .create_image(&script("image"), "counting", &Map::new())
        .unwrap();
    raised(&["file.changed image"]);
    operations
        .back_up("all", &[script("a")], Keep::default(), task)
        .unwrap();
    raised(&["backup.done "]);
    operations
        .restore("all", None, &script("back"), task)
        .unwrap();
    raised(&["file.changed back"]);

    drop(operations.begin_file(&script("abandoned"), false).unwrap());
    assert!(operations.remove(&script("b")).is_err());
    assert!(operations.rename(&script("a"), &script("old")).is_err());
    raised(&[]);
}

#[test]
fn an_image_is_opened_once_for_all_its_files_by_a_plugin_with_no_protocol() {
    let scene = Scene::new();
    let operations = &scene.operations;
    let image = script("image");
    operations
        .create_image(&image, "counting", &Map::new())
        .unwrap();
    let info = serde_json::to_string(&operations.open_image(&image).unwrap().info).unwrap();
    assert_eq!(
        info,
        r#"{"format":"counting","protocol":"counting","size":8,"name":"COUNT"}"#
    );

    operations
        .extract_files(
            &image,
            &[],
            &script("out"),
            &mut Task::unobserved(&Cancel::default()),
        )
        .unwrap();
    let contents =
        ["a", "b", "c"].map(|name| fs::read(scene.path("home/files/out").join(name)).unwrap());
    assert_eq!(contents, [[0], [1], [2]]);

    let refusal = operations
        .environment
        .plugins
        .protocol("counting")
        .err()
        .unwrap();
    assert_has(&refusal.to_string(), "has only image formats");
}
