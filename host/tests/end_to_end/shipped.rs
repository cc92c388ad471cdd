//! The scripts in `scripts/` and the examples in the reference, as they are shipped.

use crate::{ALTAIR, IMAGE, PROBE, altair, assert_sums_hold, daemon, repository, world};
use retrohost_harness::altair::{TRACK, floppy};
use retrohost_harness::{World, assert_has, noise, until};
use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::PermissionsExt;

fn install(world: &World, name: &str) {
    world.put(
        format!("home/scripts/{name}"),
        fs::read(repository("scripts").join(name)).unwrap(),
    );
}

/// A program that only notes its arguments.
fn fake_program(world: &World, name: &str) {
    let note = world.path("arguments");
    world.put(
        format!("bin/{name}"),
        format!("#!/bin/sh\nprintf '%s\\n' \"$@\" > '{}'\n", note.display()),
    );
    fs::set_permissions(
        world.path("bin").join(name),
        PermissionsExt::from_mode(0o755),
    )
    .unwrap();
}

#[test]
fn snapshot_on_idle_keeps_the_disk_as_mounted_and_as_written() {
    let world = world();
    install(&world, "snapshot-on-idle.lua");
    let daemon = daemon(&world, ALTAIR, &[]);
    assert!(world.get(world.await_snapshots("altair", 1)[0].join("altair/a.dsk")) == floppy(0));
    altair(&world).write(0, 2, &noise(1, TRACK));
    assert!(
        world.get(world.await_snapshots("altair", 2)[1].join("altair/a.dsk")) == world.get(IMAGE)
    );
    altair(&world).write(0, 2, &noise(2, TRACK));
    daemon.terminate();
    assert!(
        world.get(world.await_snapshots("altair", 3)[2].join("altair/a.dsk")) == world.get(IMAGE)
    );
}

#[test]
fn archive_received_keeps_every_version_with_its_checksum() {
    let world = world();
    install(&world, "archive-received.lua");
    let daemon = daemon(&world, PROBE, &[]);
    for (count, text) in (1..).zip(["one", "two", "three"]) {
        world
            .run(&format!("call probe upload odd\\%s\nname {text}"))
            .ok();
        until("the copy", || {
            daemon.log().matches("archived").count() == count
        });
    }
    let days = world.list("home/files/archive/probe");
    for day in &days {
        assert_sums_hold(&world, day);
    }
    let copies = days
        .iter()
        .flat_map(|day| world.list(day))
        .filter(|path| !path.ends_with("SHA256SUMS"));
    assert_eq!(
        copies.map(|path| world.text(path)).collect::<BTreeSet<_>>(),
        ["one", "two", "three"].map(String::from).into()
    );
}

#[test]
fn disk_sets_swaps_all_drives_or_none() {
    let world = world();
    world.put("home/files/altair/b.dsk", floppy(1));
    install(&world, "disk-sets.lua");
    let _daemon = daemon(&world, ALTAIR, &[]);
    let sets =
        |words: &str| world.run(format!("lua home/scripts/disk-sets.lua altair {words}").trim());
    sets("save work").ok();
    for line in ["mount altair 0 b.dsk --ro", "mount altair 3 a.dsk"] {
        world.run(line).ok();
    }
    sets("save games").ok();
    assert_eq!(sets("").ok(), "games: 0=b.dsk,ro 3=a.dsk\nwork: 0=a.dsk\n");
    let altair = altair(&world);
    for (set, map) in [("work", 1), ("games", 0b1001), ("work", 1)] {
        sets(set).ok();
        assert_eq!(altair.stat(), map);
    }
    fs::remove_file(world.path("home/files/altair/b.dsk")).unwrap();
    sets("games").failed(1, "the disks are as they were");
    sets("play").failed(1, "no set `play`");
    assert_eq!(altair.stat(), 1);
}

#[test]
fn off_site_hands_the_backups_to_rclone() {
    let world = world();
    install(&world, "off-site.lua");
    fake_program(&world, "rclone");
    let _daemon = daemon(&world, "[scripts]\nexec = ['rclone']", &[]);
    world.await_state("scripts", "off-site.lua", "running");
    assert_has(
        &world.run("lua home/scripts/off-site.lua now").stderr,
        "copied the backups",
    );
    let backups = world.path("home/backups");
    assert_eq!(
        world.text("arguments"),
        format!(
            "copy\n--exclude\n/.retrohost/**\n{}\noffsite:retrohost\n",
            backups.display()
        )
    );
}

/// Has an example's handlers run at once, each with an event that suits any of them.
pub const EAGER: &str = r#"
    for _, name in ipairs { "on", "every", "after", "cron" } do
      local register = rh[name]
      rh[name] = function(when, handler)
        register(when, function() end)
        handler({ session = "altair", drive = 0, path = "altair/cpm.dsk", name = "altair", error = "example", time = 0 })
      end
    end
"#;

#[test]
fn every_example_in_the_docs_runs() {
    let world = crate::world_with(&["fdc", "xmodem"]);
    for name in ["cpm", "games"] {
        world.put(format!("home/files/altair/{name}.dsk"), floppy(0));
    }
    fake_program(&world, "rclone");
    let kaypro = "[session.kaypro]\nprotocol = 'xmodem'\nlink = 'tcp-listen:0'\n[scripts]\nexec = ['rclone']";
    let _daemon = daemon(
        &world,
        &format!("{}{kaypro}", ALTAIR.replace("a.dsk", "cpm.dsk")),
        &[],
    );
    // A sender that answers every invitation with an empty file.
    let sender = world.connect("kaypro");
    std::thread::spawn(move || {
        const EOT: u8 = 0x04;
        const ACK: u8 = 0x06;
        while let Ok(byte) = sender.try_read(1) {
            if byte != [ACK] && sender.try_send(&[EOT]).is_err() {
                break;
            }
        }
    });

    let mut count = 0;
    let mut pages = world.list(repository("docs"));
    pages.push(repository("README.md"));
    for page in pages {
        let text = world.text(page);
        for rest in text.split("```lua\n").skip(1) {
            let example = rest.split("```").next().unwrap();
            let finished = world.lua(&format!("{EAGER}\n{example}"));
            assert_eq!(finished.status, Some(0), "{example}\n{}", finished.stderr);
            count += 1;
        }
    }
    assert!(count >= 7);
}

#[test]
fn the_editor_definitions_and_the_reference_have_every_function_and_no_other() {
    let world = world();
    let _daemon = daemon(&world, PROBE, &[]);
    let list = r#"local function list(prefix, t) for name, value in pairs(t) do
        if type(value) == "table" then list(prefix .. name .. ".", value) elseif type(value) == "function" then print(prefix .. name) end
    end end
    list("rh.", rh) list("Session:", getmetatable(rh.session("probe")).__index)"#;
    let real: BTreeSet<String> = world.lua(list).ok().lines().map(Into::into).collect();
    let definitions = world.text(repository("scripts/types/retrohost.lua"));
    let defined = definitions
        .lines()
        .filter_map(|line| line.strip_prefix("function ")?.split('(').next());
    assert_eq!(defined.map(String::from).collect::<BTreeSet<_>>(), real);
    let reference = world.text(repository("docs/lua.md"));
    for name in &real {
        let short_name = name.trim_start_matches("rh.").replace("Session", "");
        assert_has(&reference, &format!("`{short_name}"));
    }
}
