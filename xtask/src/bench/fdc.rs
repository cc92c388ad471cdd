//! An Altair: single tracks, and whole disks.

use super::floor::{Floor, Line};
use super::memory;
use super::paced::Cable;
use retrohost_harness::altair::{
    Altair, CHECKSUM_SIZE, FRAME_SIZE, TRACK, TRACKS_PER_FLOPPY, floppy, frame, sealed, track_of,
};
use retrohost_harness::{Process, Wire, World, noise};
use std::path::Path;

fn serve(world: &World, port: &Path) -> Process {
    world.put("disks/a.dsk", floppy(0));
    world.start(&format!(
        "serve fdc --link {} --root disks --drive 0=a.dsk",
        port.display()
    ))
}

pub fn read(line: &mut Line, image: &[u8], n: usize) {
    let track = n as u16 % TRACKS_PER_FLOPPY;
    let reply = line.ask(&frame(b"READ", track, TRACK as u16), TRACK + CHECKSUM_SIZE);
    assert!(reply == sealed(track_of(image, track)));
}

fn write(line: &mut Line, n: usize) {
    let track = n as u16 % TRACKS_PER_FLOPPY;
    let reply = line.ask(&frame(b"WRIT", track, TRACK as u16), FRAME_SIZE);
    assert_eq!(reply, frame(b"WRIT", 0, 0));
    let reply = line.ask(&sealed(&noise(n as u64, TRACK)), FRAME_SIZE);
    assert_eq!(reply, frame(b"WSTA", 0, 0));
}

pub fn measure(world: &World) {
    let image = floppy(0);
    let (wire, port) = Wire::pty();
    let server = serve(world, &port);
    let mut line = Line::new(wire);
    let mut floor = Floor::pty(world);
    floor.compare_read("track read", &mut line, |line, n| read(line, &image, n));
    floor.compare_write("track write", &mut line, TRACK, write);
    memory::report_serve(&server);
    drop(server);

    let (cable, wire) = Cable::new(403_200);
    let _server = serve(world, &cable.port);
    let altair = Altair(wire);
    cable.measure("an 8 inch disk read", || {
        for track in 0..TRACKS_PER_FLOPPY {
            assert!(altair.read(0, track) == track_of(&image, track));
        }
    });
    cable.measure("an 8 inch disk written", || {
        for track in 0..TRACKS_PER_FLOPPY {
            altair.write(0, track, &noise(track.into(), TRACK));
        }
    });
}
