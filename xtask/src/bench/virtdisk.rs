//! A Z80-MBC2: sectors of an image, and of a folder that is served as a disk.

use super::floor::{Floor, Line};
use super::memory;
use retrohost_harness::z80::{Bridge, DISK, MESSAGE, SECTOR};
use retrohost_harness::{Process, Wire, World, noise};

const IMAGE: &str = "DS0N00.DSK";
const DISK_SECTORS: usize = 16_384;
const DIRECTORY_SECTORS: usize = 32;

impl Bridge for Line {
    fn exchange(&mut self, request: &[u8]) -> Vec<u8> {
        self.ask(request, MESSAGE)
    }
}

/// With an image, and a folder of so many files as [`DISK`].
pub fn serve(world: &World, files: u64) -> (Process, Line) {
    world.put(format!("z80/{IMAGE}"), noise(0, DISK_SECTORS * SECTOR));
    for n in 0..files {
        world.put(format!("z80/b/file{n}"), noise(n, 10_000));
    }
    let server =
        world.start("serve virtdisk --link tcp-listen:0 --root z80 --set folder.DS0N01.DSK=b");
    (server, Line::new(Wire::tcp(&world.link_of("virtdisk"))))
}

pub fn read(line: &mut Line, disk: &str, n: usize) {
    let sector = (n * 163) % DISK_SECTORS;
    assert_eq!(line.read_sector(disk, sector).len(), SECTOR);
}

/// As CP/M fills a new file, after the directory.
pub fn write(line: &mut Line, disk: &str, n: usize) {
    line.write_sector(disk, DIRECTORY_SECTORS + n, &noise(n as u64, SECTOR));
}

pub fn measure(world: &World) {
    let (server, mut line) = serve(world, 100);
    let mut floor = Floor::tcp(world);
    for (what, disk) in [("image", IMAGE), ("folder", DISK)] {
        floor.compare_read(&format!("seek and read, {what}"), &mut line, |line, n| {
            read(line, disk, n);
        });
        floor.compare_write(
            &format!("seek and write, {what}"),
            &mut line,
            SECTOR,
            |line, n| write(line, disk, n),
        );
    }
    memory::report_serve(&server);
}
