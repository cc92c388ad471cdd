//! What the next start makes of the journal and the file that a crash left.

use super::computer::{Computer, SECOND};
use crate::base::disk::{self, Stamp};
use crate::base::time;
use crate::history::segment::{Appender, Head, Segment};
use crate::history::{Change, Hash};
use retrohost_harness::noise;
use std::fs;
use std::path::PathBuf;

const BEFORE: &[u8] = b"........same";
const WRITES: [(u64, &[u8]); 2] = [(0, b"AAAA"), (4, b"BBBB")];
const AFTER: &[u8] = b"AAAABBBBsame";

/// How a journal with [`WRITES`] was left.
#[derive(Clone, Copy)]
struct Crash {
    /// Whether the file had been hashed.
    has_hash: bool,
    /// Whether the last write's stamp, which is not synced, has survived.
    has_last_stamp: bool,
    is_power_cut: bool,
    /// From the last write until the file took its present contents.
    seconds_before_change: i64,
}

const POWER_CUT: Crash = Crash {
    has_hash: true,
    has_last_stamp: false,
    is_power_cut: true,
    seconds_before_change: 0,
};
const KILL: Crash = Crash {
    has_last_stamp: true,
    is_power_cut: false,
    seconds_before_change: 5,
    ..POWER_CUT
};

/// Leaves the journal of a crash, and `found` in the file. Returns the time of the last write.
fn crash(computer: &mut Computer, crash: Crash, found: &[u8]) -> i64 {
    let folder = computer.history.active_folder();
    disk::create_folders(&folder).unwrap();
    let time = (time::now() - crash.seconds_before_change * SECOND) / 1000 * 1000;
    let stamp = |changed| Stamp {
        size: BEFORE.len() as u64,
        modified: changed,
        changed,
        inode: 0,
    };
    let head = Head {
        name: "files/a".into(),
        before: stamp(1),
        boot: computer.history.clock.boot(),
        sequence: 1,
    };
    let mut appender =
        Appender::begin(fs::File::create_new(folder.join("left")).unwrap(), &head).unwrap();
    if crash.has_hash {
        appender.add_hash(Hash::at(0, BEFORE)).unwrap();
    }
    for (index, (offset, new)) in WRITES.into_iter().enumerate() {
        let time = time - 1000 + 1000 * index as i64;
        appender.add_write(time, offset, b"....", new).unwrap();
        if index == 0 || crash.has_last_stamp {
            appender.add_done(stamp(time)).unwrap();
        }
    }
    // As it would be after that long.
    let left = fs::File::open(folder.join("left")).unwrap();
    left.set_modified(retrohost_plugin_api::boundary::system_time(time - SECOND))
        .unwrap();
    computer.put(found);
    if crash.is_power_cut {
        computer.reboot();
    }
    time
}

fn recovered(how: Crash, found: &[u8]) -> (Computer, i64) {
    let mut computer = Computer::new();
    let time = crash(&mut computer, how, found);
    computer.start();
    assert_eq!(
        disk::entries(&computer.history.active_folder()).unwrap(),
        [] as [PathBuf; 0]
    );
    (computer, time)
}

fn reachable_states(computer: &Computer) -> Vec<Vec<u8>> {
    let points = computer
        .points()
        .into_iter()
        .filter(|point| point.reachable);
    points
        .map(|point| computer.rewind(point.time).unwrap())
        .collect()
}

#[test]
fn writes_that_a_power_cut_tore_or_dropped_are_finished_and_can_still_be_undone() {
    for has_hash in [true, false] {
        for found in [BEFORE, b"AA..B...same", b"AA..B?!.same", AFTER] {
            let (computer, _) = recovered(
                Crash {
                    has_hash,
                    ..POWER_CUT
                },
                found,
            );
            assert_eq!(computer.read(), AFTER);
            assert_eq!(computer.rewind(0).unwrap(), BEFORE);
        }
    }
}

#[test]
fn bytes_that_no_write_explains_are_kept_when_the_writes_go_over_them() {
    let (computer, _) = recovered(POWER_CUT, b"AA..B?!.same");
    assert!(reachable_states(&computer).contains(&b"AA..B?!.same".to_vec()));
}

#[test]
fn a_disk_that_dropped_out_gets_its_writes_without_a_reboot() {
    let with_the_home = Crash {
        is_power_cut: false,
        ..POWER_CUT
    };
    // The journal is whole, and the file has times from before the writes.
    let alone = Crash {
        seconds_before_change: -60,
        ..KILL
    };
    for how in [with_the_home, alone] {
        assert_eq!(recovered(how, BEFORE).0.read(), AFTER);
    }
}

#[test]
fn times_that_changed_long_after_a_power_cut_do_not_cost_the_writes() {
    for has_last_stamp in [true, false] {
        let (computer, _) = recovered(
            Crash {
                has_last_stamp,
                seconds_before_change: 3600,
                ..POWER_CUT
            },
            BEFORE,
        );
        assert_eq!(computer.read(), AFTER);
    }
}

#[test]
fn a_file_that_was_put_back_or_edited_where_we_wrote_stays_and_both_versions_can_be_had() {
    let late = Crash {
        seconds_before_change: 3600,
        ..POWER_CUT
    };
    for (how, found) in [
        (KILL, BEFORE),
        (KILL, b"AAAAeditsame"),
        (late, b"AAAAeditsame"),
    ] {
        let (computer, time) = recovered(how, found);
        assert_eq!(computer.read(), found);
        assert_eq!(computer.rewind(time).unwrap(), AFTER);
        assert_eq!(computer.rewind(0).unwrap(), BEFORE);
        assert_eq!(computer.points().last().unwrap().change, Change::Outside);
    }
}

