use super::floor::{Floor, Line};
use super::paced::Cable;
use super::report_memory;
use retrohost_harness::altair::{Altair, TRACK, floppy, frame, sealed, track_of};
use retrohost_harness::{Process, Wire, World, noise};
use std::path::Path;

const TRACKS: u16 = 77;

fn serve(world: &World, port: &Path) -> Process {
    world.put("disks/a.dsk", floppy(0));
    world.start(&format!(
        "serve fdc --link {} --root disks --drive 0=a.dsk",
        port.display()
    ))
}

pub fn read(line: &mut Line, image: &[u8], n: usize) {
    let track = n as u16 % TRACKS;
    assert!(
        line.ask(&frame(b"READ", track, TRACK as u16), TRACK + 2) == sealed(track_of(image, track))
    );
}

pub fn measure(world: &World) {
    let ((wire, port), image) = (Wire::pty(), floppy(0));
    let (server, mut line, mut floor) = (serve(world, &port), Line::new(wire), Floor::pty(world));
    floor.compare_read("track read", &mut line, |line, n| read(line, &image, n));
    floor.compare_write("track write", &mut line, TRACK, |line, n| {
        assert_eq!(
            line.ask(&frame(b"WRIT", n as u16 % TRACKS, TRACK as u16), 10),
            frame(b"WRIT", 0, 0)
        );
        assert_eq!(
            line.ask(&sealed(&noise(n as u64, TRACK)), 10),
            frame(b"WSTA", 0, 0)
        );
    });
    report_memory(server);

    let (cable, wire) = Cable::new(403_200);
    let (_server, altair) = (serve(world, &cable.port), Altair(wire));
    cable.measure("an 8 inch disk read", || {
        (0..TRACKS).for_each(|n| assert!(altair.read(0, n) == track_of(&image, n)))
    });
    cable.measure("an 8 inch disk written", || {
        (0..TRACKS).for_each(|n| altair.write(0, n, &noise(n.into(), TRACK)))
    });
}
