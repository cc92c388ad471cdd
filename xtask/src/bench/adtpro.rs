//! An Apple II: blocks of the virtual drive, and whole disks.

use super::floor::{Floor, Line};
use super::memory;
use super::paced::Cable;
use retrohost_harness::apple::{ACK, BLOCK, data, envelope, name, virtual_drive, want};
use retrohost_harness::{Process, Wire, World, noise};
use std::path::Path;

const DRIVE: u8 = 1;
const FLOPPY_BLOCKS: usize = 280;
const BLOCKS_PER_PACKET: usize = 2;
/// A prime, so that each request is for a block far from the one before.
const STRIDE: usize = 7919;

/// With `image` in virtual drive 1.
pub fn serve(world: &World, port: &Path, image: &[u8]) -> Process {
    world.put("disks/a.po", image);
    world.start(&format!(
        "serve adtpro --link {} --root disks --drive {DRIVE}=a.po",
        port.display()
    ))
}

fn nth_block(image: &[u8], n: usize) -> usize {
    (n * STRIDE) % (image.len() / BLOCK)
}

pub fn read(line: &mut Line, image: &[u8], n: usize) {
    let block = nth_block(image, n);
    let request = virtual_drive::read_request(DRIVE, block as u16);
    let reply = line.ask(&request, virtual_drive::READ_REPLY_SIZE);
    assert!(virtual_drive::data_of(&reply) == Some(&image[block * BLOCK..][..BLOCK]));
}

pub fn write(line: &mut Line, image: &[u8], n: usize) {
    let bytes = noise(n as u64, BLOCK);
    let request = virtual_drive::write_request(DRIVE, nth_block(image, n) as u16, &bytes);
    let reply = line.ask(&request, virtual_drive::WRITE_REPLY_SIZE);
    assert!(virtual_drive::confirms(&reply, &bytes));
}

/// The packet of a disk's transfer that begins at `block`.
fn packet(image: &[u8], block: usize) -> Vec<u8> {
    data(block, &image[block * BLOCK..][..BLOCKS_PER_PACKET * BLOCK])
}

fn put_disk(line: &mut Line, image: &[u8]) {
    let request = envelope(
        b'P',
        &[&name("b.po"), &(FLOPPY_BLOCKS as u16).to_le_bytes()],
    );
    assert_eq!(line.ask(&request, 1), [0]);
    for block in (0..FLOPPY_BLOCKS).step_by(BLOCKS_PER_PACKET) {
        assert_eq!(line.ask(&packet(image, block), 1), [ACK]);
    }
}

fn get_disk(line: &mut Line, image: &[u8]) {
    let request = envelope(b'G', &[&name("b.po"), &[BLOCKS_PER_PACKET as u8]]);
    assert_eq!(line.ask(&request, 1), [0]);
    for block in (0..FLOPPY_BLOCKS).step_by(BLOCKS_PER_PACKET) {
        let expected = packet(image, block);
        assert!(line.ask(&want(ACK, block), expected.len()) == expected);
    }
}

pub fn measure(world: &World) {
    let image = noise(0, 1600 * BLOCK);
    let (wire, port) = Wire::pty();
    let server = serve(world, &port, &image);
    let mut line = Line::new(wire);
    let mut floor = Floor::pty(world);
    floor.compare_read("block read", &mut line, |line, n| read(line, &image, n));
    floor.compare_write("block write", &mut line, BLOCK, |line, n| {
        write(line, &image, n);
    });
    memory::report_serve(&server);
    drop(server);

    let (cable, wire) = Cable::new(115_200);
    let _server = serve(world, &cable.port, &image);
    let mut line = Line::new(wire);
    cable.measure("a 140K disk from the Apple", || put_disk(&mut line, &image));
    // The Apple ends by saying that it met no errors.
    line.wire.send(&envelope(b'Y', &[&[0]]));
    cable.measure("a 140K disk to the Apple", || get_disk(&mut line, &image));
}
