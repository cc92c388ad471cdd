//! A small disk of a test's own, under one of the kernel's file systems.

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
        Self::new(world, folder, "64M", "mkfs.ext4 -q -m 0")
    }

    /// It has reflinks. 300 MiB is the least that can be made.
    pub fn xfs(world: &'a World, folder: &'a str) -> Self {
        Self::new(world, folder, "300M", "mkfs.xfs -q")
    }

    fn new(world: &'a World, folder: &'a str, size: &str, mkfs: &str) -> Self {
        let make = format!("truncate -s {size} {folder}.img && {mkfs} {folder}.img");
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
