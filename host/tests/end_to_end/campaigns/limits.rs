//! The limits that the manual states, just past their edge. The daemon has 400 MiB, and each step
//! the harness's timeout. Those of uploads, scripts' time and memory, and each protocol's names and
//! handles are tried beside their other tests.

use crate::{ALTAIR, PROBE, altair, library, save_script, world_with};
use retrohost_harness::http::{Client, Response};
use retrohost_harness::ps2::{self, Console};
use retrohost_harness::{Process, Wire, World, assert_has, eventually, until};
use std::fmt::Write;
use std::fs::File;
use std::os::unix::net::UnixStream;

const CAPPED: &str = "exec prlimit --data=400000000 retrohost";
const MIB: usize = 1 << 20;

fn start(more: &str) -> (World, Process) {
    let world = world_with(&["adtpro", "amiga", "fdc", "mmce", "probe"]);
    world.put(crate::IMAGE, retrohost_harness::altair::floppy(0));
    world.configure(&format!("{ALTAIR}{PROBE}{more}"));
    let daemon = world.shell(CAPPED);
    daemon.await_line("ready");
    (world, daemon)
}

#[track_caller]
fn refused(world: &World, words: &str, wanted: &str) {
    let finished = world.shell(&format!("{CAPPED} {words}")).finish();
    assert!(
        matches!(finished.status, Some(1 | 2)),
        "{words}: {:?}",
        finished.status
    );
    assert_has(&finished.stderr, wanted);
}

fn sparse(world: &World, path: &str, size: u64) {
    world.put(path, "");
    File::create(world.path(path))
        .unwrap()
        .set_len(size)
        .unwrap();
}

#[test]
fn the_configuration_and_what_it_names() {
    let (world, _daemon) = start("");
    let sessions = |count| {
        let mut config = String::new();
        for n in 0..count {
            writeln!(
                config,
                "[session.s{n}]\nprotocol = 'fdc'\nlink = 'tcp-listen:0'"
            )
            .unwrap();
        }
        config
    };
    for (config, problem) in [
        (sessions(257), "at most 256 sessions"),
        ("#".repeat(MIB + 1), "limit of 1.0 MiB"),
    ] {
        world.put("other/retrohost.toml", config);
        refused(&world, "check --home other", problem);
    }
    world.put("other/retrohost.toml", sessions(256));
    world.run("check --home other").ok();
    refused(
        &world,
        &format!("backup create {} altair", "n".repeat(65)),
        "up to 64",
    );
    refused(
        &world,
        &format!("mount altair 1 {}", "n/".repeat(2049)),
        "4096 bytes",
    );
    refused(&world, "mount altair 16 a.dsk", "15");
    world
        .shell(&format!("echo {} | retrohost password", "p".repeat(1025)))
        .finish()
        .failed(2, "1024");

    std::fs::copy(library("xmodem"), world.path("large")).unwrap();
    File::options()
        .write(true)
        .open(world.path("large"))
        .unwrap()
        .set_len((128 << 20) + 1)
        .unwrap();
    std::fs::rename(
        world.path("large"),
        world.path("home/plugins/libretrohost_xmodem.so"),
    )
    .unwrap();
    assert_has(&world.run("reload").ok(), "limit of 128.0 MiB");
    altair(&world).stat();
}

#[test]
fn scripts() {
    let (world, daemon) = start("[scripts]\nexec = ['head']");
    for (code, problem) in [
        ("rh.state.set('k', ('x'):rep(1 << 20))", "1"),
        ("rh.emit('e', { text = ('x'):rep(16 << 10) })", "16"),
        (
            "rh.session('probe'):call('echo', ('x'):rep((16 << 10) + 1))",
            "16",
        ),
        ("for _ = 1, 10001 do rh.after('1h', print) end", "10000"),
        (
            "assert(#rh.exec { 'head', '-c', '1048577', '/dev/zero' }.stdout > 1 << 20, 'cut at 1 MiB')",
            "1 MiB",
        ),
    ] {
        let message = world.lua(code).failed(1, "once.lua:1:").stderr;
        assert_has(message.split_once("once.lua:1:").unwrap().1, problem);
    }
    world.put("long.lua", "-".repeat(MIB + 1));
    refused(&world, "lua long.lua", "limit of 1.0 MiB");
    altair(&world).stat();
    daemon.terminate();
}

#[test]
fn a_script_past_the_limit_is_reported_once_and_runs_when_there_is_room() {
    let world = world_with(&[]);
    world.configure("");
    for number in 0..257 {
        save_script(&world, &format!("{number:03}.lua"), "");
    }
    // Each thread's stack counts as data, so 256 scripts need more than the cap.
    let daemon = world.start("run");
    let count_running = || {
        let status = world.json("status");
        status["scripts"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|script| script["state"] == "running")
            .count()
    };
    until("256 scripts to run", || count_running() == 256);
    let surplus = world.status_of("scripts", "256.lua");
    assert_eq!(surplus["state"], "failed");
    assert_has(surplus["error"].as_str().unwrap(), "at most 256 scripts");
    world.run("reload");
    world.run("reload");

    std::fs::remove_file(world.path("home/scripts/000.lua")).unwrap();
    world.await_state("scripts", "256.lua", "running");
    assert!(daemon.figure("VmHWM") < 400 << 10);
    assert_eq!(
        daemon
            .terminate()
            .stderr
            .matches("256.lua is not run")
            .count(),
        1
    );
}

