//! Loading, refusing and replacing plugin libraries.

use crate::{ALTAIR, PROBE, altair, daemon, library, world_with};
use retrohost_harness::altair::floppy;
use retrohost_harness::{Wire, World, assert_has, eventually, noise, until};
use serde_json::json;

const DROPPED: &str = "home/plugins/libretrohost_probe.so";
const ELF_MACHINE_OFFSET: usize = 18;
const EM_X86_64: u8 = 62;
const EM_AARCH64: u8 = 183;

/// A plugin's library with every `old` in it changed to `new`.
fn patched(name: &str, old: &[u8], new: &[u8]) -> Vec<u8> {
    let mut bytes = std::fs::read(library(name)).unwrap();
    let places: Vec<_> = (0..bytes.len())
        .filter(|&at| bytes[at] == old[0] && bytes[at..].starts_with(old))
        .collect();
    assert!(!places.is_empty());
    for at in places {
        bytes[at..at + new.len()].copy_from_slice(new);
    }
    bytes
}

fn generation(world: &World) -> String {
    world.json("call probe about")["generation"]
        .as_str()
        .unwrap()
        .into()
}

#[test]
fn a_dropped_library_starts_its_session_and_a_newer_one_takes_over_when_that_is_quiet() {
    let world = world_with(&[]);
    let daemon = daemon(&world, PROBE, &[]);
    assert_has(
        world.status_of("sessions", "probe")["error"]
            .as_str()
            .unwrap(),
        "copy libretrohost_probe.so",
    );
    std::fs::copy(library("probe"), world.path(DROPPED)).unwrap();
    world.await_state("sessions", "probe", "listening");
    let wire = world.connect("probe");
    world.run("call probe hold open.bin").ok();

    // Written over the loaded file, as `cp` does.
    world.put(
        DROPPED,
        patched("probe", b"probe-generation-A", b"probe-generation-B"),
    );
    daemon.await_log("takes over as soon as the machine is quiet");
    world.lua("rh.sleep('1500ms')").ok();
    assert_eq!(generation(&world), "A");
    world.run("call probe release").ok();
    until("the takeover", || {
        daemon.log().matches("the probe has started").count() == 2
    });
    assert_eq!(generation(&world), "B");
    wire.send(b"same connection");
    assert_eq!(wire.read(15), b"same connection");

    std::fs::remove_file(world.path(DROPPED)).unwrap();
    until("it to leave the list", || {
        !world.run("plugins").ok().contains("probe")
    });
    assert_eq!(generation(&world), "B");
}

#[test]
fn each_unusable_file_gets_one_sentence_and_the_working_version_carries_on() {
    let world = world_with(&[]);
    let good = std::fs::read(library("probe")).unwrap();
    world.put(crate::IMAGE, floppy(0));
    world.put(DROPPED, &good);
    let daemon = daemon(&world, &format!("{ALTAIR}{PROBE}"), &[]);
    let mut other_cpu = good.clone();
    other_cpu[ELF_MACHINE_OFFSET] = if cfg!(target_arch = "aarch64") {
        EM_X86_64
    } else {
        EM_AARCH64
    };
    let zero_tail = [
        &good[..good.len() / 2],
        &vec![0; good.len() - good.len() / 2],
    ]
    .concat();

    for (bytes, sentence) in [
        (good[..good.len() / 2].to_vec(), "the file is incomplete"),
        (b"hello\n".to_vec(), "this is not a Linux library"),
        (zero_tail, "the file is incomplete"),
        (other_cpu, "it was built for"),
        (
            std::fs::read(library("xmodem")).unwrap(),
            "this is not a retrohost plugin called `probe`",
        ),
        (
            patched("probe", b"1.1.0", b"1.9.0"),
            "it needs a newer retrohost (plugin API 1.9.0",
        ),
        (
            patched("probe", b"utc_offset", b"utc_offzet"),
            "it does not fit plugin API",
        ),
    ] {
        let earlier_lines = daemon.log().lines().count();
        world.put(DROPPED, bytes);
        until(sentence, || {
            world.json("status")["refused_plugins"]
                .to_string()
                .contains(sentence)
        });
        until("the log", || {
            let log = daemon.log();
            let new_lines = log.lines().skip(earlier_lines);
            new_lines.filter(|line| line.contains(sentence)).count() == 1
        });
        assert_eq!(generation(&world), "A");
    }
    world.put(DROPPED, &good);
    world.put("home/plugins/misnamed.so", &good);
    until("one refusal", || {
        world.json("status")["refused_plugins"]
            .as_array()
            .unwrap()
            .len()
            == 1
            && daemon.log().contains("must be called libretrohost_NAME.so")
    });
    assert_eq!(altair(&world).stat(), 1);
    assert_eq!(world.status_of("sessions", "probe")["restarts"], 0);
}

