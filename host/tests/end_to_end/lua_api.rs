//! What scripts can do with the `retrohost` module.

use crate::{ALTAIR, PROBE, altair, daemon, world};
use retrohost_harness::altair::{TRACK, floppy};
use retrohost_harness::{assert_has, noise, until};
use rustix::process::Signal;

#[test]
fn lua_runs_a_file_once_with_its_arguments_output_and_status() {
    let world = world();
    world.put("args.lua", "#!/usr/bin/env -S retrohost lua\nprint(#arg, ...) require('retrohost').after('1ms', function() print('late') end)");
    world.run("lua args.lua").failed(1, "retrohost run");
    let daemon = daemon(&world, "", &[("talk.lua", "print('to', 'the log')")]);
    assert_eq!(
        world.run("lua args.lua one --two").ok(),
        "2\tone\t--two\nlate\n"
    );
    assert_eq!(
        world
            .lua("print('first')\nerror('boom')")
            .failed(1, "once.lua:2: boom")
            .stdout,
        "first\n"
    );
    world
        .lua("rh.after('1ms', function() error('late boom') end)")
        .failed(1, "late boom");
    world.lua("if then").failed(1, "once.lua:1:");
    assert_has(
        &world.lua("rh.on('drive.idle', print)").stderr,
        "scripts folder",
    );
    daemon.await_log("talk.lua: to the log");

    world.put(
        "wait.lua",
        "print('waiting') require('retrohost').sleep('1d')",
    );
    let waiting = world.spawn(&["lua", "wait.lua"]);
    waiting.await_line("waiting");
    waiting.signal(Signal::INT);
    waiting.finish().failed(1, "cancelled");
}

#[test]
fn every_mistake_is_a_plain_string_with_its_line_and_a_suggestion() {
    let world = world();
    let _daemon = daemon(&world, &format!("{ALTAIR}{PROBE}"), &[]);
    for (code, advice) in [
        ("rh.on('drive.idel', print)", "did you mean `drive.idle`"),
        ("rh.on('drive_idle', print)", "did you mean `drive.idle`"),
        ("rh.on('drive.full', print)", "choose from drive.mounted"),
        ("rh.on('probe.pingd', print)", "did you mean `probe.pinged`"),
        ("rh.on('drive.idle')", "must be a function, not nil"),
        ("rh.evrey('1s', print)", "did you mean `every`"),
        ("rh.every(5, print)", "as in \"10m\""),
        ("rh.cron('3 am', print)", "as in \"0 3 * * *\""),
        ("rh.session('altiar')", "did you mean `altair`"),
        (
            "rh.session('altair'):moutn(0, 'a.dsk')",
            "did you mean `mount`",
        ),
        ("rh.session('altair').eject(0)", "with a colon"),
        (
            "rh.session('altair'):mount(0, 'a.dsk', { r0 = true })",
            "did you mean `ro`",
        ),
        ("rh.session('probe'):call('ecco', 1)", "did you mean `echo`"),
        (
            "rh.session('probe'):call('about', { greting = 1 })",
            "did you mean `greeting`",
        ),
        (
            "rh.backup.create('b', { 'altair' }, { kep = {} })",
            "did you mean `keep`",
        ),
        (
            "rh.backup.create('b', { 'altair' }, { keep = { dayly = 1 } })",
            "did you mean `daily`",
        ),
        (
            "rh.backup.create('../b', { 'altair' })",
            "cannot be a backup name",
        ),
        ("rh.backup.create('b', {})", "at least one"),
        ("rh.fs.read('nothing')", "nothing: no such file"),
        ("rh.state.set('f', print)", "a function cannot be passed on"),
        ("local t = {} t.t = t rh.emit('x', t)", "holds itself"),
        ("local m = require 'retrohots'", "did you mean `retrohost`"),
    ] {
        let message = world
            .lua(&format!(
                "local _, e = pcall(function()\n{code} end) print(type(e), e)"
            ))
            .ok();
        assert!(
            message.starts_with("string\tonce.lua:2: ") && message.lines().count() == 1,
            "{code}: {message}"
        );
        assert_has(&message, advice);
    }
}

#[test]
fn the_hosts_events_arrive_with_paths_that_can_be_passed_on() {
    let world = world();
    let script = r#"rh.on("*", function(e)
        local size = e.path and not e.name and (rh.fs.stat(e.path) or {}).size
        print("heard", e.event, e.session or e.name or e.script, e.drive, size)
    end)"#;
    let config = format!("{ALTAIR}{PROBE}root = '{}'", world.path("bin").display());
    let daemon = daemon(
        &world,
        &config,
        &[
            ("ear.lua", script),
            ("faulty.lua", "rh.on('probe.pinged', error)"),
        ],
    );
    altair(&world).write(0, 1, &noise(1, TRACK));
    for words in ["upload up.bin abc", "poke poked.bin ab", "ping x"] {
        world.run(&format!("call probe {words}")).ok();
    }
    daemon.await_log("heard file.received probe nil 3");
    world.run("call probe remove up.bin").ok();
    world
        .run("call probe upload no/folder x")
        .failed(1, "no such file");
    world.run("backup create b altair").ok();
    world.lua("pcall(rh.backup.create, 'c', 'nothing')").ok();
    daemon.await_log("heard drive.idle altair 0 337664");
    world.run("eject altair 0").ok();
    for heard in [
        "drive.mounted altair 0 337664",
        "session.up altair",
        "session.down altair",
        "drive.idle probe nil 2",
        "file.removed probe nil nil",
        "transfer.failed probe",
        "probe.pinged probe",
        "script.failed faulty.lua",
        "backup.done b",
        "backup.failed c",
        "drive.ejected altair 0",
    ] {
        daemon.await_log(&format!("heard {heard}"));
    }
}

