//! Builds what goes onto a board.

mod image;

use crate::shell::{self, repository, target};
use crate::toolchain::Toolchain;
use anyhow::{Context, Result};
use image::Image;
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
const AVR: &str = "firmware/boards/avr";

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Board {
    Pico,
    Avr,
}

pub fn run(boards: &[Board], only_lint: bool) -> Result<()> {
    let out = target("firmware");
    fs::create_dir_all(&out)?;
    for board in if boards.is_empty() {
        &[Board::Pico, Board::Avr]
    } else {
        boards
    } {
        let (toolchain, folder) = match board {
            Board::Pico => (Toolchain::find("thumbv6m-none-eabi")?, PICO),
            Board::Avr => (Toolchain::find("avr-none")?, AVR),
        };
        match board {
            _ if only_lint => drop(shell::run(
                toolchain
                    .cargo("clippy", folder)
                    .args(["--", "-D", "warnings"]),
            )?),
            Board::Pico => pico(&toolchain, &out)?,
            Board::Avr => {
                avr(&toolchain, &out).context("the AVR also needs gcc-avr and avr-libc")?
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
        let (image, file) = (
            Image::read(&toolchain.built(name))?,
            out.join(name).with_extension("uf2"),
        );
        fs::write(&file, image.to_uf2())?;
        report(&file, image.flash.len() as u64, image.ram);
    }
    Ok(fs::write(
        out.join("virtdisk-wifi.NOTICES.txt"),
        radio_notices()?,
    )?)
}

/// The terms of the radio's firmware, from the crates that the image has it from.
fn radio_notices() -> Result<String> {
    let packages = shell::packages(PICO, "thumbv6m-none-eabi")?;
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
        notices += &format!("\n==== {name}: {file} ====\n\n{text}");
    }
    Ok(notices)
}

fn avr(toolchain: &Toolchain, out: &Path) -> Result<()> {
    shell::run(&mut toolchain.cargo("build", AVR))?;
    let (program, hex) = (
        out.join("virtdisk-selftest.elf"),
        out.join("virtdisk-selftest.hex"),
    );
    fs::copy(toolchain.built("selftest.elf"), &program)?;
    shell::run(
        Command::new("avr-objcopy")
            .args(["-O", "ihex", "-j", ".text", "-j", ".data"])
            .arg(&program)
            .arg(&hex),
    )?;
    let image = Image::read(&program)?;
    report(&hex, image.flash.len() as u64, image.ram);

    // The rest of the archive is arithmetic, which would displace libgcc's smaller routines in the sketch.
    shell::run(
        toolchain
            .cargo("rustc", AVR)
            .args(["--lib", "--crate-type", "staticlib"]),
    )?;
    let library = out.join("libvirtdisk.a");
    fs::copy(toolchain.built("libvirtdisk.a"), &library)?;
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
    let size = |kinds: &[&str]| -> u64 {
        let lines = sections
            .lines()
            .filter(|line| kinds.iter().any(|kind| line.starts_with(kind)));
        lines
            .filter_map(|line| line.split_whitespace().nth(1)?.parse::<u64>().ok())
            .sum()
    };
    report(
        &library,
        size(&[".text", ".data", ".rodata"]),
        size(&[".data", ".rodata", ".bss"]),
    );
    Ok(())
}
