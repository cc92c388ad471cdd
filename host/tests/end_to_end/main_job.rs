//! What the program is for: serve an Altair, and back its disk up from a script that can be edited
//! meanwhile.

use crate::{assert_sums_hold, world_with};
use retrohost_harness::altair::{Altair, TRACK, floppy, set_track, track_of};
use retrohost_harness::{Wire, assert_has, noise, until};
use std::sync::atomic::{AtomicBool, Ordering};

fn script(backup: &str) -> String {
    format!(
        r#"local rh = require "retrohost"
        rh.on("drive.idle", function(e)
          assert(e.session == "fdc" and e.drive == 0 and e.path == "cpm.dsk")
          rh.backup.create("{backup}", {{ e.path }})
        end)
        rh.log.info("backing up to {backup}")"#
    )
}

#[test]
fn a_write_leads_to_a_snapshot_before_and_after_the_script_is_edited() {
    let world = world_with(&["fdc"]);
    let (wire, port) = Wire::pty();
    let mut image = floppy(1);
    world.put("disks/cpm.dsk", &image);
    world.put("scripts/backup.lua", script("first"));
    let line = format!(
        "serve fdc --link {} --root disks --drive 0=cpm.dsk --scripts scripts",
        port.display()
    );
    let serve = world.start(&line);
    let altair = Altair(wire);

    assert_eq!(altair.read(0, 2), track_of(&image, 2));
    assert_has(
        &std::fs::read_to_string(format!("/proc/{}/maps", serve.id())).unwrap(),
        "memfd:retrohost_fdc",
    );
    serve.await_log("fdc: drive 0: the machine is reading cpm.dsk");
    set_track(&mut image, 2, &noise(2, TRACK));
    altair.write(0, 2, track_of(&image, 2));
    let first = world.await_snapshots("first", 1).remove(0);
    assert!(world.get(first.join("cpm.dsk")) == image);

    let edited = AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            until("the edit", || {
                altair.read(0, 2) == track_of(&image, 2)
                    && altair.stat() == 1
                    && edited.load(Ordering::Relaxed)
            });
        });
        world.put("scripts/backup.lua", script("second"));
        serve.await_log("backup.lua: reloaded");
        edited.store(true, Ordering::Relaxed);
    });

    let before = image.clone();
    set_track(&mut image, 40, &noise(3, TRACK));
    altair.write(0, 40, track_of(&image, 40));
    let second = world.await_snapshots("second", 1).remove(0);
    assert!(
        world.get(second.join("cpm.dsk")) == image && world.get(first.join("cpm.dsk")) == before
    );
    assert_sums_hold(&world, &first);
    assert_sums_hold(&world, &second);
    assert_eq!(world.list("home/backups/first").len(), 1);

    let log = serve.terminate().stderr;
    assert!(!log.contains("WARN") && !log.contains("ERROR"), "{log}");
    assert!(world.get("disks/cpm.dsk") == image);
    assert_eq!(world.list("disks").len(), 1);
}

#[test]
fn the_built_in_plugin_serves_when_there_is_no_library() {
    let world = world_with(&[]);
    let (wire, port) = Wire::pty();
    let _serve = world.start(&format!("serve fdc --link {}", port.display()));
    assert_eq!(Altair(wire).stat(), 0);
    assert!(
        world
            .json("plugins")
            .as_array()
            .unwrap()
            .iter()
            .any(|plugin| plugin["name"] == "fdc" && plugin["path"].is_null())
    );
}

#[test]
fn serve_refuses_what_is_wrong_with_the_remedy_and_the_right_status() {
    let world = world_with(&["fdc"]);
    world.put("disks/a.dsk", floppy(1));
    for (words, status, advice) in [
        ("fcd --link pty:p", 2, "did you mean `fdc`"),
        ("fdc --link pty:p --set buad=1", 2, "did you mean `baud`"),
        (
            "fdc --link pty:p --drive 16=disks/a.dsk",
            2,
            "drives 0 to 15",
        ),
        ("fdc --link pty:p --drive a.dsk", 2, "0=cpm.dsk"),
        (
            "fdc --link pty:p --drive 0=b.dsk",
            1,
            "there is no image b.dsk",
        ),
        (
            "fdc --link pty:p --root disks --drive 0=../bin/retrohost",
            1,
            "outside the root",
        ),
        (
            "fdc --link pty:p --root disks --drive 0=a.dsk --drive 1=A.DSK",
            1,
            "writable in drive 0",
        ),
        ("fdc --link pty:p --root nowhere", 1, "there is no folder"),
        (
            "fdc --link pty:p --scripts nowhere",
            1,
            "the folder that holds your scripts",
        ),
        ("fdc --link pty:disks/a.dsk", 1, "exists already"),
        ("fdc --link /dev/ttyNOSUCH", 1, "plug the adapter in"),
        (
            "fdc --link ./disks/a.dsk",
            1,
            "does not work as a serial port",
        ),
    ] {
        assert_eq!(
            world
                .run(&format!("serve {words}"))
                .failed(status, advice)
                .stdout,
            ""
        );
    }
    assert!(world.get("disks/a.dsk") == floppy(1));
}
