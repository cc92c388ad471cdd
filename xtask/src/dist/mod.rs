//! Packages: the program without built-in plugins, and those as libraries.

mod deb;
mod notices;
mod tree;

use crate::shell::{self, repository, target};
use crate::toolchain::Toolchain;
use anyhow::{Context, Result};
use clap::ValueEnum;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

const VERSION: &str = env!("CARGO_PKG_VERSION");
/// The workspace's default members are the program and the plugins.
const WITHOUT_BUILT_INS: &str = "--no-default-features";

/// By Debian's names.
#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Architecture {
    /// x86-64
    Amd64,
    /// A Raspberry Pi with a 64-bit system
    Arm64,
    /// Any Raspberry Pi with a 32-bit system, down to the Zero
    Armhf,
}

impl Architecture {
    /// Debian's name, Rust's target, and what a cross build needs besides Rust.
    fn facts(self) -> (&'static str, &'static str, &'static str) {
        match self {
            Self::Amd64 => (
                "amd64",
                "x86_64-unknown-linux-gnu",
                "apt-get install gcc-x86-64-linux-gnu libc6-dev-amd64-cross",
            ),
            Self::Arm64 => (
                "arm64",
                "aarch64-unknown-linux-gnu",
                "apt-get install gcc-aarch64-linux-gnu libc6-dev-arm64-cross",
            ),
            Self::Armhf => (
                "armhf",
                "arm-unknown-linux-gnueabihf",
                "pip install ziglang cargo-zigbuild",
            ),
        }
    }

    /// Gives the folder with the program and the libraries.
    fn build(self, native: &Path) -> Result<PathBuf> {
        let (name, triple, needs) = self.facts();
        let (cpu, _) = triple.split_once('-').context("a target")?;
        if cpu == std::env::consts::ARCH && self != Self::Armhf {
            return Ok(native.into());
        }
        // Debian's armhf compiler and C library need an ARMv7.
        let toolchain = Toolchain::find(triple)?;
        let mut cargo = toolchain.cargo(
            if self == Self::Armhf {
                "zigbuild"
            } else {
                "build"
            },
            "",
        );
        if self != Self::Armhf {
            cargo.env(
                format!(
                    "CARGO_TARGET_{}_LINKER",
                    triple.to_uppercase().replace('-', "_")
                ),
                format!("{cpu}-linux-gnu-gcc"),
            );
        }
        shell::run(cargo.arg(WITHOUT_BUILT_INS))
            .with_context(|| format!("{name} also needs `{needs}`"))?;
        Ok(toolchain.built(""))
    }
}

/// Builds the program and libraries for this computer, as they are packaged, and gives their folder.
pub fn build_native() -> Result<PathBuf> {
    let mut cargo = Command::new(env!("CARGO"));
    shell::run(
        cargo
            .args(["build", "--release", "--locked", WITHOUT_BUILT_INS])
            .current_dir(repository("")),
    )?;
    Ok(target("release"))
}

pub fn run(architectures: &[Architecture]) -> Result<()> {
    // It also writes the manual page and the completions.
    let native = build_native()?;
    for architecture in if architectures.is_empty() {
        Architecture::value_variants()
    } else {
        architectures
    } {
        let ((name, triple, _), built) = (architecture.facts(), architecture.build(&native)?);
        let (work, stem) = (target("dist/work"), format!("retrohost-{VERSION}-{name}"));
        if work.exists() {
            fs::remove_dir_all(&work)?;
        }
        tree::lay_out(&work.join(&stem), &built, &native.join("retrohost"), triple)?;
        let tarball = target("dist").join(format!("{stem}.tar.gz"));
        let mut tar = Command::new("tar");
        shell::run(
            tar.args(["--owner=0", "--group=0", "--sort=name", "-czf"])
                .arg(&tarball)
                .arg(&stem)
                .current_dir(&work),
        )?;
        let package = target("dist").join(format!("retrohost_{VERSION}_{name}.deb"));
        deb::make(&work.join(stem), &work.join("deb"), name, &package)?;
        fs::remove_dir_all(work)?;
        for file in [package, tarball] {
            println!("{:>8} bytes: {}", file.metadata()?.len(), file.display());
        }
    }
    Ok(())
}
