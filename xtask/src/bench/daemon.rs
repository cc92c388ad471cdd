//! The daemon as a whole: starting, stopping, memory, scripts, and many sessions at once.

use super::{median_time, memory, report, time};
use retrohost_harness::altair::{
    TRACK, TRACKS_PER_FLOPPY, floppy, frame, sealed, set_track, track_of,
};
use retrohost_harness::http::Client;
use retrohost_harness::{Process, Wire, World, fleet, noise, until};
use std::fmt::Write;
use std::time::{Duration, Instant};

const SESSIONS: usize = 64;
const LOAD: Duration = Duration::from_secs(10);
/// How long an FDC+ waits for a reply.
const DEADLINE: Duration = Duration::from_secs(1);
/// How many events two scripts send back and forth.
const EVENTS: u32 = 20_000;
const PAGE_ROUTES: [&str; 6] = [
    "/",
    "/api/status",
    "/api/folder?path=altair",
    "/api/backups",
    "/api/histories",
    "/api/log",
];

pub fn measure(world: &World) {
    let start_and_kill = || drop(world.start("run"));
    let first = time(start_and_kill);
    let later = median_time(21, start_and_kill);
    report(
        "start to `ready`",
        format!("{later:.1?}; {first:.1?} in an empty home"),
    );
    five_machines(world);
    scripts(world);
    busy_sessions(world);
}

/// Every machine has written, the default script has taken snapshots, and the page is being
/// watched.
fn five_machines(world: &World) {
    let mut machines = fleet::set_up(world, "[web]\nlisten = '0'\n");
    let mut random = fastrand::Rng::with_seed(0);
    let daemon = world.start("run");
    let wires = fleet::connect(world);
    let page = Client::new(world.json("status")["web"]["address"].as_str().unwrap());
    for (machine, wire) in machines.iter_mut().zip(&wires) {
        for _ in 0..100 {
            assert!(machine.write(world, wire, &mut random, |_| ()).unwrap());
        }
    }
    let has_snapshot = |name| !world.list(format!("home/backups/{name}")).is_empty();
    until("the snapshots", || {
        for route in PAGE_ROUTES {
            assert_eq!(page.get(route).status, 200);
        }
        ["altair", "apple", "z80"].into_iter().all(has_snapshot)
    });
    memory::report_five_machines(&daemon);
}

fn time_termination(daemon: Process) -> Duration {
    time(|| {
        daemon.terminate();
    })
}

fn scripts(world: &World) {
    world.configure("");
    world.put(
        "home/scripts/echo.lua",
        "local rh = require 'retrohost' rh.on('there', function(e) rh.emit('back', e) end)",
    );
    world.put(
        "ping-pong.lua",
        format!(
            "local rh = require 'retrohost'
            rh.on('back', function(e) if e.n < {EVENTS} then rh.emit('there', {{ n = e.n + 2 }}) else print('end') end end)
            rh.after('1h', print) print('start') rh.emit('there', {{ n = 2 }})"
        ),
    );
    let daemon = world.start("run");
    let ping_pong = world.spawn(&["lua", "ping-pong.lua"]);
    ping_pong.await_line("start");
    let took = time(|| {
        ping_pong.await_line("end");
    });
    report("event to handler, mean", format!("{:.1?}", took / EVENTS));

    let mut slowest = Duration::ZERO;
    for n in 0..20 {
        let took = time(|| {
            world.put("home/scripts/echo.lua", format!("print('version {n}.')"));
            daemon.await_log(&format!("version {n}."));
        });
        slowest = slowest.max(took);
    }
    report("save to reloaded, slowest of 20", format!("{slowest:.0?}"));
    report(
        "SIGTERM to exit",
        format!("{:.0?}", time_termination(daemon)),
    );
}

/// Reads and writes tracks until `end`, or until a reply is missed. Returns how long each reply
/// took to begin.
fn keep_altair_busy(wire: &Wire, end: Instant) -> Vec<Duration> {
    let mut image = floppy(0);
    let mut times = Vec::new();
    let mut seed = 0;
    while Instant::now() < end {
        let track = (seed % u64::from(TRACKS_PER_FLOPPY)) as u16;
        let data = noise(seed, TRACK);
        let exchanges = [
            (
                frame(b"READ", track, TRACK as u16),
                sealed(track_of(&image, track)),
            ),
            (frame(b"WRIT", track, TRACK as u16), frame(b"WRIT", 0, 0)),
            (sealed(&data), frame(b"WSTA", 0, 0)),
        ];
        for (request, expected) in exchanges {
            let began = Instant::now();
            wire.send(&request);
            let first_bytes = wire.try_read_some(expected.len(), DEADLINE);
            times.push(began.elapsed());
            // A reply that would be late is never sent.
            let Ok(mut reply) = first_bytes else {
                return times;
            };
            reply.extend(wire.read(expected.len() - reply.len()));
            assert!(reply == expected);
        }
        set_track(&mut image, track, &data);
        seed += 1;
    }
    times
}

/// Every machine reads and writes as fast as it can, while a script takes snapshots of their disks.
fn busy_sessions(world: &World) {
    let mut wires = Vec::new();
    let mut config = String::new();
    for n in 0..SESSIONS {
        let (wire, port) = Wire::pty();
        wires.push(wire);
        world.put(format!("home/files/m{n}/a.dsk"), floppy(0));
        writeln!(
            config,
            "[session.m{n}]\nprotocol = 'fdc'\nlink = '{}'\ndrives = {{ 0 = 'a.dsk' }}",
            port.display()
        )
        .unwrap();
    }
    world.configure(&config);
    world.put(
        "home/scripts/echo.lua",
        "local rh = require 'retrohost' rh.every('1s', function() rh.backup.create('all', '.') end)",
    );
    let daemon = world.start("run");
    until("the first snapshots", || {
        !world.list("home/backups/all").is_empty()
    });

    let end = Instant::now() + LOAD;
    let mut times = Vec::new();
    std::thread::scope(|scope| {
        let mut threads = Vec::new();
        for wire in &wires {
            threads.push(scope.spawn(move || keep_altair_busy(wire, end)));
        }
        for thread in threads {
            times.extend(thread.join().unwrap());
        }
    });
    let slowest = times.iter().max().unwrap();
    let missed = times.iter().filter(|&&time| time >= DEADLINE).count();
    report(
        &format!("{SESSIONS} busy sessions"),
        format!(
            "{missed} of {} exchanges took {DEADLINE:?}; slowest {slowest:.0?}",
            times.len()
        ),
    );
    let private = memory::private(&daemon);
    let resident = memory::resident(&daemon);
    report(
        "private memory with those",
        format!("{private}; {resident} resident in all"),
    );
    report(
        "SIGTERM to exit with those",
        format!("{:.0?}", time_termination(daemon)),
    );
}
