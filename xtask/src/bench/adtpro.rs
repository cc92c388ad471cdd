use super::compare;
use super::floor::{Echo, synced_write};
use retrohost_harness::apple::{Apple, BLOCK};
use retrohost_harness::{Wire, World, noise};

pub fn measure(world: &World) {
    let ((wire, port), disks) = (Wire::pty(), [(1, "800K", 1600), (2, "32 MB", 65_535)]);
    disks
        .iter()
        .for_each(|&(drive, _, blocks)| world.put(format!("disks/{drive}.po"), noise(0, blocks * BLOCK)));
    let _serve = world
        .start(&format!("serve adtpro --link {} --root disks --drive 1=1.po --drive 2=2.po", port.display()));
    let (apple, echo, data) = (Apple(wire), Echo::new(), noise(1, BLOCK));
    let mut sync = synced_write(world, BLOCK);
    for (drive, size, blocks) in disks {
        let block = |n: usize| (n * 7919 % blocks) as u16;
        let read = |n| drop(apple.read(drive, block(n)).unwrap());
        compare(&format!("block read, {size}"), 2000, read, "an echo", || echo.exchange(10));
        let write = |n| apple.write(drive, block(n), &data);
        compare(&format!("block write, {size}"), 500, write, "an echo and a synced write", || {
            echo.exchange(10);
            sync();
        });
    }
}
