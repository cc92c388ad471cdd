//! Bootstrapping: the typed text, and the files that a loader asks for.

use crate::*;
use retrohost_plugin_api::{ErrorKind, json};
use std::io::Write;

const SPEEDIBOOT_FILES: [(&str, &[u8]); 3] = [
    ("grub2.dmp", b"CALL -151\r\n7000:4C\r\n7000G\r\n"),
    ("PDSpeed.raw", b"prodos"),
    ("adtpro.raw", b"client!"),
];

fn with_files(files: &[(&str, &[u8])]) -> Rig {
    let rig = rig();
    for (name, bytes) in files {
        rig.root.put(format!("boot/{name}"), bytes);
    }
    rig
}

fn jar(files: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = rawzip::ZipArchiveWriter::new(Vec::new());
    for (name, bytes) in files {
        let name = format!("org/adtpro/resources/{name}");
        let (mut entry, config) = archive
            .new_file(&name)
            .compression_method(rawzip::CompressionMethod::DEFLATE)
            .start()
            .unwrap();
        let mut writer = config.wrap(flate2::write::DeflateEncoder::new(
            &mut entry,
            flate2::Compression::fast(),
        ));
        writer.write_all(bytes).unwrap();
        let (encoder, descriptor) = writer.finish().unwrap();
        encoder.finish().unwrap();
        entry.finish(descriptor).unwrap();
    }
    archive.finish().unwrap()
}

/// Starts a bootstrap, and plays the Apple until the loader has been typed in.
fn with_loader_running(mut rig: Rig) -> Rig {
    rig.begin_call("bootstrap", &[json!("adtpro")]);
    assert!(rig.take_questions()[0].contains("14B"));
    for line in [b"CALL -151\x8d".as_slice(), b"7000:4C\x8d", b"7000G\x8d"] {
        assert_eq!((rig.take(), rig.baud()), (line.to_vec(), 9600));
        rig.send(line);
        rig.advance(SECOND / 2 + SECOND * line.len() as u32 / 960);
    }
    assert_eq!(rig.baud(), 115_200);
    rig
}

fn failure(rig: &mut Rig) -> String {
    rig.answer().unwrap().unwrap_err().to_string()
}

#[test]
fn the_client_is_started_from_loose_files_or_from_the_jar() {
    for rig in [
        with_files(&SPEEDIBOOT_FILES),
        with_files(&[("ADTPro-2.1.0.jar", &jar(&SPEEDIBOOT_FILES))]),
    ] {
        let mut rig = with_loader_running(rig);
        ask(&mut rig, &envelope(b'F', &[&[0xb2]]), b"P\x06\0prodos");
        assert!(rig.answer().is_none());
        // A 1.x loader asks with a bare byte.
        ask(&mut rig, &[0xb6], b"A\x07\0client!");
        let answer = rig.answer().unwrap().unwrap();
        assert!(answer.as_str().unwrap().contains("ADTPro is starting"));
        let (_, typed_text) = SPEEDIBOOT_FILES[0];
        assert!(rig.take_progress().contains(&(typed_text.len() as u64)));
    }
}

#[test]
fn a_missing_file_or_damaged_jar_is_named_before_anything_is_asked_or_sent() {
    for (files, reason) in [
        (&SPEEDIBOOT_FILES[..2], "boot/adtpro.raw is missing"),
        (&[("a.jar", b"PK".as_slice())], "a.jar is damaged"),
    ] {
        let mut rig = with_files(files);
        rig.begin_call("bootstrap", &[json!("adtpro")]);
        assert!(failure(&mut rig).contains(reason) && rig.take_questions().is_empty());
        rig.send(&[0xb2]);
        rig.expect_silence(SECOND);
    }
}

#[test]
fn a_loader_that_is_silent_or_loops_points_to_the_slow_way() {
    let mut silent = with_loader_running(with_files(&SPEEDIBOOT_FILES));
    let mut looping = with_loader_running(with_files(&SPEEDIBOOT_FILES));
    silent.advance(SECOND * 21);
    for _ in 0..4 {
        looping.send(&envelope(b'F', &[&[0xb2]]));
    }
    assert!(
        failure(&mut silent).contains("the slow way")
            && failure(&mut looping).contains("the slow way")
    );
}

#[test]
fn the_slow_way_paces_its_lines_and_gives_the_baud_rate_back_even_if_cancelled() {
    let mut rig = with_files(&[("PD.dmp", &b"0:00\r".repeat(20))]);
    rig.begin_call("bootstrap", &[json!("prodos")]);
    assert_eq!(rig.receive(100, SECOND * 60), b"0:00\x8d".repeat(20));
    assert_eq!(
        rig.elapsed(),
        SECOND * 8 / 2 + SECOND * 11 / 4 + SECOND * 5 / 960 * 19
    );
    rig.advance(SECOND);
    assert!(rig.answer().unwrap().is_ok() && rig.baud() == 115_200);
    rig.begin_call("bootstrap", &[json!("prodos")]);
    rig.cancel_call();
    assert!(rig.answer().unwrap().unwrap_err().is(ErrorKind::Cancelled) && rig.baud() == 115_200);
}

#[test]
fn an_apple_iii_gets_its_kernel_without_a_mark() {
    let mut rig = with_files(&[
        ("SOSLoader.raw", b"\r\n"),
        ("SK.raw", b"kernel"),
        ("adtsos.raw", b"app"),
        ("SD.raw", b"sd"),
    ]);
    rig.begin_call("bootstrap", &[json!("sos")]);
    rig.expect(b"\r\n");
    for (code, reply) in [
        (0xb3, b"kernel".as_slice()),
        (0xb4, b"S\x03\0app"),
        (0xb5, b"S\x02\0sd"),
    ] {
        ask(&mut rig, &envelope(b'F', &[&[code]]), reply);
    }
    rig.advance(SECOND);
    assert!(rig.answer().unwrap().is_ok());
}

#[test]
fn dos_adt_is_typed_at_2400_baud_unless_the_user_chose_a_rate() {
    for (chosen, baud, command) in [(None, 2400, "10B"), (Some("9600"), 9600, "14B")] {
        let mut rig = Rig::new(&PLUGIN);
        if let Some(rate) = chosen {
            rig = rig.option("boot_baud", rate);
        }
        let mut rig = rig.start();
        rig.root.put("boot/adt.dmp", b"800:60\r");
        rig.begin_call("bootstrap", &[json!("adt")]);
        assert!(rig.take_questions()[0].contains(command));
        assert_eq!((rig.take(), rig.baud()), (b"800:60\x8d".to_vec(), baud));
    }
}
