//! Builds what goes onto a board.

mod image;

use crate::shell::{self, repository, target};
use crate::toolchain::Toolchain;
use anyhow::{Context, Result};
use clap::ValueEnum;
use image::Image;
use std::fmt::Write;
use std::fs;
use std::path::Path;
use std::process::Command;

const PICO_IMAGES: [&str; 5] = [
    "mmce-pico",
    "mmce-sd2psx",
    "mmce-zero",
    "virtdisk-usb",
    "virtdisk-wifi",
];
const PICO: &str = "firmware/boards/pico";
const PICO_TARGET: &str = "thumbv6m-none-eabi";
const AVR: &str = "firmware/boards/avr";
const AVR_TARGET: &str = "avr-none";

#[derive(Clone, Copy, ValueEnum)]
pub enum Board {
    Pico,
    Avr,
}

impl Board {
    fn target(self) -> &'static str {
        match self {
            Self::Pico => PICO_TARGET,
            Self::Avr => AVR_TARGET,
        }
    }

    fn folder(self) -> &'static str {
        match self {
            Self::Pico => PICO,
            Self::Avr => AVR,
        }
    }
}

pub fn run(boards: &[Board], only_lint: bool) -> Result<()> {
    let out = target("firmware");
    fs::create_dir_all(&out)?;
    let boards = if boards.is_empty() {
        Board::value_variants()
    } else {
        boards
    };
    for board in boards {
        let toolchain = Toolchain::find(board.target())?;
        if only_lint {
            let mut clippy = toolchain.cargo("clippy", board.folder());
            shell::run(clippy.args(["--", "-D", "warnings"]))?;
            continue;
        }
        match board {
            Board::Pico => pico(&toolchain, &out)?,
            Board::Avr => {
                avr(&toolchain, &out).context("the AVR also needs gcc-avr and avr-libc")?;
            }
        }
    }
    Ok(())
}

fn report(file: &Path, flash: u64, ram: u64) {
    println!(
        "{flash:>7} bytes of flash, {ram:>5} of static RAM: {}",
        file.display()
    );
}

fn pico(toolchain: &Toolchain, out: &Path) -> Result<()> {
    shell::run(&mut toolchain.cargo("build", PICO))?;
    for name in PICO_IMAGES {
        let image = Image::read(&toolchain.built(name))?;
        let file = out.join(name).with_extension("uf2");
        fs::write(&file, image.to_uf2())?;
        report(&file, image.flash.len() as u64, image.ram);
    }
    fs::write(out.join("virtdisk-wifi.NOTICES.txt"), radio_notices()?)?;
    Ok(())
}

/// The terms of the radio's firmware, from the crates that supply it.
fn radio_notices() -> Result<String> {
    let packages = shell::packages(PICO, PICO_TARGET)?;
    let mut notices =
        "virtdisk-wifi.uf2 holds firmware for the Pico W's radio, which is not open source.\n\
        Pass these notices on with the image.\n"
            .to_owned();
    for (name, file) in [
        (
            "cyw43-firmware",
            "dist/cyw43-firmware/LICENSE-permissive-binary-license-1.0.txt",
        ),
        ("cyw43-firmware", "README.md"),
        ("cyw43-setup", "README.md"),
    ] {
        let package = packages.iter().find(|package| package["name"] == name);
        let manifest = package
            .and_then(|package| package["manifest_path"].as_str())
            .context(name)?;
        let text = fs::read_to_string(Path::new(manifest).with_file_name(file)).context(file)?;
        write!(notices, "\n==== {name}: {file} ====\n\n{text}")?;
    }
    Ok(notices)
}

fn avr(toolchain: &Toolchain, out: &Path) -> Result<()> {
    avr_self_test(toolchain, out)?;
    avr_library(toolchain, out)
}

fn avr_self_test(toolchain: &Toolchain, out: &Path) -> Result<()> {
    shell::run(&mut toolchain.cargo("build", AVR))?;
    let program = out.join("virtdisk-selftest.elf");
    let hex = out.join("virtdisk-selftest.hex");
    fs::copy(toolchain.built("selftest.elf"), &program)?;
    shell::run(
        Command::new("avr-objcopy")
            .args(["-O", "ihex", "-j", ".text", "-j", ".data"])
            .arg(&program)
            .arg(&hex),
    )?;
    let image = Image::read(&program)?;
    report(&hex, image.flash.len() as u64, image.ram);
    Ok(())
}

fn avr_library(toolchain: &Toolchain, out: &Path) -> Result<()> {
    shell::run(
        toolchain
            .cargo("rustc", AVR)
            .args(["--lib", "--crate-type", "staticlib"]),
    )?;
    let library = out.join("libvirtdisk.a");
    fs::copy(toolchain.built("libvirtdisk.a"), &library)?;
    // The rest of the archive is arithmetic, which would displace libgcc's smaller routines in the
    // sketch.
    let members = shell::run(Command::new("avr-ar").arg("t").arg(&library))?;
    let others = members
        .lines()
        .filter(|member| !member.starts_with("virtdisk-"));
    shell::run(Command::new("avr-ar").arg("ds").arg(&library).args(others))?;
    fs::copy(
        repository(AVR).join("include/virtdisk.h"),
        out.join("virtdisk.h"),
    )?;
    let sections = shell::run(Command::new("avr-size").arg("-A").arg(&library))?;
    let flash = total_size(&sections, &[".text", ".data", ".rodata"]);
    let ram = total_size(&sections, &[".data", ".rodata", ".bss"]);
    report(&library, flash, ram);
    Ok(())
}

/// Adds up the sections in the output of `avr-size -A` whose names begin with one of `prefixes`.
fn total_size(sections: &str, prefixes: &[&str]) -> u64 {
    sections
        .lines()
        .filter(|line| prefixes.iter().any(|prefix| line.starts_with(prefix)))
        .filter_map(|line| line.split_whitespace().nth(1)?.parse::<u64>().ok())
        .sum()
}
