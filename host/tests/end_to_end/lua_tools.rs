//! Lua's everyday tools, and the ways to try a script.

use crate::{ALTAIR, IMAGE, altair, daemon, save_script, world};
use retrohost_harness::altair::{TRACK, floppy};
use retrohost_harness::{assert_has, noise};
use serde_json::{Value, json};

#[test]
fn a_line_is_run_and_a_script_is_found_by_its_name() {
    let world = world();
    let _daemon = daemon(&world, "", &[]);
    let line = |code: &str| world.spawn(&["lua", "-e", code, "word"]).finish();
    assert_eq!(
        line("print(rh.fs.stat('altair').kind, ...)").ok(),
        "folder\tword\n"
    );
    line("error('boom')").failed(1, ":1: boom");
    save_script(&world, "mine.lua", "if ... then print('home', ...) end");
    assert_eq!(world.run("lua mine.lua now").ok(), "home\tnow\n");
    assert_eq!(world.run("lua mine now").ok(), "home\tnow\n");
    world.put("mine.lua", "print('here')");
    assert_eq!(world.run("lua mine.lua").ok(), "here\n");
    world.run("lua other.lua").failed(1, "home/scripts");
}

#[test]
fn json_goes_both_ways_and_refuses_what_it_cannot_hold() {
    let world = world();
    let _daemon = daemon(&world, "", &[]);
    let sample =
        json!({ "$bytes": "00", "list": [1, 2.5, "é\n\"", true, { "a": -1 }], "large": i64::MAX });
    world.put("home/files/in.json", format!("\u{feff}{sample:#}"));
    let output = world
        .lua("print(rh.json.encode(rh.json.decode(rh.fs.read('in.json'))))")
        .ok();
    assert_eq!(serde_json::from_str::<Value>(&output).unwrap(), sample);
    for (code, wanted) in [
        ("rh.json.encode('\\xff')", "not UTF-8"),
        (
            "rh.json.encode { 1, a = 2 }",
            "a list, or have only strings",
        ),
        ("local t = {} t.t = t rh.json.encode(t)", "holds itself"),
        ("rh.json.decode('{} x')", "line 1 column 4"),
        ("rh.json.decode(('['):rep(1e6))", "recursion limit"),
        ("rh.json.decode('[' .. ('{},'):rep(5e6) .. '1]')", "memory"),
    ] {
        world.lua(code).failed(1, wanted);
    }
}

#[test]
fn tables_print_readably_and_sums_and_times_are_right() {
    let world = world();
    let _daemon = daemon(&world, "", &[]);
    let code = r#"local t = { 1, "a\nb", z = {}, ["a b"] = { true } } t.self = t print(t, "text")"#;
    assert_eq!(
        world.lua(code).ok(),
        "{ 1, \"a\\nb\", [\"a b\"] = { true }, self = {...}, z = {} }\ttext\n"
    );
    assert_eq!(
        world
            .lua("print(setmetatable({}, { __tostring = function() return 'own' end }))")
            .ok(),
        "own\n"
    );
    // From FIPS 180-2.
    assert_has(
        &world.lua("print(rh.sha256('abc'))").ok(),
        "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad",
    );
    world.lua("local one = rh.now() rh.sleep('1ms') assert(rh.now() > one and math.abs(one - os.time()) < 60)").ok();
}

#[test]
fn folders_are_walked_and_removed_and_files_appended_to() {
    let world = world();
    world.put("home/files/top/b/deep", "deep");
    world.put("home/files/top/c", "c");
    std::os::unix::fs::symlink("..", world.path("home/files/top/b/up")).unwrap();
    let _daemon = daemon(&world, ALTAIR, &[]);
    let walked = world
        .lua("for _, entry in ipairs(rh.fs.walk('top')) do print(entry.path) end")
        .ok();
    assert_eq!(walked, "top/b\ntop/b/deep\ntop/b/up\ntop/c\n");

    world
        .lua("for n = 1, 3 do rh.fs.append('top/new/log', n) end")
        .ok();
    assert_eq!(world.text("home/files/top/new/log"), "123");
    world
        .lua("rh.fs.append('altair/a.dsk', 'x')")
        .failed(1, "session altair");

    for root in ["", ".", "altair"] {
        world
            .lua(&format!("rh.fs.remove('{root}', {{ recursive = true }})"))
            .failed(1, "is or holds a root");
    }
    std::os::unix::fs::symlink("../altair", world.path("home/files/top/disks")).unwrap();
    world.lua("rh.fs.remove('top', { recursive = true })").ok();
    assert_eq!(world.list("home/files"), [world.path("home/files/altair")]);
    assert!(world.get(IMAGE) == floppy(0));
    assert_has(&world.run("history top/b/deep").ok(), "removed");
}

#[test]
fn a_script_reads_the_history_and_snapshots_but_changes_no_snapshot() {
    let world = world();
    let _daemon = daemon(&world, ALTAIR, &[]);
    let copy = format!(
        "{}/altair/a.dsk",
        world.json("backup create b altair")["path"]
            .as_str()
            .unwrap()
    );
    altair(&world).write(0, 1, &noise(1, TRACK));
    let code = "local states = rh.history.list('altair/a.dsk') print(states[#states].change) \
        rh.history.rewind('altair/a.dsk', states[1].time, 'old.dsk')";
    assert_eq!(world.lua(code).ok(), "written\n");
    assert!(world.get("home/files/old.dsk") == floppy(0));

    let code = "local entries = rh.fs.walk(rh.backup.list('b')[1].path) rh.fs.copy(entries[#entries].path, 'back.dsk')";
    world.lua(code).ok();
    assert!(world.get("home/files/back.dsk") == floppy(0));
    for change in [
        "write(copy, 'x')",
        "append(copy, 'x')",
        "remove(copy)",
        "rename(copy, 'x')",
    ] {
        world
            .lua(&format!("local copy = '{copy}' rh.fs.{change}"))
            .failed(1, "out of reach");
    }
    world
        .lua("rh.fs.read(rh.backup.folder() .. '/../retrohost.toml')")
        .failed(1, "out of reach");
    assert!(world.get(copy) == floppy(0));
}

#[test]
fn a_program_gets_its_input_and_environment() {
    let world = world();
    let _daemon = daemon(&world, "[scripts]\nexec = ['cat', 'printenv', 'true']", &[]);
    let code = "local text = ('x'):rep(500000) assert(rh.exec { 'cat', stdin = text }.stdout == text) \
        rh.exec { 'true', stdin = text } print(rh.exec { 'printenv', 'NOTE', env = { NOTE = 'a b' } }.stdout)";
    assert_has(&world.lua(code).ok(), "a b");
    for name in ["PATH", "LD_PRELOAD", "BASH_ENV", "A=B"] {
        world
            .lua(&format!(
                "rh.exec {{ 'true', env = {{ ['{name}'] = 'x' }} }}"
            ))
            .failed(1, name);
    }
}