#[test]
fn commands_calls_and_browsers() {
    let (world, _daemon) = start("[web]\nlisten = '0'");
    let page = Client::new(world.json("status")["web"]["address"].as_str().unwrap());
    let uploads: Vec<_> = (0..17)
        .map(|n| page.begin(&format!("PUT /api/file?path={n}"), 10))
        .collect();
    let has_answer = |wire: &Wire| rustix::io::ioctl_fionread(&wire.file).unwrap() > 0;
    let answered = eventually("a refusal", || uploads.iter().position(has_answer));
    Response::from(uploads.into_iter().nth(answered).unwrap()).refused(503, "16 jobs");
    let mut idle: Vec<_> = (0..64).map(|_| Wire::tcp(&page.address)).collect();
    let waiting = page.begin("GET /", 0);
    altair(&world).stat();
    idle.pop();
    assert_eq!(Response::from(waiting).status, 200);

    let calls: Vec<_> = (0..34)
        .map(|_| world.spawn(&["call", "probe", "slow"]))
        .collect();
    until("a refusal", || {
        calls
            .iter()
            .any(|call| call.log().contains("32 calls are waiting"))
    });
    drop(calls);
    let socket = File::open(world.path("home/state")).unwrap();
    let socket = format!(
        "/proc/self/fd/{}/control.sock",
        std::os::fd::AsRawFd::as_raw_fd(&socket)
    );
    let mut silent: Vec<_> = (0..128)
        .map(|_| UnixStream::connect(&socket).unwrap())
        .collect();
    // The calls give up their permits meanwhile.
    until("no permit", || {
        silent.push(UnixStream::connect(&socket).unwrap());
        world.run("status").stderr.contains("128 commands")
    });
    drop(silent);
    until("a permit", || world.run("status").status == Some(0));
}

#[test]
fn folders_and_snapshots() {
    let (world, _daemon) = start("");
    let fill = |folder: &str, count| {
        for n in 0..count {
            let first = world.path(format!("home/files/{folder}/{}", n / 50_000 * 50_000));
            let next = n.to_string();
            if n % 50_000 == 0 {
                world.put(first, "");
            } else {
                std::fs::hard_link(&first, first.with_file_name(next)).unwrap();
            }
        }
    };
    fill("many", 200_001);
    world
        .lua("rh.fs.list('many')")
        .failed(1, "more than 200000 entries");
    std::fs::remove_file(world.path("home/files/many/1")).unwrap();
    fill("more", 50_001);
    refused(&world, "backup create b many more", "250000");
    altair(&world).stat();
}

#[test]
fn machines_files_and_images() {
    let (world, _daemon) = start(
        "[session.ps2]\nprotocol = 'mmce'\nlink = 'tcp-listen:0'\n[session.amiga]\nprotocol = 'amiga'\nlink = 'tcp-listen:0'",
    );
    let name = |length: usize| "n".repeat(length);
    world.put(format!("home/files/ps2/{}", name(254)), "");
    world.put(format!("home/files/ps2/{}", name(255)), "");
    let mut console = world.connect("ps2");
    assert_eq!(
        [254, 255].map(|length| console.open(&name(length), ps2::READ).is_some()),
        [true, false]
    );

    sparse(&world, "home/files/amiga/large", 2 << 30);
    let mut amiga = retrohost_harness::amiga::Amiga::new(false);
    let wire = world.connect("amiga");
    for (words, problem) in [
        ("put large DH0:large".into(), "2 GiB"),
        (format!("mkdir DH0:{}", name(31)), "30"),
        (format!("ls DH0:{}", name(252)), "255"),
    ] {
        let call = world.shell(&format!("retrohost call amiga {words}"));
        amiga.serve(&wire, |_| !call.log().is_empty());
        call.finish().failed(1, problem);
    }

    sparse(&world, "large.2mg", (34 << 20) + 512);
    refused(&world, "image ls large.2mg", "32 MiB");
    world
        .shell("head -c 1000000000 /dev/zero | gzip -1 > bomb.po.gz")
        .finish()
        .ok();
    refused(&world, "image ls bomb.po.gz", "bomb.po.gz");

    // A volume directory of 3847 blocks has 50,010 entries.
    world.run("image new many.po prodos --set size=32M").ok();
    let mut image = world.get("many.po");
    let blocks = [2].into_iter().chain(100..3946);
    let next_blocks = (100_u16..3946).chain([0]);
    for (block, next) in blocks.zip(next_blocks) {
        let block = &mut image[block * 512..][..512];
        block[2..4].copy_from_slice(&next.to_le_bytes());
        let (entries, _) = block[4..].as_chunks_mut::<39>();
        for entry in entries {
            if entry[0] == 0 {
                entry[..2].copy_from_slice(b"\x11A");
            }
        }
    }
    world.put("many.po", image);
    refused(&world, "image ls many.po", "over 50000 entries");
}