#[test]
fn a_library_that_hangs_or_crashes_as_it_loads_is_refused() {
    let world = world_with(&[]);
    let daemon = daemon(&world, "", &[]);
    for (name, body) in [("hang", "for (;;) pause();"), ("crash", "_exit(3);")] {
        world.put(
            "bad.c",
            format!(
                "#include <unistd.h>\n__attribute__((constructor)) static void f(void) {{ {body} }}"
            ),
        );
        world
            .shell(&format!(
                "cc -shared -fPIC bad.c -o bad && mv bad home/plugins/libretrohost_{name}.so"
            ))
            .finish()
            .ok();
        until(name, || {
            world
                .run("status")
                .ok()
                .contains(&format!("libretrohost_{name}.so: it {name}"))
        });
    }
    daemon.terminate();
}

#[test]
fn libraries_are_taken_from_the_flag_then_the_home_then_beside_the_program_then_lib() {
    let world = world_with(&[]);
    for folder in ["lib/retrohost/plugins", "bin", "home/plugins", "given"] {
        world.put(
            format!("{folder}/libretrohost_fdc.so"),
            std::fs::read(library("fdc")).unwrap(),
        );
        let path = world.path(folder).join("libretrohost_fdc.so");
        assert_eq!(
            world.json("plugins fdc --plugin-dir given")["path"],
            path.to_str().unwrap()
        );
    }
}

#[test]
fn a_plugin_built_against_the_frozen_abi_loads_and_runs() {
    let world = world_with(&["frozen"]);
    world.put("disks/a.dsk", "........");
    // The plugin also listens one port higher, which may be taken.
    let (serve, call) = eventually("two free ports in a row", || {
        let serve = world.start("serve frozen --link tcp-listen:0 --root disks --drive 1=a.dsk");
        let wire = world.connect("frozen");
        let call = world.spawn(&["call", "frozen", "exercise", "thaw", "--json"]);
        wire.send(b"ping");
        assert_eq!(wire.read(4), b"pong");
        wire.expect_closed();
        let call = call.finish();
        if call.stderr.contains("the port is taken") {
            return None;
        }
        Some((serve, call))
    });
    let options = json!({"baud": 9600, "flow": "none", "level": 3});
    assert_eq!(
        call.json(),
        json!({"method": "exercise", "arguments": {"word": "thaw"}, "options": options})
    );
    assert_eq!(
        (world.text("disks/a.dsk"), world.text("disks/Kept")),
        ("frozen..".into(), "stages!".into())
    );
    assert_eq!(
        world.status_of("sessions", "frozen")["details"],
        json!({"state": "solid"})
    );
    assert_eq!(world.json("trace frozen")[1]["hex"], "");
    let images = "rh.image.create('x', 'ice') print(rh.image.info('x').format, rh.image.list('x')[1].size, rh.image.read('x', 'cube'))";
    assert_eq!(world.lua(images).ok(), "ice\t4\tcube\n");
    assert_has(&serve.terminate().stderr, "the frozen plugin can log");
}

#[test]
#[ignore = "needs sx, from lrzsz"]
fn the_template_receives_from_sx() {
    let world = world_with(&["xmodem"]);
    world.put("sent.bin", noise(1, 300 * 128));
    for (flags, check) in [("", "crc"), ("-k", "crc"), ("", "sum")] {
        let (wire, port) = Wire::pty();
        let mut sx = world.command("sx");
        sx.args(flags.split_terminator(' '))
            .args(["-q", "sent.bin"]);
        let mut sx = sx
            .stderr(std::process::Stdio::null())
            .stdin(wire.file.try_clone().unwrap())
            .stdout(wire.file.try_clone().unwrap())
            .spawn()
            .unwrap();
        let received = world.run(&format!(
            "call xmodem receive got.bin --link {} --set check={check} --json",
            port.display()
        ));
        let sent = eventually("sx to end", || sx.try_wait().unwrap());
        assert_eq!(
            (received.json()["bytes"].as_u64(), sent.success()),
            (Some(300 * 128), true)
        );
        assert!(world.get("got.bin") == world.get("sent.bin"));
        std::fs::remove_file(world.path("got.bin")).unwrap();
    }
}

#[test]
fn a_newer_library_that_refuses_the_options_waits_until_they_are_edited() {
    let world = world_with(&["probe"]);
    let options = |name| format!("{PROBE}options = {{ {name} = 'yo' }}");
    let daemon = daemon(&world, &options("greeting"), &[]);
    world.put(DROPPED, patched("probe", b"greeting", b"welcomes"));
    daemon.await_log("waits until `options` suit it");
    assert_has(&world.run("call probe about").ok(), "yo");
    assert_has(&world.run("status").ok(), "unknown option `greeting`");
    world.configure(&options("welcomes"));
    until("the takeover", || {
        daemon.log().matches("the probe has started").count() == 2
    });
}
