//! Master, bridge core and daemon together.

use super::recorded::{self, FAILED, MOVED, OFFSET, OK, WRITE_HALVES, WRITE_NEXT, exchange};
use super::socket::{Cable, Noise, Socket};
use super::{DISK, read_sector, serve_z80, write_sector};
use crate::world_with;
use retrohost_harness::{Process, Wire, World, noise};
use retrohost_virtdisk_bridge::{Serial, Server, Tcp};
use retrohost_virtdisk_master::{Error, Links, Master};

const SECTORS: usize = 8;
const NAMES: [&str; 2] = ["DS0N01.DSK", "DS0N02.DSK"];

fn quiet() -> Noise {
    Noise::new(0, 0)
}

fn on_tcp() -> (World, Process, Socket<Tcp<Cable>>) {
    let world = world_with(&["virtdisk"]);
    recorded::prepare(&world);
    let daemon = serve_z80(&world, "tcp-listen:0");
    let socket = Socket::new(Tcp(Cable::tcp(world.link_of("z80"), quiet())), quiet());
    (world, daemon, socket)
}

fn on_serial() -> (World, Process, Socket<Serial<Cable>>) {
    let world = world_with(&["virtdisk"]);
    let (wire, port) = Wire::pty();
    recorded::prepare(&world);
    let daemon = serve_z80(&world, port.to_str().unwrap());
    world.await_state("sessions", "z80", "connected");
    (
        world,
        daemon,
        Socket::new(
            Serial::new(Cable::serial(wire, quiet()), u32::MAX - 9),
            quiet(),
        ),
    )
}

/// Reads and writes at random on two disks, with checks that whatever succeeds is right. Returns
/// how many steps failed.
fn churn(world: &World, master: &mut Master<Socket<impl Server>>, seed: u64, steps: u64) -> u64 {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut failures = 0;
    let file = |disk: usize| format!("home/files/z80/{}", NAMES[disk]);
    let mut disks = [1, 2].map(|seed| noise(seed, SECTORS * 512));
    for (disk, contents) in disks.iter().enumerate() {
        world.put(file(disk), contents);
    }
    master.status().unwrap();
    for step in 0..steps {
        let disk = random.usize(..2);
        let sector = random.usize(..SECTORS);
        let data = noise((seed << 32) | step, 512);
        let expected = &mut disks[disk][sector * 512..][..512];
        if master.select(NAMES[disk].as_bytes()).is_err() {
            failures += 1;
        } else if random.bool() {
            match read_sector(master, sector as u32) {
                Ok(found) => assert!(
                    found == expected,
                    "seed {seed}, step {step}: a wrong sector was read"
                ),
                Err(_) => failures += 1,
            }
        } else if write_sector(master, sector as u32, &data).is_ok() {
            expected.copy_from_slice(&data);
        } else {
            failures += 1;
            // Its request may still be on its way, and may be carried out, but only whole.
            while !master.status().is_ok_and(Links::is_ready) {}
            if world.get(file(disk))[sector * 512..][..512] == data {
                expected.copy_from_slice(&data);
            }
        }
        assert!(
            (0..2).all(|disk| world.get(file(disk)) == disks[disk]),
            "seed {seed}, step {step}: a disk is wrong"
        );
    }
    failures
}

#[test]
fn bit_errors_and_dropped_connections_never_give_a_wrong_sector() {
    for seed in 0..crate::seeds(2) {
        let (world, _daemon, mut socket) = on_tcp();
        socket.noise = Noise::new(seed, 1000);
        socket.bridge.server.0.noise = Noise::new(seed, 5);
        let mut master = Master::new(socket);
        assert!(churn(&world, &mut master, seed, 150) < 30);
        assert!(master.port.noise.count > 2000 && master.port.bridge.server.0.noise.count > 100);
    }
}

