//! A computer with the kernel's real file system drivers, whose power can be cut: Debian's
//! User-Mode Linux.
//!
//! It sees this computer's files read-only, but for its world. It runs one test of this very
//! program.

use retrohost_harness::World;
use rustix::process::{Pid, Signal};
use std::fmt::Write;
use std::fs::File;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

const WORLD_VARIABLE: &str = "RETROHOST_GUEST_WORLD";
const MODULES: &str =
    "fat/fat fat/vfat nls/nls_cp437 nls/nls_ascii nls/nls_utf8 nls/nls_iso8859-1 fuse/fuse";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum FileSystem {
    Ext4,
    Fat,
    /// By exfat-fuse, since Debian builds this kernel without its own driver.
    ExFat,
}

struct Medium {
    file_system: FileSystem,
    /// Where it is mounted, in the world.
    folder: &'static str,
}

pub struct Guest<'a> {
    world: &'a World,
    media: Vec<Medium>,
}

/// Dropping it cuts the power.
pub struct Running(Child);

/// The world, if this process runs in a guest.
pub fn world_of_guest() -> Option<World> {
    std::env::var_os(WORLD_VARIABLE).map(|folder| World::existing(folder.into()))
}

impl<'a> Guest<'a> {
    /// The home is on ext4. Unless `file_system` is that too, its files and its backups are each on
    /// a stick.
    pub fn new(world: &'a World, file_system: FileSystem) -> Self {
        let mut media = vec![Medium {
            file_system: FileSystem::Ext4,
            folder: "home",
        }];
        if file_system != FileSystem::Ext4 {
            media.extend(["home/files", "home/backups"].map(|folder| Medium {
                file_system,
                folder,
            }));
        }
        for (number, medium) in media.iter().enumerate() {
            let make = match medium.file_system {
                FileSystem::Ext4 => "mkfs.ext4 -q",
                FileSystem::Fat => "mkfs.vfat -F 32",
                FileSystem::ExFat => "mkfs.exfat",
            };
            world
                .shell(&format!(
                    "truncate -s 128M medium{number} && {make} medium{number}"
                ))
                .finish()
                .ok();
        }
        Self { world, media }
    }

    fn init_script(&self, test: &str) -> String {
        let mut mounts = String::new();
        for (medium, letter) in self.media.iter().zip('a'..) {
            let mount = match medium.file_system {
                FileSystem::Ext4 => "mount -t ext4",
                FileSystem::Fat => "mount -t vfat",
                FileSystem::ExFat => "mount.exfat-fuse",
            };
            let folder = medium.folder;
            writeln!(
                mounts,
                "mkdir -p {folder}; {mount} /dev/ubd{letter} {folder}"
            )
            .unwrap();
        }
        let world = self.world.path("");
        let world = world.display();
        let program = std::env::current_exe().unwrap();
        format!(
            "#!/bin/sh -e
            trap 'echo the guest has ended; sleep 600' EXIT
            export PATH=/usr/sbin:/usr/bin:/sbin:/bin {WORLD_VARIABLE}='{world}'
            mount -t proc proc /proc
            mountpoint -q /dev || mount -t devtmpfs dev /dev
            for module in {MODULES}; do insmod /usr/lib/uml/modules/$(uname -r)/kernel/fs/$module.ko; done
            ip link set lo up
            mount -t hostfs -o '{world}' world '{world}'
            cd '{world}'
            {mounts}
            '{}' --exact --ignored --nocapture {test}",
            program.display()
        )
    }

    /// Boots, and runs the test that calls this. Its output goes to the world's `console`.
    pub fn boot(&self) -> Running {
        let init = self.world.path("init");
        self.world.put(
            "init",
            self.init_script(std::thread::current().name().unwrap()),
        );
        std::fs::set_permissions(&init, PermissionsExt::from_mode(0o755)).unwrap();
        let console = File::create(self.world.path("console")).unwrap();
        let mut kernel = Command::new("linux.uml");
        kernel.args([
            "mem=256M",
            "root=/dev/root",
            "rootfstype=hostfs",
            "rootflags=/",
            "ro",
            "quiet",
        ]);
        kernel
            .args(["con=null", "con0=null,fd:1"])
            .arg(format!("init={}", init.display()));
        for (number, letter) in (0..self.media.len()).zip('a'..) {
            kernel.arg(format!(
                "ubd{letter}={}",
                self.world.path(format!("medium{number}")).display()
            ));
        }
        kernel
            .env("HOME", self.world.path(""))
            .env("TMPDIR", self.world.path(""))
            .process_group(0);
        kernel
            .stdin(Stdio::null())
            .stdout(console.try_clone().unwrap())
            .stderr(console);
        Running(kernel.spawn().unwrap())
    }

    /// Waits until `is_done`, and fails if the guest ends first.
    pub fn wait_until(&self, what: &str, mut is_done: impl FnMut() -> bool) {
        // The guest is slow, so each line of its progress gives it more time.
        let progress = || self.world.text("console");
        while !is_done() {
            let before = progress();
            retrohost_harness::until(what, || is_done() || progress() != before);
            assert!(
                !progress().contains("the guest has ended") || is_done(),
                "{}",
                progress()
            );
        }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let group = Pid::from_child(&self.0);
        rustix::process::kill_process_group(group, Signal::KILL).unwrap();
        self.0.wait().unwrap();
    }
}
