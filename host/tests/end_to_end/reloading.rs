//! Scripts that are edited while they run.

use crate::{ALTAIR, PROBE, daemon, save_script, world};
use retrohost_harness::{World, assert_has, until};
use std::fs;

const SCRIPT: &str = "home/scripts/a.lua";

fn ping(world: &World, text: &str) {
    world.run(&format!("call probe ping {text}")).ok();
}

#[test]
fn every_way_of_saving_reloads_and_editors_temporary_files_are_ignored() {
    let world = world();
    let ignored = [
        ".a.lua.swp",
        "a.lua~",
        "#a.lua#",
        ".#a.lua",
        "._a.lua",
        "a.lua.bak",
        "4913",
        "lib/module.lua",
    ];
    for name in ignored {
        world.put(format!("home/scripts/{name}"), "error('not a script')");
    }
    let daemon = daemon(&world, "", &[("a.lua", "print('first')")]);
    daemon.await_log("first");

    world.put(SCRIPT, "print('in place')");
    daemon.await_log("in place");
    world.put(
        "home/scripts/a.lua.tmp",
        "\u{feff}-- from Windows\r\nprint('renamed over')\r\n",
    );
    fs::rename(world.path("home/scripts/a.lua.tmp"), world.path(SCRIPT)).unwrap();
    daemon.await_log("renamed over");
    fs::rename(world.path(SCRIPT), world.path("home/scripts/a.lua~")).unwrap();
    world.put(
        SCRIPT,
        "\u{feff}print('moved aside')"
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<_>>(),
    );
    daemon.await_log("moved aside");

    world.put("elsewhere/b.lua", "print('linked')");
    std::os::unix::fs::symlink(
        world.path("elsewhere/b.lua"),
        world.path("home/scripts/b.lua"),
    )
    .unwrap();
    daemon.await_log("linked");
    world.put("elsewhere/b.lua", "print('behind the link')");
    daemon.await_log("behind the link");

    fs::rename(world.path("home/scripts"), world.path("old scripts")).unwrap();
    world.put("home/scripts/c.lua", "print('new folder')");
    until("only the new script", || {
        world.json("status")["scripts"]
            .as_array()
            .unwrap()
            .iter()
            .map(|script| &script["name"])
            .eq(["c.lua"].iter())
    });
    assert!(!daemon.log().contains("not a script"));
}

#[test]
fn a_module_reloads_the_scripts_that_require_it_and_no_others() {
    let world = world();
    let daemon = daemon(
        &world,
        "",
        &[
            ("a.lua", "print('word is', require 'deep.word')"),
            ("b.lua", "print('bystander')"),
        ],
    );
    assert_has(
        world.await_state("scripts", "a.lua", "failed")["error"]
            .as_str()
            .unwrap(),
        "lib/deep/word.lua is missing",
    );
    for word in ["one", "two"] {
        world.put("home/scripts/lib/deep/word.lua", format!("return '{word}'"));
        daemon.await_log(&format!("word is {word}"));
    }
    world.put("home/scripts/lib/deep/word.lua", "\nreturn return");
    assert_has(
        world.await_state("scripts", "a.lua", "outdated")["error"]
            .as_str()
            .unwrap(),
        "lib/deep/word.lua:2:",
    );
    assert_eq!(daemon.log().matches("bystander").count(), 1);
}

#[test]
fn a_version_that_fails_to_load_leaves_the_old_one_running_and_a_deleted_one_stops() {
    let world = world();
    let listener =
        |word: &str| format!("rh.on('probe.pinged', function(e) print('{word}', e.text) end)");
    let daemon = daemon(
        &world,
        PROBE,
        &[
            ("a.lua", &listener("old")),
            ("witness.lua", &listener("witness")),
        ],
    );
    for (line, broken) in [
        (2, "\nif then".to_owned()),
        (3, listener("half") + "\n\nerror('late')"),
    ] {
        save_script(&world, "a.lua", &broken);
        until("the error", || {
            world.status_of("scripts", "a.lua")["error"]
                .to_string()
                .contains(&format!("a.lua:{line}:"))
        });
        ping(&world, &line.to_string());
        daemon.await_log(&format!("old {line}"));
    }
    save_script(&world, "a.lua", &listener("new"));
    assert!(world.await_state("scripts", "a.lua", "running")["error"].is_null());

    fs::remove_file(world.path(SCRIPT)).unwrap();
    until("it to go", || world.status_of("scripts", "a.lua").is_null());
    ping(&world, "last");
    daemon.await_log("witness last");
    let log = daemon.terminate().stderr;
    assert!(
        !log.contains("half")
            && !log.contains("a.lua: new last")
            && !log.contains("a.lua: old last"),
        "{log}"
    );
}

