//! The limits on what a script can use and reach.

use crate::{ALTAIR, PROBE, altair, daemon, save_script, world};
use retrohost_harness::{assert_has, until};

const LIMITS: &str = "[scripts]\ncpu_limit = '300ms'\nmemory_limit = '8 MiB'\nexec = ['echo', 'sh', 'no-such-program']\n";

#[test]
fn every_kind_of_runaway_is_stopped() {
    let world = world();
    let _daemon = daemon(&world, LIMITS, &[]);
    let spin = "function() while true do end end";
    for (code, complaint) in [
        (
            "\nwhile true do end".to_owned(),
            "once.lua:2: stopped after 300ms",
        ),
        (format!("coroutine.wrap({spin})()"), "stopped after"),
        (format!("while true do pcall({spin}) end"), "stopped after"),
        (
            format!("while true do xpcall({spin}, {spin}) end"),
            "stopped after",
        ),
        (
            format!("while true do coroutine.resume(coroutine.create({spin})) end"),
            "stopped after",
        ),
        (format!("while true do load({spin}) end"), "stopped after"),
        (
            "while true do rh.sleep('0s') rh.fs.stat('x') end".into(),
            "stopped after",
        ),
        (
            "while true do pcall(rh.fs.sha256, 'x') end".into(),
            "stopped after",
        ),
        (
            format!("setmetatable({{}}, {{ __gc = {spin} }})"),
            "__gc is not allowed",
        ),
        (
            "local t = {} while true do t[#t + 1] = ('x'):rep(100000) .. #t end".into(),
            "a script may use 8.0 MiB",
        ),
        (
            "local function f() return 1 + f() end f()".into(),
            "not enough memory",
        ),
        (
            "local t = {} for _ = 1, 30 do t = { t, t } end rh.emit('bomb', { t = t })".into(),
            "larger than",
        ),
        (
            "while true do rh.after('1d', print) end".into(),
            "registered in a loop",
        ),
    ] {
        world.lua(&code).failed(1, complaint);
    }
}

#[test]
fn a_bad_script_harms_no_other_and_no_machine_and_handles_its_next_event() {
    let world = world();
    let handler = |body: &str| {
        format!(
            "rh.on('probe.pinged', function(e) if e.text == 'bad' then {body} end print('survived') end)"
        )
    };
    let scripts = [
        ("loop.lua", handler("while true do end"), "stopped after"),
        (
            "hog.lua",
            handler("local s = ('x'):rep(1 << 30)"),
            "not enough memory",
        ),
        (
            "error.lua",
            handler("error({})") + " rh.on('script.failed', error)",
            "error.lua",
        ),
        (
            "stuck.lua",
            handler("print(('a'):rep(5000):find('.-.-.-.-b'))"),
            "is stuck",
        ),
    ];
    let daemon = daemon(
        &world,
        &format!("{ALTAIR}{PROBE}{LIMITS}"),
        &scripts
            .each_ref()
            .map(|(name, code, _)| (*name, code.as_str())),
    );
    let altair = altair(&world);
    world.run("call probe ping bad").ok();
    for (name, _, complaint) in &scripts {
        until(complaint, || {
            altair.stat() == 1
                && world.status_of("scripts", name)["error"]
                    .to_string()
                    .contains(complaint)
        });
    }
    save_script(&world, "stuck.lua", &handler(""));
    world.await_state("scripts", "stuck.lua", "running");
    world.run("call probe ping good").ok();
    for (name, ..) in &scripts {
        daemon.await_log(&format!("{name}: survived"));
    }
    daemon.terminate();
}

#[test]
fn waiting_is_not_running_away() {
    let world = world();
    let daemon = daemon(
        &world,
        &format!("{PROBE}{LIMITS}"),
        &[(
            "patient.lua",
            "rh.after('1ms', function() rh.session('probe'):call('slow') end)",
        )],
    );
    // Well past the limit, and past two of the checks for stuck scripts.
    until("five seconds of transfer", || {
        world.status_of("sessions", "probe")["transfer"]["done"].as_u64() > Some(25_000)
    });
    assert!(
        world.status_of("scripts", "patient.lua")["error"].is_null(),
        "{}",
        daemon.log()
    );
}

