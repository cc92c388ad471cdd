//! The scripts in `scripts/` and the examples in the reference, as they are shipped.

use crate::{ALTAIR, IMAGE, PROBE, altair, assert_sums_hold, daemon, repository, world};
use retrohost_harness::altair::{TRACK, floppy};
use retrohost_harness::ps2::{CREATE, Console, RENAME_COMMAND, TRUNCATE, WRITE};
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
fn archive_received_follows_a_file_that_is_renamed_first() {
    let world = crate::world_with(&["mmce"]);
    // The script is held up until the file has been renamed twice.
    let script = world.text(repository("scripts/archive-received.lua"));
    let delay = "local rh = require 'retrohost' rh.on('file.received', function() \
        while not rh.fs.stat('ps2/saves/game.cfg') do rh.sleep('10ms') end end)";
    world.put("home/scripts/archive.lua", format!("{delay}\n{script}"));
    fs::create_dir_all(world.path("home/files/ps2/new")).unwrap();
    let daemon = daemon(
        &world,
        "[session.ps2]\nprotocol = 'mmce'\nlink = 'tcp-listen:0'\n",
        &[],
    );
    let mut ps2 = world.connect("ps2");
    let handle = ps2.open("/new/draft", WRITE | CREATE | TRUNCATE).unwrap();
    assert_eq!(ps2.write(handle, b"save"), Some(4));
    assert!(ps2.close(handle));
    assert_eq!(
        ps2.with_paths(RENAME_COMMAND, &["/new/draft", "/new/game.cfg"]),
        0
    );
    assert_eq!(ps2.with_paths(RENAME_COMMAND, &["/new", "/saves"]), 0);
    daemon.await_log("archived ps2/saves/game.cfg");
    let day = &world.list("home/files/archive/ps2")[0];
    assert_eq!(world.text(&world.list(day)[0]), "save");
    assert_sums_hold(&world, day);
}

#[test]
fn the_catalogue_marks_duplicates_and_keeps_names_as_text() {
    let world = crate::world_with(&["adtpro"]);
    install(&world, "catalogue.lua");
    world.put("home/files/notes.txt", "not a disk");
    let _daemon = daemon(&world, "", &[]);
    world
        .lua(r#"rh.image.create('=1+1,".po', 'prodos') rh.fs.copy('=1+1,".po', 'z/<b>.po')"#)
        .ok();
    world.run("lua catalogue.lua now").ok();

    world.put("read.py", "import csv, json\nprint(json.dumps(list(csv.reader(open('home/files/catalogue/catalogue.csv', encoding='utf-8-sig')))))");
    let rows = world.shell("python3 read.py").finish().json();
    assert_eq!(rows.as_array().unwrap().len(), 3);
    assert_eq!(rows[1][0], "'=1+1,\".po");
    assert_eq!(rows[1][3], "");
    assert_eq!(rows[2][3], rows[1][0]);
    assert_has(
        &world.text("home/files/catalogue/catalogue.html"),
        "<td>z/&lt;b&gt;.po</td>",
    );
}

#[test]
fn disk_sets_swaps_all_drives_or_none() {
    let world = world();
    world.put("home/files/altair/b.dsk", floppy(1));
    install(&world, "disk-sets.lua");
    let _daemon = daemon(&world, ALTAIR, &[]);
    let sets = |words: &str| world.run(format!("lua disk-sets.lua altair {words}").trim());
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
        &world.run("lua off-site.lua now").stderr,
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
