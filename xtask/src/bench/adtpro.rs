use super::floor::{Floor, Line};
use super::paced::Cable;
use super::report_memory;
use retrohost_harness::apple::{BLOCK, checked, data, envelope, name, want, xor};
use retrohost_harness::{Process, Wire, World, noise};
use std::path::Path;

const ACK: u8 = 0x06;
const FLOPPY: usize = 280;

/// With `image` in virtual drive 1.
pub fn serve(world: &World, port: &Path, image: &[u8]) -> Process {
    world.put("disks/a.po", image);
    world.start(&format!(
        "serve adtpro --link {} --root disks --drive 1=a.po",
        port.display()
    ))
}

/// The request for a block that is far from the one before, and its number.
fn request(command: u8, image: &[u8], n: usize) -> (Vec<u8>, usize) {
    let block = n * 7919 % (image.len() / BLOCK);
    (
        checked(&[0xc5, command, block as u8, (block >> 8) as u8]),
        block,
    )
}

pub fn read(line: &mut Line, image: &[u8], n: usize) {
    let (request, block) = request(3, image, n);
    assert!(line.ask(&request, BLOCK + 10)[9..] == checked(&image[block * BLOCK..][..BLOCK]));
}

pub fn write(line: &mut Line, image: &[u8], n: usize) {
    let bytes = noise(n as u64, BLOCK);
    assert_eq!(
        line.ask(&[request(2, image, n).0, checked(&bytes)].concat(), 5)[4],
        xor(&bytes)
    );
}

pub fn measure(world: &World) {
    let ((wire, port), image) = (Wire::pty(), noise(0, 1600 * BLOCK));
    let (server, mut line, mut floor) = (
        serve(world, &port, &image),
        Line::new(wire),
        Floor::pty(world),
    );
    floor.compare_read("block read", &mut line, |line, n| read(line, &image, n));
    floor.compare_write("block write", &mut line, BLOCK, |line, n| {
        write(line, &image, n)
    });
    report_memory(server);

    let (cable, wire) = Cable::new(115_200);
    let (_server, mut line) = (serve(world, &cable.port, &image), Line::new(wire));
    let packets = || {
        (0..FLOPPY)
            .step_by(2)
            .map(|block| (block, data(block, &image[block * BLOCK..][..2 * BLOCK])))
    };
    cable.measure("a 140K disk from the Apple", || {
        assert_eq!(
            line.ask(
                &envelope(b'P', &[&name("b.po"), &(FLOPPY as u16).to_le_bytes()]),
                1
            ),
            [0]
        );
        packets().for_each(|(_, packet)| assert_eq!(line.ask(&packet, 1), [ACK]));
    });
    line.wire.send(&envelope(b'Y', &[&[0]]));
    cable.measure("a 140K disk to the Apple", || {
        assert_eq!(line.ask(&envelope(b'G', &[&name("b.po"), &[2]]), 1), [0]);
        packets().for_each(|(block, packet)| {
            assert!(line.ask(&want(ACK, block), packet.len()) == packet)
        });
    });
}
