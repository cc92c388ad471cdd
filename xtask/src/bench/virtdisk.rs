use super::floor::{Floor, Line};
use super::report_memory;
use retrohost_harness::z80::{Bridge, DISK, MESSAGE, SECTOR};
use retrohost_harness::{Process, Wire, World, noise};

impl Bridge for Line {
    fn exchange(&mut self, request: &[u8]) -> Vec<u8> {
        self.ask(request, MESSAGE)
    }
}

/// With an image, and a folder of so many files as [`DISK`].
pub fn serve(world: &World, files: u64) -> (Process, Line) {
    world.put("z80/DS0N00.DSK", noise(0, 8 << 20));
    (0..files).for_each(|n| world.put(format!("z80/b/file{n}"), noise(n, 10_000)));
    let server =
        world.start("serve virtdisk --link tcp-listen:0 --root z80 --set folder.DS0N01.DSK=b");
    (server, Line::new(Wire::tcp(&world.link_of("virtdisk"))))
}

pub fn read(line: &mut Line, disk: &str, n: usize) {
    assert_eq!(line.read_sector(disk, n * 163 % 16_384).len(), SECTOR);
}

/// As CP/M fills a new file, after the directory.
pub fn write(line: &mut Line, disk: &str, n: usize) {
    line.write_sector(disk, 32 + n, &noise(n as u64, SECTOR));
}

pub fn measure(world: &World) {
    let ((server, mut line), mut floor) = (serve(world, 100), Floor::tcp(world));
    for (what, disk) in [("image", "DS0N00.DSK"), ("folder", DISK)] {
        floor.compare_read(&format!("seek and read, {what}"), &mut line, |line, n| {
            read(line, disk, n)
        });
        floor.compare_write(
            &format!("seek and write, {what}"),
            &mut line,
            SECTOR,
            |line, n| write(line, disk, n),
        );
    }
    report_memory(server);
}
