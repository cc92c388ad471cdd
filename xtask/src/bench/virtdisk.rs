use super::compare;
use super::floor::{Echo, synced_write};
use retrohost_harness::z80::{Bridge, DISK, MESSAGE, SECTOR};
use retrohost_harness::{World, noise};

pub fn measure(world: &World) {
    world.put("home/files/z80/DS0N00.DSK", noise(0, 8 << 20));
    (0..100).for_each(|n| world.put(format!("home/files/z80/b/file{n}"), noise(n, 20_000)));
    world.configure("[session.z80]\nprotocol = 'virtdisk'\nlink = 'tcp-listen:0'\noptions = { 'folder.DS0N01.DSK' = 'b' }");
    let _daemon = world.start("run");
    let (mut bridge, echo, mut sync) = (world.connect("z80"), Echo::tcp(), synced_write(world, SECTOR));
    let echoes = || (0..2).for_each(|_| echo.exchange(MESSAGE));
    for (what, disk) in [("image", "DS0N00.DSK"), ("folder", DISK)] {
        let read = |n| drop(bridge.read_sector(disk, n * 163 % 16_384));
        compare(&format!("seek and read, {what}"), 2000, read, "two echoes", echoes);
        let write = |n| bridge.write_sector(disk, 32 + n, &[1; SECTOR]);
        compare(&format!("seek and write, {what}"), 500, write, "two echoes and a synced write", || {
            echoes();
            sync();
        });
    }
}