#[test]
fn sessions_files_and_images_work_from_lua() {
    let world = world();
    world.put("home/files/altair/b.dsk", floppy(1));
    let _daemon = daemon(&world, &format!("{ALTAIR}{PROBE}"), &[]);
    let script = r#"
        local altair = rh.sessions()[1]
        assert(#rh.sessions() == 2 and altair.name == "altair" and altair:status().state == "listening")
        altair:mount(1, "b.dsk", { ro = true })
        altair:mount(2, altair:drives()[2].path)
        altair:eject(0)
        local drives = altair:drives()
        assert(#drives == 2 and drives[1].read_only and drives[2].drive == 2 and drives[2].file == "b.dsk")
        assert(rh.session("probe"):call("echo", 12) == "12")
        assert(rh.session("probe"):call("about", { greeting = "hi" }).greeting == "hi")

        rh.fs.write("new/f\xfcr", "a\0bc")
        local entry = rh.fs.list("new")[1]
        assert(entry.name == "f\xfcr" and entry.kind == "file" and entry.size == 4 and math.abs(entry.modified - os.time()) < 100)
        rh.fs.copy(entry.path, "copy/x")
        rh.fs.rename("copy/x", "moved/x")
        assert(rh.fs.read("moved/x") == "a\0bc" and rh.fs.read("moved/x", 2, 1) == "b" and rh.fs.stat("copy/x") == nil)
        assert(not pcall(rh.fs.rename, "moved/x", entry.path) and not pcall(rh.fs.remove, "moved"))
        rh.fs.remove("copy")
        rh.fs.remove("moved/x")
        rh.fs.mkdir("a/b")
        assert(rh.fs.stat("a/b").kind == "folder" and #rh.fs.list() == 5)
        rh.fs.write("abc", "abc")
        print(rh.fs.sha256("abc"))

        rh.image.create("n.img", "note", { text = "hello" })
        assert(rh.image.info("n.img").files == 1 and rh.image.list("n.img")[1].size == 5)
        assert(rh.image.read("n.img", "text") == "hello")
        assert(not pcall(rh.image.create, "n.img", "note") and not pcall(rh.image.info, "abc"))
        assert(select(2, pcall(rh.image.read, "n.img", "other")):find("panicked"))
    "#;
    assert_eq!(
        world.lua(script).ok(),
        "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad\n"
    );
    assert_eq!(altair(&world).stat(), 0b110);
    world.run("rewind moved/x --to yesterday --out back").ok();
    assert_eq!(world.get("back"), b"a\0bc");
}

#[test]
fn state_outlives_a_kill_unchanged_and_is_each_scripts_own() {
    let world = world();
    let counter = "rh.state.set('n', rh.state.get('n', 0) + 1) print('count', rh.state.get('n'))";
    let first = daemon(&world, "", &[("a.lua", counter), ("b.lua", counter)]);
    for line in ["a.lua: count 1", "b.lua: count 1"] {
        first.await_log(line);
    }
    world.lua(r#"rh.state.set("t", { [0] = "\xff", list = { 1, 2.0, false }, ["$bytes"] = "00" }) rh.state.set("gone", 1) rh.state.set("gone", nil)"#).ok();
    drop(first);

    world.start("run").await_log("a.lua: count 2");
    let _daemon = world.start("run");
    let look = r#"local t = rh.state.get("t") print(t[0] == "\xff", t.list[1], t.list[2], t.list[3], t["$bytes"], rh.state.get("gone"))"#;
    assert_eq!(world.lua(look).ok(), "true\t1\t2.0\tfalse\t00\tnil\n");
    world
        .lua("rh.state.set('big', ('x'):rep(2000000))")
        .failed(1, "larger than");
}

#[test]
fn cron_fires_and_makes_up_once_for_what_was_missed() {
    let world = world();
    let scripts = [
        (
            "nightly.lua",
            "rh.cron('0 3 29 2 *', function() print('made up') end)",
        ),
        (
            "often.lua",
            "rh.cron('* * * * * *', function() print('tick') end)",
        ),
    ];
    let three_ticks = |daemon: &retrohost_harness::Process| {
        until("three ticks", || daemon.log().matches("tick").count() >= 3);
    };
    let first = daemon(&world, "", &scripts);
    three_ticks(&first);
    assert!(!first.terminate().stderr.contains("made up"));

    world.put(
        "home/state/scripts/nightly.lua.json",
        r#"{"format": 1, "data": {"values": {}, "cron": {"0 3 29 2 * #1": 1000000000000000000}}}"#,
    );
    for runs in [1, 0] {
        let daemon = world.start("run");
        three_ticks(&daemon);
        assert_eq!(daemon.terminate().stderr.matches("made up").count(), runs);
    }
}