#[test]
fn no_event_is_lost_or_handled_twice_across_reloads() {
    let world = world();
    let version = |n: u32| {
        format!(
            "rh.sleep('20ms') rh.on('count', function(e) rh.fs.write(('seen/%d by {n}'):format(e.n), '') end)"
        )
    };
    let daemon = daemon(&world, "", &[("a.lua", &version(0))]);
    world.put("count.lua", "local rh, n = require 'retrohost', 0 repeat n = n + 1 rh.emit('count', { n = n }) rh.sleep('3ms') until rh.fs.stat('enough') print(n)");
    let counter = world.spawn(&["lua", "count.lua"]);
    for n in 1..=6 {
        save_script(&world, "a.lua", &version(n));
        until("its first event", || {
            world
                .list("home/files/seen")
                .iter()
                .any(|path| path.to_str().unwrap().ends_with(&format!("by {n}")))
        });
    }
    world.put("home/files/enough", "");
    let total: usize = counter.finish().ok().trim().parse().unwrap();
    until("the last event", || {
        world.path(format!("home/files/seen/{total} by 6")).exists()
    });
    daemon.terminate();

    let number = |path: &std::path::PathBuf| {
        let name = path.file_name().unwrap().to_str().unwrap();
        name.split(' ').next().unwrap().parse().unwrap()
    };
    let mut seen: Vec<usize> = world.list("home/files/seen").iter().map(number).collect();
    seen.sort_unstable();
    assert_eq!(seen, (1..=total).collect::<Vec<_>>());
}

#[test]
fn an_event_that_only_the_new_version_wants_waits_while_that_loads() {
    let world = world();
    let daemon = daemon(&world, PROBE, &[("a.lua", "rh.on('other', print)")]);
    let new = "print('loading') repeat rh.sleep('10ms') until rh.fs.stat('go') rh.on('probe.pinged', function() print('heard') end)";
    save_script(&world, "a.lua", new);
    daemon.await_log("loading");
    ping(&world, "early");
    world.put("home/files/go", "");
    daemon.await_log("heard");
}

#[test]
fn a_running_backup_finishes_before_the_new_version_starts() {
    let world = world();
    // Holding the backup's lock keeps it running for as long as the test likes.
    world.put("home/backups/.retrohost/b/lock", "");
    let lock = fs::File::open(world.path("home/backups/.retrohost/b/lock")).unwrap();
    lock.lock().unwrap();
    let old = "rh.after('1ms', function() print('begun') rh.backup.create('b', 'altair') end)";
    let daemon = daemon(&world, ALTAIR, &[("a.lua", old)]);
    daemon.await_log("begun");
    save_script(
        &world,
        "a.lua",
        "print('new version sees', #rh.backup.list('b'))",
    );
    // Scripts are looked at in order, so by the time that this one runs, the edit has been seen.
    save_script(&world, "z.lua", "rh.sleep('500ms') print('later script')");
    daemon.await_log("later script");
    lock.unlock().unwrap();
    daemon.await_log("new version sees 1");
}

#[test]
fn a_handler_that_waits_neither_delays_the_new_version_nor_is_cut_off_by_it() {
    let world = world();
    let old = "rh.on('probe.pinged', function() print('waiting') repeat rh.sleep('10ms') until rh.fs.stat('go') print('old one finished') end)";
    let daemon = daemon(&world, PROBE, &[("a.lua", old)]);
    ping(&world, "first");
    daemon.await_log("waiting");
    ping(&world, "queued");
    save_script(
        &world,
        "a.lua",
        "rh.on('probe.pinged', function(e) rh.fs.write('go', e.text) end)",
    );
    daemon.await_log("old one finished");
    assert_eq!(world.text("home/files/go"), "queued");
}
