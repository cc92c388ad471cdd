//! The page's routes, without a browser.

use super::{WEB, client, start};
use crate::{ALTAIR, IMAGE, altair};
use retrohost_harness::altair::{TRACK, floppy};
use retrohost_harness::http::Response;
use retrohost_harness::{assert_has, noise, until};
use serde_json::json;

#[test]
fn an_upload_is_whole_or_absent_and_never_in_memory() {
    let (world, daemon, page) = start("max_upload = '64 MiB'");
    let data = noise(1, 64 << 20);
    let before = daemon.figure("VmHWM");
    page.ask("PUT /api/file?path=altair/big.iso", &data).json();
    let download = page.get("/api/file?path=altair/big.iso");
    assert_has(&download.head, "content-disposition: attachment");
    assert!(download.body == data && daemon.figure("VmHWM") - before < 16 << 10);

    Response::from(page.begin("PUT /api/file?path=more", (64 << 20) + 1))
        .refused(413, "max_upload");
    page.ask("PUT /api/file?path=altair/big.iso", &[])
        .refused(409, "exists already");
    page.ask("PUT /api/file?path=altair/a.dsk&replace=true", &[])
        .refused(409, "eject it");
    let cut = page.begin("PUT /api/file?path=altair/big.iso&replace=true", 2000);
    cut.send(&[0; 1000]);
    rustix::net::shutdown(&cut.file, rustix::net::Shutdown::Write).unwrap();
    let _ = cut.try_read(1000);
    daemon.terminate();
    assert!(
        world.get("home/files/altair/big.iso") == data
            && world.list("home/files/altair").len() == 2
    );
}

#[test]
fn drives_show_what_the_machine_does_and_its_past_can_be_had_back() {
    let (world, _daemon, page) = start("");
    page.post("/api/backups", &json!({ "name": "b", "paths": ["altair"] }))
        .json();
    page.post(
        "/api/mount",
        &json!({ "session": "altair", "drive": 1, "file": "a.dsk", "ro": true }),
    )
    .refused(422, "`read_only`");
    page.get("/api/mount").refused(405, "another method");
    altair(&world).write(0, 5, &noise(1, TRACK));
    let drive = page.get("/api/status").json()["sessions"][0]["drives"][0].take();
    assert_eq!(
        (&drive["writes"], &drive["offset"]),
        (&json!(1), &json!(5 * TRACK))
    );
    assert_eq!(page.get("/api/histories").json(), json!(["altair/a.dsk"]));
    let first = page.get("/api/history?path=altair/a.dsk").json()[0]["time"].take();
    page.post(
        "/api/rewind",
        &json!({ "path": "altair/a.dsk", "to": first, "out": "altair/a.dsk" }),
    )
    .refused(409, "exists");
    page.post(
        "/api/rewind",
        &json!({ "path": "altair/a.dsk", "to": first, "out": "altair/b.dsk" }),
    )
    .json();
    page.post("/api/restore", &json!({ "name": "b", "to": "back/then" }))
        .json();
    assert!(
        world.get("home/files/altair/b.dsk") == floppy(0)
            && world.get("home/files/back/then/altair/a.dsk") == floppy(0)
    );
    assert!(world.get(IMAGE) != floppy(0));
}

#[test]
fn bad_requests_are_told_why_and_the_page_follows_the_configuration() {
    let (world, _daemon, page) = start("");
    page.ask("POST /api/mount", b"{").refused(400, "JSON");
    page.post(
        "/api/mount",
        &json!({ "session": "altair", "drive": 256, "file": "a.dsk" }),
    )
    .refused(422, "drive");
    page.post("/api/mount", &json!({ "session": "x".repeat(70_000) }))
        .refused(413, "");
    page.get("/api/folder?path=a%00b").refused(400, "NUL");
    page.get("/api/nothing").refused(404, "no such route");
    world.configure(ALTAIR);
    until("the port to close", || {
        std::net::TcpStream::connect(&page.address).is_err()
    });
    world.configure(&format!("{ALTAIR}{WEB}notice = 'Attic'"));
    world.run("reload").ok();
    assert_eq!(
        client(&world).get("/api/status").json()["page"]["notice"],
        "Attic"
    );
}