#[test]
fn a_file_that_was_edited_elsewhere_stays_and_rewind_gives_it_with_the_writes() {
    for has_hash in [true, false] {
        let how = Crash {
            has_hash,
            seconds_before_change: 3600,
            ..POWER_CUT
        };
        let (computer, time) = recovered(how, b"AAAA....edit");
        assert_eq!(computer.read(), b"AAAA....edit");
        assert_eq!(computer.rewind(time + 1000).unwrap(), b"AAAABBBBedit");
        assert_eq!(
            computer
                .timeline()
                .point_at(time + 1000)
                .unwrap()
                .point
                .change,
            Change::Rescued
        );
        assert!(computer.rewind(time).is_err());
    }
}

#[test]
fn an_image_on_a_disk_that_turns_up_late_is_recovered_before_it_is_read() {
    let mut computer = Computer::new();
    crash(&mut computer, POWER_CUT, BEFORE);
    computer.shell("mv home/files away");
    computer.start();
    computer.shell("mv away home/files");
    assert_eq!(computer.read(), BEFORE);
    computer
        .history
        .recover_if_needed(&computer.image())
        .unwrap();
    assert_eq!(computer.read(), AFTER);
}

#[test]
fn a_large_file_that_is_hashed_while_it_is_written_is_known_by_its_contents_after_a_cut() {
    let mut computer = Computer::new();
    let original = noise(1, 3 << 20);
    computer.put(&original);
    let journal = computer.journal();
    let mut offset = 0;
    while offset == 0 || journal.needs_maintenance() {
        offset = (offset + 1_234_567) % (3 << 20);
        computer.tick();
        journal.write(offset, b"written").unwrap();
        journal.maintain().unwrap();
    }
    drop(journal);
    let written = computer.read();
    computer.put(&original);
    computer.reboot();
    computer.start();
    assert!(computer.read() == written && computer.rewind(0).unwrap() == original);
}

#[test]
fn a_journal_that_is_cut_short_or_damaged_anywhere_gives_a_prefix_of_its_writes() {
    let mut computer = Computer::new();
    crash(&mut computer, POWER_CUT, BEFORE);
    let whole = fs::read(computer.history.active_folder().join("left")).unwrap();
    let scratch = tempfile::NamedTempFile::new().unwrap();
    let mut counts = Vec::new();
    for at in 0..300 {
        let mut flipped = whole[..400].to_vec();
        flipped[at] ^= 0x40;
        for bytes in [&whole[..at], &flipped] {
            fs::write(&scratch, bytes).unwrap();
            let Some(segment) = Segment::read(scratch.as_file()).unwrap() else {
                continue;
            };
            let writes: Vec<_> = segment
                .writes()
                .map(|write| (write.offset, write.new))
                .collect();
            assert!(WRITES.starts_with(&writes));
            counts.push(writes.len());
        }
    }
    assert!([0, 1, 2].iter().all(|count| counts.contains(count)));
}

#[test]
fn a_torn_sector_that_spoils_bytes_beside_a_write_does_not_cost_the_writes() {
    let mut computer = Computer::new();
    computer.put("AA..B?!.s?me");
    let stamp = Stamp::of(&computer.image().metadata().unwrap());
    disk::create_folders(&computer.history.active_folder()).unwrap();
    let file = fs::File::create_new(computer.history.active_folder().join("left")).unwrap();
    let head = Head {
        name: "files/a".into(),
        before: stamp,
        boot: computer.history.clock.boot(),
        sequence: 1,
    };
    let mut appender = Appender::begin(file, &head).unwrap();
    appender.add_hash(Hash::at(0, BEFORE)).unwrap();
    appender
        .add_write(1000, 0, b"........", b"AAAABBBB")
        .unwrap();
    computer.start();
    assert_eq!(computer.read(), b"AAAABBBBs?me");
}

#[test]
fn a_reader_that_finds_the_file_locked_does_not_forget_its_missing_writes() {
    let mut computer = Computer::new();
    crash(&mut computer, POWER_CUT, BEFORE);
    let holder = fs::File::open(computer.image()).unwrap();
    holder.lock().unwrap();
    computer.start();
    holder.unlock().unwrap();
    computer
        .history
        .recover_all_in(&computer.home.files())
        .unwrap();
    assert_eq!(computer.read(), AFTER);
}

#[test]
fn a_file_that_another_program_has_moved_is_not_journalled_under_its_old_name() {
    let computer = Computer::new();
    computer.put(BEFORE);
    let journal = computer.journal();
    computer.shell("mv home/files/a home/files/b");
    journal.write(0, b"AAAABBBB").unwrap();
    assert!(!computer.history.knows(&computer.image()));
    assert_eq!(fs::read(computer.home.files().join("b")).unwrap(), AFTER);
}

#[test]
fn a_segment_that_should_have_been_archived_is_not_redone_over_later_writes() {
    let mut computer = Computer::new();
    computer.put("....");
    let journal = computer.journal();
    computer.tick();
    journal.write(0, b"11").unwrap();
    computer.shell("cp -a home/state/history/v2/active stale");
    journal.settle().unwrap();
    computer.tick();
    journal.write(0, b"22").unwrap();
    journal.settle().unwrap();
    computer.tick();
    journal.write(2, b"33").unwrap();
    drop(journal);
    computer.shell("cp -a stale/. home/state/history/v2/active");
    computer.start();
    assert_eq!(computer.read(), b"2233");
}
