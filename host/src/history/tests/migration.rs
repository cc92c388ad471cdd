//! Format 1 as release 0.1.0 wrote it. `testing/released` has a home that it really made.

use super::computer::Computer;
use crate::base::disk::{self, Stamp};
use crate::base::time;
use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

// The kinds of record.
const HEAD: u8 = 1;
const WRITE: u8 = 2;
const DONE: u8 = 3;

fn stamp_of(computer: &Computer) -> Stamp {
    Stamp::of(&computer.image().metadata().unwrap())
}

fn add_record(journal: &mut Vec<u8>, kind: u8, fields: &[&[u8]]) {
    let body = [&[kind][..], &fields.concat()].concat();
    let mut crc = crc32fast::Hasher::new_with_initial(journal.len() as u32);
    crc.update(&body);
    journal.extend(
        [
            &crc.finalize().to_le_bytes()[..],
            &(body.len() as u32).to_le_bytes(),
            &body,
        ]
        .concat(),
    );
}

fn stamp_bytes(stamp: Stamp) -> Vec<u8> {
    [
        stamp.size.to_le_bytes(),
        stamp.modified.to_le_bytes(),
        stamp.changed.to_le_bytes(),
    ]
    .concat()
}

/// Makes one write to the image, and journals it in `path`. Returns its time.
fn write(computer: &Computer, path: PathBuf, offset: usize, new: &[u8]) -> i64 {
    computer.let_age();
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    let file = File::create(path).unwrap();
    let mut journal = b"retrohost journal 1\n".to_vec();
    add_record(
        &mut journal,
        HEAD,
        &[&stamp_bytes(stamp_of(computer)), &[b'0'; 36], b"files/a"],
    );
    let time = time::now() / 1000 * 1000;
    let old = &computer.read()[offset..offset + new.len()];
    add_record(
        &mut journal,
        WRITE,
        &[
            &time.to_le_bytes(),
            &(offset as u64).to_le_bytes(),
            &(old.len() as u32).to_le_bytes(),
            old,
            new,
        ],
    );
    File::options()
        .write(true)
        .open(computer.image())
        .unwrap()
        .write_all_at(new, offset as u64)
        .unwrap();
    add_record(&mut journal, DONE, &[&stamp_bytes(stamp_of(computer))]);
    file.write_all_at(&journal, 0).unwrap();
    time
}

fn old_archive(computer: &Computer) -> PathBuf {
    computer
        .home
        .state()
        .join("history/v1/files")
        .join(computer.history.key(&computer.image()))
}

fn archived_write(computer: &Computer, number: u32, offset: usize, new: &[u8]) -> i64 {
    let unnamed = old_archive(computer).join("unnamed");
    let time = write(computer, unnamed.clone(), offset, new);
    fs::rename(
        unnamed,
        old_archive(computer).join(format!("{number:08}-{time}-writes")),
    )
    .unwrap();
    time
}

