//! Every release must open the homes of those before. Never make one of these archives anew.
//!
//! Each holds a `home` that the release left, and in `expected` what it must give. `tar
//! --format=pax` kept the times to the nanosecond.

use crate::{repository, world_with};
use retrohost_harness::World;
use retrohost_harness::fleet::PLUGINS;
use retrohost_harness::http::Client;
use serde_json::json;

fn unpacked(name: &str) -> World {
    let world = world_with(&PLUGINS);
    let archive = repository(&format!("testing/released/{name}.tar.gz"));
    world
        .shell(&format!("tar --no-same-owner -xzf '{}'", archive.display()))
        .finish()
        .ok();
    world
}

/// Shell commands that may have moved a home before it is first opened.
const MOVES: [&str; 3] = [
    "true",
    "cp -r home new && rm -r home && mv new home",
    "tar -cf t home && rm -r home && tar -xf t",
];

fn assert_history_of_0_1_0(world: &World) {
    for file in ["altair/a.dsk", "notes/replaced.txt", "notes/removed.txt"] {
        let states = world.list(format!("expected/history/{file}"));
        assert!(!states.is_empty());
        for state in states {
            world
                .run(&format!(
                    "rewind {file} --out then --to {}",
                    state.file_name().unwrap().display()
                ))
                .ok();
            assert!(
                world.get("then") == world.get(&state),
                "{}",
                state.display()
            );
            std::fs::remove_file(world.path("then")).unwrap();
        }
    }
}

/// The daemon was killed after two writes, and its image put back as it had been synced.
#[test]
fn the_journal_that_0_1_0_left_open_in_a_power_cut() {
    for moving in MOVES {
        let world = unpacked("power-cut-0.1.0");
        world.shell(moving).finish().ok();
        world.start("run").terminate();
        assert!(
            world.get("home/files/altair/a.dsk") == world.get("expected/last"),
            "{moving}"
        );
        world
            .run("rewind altair/a.dsk --to 2001-01-01 --out first")
            .ok();
        assert!(
            world.get("first") == world.get("expected/first"),
            "{moving}"
        );
    }
}

#[test]
fn the_history_and_backups_of_0_1_0() {
    for moving in MOVES {
        let world = unpacked("home-0.1.0");
        world.shell(moving).finish().ok();
        assert_history_of_0_1_0(&world);
    }
    let world = unpacked("home-0.1.0");
    assert_eq!(world.json("backup verify")["snapshots"], 2);
    world.run("backup restore all --to restored").ok();
    world
        .shell("diff -r restored expected/restored")
        .finish()
        .ok();
    assert_eq!(
        world.json("backup create all altair notes")["changed"],
        false
    );
}

#[test]
fn the_mounts_password_and_state_of_0_1_0() {
    let world = unpacked("home-0.1.0");
    let daemon = world.start("run");
    daemon.await_log("start number 2");
    let drive = &world.status_of("sessions", "altair")["drives"][1];
    assert_eq!(
        (&drive["file"], &drive["read_only"]),
        (&json!("b.dsk"), &json!(true))
    );
    let page = Client::new(world.json("status")["web"]["address"].as_str().unwrap());
    assert_eq!(page.get("/api/status").status, 401);
    let login = json!({ "password": "open sesame" });
    assert_eq!(page.post("/api/login", &login).status, 200);
    // The Z80 reads its directory, and a sector that is in no file yet.
    let wire = world.connect("z80");
    let reply = world.get("expected/z80.reply");
    wire.send(&world.get("expected/z80.request"));
    assert!(wire.read(reply.len()) == reply);
    // The port above the one that the system chose may be taken.
    let is_problem = |line: &str| line.contains("WARN") && !line.contains("no control port");
    assert!(!daemon.log().lines().any(is_problem));
}