#[test]
fn nor_do_bit_errors_on_both_cables() {
    for seed in 0..crate::seeds(1) {
        let (world, _daemon, mut socket) = on_serial();
        socket.noise = Noise::new(seed, 1000);
        socket.bridge.server.line.noise = Noise::new(seed, 40_000);
        let mut master = Master::new(socket);
        assert!(churn(&world, &mut master, seed, 150) < 30);
        assert!(master.port.bridge.server.line.noise.count > 50);
    }
}

#[test]
fn without_seals_the_master_still_gets_over_a_bit_now_and_then() {
    let (world, _daemon, mut socket) = on_tcp();
    socket.noise = Noise::new(1, 100_000);
    socket.ignores_seals = true;
    let mut master = Master::new(socket);
    assert_eq!(churn(&world, &mut master, 1, 150), 0);
    assert!(master.port.noise.count > 30);
}

#[test]
fn the_core_gives_the_recorded_replies() {
    let (world, _daemon, mut socket) = on_tcp();
    recorded::play(&world, &mut socket, |socket| {
        socket.bridge.server.0.is_stalled = true;
    });
}

#[test]
fn a_late_reply_is_not_taken_for_the_next() {
    fn check<S: Server>(world: &World, socket: Socket<S>, stall: fn(&mut S, bool)) {
        let mut master = Master::new(socket);
        let disk = noise(1, 1024);
        world.put(DISK, &disk);
        master.select(b"DS0N01.DSK").unwrap();
        stall(&mut master.port.bridge.server, true);
        assert_eq!(master.read(&mut [0; 32]), Err(Error::Disk));
        stall(&mut master.port.bridge.server, false);
        assert!(read_sector(&mut master, 1).unwrap() == disk[512..]);
    }
    let (world, _daemon, socket) = on_tcp();
    check(&world, socket, |server, is_stalled| {
        server.0.is_stalled = is_stalled;
    });
    let (world, _daemon, socket) = on_serial();
    check(&world, socket, |server, is_stalled| {
        server.line.is_stalled = is_stalled;
    });
}

#[test]
fn the_stock_masters_repeats_count_once_and_a_refused_write_fails_every_time() {
    let (world, _daemon, mut socket) = on_tcp();
    let before = world.get(DISK);
    recorded::nearly_write(&mut socket);
    for _ in 0..3 {
        exchange(&mut socket, WRITE_NEXT, MOVED, "");
    }
    exchange(&mut socket, "02 00 06 00 FA", OK, "");
    assert!(
        world.get(DISK)
            == [
                &before[..OFFSET],
                &recorded::written(),
                &before[OFFSET + 512..]
            ]
            .concat()
    );

    world.run("mount z80 1 DS0N01.DSK --ro").ok();
    recorded::nearly_write(&mut socket);
    for _ in 0..5 {
        exchange(&mut socket, WRITE_NEXT, FAILED, "");
    }
    exchange(&mut socket, WRITE_HALVES[0], FAILED, "");
    exchange(&mut socket, "02 00 06 00 FA", FAILED, "");
}

#[test]
fn a_packet_whose_prefix_is_hit_is_not_answered_by_the_report_before() {
    let (_world, _daemon, mut socket) = on_tcp();
    for prefix in ["03 00", "06 00", "02 80"] {
        exchange(&mut socket, "02 00 02 41 00 BD", OK, "");
        exchange(
            &mut socket,
            &format!("{prefix} 07 00 02 46 00 B1"),
            "02 00 00 00",
            "",
        );
    }
}

#[test]
fn after_a_select_that_never_arrived_nothing_goes_to_the_disk_before() {
    let (_world, _daemon, socket) = on_tcp();
    let mut master = Master::new(socket);
    master.status().unwrap();
    master.select(b"DS0N01.DSK").unwrap();
    master.port.noise = Noise::new(1, 10);
    assert_eq!(master.select(b"A"), Err(Error::NotOpened));
    master.port.noise = quiet();
    assert_eq!(
        write_sector(&mut master, 0, &[0; 512]),
        Err(Error::NotOpened)
    );
}
