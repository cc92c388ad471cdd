//! Finding a Rust that has the standard library for another target, or can build it.

use crate::shell::{repository, target};
use anyhow::{Result, bail};
use std::path::{Path, PathBuf};
use std::process::Command;

const DEBIAN_PACKAGES: &str = "rustc-web cargo-web rust-web-src rust-web-clippy lld-22";

/// The glibc of Raspberry Pi OS 10, as the suffix that cargo-zigbuild takes after a target.
const ZIG_GLIBC: &str = ".2.28";

enum Route {
    /// The usual toolchain has the target.
    Installed,
    Nightly,
    Debian,
}

pub struct Toolchain {
    route: Route,
    target: &'static str,
}

/// What a `rustc` answers to `--print`.
fn printed_path(command: &mut Command, what: &str) -> Option<PathBuf> {
    let output = command
        .args(["--print", what])
        .env("RUSTUP_AUTO_INSTALL", "0")
        .output()
        .ok()?;
    if !output.status.success() {
        return None;
    }
    Some(String::from_utf8_lossy(&output.stdout).trim().into())
}

fn has_source(rustc: &mut Command) -> bool {
    printed_path(rustc, "sysroot")
        .is_some_and(|root| root.join("lib/rustlib/src/rust/library").exists())
}

impl Toolchain {
    /// It installs nothing; the error says what to install.
    pub fn find(target: &'static str) -> Result<Self> {
        let libraries = printed_path(
            Command::new("rustc").args(["--target", target]),
            "target-libdir",
        );
        let route = if libraries.is_some_and(|folder| folder.exists()) {
            Route::Installed
        } else if target == "avr-none"
            && has_source(Command::new("rustup").args(["run", "nightly", "rustc"]))
        {
            Route::Nightly
        } else if has_source(&mut Command::new("/usr/bin/rustc")) {
            Route::Debian
        } else {
            let rustup = match target {
                "avr-none" => "rustup toolchain install nightly -c rust-src -c clippy".into(),
                _ => format!("rustup target add {target}"),
            };
            bail!(
                "no Rust here can build for {target}; run `{rustup}`, or on Debian `apt-get install {DEBIAN_PACKAGES}`"
            );
        };
        Ok(Self { route, target })
    }

    /// `cargo ACTION` for a release, in a folder of the repository.
    pub fn cargo(&self, action: &str, folder: impl AsRef<Path>) -> Command {
        let program = match self.route {
            _ if action == "zigbuild" => "cargo-zigbuild",
            Route::Installed => env!("CARGO"),
            Route::Nightly => "rustup",
            // Its cargo would start rustup's clippy.
            Route::Debian if action == "clippy" => "/usr/bin/cargo-clippy",
            Route::Debian => "/usr/bin/cargo",
        };
        let mut command = Command::new(program);
        match self.route {
            Route::Installed => {}
            Route::Nightly => {
                command.args(["run", "nightly", "cargo"]);
            }
            Route::Debian => {
                command.env_remove("LD_LIBRARY_PATH").envs([
                    ("CARGO", "/usr/bin/cargo"),
                    ("RUSTC", "/usr/bin/rustc"),
                    ("RUSTC_BOOTSTRAP", "1"),
                    ("CARGO_TARGET_THUMBV6M_NONE_EABI_LINKER", "ld.lld-22"),
                ]);
            }
        }
        let glibc = if action == "zigbuild" { ZIG_GLIBC } else { "" };
        command.args([
            action,
            "--release",
            "--locked",
            "--target",
            &format!("{}{glibc}", self.target),
        ]);
        if !matches!(self.route, Route::Installed) {
            command.arg(if self.target.contains("linux") {
                "-Zbuild-std"
            } else {
                "-Zbuild-std=core"
            });
        }
        command
            .current_dir(repository(folder))
            .env("CARGO_TARGET_DIR", target("cross"));
        command
    }

    /// Where cargo puts what it has built.
    pub fn built(&self, name: &str) -> PathBuf {
        target("cross").join(self.target).join("release").join(name)
    }
}
