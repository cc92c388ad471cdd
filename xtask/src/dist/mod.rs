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
    fn debian_name(self) -> &'static str {
        match self {
            Self::Amd64 => "amd64",
            Self::Arm64 => "arm64",
            Self::Armhf => "armhf",
        }
    }

    /// Rust's name for the target.
    fn triple(self) -> &'static str {
        match self {
            Self::Amd64 => "x86_64-unknown-linux-gnu",
            Self::Arm64 => "aarch64-unknown-linux-gnu",
            Self::Armhf => "arm-unknown-linux-gnueabihf",
        }
    }

    /// Installs what a cross build needs besides Rust.
    fn install_command(self) -> &'static str {
        match self {
            Self::Amd64 => "apt-get install gcc-x86-64-linux-gnu libc6-dev-amd64-cross",
            Self::Arm64 => "apt-get install gcc-aarch64-linux-gnu libc6-dev-arm64-cross",
            Self::Armhf => "pip install ziglang cargo-zigbuild",
        }
    }

    /// Returns the folder with the program and the libraries.
    fn build(self, native: &Path) -> Result<PathBuf> {
        let triple = self.triple();
        let (cpu, _) = triple.split_once('-').context("invalid target")?;
        if cpu == std::env::consts::ARCH && self != Self::Armhf {
            return Ok(native.into());
        }
        let toolchain = Toolchain::find(triple)?;
        let mut cargo;
        if self == Self::Armhf {
            // Debian's armhf compiler and C library need an ARMv7.
            cargo = toolchain.cargo("zigbuild", "");
        } else {
            cargo = toolchain.cargo("build", "");
            let target = triple.to_uppercase().replace('-', "_");
            cargo.env(
                format!("CARGO_TARGET_{target}_LINKER"),
                format!("{cpu}-linux-gnu-gcc"),
            );
        }
        shell::run(cargo.arg(WITHOUT_BUILT_INS)).with_context(|| {
            format!(
                "{} also needs `{}`",
                self.debian_name(),
                self.install_command()
            )
        })?;
        Ok(toolchain.built(""))
    }
}

/// Builds the program and libraries for this computer, as they are packaged, and returns their
/// folder.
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
    // The native program also writes the manual page and the completions.
    let native = build_native()?;
    let architectures = if architectures.is_empty() {
        Architecture::value_variants()
    } else {
        architectures
    };
    for &architecture in architectures {
        make_packages(architecture, &native)?;
    }
    Ok(())
}

fn make_packages(architecture: Architecture, native: &Path) -> Result<()> {
    let name = architecture.debian_name();
    let built = architecture.build(native)?;
    let work = target("dist/work");
    if work.exists() {
        fs::remove_dir_all(&work)?;
    }
    let stem = format!("retrohost-{VERSION}-{name}");
    let prefix = work.join(&stem);
    tree::lay_out(
        &prefix,
        &built,
        &native.join("retrohost"),
        architecture.triple(),
    )?;

    let tarball = target("dist").join(format!("{stem}.tar.gz"));
    shell::run(
        Command::new("tar")
            .args(["--owner=0", "--group=0", "--sort=name", "-czf"])
            .arg(&tarball)
            .arg(&stem)
            .current_dir(&work),
    )?;
    let package = target("dist").join(format!("retrohost_{VERSION}_{name}.deb"));
    deb::make(&prefix, &work.join("deb"), name, &package)?;
    fs::remove_dir_all(work)?;
    for file in [package, tarball] {
        println!("{:>8} bytes: {}", file.metadata()?.len(), file.display());
    }
    Ok(())
}
