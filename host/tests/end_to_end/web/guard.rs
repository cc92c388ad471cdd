//! Who may use the page, and which files it may reach.

use super::{WEB, client, start};
use crate::{ALTAIR, daemon, world};
use retrohost_harness::http::Client;
use retrohost_harness::{World, assert_has, until};
use serde_json::json;
use std::os::unix::fs::{MetadataExt, symlink};

fn set_password(world: &World, password: &str) {
    world
        .shell(&format!("echo '{password}' | retrohost password"))
        .finish()
        .ok();
}

fn sign_in(client: &Client, password: &str) -> Client {
    let head = client
        .post("/api/login", &json!({ "password": password }))
        .head;
    assert_has(&head, "HttpOnly; SameSite=Strict");
    let (_, header) = head.split_once("set-cookie: ").unwrap();
    let (cookie, _) = header.split_once(';').unwrap();
    client.with(&format!("Cookie: other=1; {cookie}"))
}

#[test]
fn another_sites_page_can_neither_look_nor_act() {
    let (world, _daemon, page) = start("");
    let eject = json!({ "session": "altair", "drive": 0 });
    for header in [
        "Origin: http://example.org",
        "Origin: null",
        "Origin: http://localhost:1",
        "Sec-Fetch-Site: same-site",
    ] {
        page.with(header)
            .post("/api/eject", &eject)
            .refused(403, "own page");
        page.with(header)
            .get("/api/file?path=altair/a.dsk")
            .refused(403, "own page");
    }
    for host in [
        "example.org",
        "localhost.example.org",
        "127.0.0.1.example.org",
        "",
    ] {
        page.with(&format!("Host: {host}"))
            .with(&format!("Origin: http://{host}"))
            .post("/api/eject", &eject)
            .refused(421, "`names`");
    }
    assert_eq!(
        world.status_of("sessions", "altair")["drives"][0]["file"],
        "a.dsk"
    );
    assert_has(&page.get("/").head, "default-src 'self'");
    assert_eq!(
        page.with("Host: [::1]:9")
            .with("Origin: http://[::1]:9")
            .post("/api/eject", &eject)
            .json(),
        json!([])
    );
}

#[test]
fn a_page_that_others_could_reach_is_off_until_it_has_a_password() {
    let world = world();
    let _daemon = daemon(&world, &format!("{ALTAIR}[web]\nlisten = '0.0.0.0:0'"), &[]);
    assert_has(
        &world.run("status").ok(),
        "until you run `retrohost password`",
    );
    assert_has(&world.run("check").stderr, "retrohost password");
    assert!(world.json("status")["web"]["address"].is_null());

    // From here on it stays on loopback, as behind a proxy.
    world.configure(&format!("{ALTAIR}{WEB}names = ['pi.example.org']"));
    assert!(world.json("reload")["web"]["address"].is_null());
    world
        .shell("echo short | retrohost password")
        .finish()
        .failed(2, "8 to");
    set_password(&world, "correct horse");
    let stored = world.text("home/state/password.json");
    assert!(stored.contains("$argon2id$") && !stored.contains("horse"));
    let metadata = world.path("home/state/password.json").metadata().unwrap();
    assert_eq!(metadata.mode() & 0o007, 0);

    let stranger = client(&world).with("Host: pi.example.org");
    for request in [
        "GET /api/status",
        "GET /api/file?path=altair/a.dsk",
        "PUT /api/file?path=x",
        "GET /api/login/../log",
    ] {
        stranger
            .with("Cookie: retrohost=")
            .ask(request, &[])
            .refused(401, "sign in");
    }
    stranger
        .post("/api/login", &json!({ "password": "wrong horse" }))
        .refused(403, "not the password");
    let first = sign_in(&stranger, "correct horse");
    let second = sign_in(&stranger, "correct horse");
    first.ask("DELETE /api/login", &[]).json();
    assert_eq!(
        [&first, &second].map(|client| client.get("/api/status").status),
        [401, 200]
    );
    set_password(&world, "another horse");
    assert_eq!(second.get("/api/status").status, 401);

    world.run("password --remove").ok();
    until("the port to close", || {
        std::net::TcpStream::connect(&stranger.address).is_err()
    });
}

#[test]
fn a_damaged_password_file_does_not_open_the_page() {
    let (world, _daemon, _) = start("");
    world.put("home/state/password.json", "{");
    assert_has(
        world.json("reload")["web"]["error"].as_str().unwrap(),
        "damaged",
    );
}

#[test]
fn it_can_never_place_a_script_a_plugin_or_a_configuration() {
    let world = world();
    let session = |name: &str, root: &str| {
        format!(
            "[session.{name}]\nprotocol = 'probe'\nlink = 'tcp-listen:0'\nroot = '{}'\n",
            world.path(root).display()
        )
    };
    world.put("home/scripts/lib/a.lua", "");
    world.put("home/files/linked.lua", "");
    symlink("../files/linked.lua", world.path("home/scripts/linked.lua")).unwrap();
    symlink("../scripts", world.path("home/files/back")).unwrap();
    let config = [
        session("all", "home"),
        session("inside", "home/scripts/lib"),
        session("beside", "bin"),
        WEB.into(),
    ]
    .concat();
    let _daemon = daemon(&world, &config, &[]);
    let page = client(&world);
    let in_world = [
        "home/scripts/x.lua",
        "home/scripts/lib/x.lua",
        "home/plugins/x.so",
        "home/retrohost.toml",
        "home/state/password.json",
        "bin/x.so",
    ];
    let absolute = in_world.map(|path| world.path(path).display().to_string());
    let relative = ["../scripts/x.lua", "back/x.lua", "linked.lua"].map(String::from);
    for path in absolute.into_iter().chain(relative) {
        assert_eq!(
            page.ask(
                &format!("PUT /api/file?path={path}&replace=true"),
                b"os.exit()"
            )
            .status,
            403,
            "{path}"
        );
        assert_eq!(
            page.post("/api/image", &json!({ "path": path, "format": "note" }))
                .status,
            403,
            "{path}"
        );
    }
    page.post(
        "/api/call",
        &json!({ "session": "inside", "method": "upload", "arguments": ["x.lua", "x"] }),
    )
    .refused(403, "scripts or plugins");
    assert_eq!(world.list("home/scripts/lib").len(), 1);
    assert_eq!(world.text("home/files/linked.lua"), "");
    page.post("/api/restore", &json!({ "name": "any", "to": "" }))
        .refused(403, "scripts or plugins");
    page.get("/api/file?path=../../../../../etc/passwd")
        .refused(403, "");
}