#[test]
fn scripts_reach_nothing_but_the_files() {
    let world = world();
    world.put("secret.lua", "return 'secret'");
    std::os::unix::fs::symlink(world.path(""), world.path("home/files/link")).unwrap();
    let _daemon = daemon(&world, "", &[]);
    let absent = "print(io, debug, package, dofile, loadfile, os.execute, os.remove, os.getenv, os.exit, (load(string.dump(function() end))))";
    assert_eq!(world.lua(absent).ok(), ["nil"; 10].join("\t") + "\n");
    for path in [
        "../retrohost.toml",
        "../scripts/x.lua",
        "link/secret.lua",
        world.path("secret.lua").to_str().unwrap(),
    ] {
        for call in [
            "fs.read(p)",
            "fs.write(p, '')",
            "fs.remove(p)",
            "fs.copy(p, 'x')",
            "fs.copy('altair/a.dsk', p)",
            "fs.sha256(p)",
            "backup.create('b', p)",
        ] {
            let message = world
                .lua(&format!("local p = '{path}' rh.{call}"))
                .failed(1, "")
                .stderr;
            assert!(
                message.contains("out of reach") || message.contains("outside the root"),
                "{call}: {message}"
            );
        }
    }
    world
        .lua("require '../../../secret'")
        .failed(1, "invalid module name");
    assert_eq!(world.text("secret.lua"), "return 'secret'");
}

#[test]
fn exec_starts_only_listed_programs_with_no_shell_and_leaves_nothing_running() {
    let world = world();
    let _daemon = daemon(&world, LIMITS, &[]);
    assert_eq!(
        world
            .lua("print(rh.exec{ 'echo', '$HOME; `id` *', 7 }.stdout)")
            .ok(),
        "$HOME; `id` * 7\n\n"
    );
    let unchecked = "local r = rh.exec{ 'sh', '-c', 'head -c 3000000 /dev/zero; ls >&2; exit 3', check = false } print(r.status, #r.stdout, r.stderr)";
    assert_eq!(world.lua(unchecked).ok(), "3\t1048576\taltair\n\n");
    for (code, complaint) in [
        ("rh.exec{ 'ls' }", "add it to `exec` in [scripts]"),
        ("rh.exec{ '/bin/echo' }", "not allowed"),
        ("rh.exec{ 'no-such-program' }", "cannot start"),
        ("rh.exec{ 'echo', nil, 'x' }", "not nil"),
        (
            "rh.exec{ 'sh', '-c', 'echo oops >&2; exit 1' }",
            "ended with status 1: oops",
        ),
        (
            "rh.exec{ 'sh', '-c', 'sleep 600 & echo $! > pid; wait', timeout = '1s' }",
            "timed out",
        ),
    ] {
        world.lua(code).failed(1, complaint);
    }
    let stat = format!("/proc/{}/stat", world.text("home/files/pid").trim());
    until("the grandchild to end", || {
        match std::fs::read_to_string(&stat) {
            Ok(stat) => stat.contains(") Z "),
            Err(_) => true,
        }
    });
}

#[test]
fn a_queue_that_overflows_says_so_and_keeps_what_it_has() {
    let world = world();
    let slow = "local n = 0 rh.on('work', function() while not rh.fs.stat('go') do print('busy') rh.sleep('500ms') end n = n + 1 if n == 4097 then print('all done') end end)";
    let slow =
        format!("{slow} rh.on('backup.done', function() print(\"the host's event had room\") end)");
    let daemon = daemon(&world, "", &[("slow.lua", &slow)]);
    world.lua("rh.emit('work')").ok();
    daemon.await_log("busy");
    world.lua("for _ = 1, 5000 do rh.emit('work') end").ok();
    world.run("backup create b altair").ok();
    daemon.await_log("events were dropped");
    let status = world.status_of("scripts", "slow.lua");
    assert_eq!(status["dropped_events"], 904);
    assert_has(status["error"].as_str().unwrap(), "overflowed");
    world.put("home/files/go", "");
    daemon.await_log("all done");
    daemon.await_log("the host's event had room");
}
