use super::{mebibytes, median, report, time};
use retrohost_harness::altair::{TRACK, floppy, frame, sealed, set_track, track_of};
use retrohost_harness::http::Client;
use retrohost_harness::{Wire, World, fleet, noise, until};
use std::time::{Duration, Instant};

const SESSIONS: usize = 64;
const LOAD: Duration = Duration::from_secs(10);
/// How long an FDC+ waits for a reply.
const DEADLINE: Duration = Duration::from_secs(1);
const HOPS: u32 = 20_000;

pub fn measure(world: &World) {
    let first = time(|| drop(world.start("run")));
    let later = median((0..21).map(|_| time(|| drop(world.start("run")))).collect());
    report(
        "start to `ready`",
        format!("{later:.1?}; {first:.1?} in an empty home"),
    );
    household(world);
    scripts(world);
    busy_sessions(world);
}

/// Every machine has written, the default script has taken snapshots, and the page is being watched.
fn household(world: &World) {
    let (mut machines, mut random) = (
        fleet::furnish(world, "[web]\nlisten = '0'\n"),
        fastrand::Rng::with_seed(0),
    );
    let (daemon, wires) = (world.start("run"), fleet::connect(world));
    let page = Client::new(world.json("status")["web"]["address"].as_str().unwrap());
    for (machine, wire) in machines.iter_mut().zip(&wires) {
        (0..100).for_each(|_| assert!(machine.write(world, wire, &mut random, |_| ()).unwrap()));
    }
    until("the snapshots", || {
        let views = [
            "/",
            "/api/status",
            "/api/folder?path=altair",
            "/api/backups",
            "/api/histories",
            "/api/log",
        ];
        views
            .iter()
            .for_each(|path| assert_eq!(page.get(path).status, 200));
        ["altair", "apple", "z80"]
            .iter()
            .all(|name| !world.list(format!("home/backups/{name}")).is_empty())
    });
    report(
        "resident memory, five machines and the page",
        mebibytes(daemon.figure("VmRSS")),
    );
}

fn scripts(world: &World) {
    world.configure("");
    world.put(
        "home/scripts/echo.lua",
        "local rh = require 'retrohost' rh.on('there', function(e) rh.emit('back', e) end)",
    );
    world.put(
        "rally.lua",
        format!(
            "local rh = require 'retrohost'
            rh.on('back', function(e) if e.n < {HOPS} then rh.emit('there', {{ n = e.n + 2 }}) else print('end') end end)
            rh.after('1h', print) print('start') rh.emit('there', {{ n = 2 }})"
        ),
    );
    let daemon = world.start("run");
    let rally = world.spawn(&["lua", "rally.lua"]);
    rally.await_line("start");
    report(
        "event to handler, mean",
        format!("{:.1?}", time(|| drop(rally.await_line("end"))) / HOPS),
    );

    let reload = |n| {
        time(|| {
            world.put("home/scripts/echo.lua", format!("print('version {n}.')"));
            daemon.await_log(&format!("version {n}."));
        })
    };
    report(
        "save to reloaded, slowest of 20",
        format!("{:.0?}", (0..20).map(reload).max().unwrap()),
    );
    report(
        "SIGTERM to exit",
        format!("{:.0?}", time(|| drop(daemon.terminate()))),
    );
}

/// Every machine reads and writes as fast as it can, while a script takes snapshots of their disks.
fn busy_sessions(world: &World) {
    let lines: Vec<_> = (0..SESSIONS).map(|_| Wire::pty()).collect();
    let session = |(n, (_, port)): (usize, &(Wire, std::path::PathBuf))| {
        world.put(format!("home/files/m{n}/a.dsk"), floppy(0));
        format!(
            "[session.m{n}]\nprotocol = 'fdc'\nlink = '{}'\ndrives = {{ 0 = 'a.dsk' }}\n",
            port.display()
        )
    };
    world.configure(&lines.iter().enumerate().map(session).collect::<String>());
    world.put(
        "home/scripts/echo.lua",
        "local rh = require 'retrohost' rh.every('1s', function() rh.backup.create('all', '.') end)",
    );
    let daemon = world.start("run");
    until("the first snapshots", || {
        !world.list("home/backups/all").is_empty()
    });

    let end = Instant::now() + LOAD;
    let machine = |wire: Wire| {
        let (mut image, mut times) = (floppy(0), Vec::new());
        let mut is_answered = |request: &[u8], wanted: &[u8]| {
            let began = Instant::now();
            wire.send(request);
            let first = wire.try_read_some(wanted.len(), DEADLINE);
            times.push(began.elapsed());
            let Ok(mut reply) = first else { return false };
            reply.extend(wire.read(wanted.len() - reply.len()));
            assert!(reply == wanted);
            true
        };
        for seed in (0..).take_while(|_| Instant::now() < end) {
            let (track, data) = ((seed % 77) as u16, noise(seed, TRACK));
            // A reply that would be late is never sent.
            if !(is_answered(
                &frame(b"READ", track, TRACK as u16),
                &sealed(track_of(&image, track)),
            ) && is_answered(&frame(b"WRIT", track, TRACK as u16), &frame(b"WRIT", 0, 0))
                && is_answered(&sealed(&data), &frame(b"WSTA", 0, 0)))
            {
                break;
            }
            set_track(&mut image, track, &data);
        }
        (times, wire)
    };
    let machines: Vec<_> = std::thread::scope(|scope| {
        let threads: Vec<_> = lines
            .into_iter()
            .map(|(wire, _)| scope.spawn(move || machine(wire)))
            .collect();
        threads
            .into_iter()
            .map(|thread| thread.join().unwrap())
            .collect()
    });
    let times: Vec<_> = machines.iter().flat_map(|(times, _)| times).collect();
    let (slowest, missed) = (
        times.iter().max().unwrap(),
        times.iter().filter(|&&&time| time >= DEADLINE).count(),
    );
    report(
        &format!("{SESSIONS} busy sessions"),
        format!(
            "{missed} of {} exchanges took {DEADLINE:?}; slowest {slowest:.0?}",
            times.len()
        ),
    );
    report(
        "resident memory with those",
        mebibytes(daemon.figure("VmRSS")),
    );
    report(
        "SIGTERM to exit with those",
        format!("{:.0?}", time(|| drop(daemon.terminate()))),
    );
}
