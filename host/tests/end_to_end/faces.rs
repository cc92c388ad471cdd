//! What the command line, Lua and the page have in common.

use crate::{ALTAIR, daemon, world};
use retrohost_harness::http::Client;
use retrohost_harness::until;
use serde_json::{Value, json};

const WEB: &str = "[web]\nlisten = \"127.0.0.1:0\"\n";

fn page(world: &retrohost_harness::World) -> Client {
    Client::new(world.json("status")["web"]["address"].as_str().unwrap())
}

#[test]
fn an_error_has_the_same_kind_in_every_face() {
    let world = world();
    let _daemon = daemon(&world, &format!("{ALTAIR}{WEB}"), &[]);
    let page = page(&world);
    for (drive, file, kind, exit_status, http_status) in [
        (1, "absent.dsk", "not_found", 1, 404),
        (1, "a.dsk", "busy", 1, 409),
        (1, "../../retrohost.toml", "outside_root", 1, 403),
        (99, "a.dsk", "invalid", 2, 400),
    ] {
        let command = world.run(&format!("mount altair {drive} {file} --json"));
        let stderr = command.failed(exit_status, "retrohost: ").stderr;
        let last_line: Value = serde_json::from_str(stderr.lines().last().unwrap()).unwrap();
        assert_eq!(last_line["kind"], kind);

        let request = json!({ "session": "altair", "drive": drive, "file": file });
        let response = page.post("/api/mount", &request);
        assert_eq!(response.status, http_status);
        let body: Value = serde_json::from_slice(&response.body).unwrap();
        assert_eq!(body, last_line);

        let script = format!(
            "local _, problem = pcall(function() rh.session('altair'):mount({drive}, '{file}') end)
             pcall(rh.fs.mkdir, 'altair/a.dsk')
             print(type(problem), rh.error_kind('while mounting: ' .. problem))"
        );
        assert_eq!(world.lua(&script).ok(), format!("string\t{kind}\n"));
    }
    let own_errors = "print(rh.error_kind('my own'), rh.error_kind({}), rh.error_kind(nil))";
    assert_eq!(world.lua(own_errors).ok(), "nil\tnil\tnil\n");
}

#[test]
fn scripts_learn_of_changes_by_name_and_a_logger_of_everything_does_not_feed_itself() {
    let world = world();
    let watcher = "
        for _, name in ipairs{ 'file.changed', 'file.renamed', 'file.deleted' } do
          rh.on(name, function(e) print('saw', e.event, e.path, e.from or '-') end)
        end";
    let logger =
        "rh.on('*', function(e) rh.fs.write('log.txt', e.event) print('logged', e.event) end)";
    let daemon = daemon(
        &world,
        WEB,
        &[("watcher.lua", watcher), ("logger.lua", logger)],
    );
    until("the scripts", || {
        daemon.log().matches(": loaded").count() == 2
    });

    page(&world).ask("PUT /api/file?path=new", b"text").json();
    // A name that scripts were free to invent stays free.
    world
        .lua("rh.fs.rename('new', 'newer') rh.fs.remove('newer') rh.emit('files.changed')")
        .ok();
    for line in [
        "saw file.changed new -",
        "saw file.renamed newer new",
        "saw file.deleted newer -",
        "logged files.changed",
        "saw file.changed log.txt -",
    ] {
        daemon.await_log(line);
    }
    assert!(!daemon.log().contains("logged file."));
}

#[test]
fn with_a_password_only_the_pages_own_files_are_open() {
    let world = world();
    let _daemon = daemon(&world, WEB, &[]);
    world
        .shell("echo 'open sesame' | retrohost password")
        .finish()
        .ok();
    let page = page(&world);
    for path in ["/", "/main.js", "/style.css"] {
        assert_eq!(page.get(path).status, 200, "{path}");
    }
    for path in ["/dav/altair", "/api", "/apix", "//api/status", "/main.js/x"] {
        assert_eq!(page.get(path).status, 401, "{path}");
    }
}