/// Two writes, a replacement and another write. Returns each state with its time.
fn old_home() -> (Computer, Vec<(i64, &'static [u8])>) {
    let computer = Computer::new();
    computer.put("first disk");
    let mut states: Vec<(i64, &[u8])> = vec![(0, b"first disk")];
    states.push((archived_write(&computer, 1, 0, b"FI"), b"FIrst disk"));
    states.push((archived_write(&computer, 2, 6, b"DI"), b"FIrst DIsk"));

    let kept = old_archive(&computer).join("kept");
    fs::rename(computer.image(), &kept).unwrap();
    computer.put("second");
    let time = time::now() / 1000 * 1000;
    let name = format!(
        "00000003-{time}-replaced_6_{}",
        stamp_of(&computer).modified
    );
    fs::rename(kept, old_archive(&computer).join(name)).unwrap();
    states.push((time, b"second"));
    states.push((archived_write(&computer, 4, 0, b"S"), b"Second"));
    fs::write(old_archive(&computer).join("name"), "files/a").unwrap();
    (computer, states)
}

/// Makes one more write after those of [`old_home`], and leaves its journal open. Returns the state
/// with its time.
fn write_in_open_journal(computer: &Computer) -> (i64, &'static [u8]) {
    let key = computer.history.key(&computer.image());
    let journal = computer
        .home
        .state()
        .join(format!("history/v1/active/{key}-1-1"));
    (write(computer, journal, 5, b"D"), b"SeconD")
}

#[track_caller]
fn assert_has(computer: &Computer, states: &[(i64, &[u8])]) {
    for (time, wanted) in states {
        assert_eq!(computer.rewind(*time).unwrap(), *wanted);
    }
    assert_eq!(computer.points().len(), states.len());
    assert!(!computer.home.state().join("history/v1").exists());
}

#[test]
fn an_old_history_is_upgraded_whole_and_can_then_be_moved() {
    let (mut computer, states) = old_home();
    computer.start();
    computer.move_home_with_cp();
    computer.start();
    assert_has(&computer, &states);
}

#[test]
fn an_old_history_that_was_moved_before_the_upgrade_is_whole_too() {
    for move_home in [Computer::move_home_with_cp, Computer::move_home_with_tar] {
        let (mut computer, states) = old_home();
        move_home(&computer);
        computer.start();
        assert_has(&computer, &states);
    }
}

#[test]
fn what_an_outside_edit_had_put_out_of_reach_is_not_rebuilt_wrongly() {
    let (mut computer, states) = old_home();
    computer.put("Secon!");
    computer.start();
    let reachable: Vec<bool> = states
        .iter()
        .map(|(time, _)| computer.rewind(*time).is_ok())
        .collect();
    assert_eq!(reachable, [true, true, true, false, false]);
}

#[test]
fn an_upgrade_that_was_cut_short_carries_on() {
    for moved in 1..4 {
        let (mut computer, states) = old_home();
        let old = old_archive(&computer);
        let aside = computer.home.path().join("aside");
        fs::create_dir(&aside).unwrap();
        for entry in &disk::entries(&old).unwrap()[moved..4] {
            fs::rename(entry, aside.join(entry.file_name().unwrap())).unwrap();
        }
        fs::copy(old.join("name"), aside.join("name")).unwrap();
        computer.start();
        fs::create_dir_all(old.parent().unwrap()).unwrap();
        fs::rename(aside, old).unwrap();
        computer.start();
        assert_has(&computer, &states);
    }
}

#[test]
fn the_history_of_a_disk_that_was_absent_at_the_upgrade_is_whole_when_it_returns() {
    let (mut computer, mut states) = old_home();
    computer.shell("mv home/files away");
    computer.start();
    computer.shell("mv away home/files");
    computer.set_clock(time::now());
    states.push((computer.tick() / 1000 * 1000, b"SEcond"));
    computer.journal().write(1, b"E").unwrap();
    assert_has(&computer, &states);
}

#[test]
fn a_journal_that_the_old_release_left_open_in_a_power_cut_is_finished() {
    let nothing: fn(&Computer) = |_| ();
    for move_home in [
        nothing,
        Computer::move_home_with_cp,
        Computer::move_home_with_tar,
    ] {
        let (mut computer, mut states) = old_home();
        let modified = computer.image().metadata().unwrap().modified().unwrap();
        states.push(write_in_open_journal(&computer));
        // The cut takes back the write, and the time that it gave the file.
        computer.put("Second");
        File::open(computer.image())
            .unwrap()
            .set_modified(modified)
            .unwrap();
        move_home(&computer);
        computer.start();
        assert_eq!(computer.read(), b"SeconD");
        assert_has(&computer, &states);
    }
}

#[test]
fn a_moved_home_with_an_open_journal_keeps_its_older_states_exact() {
    let (mut computer, mut states) = old_home();
    states.push(write_in_open_journal(&computer));
    computer.move_home_with_cp();
    computer.start();
    assert_has(&computer, &states);
}

#[test]
fn an_archive_that_cannot_be_upgraded_yet_holds_up_neither_recovery_nor_new_writes() {
    let (mut computer, mut states) = old_home();
    states.push(write_in_open_journal(&computer));
    computer.put_keeping_time("Second");
    let unreadable = old_archive(&computer).join("00000000-1-writes");
    fs::create_dir(&unreadable).unwrap();
    computer.start();
    assert_eq!(computer.read(), b"SeconD");

    fs::remove_dir(unreadable).unwrap();
    computer.start();
    assert_has(&computer, &states);
}
