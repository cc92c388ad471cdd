//! The AVR's programs in simavr, with the bridge core in the SD socket.

use super::socket::{Cable, Noise, Socket};
use super::{DISK, built, serve_z80};
use crate::{repository, world_with};
use retrohost_harness::{World, noise};
use retrohost_virtdisk_bridge::Tcp;
use std::io::{BufReader, Read, Write};
use std::path::Path;
use std::process::Stdio;

const STRICT: [&str; 4] = ["-Wall", "-Wextra", "-Werror", "-Os"];

/// Runs a program until what it has printed ends in one of `endings`.
fn simulate(world: &World, program: &Path, endings: &[&str]) -> String {
    let mut compile = world.command("cc");
    compile
        .args(STRICT)
        .arg(repository("testing/emulators/avr.c"))
        .args(["-lsimavr", "-o", "avr"]);
    world.spawn_command(compile).finish().ok();
    let _daemon = serve_z80(world, "tcp-listen:0");
    let mut socket = Socket::new(
        Tcp(Cable::tcp(world.link_of("z80"), Noise::new(0, 0))),
        Noise::new(1, 20_000),
    );
    let mut avr = world
        .command(world.path("avr"))
        .arg(program)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let output = BufReader::new(avr.stdout.take().unwrap())
        .bytes()
        .map(Result::unwrap);
    let mut events = output.skip_while(|&byte| byte != 0);
    let mut text = String::new();
    while !endings.iter().any(|ending| text.ends_with(ending))
        && let Some(letter) = events.next()
        && let Some(byte) = events.next()
    {
        match (letter, byte) {
            (b'S', _) => avr
                .stdin
                .as_ref()
                .unwrap()
                .write_all(&[socket.byte(byte)])
                .unwrap(),
            (b'C', 1) => socket.deselect(),
            (b'U', _) => text.push(byte.into()),
            _ => {}
        }
    }
    avr.kill().unwrap();
    avr.wait().unwrap();
    text
}

fn self_test(world: &World) -> String {
    simulate(
        world,
        &built("virtdisk-selftest.elf"),
        &["PASS\r\n", "FAIL\r\n"],
    )
}

#[test]
#[ignore = "needs the firmware"]
fn the_self_test_writes_and_reads_sectors_and_says_what_is_missing() {
    let world = world_with(&["virtdisk"]);
    assert!(self_test(&world).ends_with("open SELFTEST.DSK: E4\r\nFAIL\r\n"));
    world.put("home/files/z80/selftest.dsk", "");
    assert!(self_test(&world).ends_with("read back: ok\r\nPASS\r\n"));
    assert!(
        world.get("home/files/z80/selftest.dsk")[291 * 512..]
            .iter()
            .copied()
            .eq((291..291 + 512).map(|n| n as u8))
    );
}

#[test]
#[ignore = "needs the firmware"]
fn a_sketch_in_c_plus_plus_copies_a_sector_with_the_library() {
    let world = world_with(&["virtdisk"]);
    let library = built("libvirtdisk.a");
    world.put(DISK, noise(1, 1024));
    let mut compile = world.command("avr-g++");
    compile.args(STRICT).args([
        "-mmcu=atmega32a",
        "-flto",
        "-Wl,--gc-sections",
        "-o",
        "sketch.elf",
        "-I",
    ]);
    compile.args([
        library.parent().unwrap(),
        &repository("testing/emulators/sketch.cpp"),
        &library,
    ]);
    world.spawn_command(compile).finish().ok();
    assert_eq!(
        simulate(
            &world,
            &world.path("sketch.elf"),
            &["0", "1", "2", "3", "4", "5", "6", "7"]
        ),
        "0"
    );
    assert!(world.get(DISK)[200 * 512..] == noise(1, 1024)[512..]);
}
