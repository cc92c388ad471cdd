//! A small disk of a test's own, under the kernel's ext4.

use retrohost_harness::World;

pub struct Mount<'a> {
    world: &'a World,
    folder: &'a str,
}

/// Every write to the disk waits until this is dropped.
pub struct Stall<'a>(&'a Mount<'a>);

impl<'a> Mount<'a> {
    /// 64 MiB, of which about 52 are free.
    pub fn ext4(world: &'a World, folder: &'a str) -> Self {
        let make = format!("truncate -s 64M {folder}.img && mkfs.ext4 -q -m 0 {folder}.img");
        world
            .shell(&format!(
                "{make} && mkdir -p {folder} && mount -o loop {folder}.img {folder}"
            ))
            .finish()
            .ok();
        Self { world, folder }
    }

    /// Without the mount, this would stop the computer's own disk.
    fn freeze(&self, option: &str) {
        let folder = self.folder;
        self.world
            .shell(&format!(
                "mountpoint -q {folder} && fsfreeze {option} {folder}"
            ))
            .finish()
            .ok();
    }

    pub fn stall(&self) -> Stall<'_> {
        self.freeze("--freeze");
        Stall(self)
    }
}

impl Drop for Stall<'_> {
    fn drop(&mut self) {
        self.0.freeze("--unfreeze");
    }
}

impl Drop for Mount<'_> {
    fn drop(&mut self) {
        self.world
            .shell(&format!("umount --lazy {}", self.folder))
            .finish();
    }
}
