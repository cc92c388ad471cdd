//! The Debian package.

use super::VERSION;
use super::tree::{EXECUTABLE, PLAIN, copy, put};
use crate::shell::{self, repository};
use anyhow::{Context, Result};
use std::fs;
use std::path::Path;
use std::process::Command;

/// Moves `prefix` into `top`, adds what makes it a service, and packs that.
pub fn make(prefix: &Path, top: &Path, architecture: &str, package: &Path) -> Result<()> {
    let source = |name| repository("packaging").join(name);
    copy(
        top,
        "lib/systemd/system/retrohost.service",
        &source("retrohost.service"),
        PLAIN,
    )?;
    copy(
        top,
        "lib/udev/rules.d/60-retrohost.rules",
        &source("60-retrohost.rules"),
        PLAIN,
    )?;
    fs::rename(prefix, top.join("usr"))?;
    let disk_usage = shell::run(
        Command::new("du")
            .args(["-sk", "--apparent-size", "."])
            .current_dir(top),
    )?;
    let sums = shell::run(
        Command::new("find")
            .args(["lib", "usr", "-type", "f", "-exec", "md5sum", "{}", "+"])
            .current_dir(top),
    )?;
    let kibibytes = disk_usage.split('\t').next().unwrap_or_default();
    let glibc = format!("2.{}", glibc_needed(&top.join("usr"))?);
    let control = fs::read_to_string(source("debian/control"))?
        .replace("@VERSION@", VERSION)
        .replace("@ARCHITECTURE@", architecture)
        .replace("@SIZE@", kibibytes)
        .replace("@GLIBC@", &glibc);
    put(top, "DEBIAN/control", control, PLAIN)?;
    put(top, "DEBIAN/md5sums", sums, PLAIN)?;
    for script in ["postinst", "prerm", "postrm"] {
        copy(
            top,
            &format!("DEBIAN/{script}"),
            &source("debian").join(script),
            EXECUTABLE,
        )?;
    }
    shell::run(
        Command::new("dpkg-deb")
            .args(["--root-owner-group", "-Zxz", "--build"])
            .args([top, package]),
    )?;
    Ok(())
}

/// The highest minor version that the program or a plugin names.
fn glibc_needed(prefix: &Path) -> Result<u32> {
    let plugins = fs::read_dir(prefix.join("lib/retrohost/plugins"))?
        .flatten()
        .map(|entry| entry.path());
    let versions = shell::run(
        Command::new("readelf")
            .arg("-V")
            .arg(prefix.join("bin/retrohost"))
            .args(plugins),
    )?;
    let minors = versions
        .split("Name: GLIBC_2.")
        .skip(1)
        .filter_map(|rest| rest.split([' ', '.']).next()?.parse().ok());
    minors
        .max()
        .context("the program does not name a glibc version")
}
