//! Looks at a library's bytes before the loader does, which would crash on a half-copied file and
//! call another CPU's "no such file".

use crate::base::disk;
use elf::ElfStream;
use elf::abi::{EM_386, EM_AARCH64, EM_ARM, EM_RISCV, EM_X86_64, ET_DYN};
use elf::endian::AnyEndian;
use elf::file::{Class, FileHeader};
use retrohost_plugin_api::{Error, Result};
use std::fs::File;

const CPUS: [(u16, &str); 5] = [
    (EM_X86_64, "x86_64"),
    (EM_386, "x86"),
    (EM_AARCH64, "aarch64"),
    (EM_ARM, "arm"),
    (EM_RISCV, "riscv64"),
];

pub fn check(library: &File) -> Result<()> {
    let mut start = [0; 4];
    let length = disk::read_at(library, 0, &mut start)?;
    let incomplete =
        || Error::invalid("the file is incomplete; if no copy is under way, copy it again");
    if !b"\x7fELF".starts_with(&start[..length]) {
        return Err(Error::invalid(
            "this is not a Linux library; copy the .so file that `cargo build` made",
        ));
    }
    // The section headers come last in the file, so a copy is whole once the last of them is there.
    let file = ElfStream::<AnyEndian, _>::open_stream(library).map_err(|_| incomplete())?;
    check_cpu(&file.ehdr)?;
    match file.section_headers().last() {
        Some(section) if section.sh_type != elf::abi::SHT_NULL => Ok(()),
        _ => Err(incomplete()),
    }
}

fn check_cpu(header: &FileHeader<AnyEndian>) -> Result<()> {
    let ours = std::env::consts::ARCH;
    let theirs = CPUS
        .iter()
        .find(|(number, _)| *number == header.e_machine)
        .map_or("another CPU", |(_, name)| name);
    let is_known = CPUS.iter().any(|(_, name)| *name == ours);
    if (is_known && theirs != ours)
        || (header.class == Class::ELF64) != cfg!(target_pointer_width = "64")
    {
        return Err(Error::invalid(format!(
            "it was built for {theirs}, but this CPU is {ours}; get or make a build for {ours}"
        )));
    }
    if header.e_type != ET_DYN {
        return Err(Error::invalid(
            "this is not a shared library; build it with crate-type = [\"cdylib\"]",
        ));
    }
    Ok(())
}
