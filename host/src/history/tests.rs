use super::segment::Appender;
use super::{Change, History, Limits, Point, Timeline};
use crate::base::disk::{self, Stamp};
use crate::base::time;
use crate::fixture::Fixture;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use retrohost_harness::noise;
use retrohost_plugin_api::{Access, Result};
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

fn rewind(fixture: &Fixture, name: &str, moment: i64) -> Result<Vec<u8>> {
    let timeline = Timeline::load(&fixture.storage.history, &fixture.path(name))?;
    let out = tempfile::NamedTempFile::new().unwrap();
    timeline.rebuild(timeline.point_at(moment)?, out.as_file())?;
    Ok(fs::read(out.path()).unwrap())
}

fn points(fixture: &Fixture, name: &str) -> Vec<Point> {
    Timeline::load(&fixture.storage.history, &fixture.path(name)).unwrap().points
}

fn write(fixture: &Fixture, name: &str, offset: u64, data: &[u8]) {
    fixture.root.open(name.as_ref(), Access::Create).unwrap().write_at(offset, data).unwrap();
}

#[derive(Clone, Debug)]
enum Step {
    Write { offset: usize, length: usize },
    Close,
    Replace { length: usize },
    Remove,
    Rename,
    EditFromOutside,
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        12 => (0..30_000_usize, 1..6000_usize).prop_map(|(offset, length)| Step::Write { offset, length }),
        1 => Just(Step::Write { offset: 100, length: 700_000 }),
        3 => Just(Step::Close),
        2 => (1..20_000_usize).prop_map(|length| Step::Replace { length }),
        1 => Just(Step::Remove),
        1 => Just(Step::Rename),
        1 => Just(Step::EditFromOutside),
    ]
}

proptest! {
    #![proptest_config(Config { cases: 60, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    /// The model is the list of the file's states. An edit from outside puts those of the present
    /// file out of reach; those that led up to a kept copy stay.
    #[test]
    fn rewind_gives_every_earlier_state_or_refuses(steps in prop::collection::vec(step(), 1..30)) {
        let (fixture, mut name) = (Fixture::new(), "a".to_owned());
        let mut contents = Some(noise(0, 10_000));
        fixture.put(&name, contents.as_ref().unwrap());
        let (mut open, mut states, mut anchored) = (None, Vec::<(i64, Option<Vec<u8>>)>::new(), 0);
        for (seed, step) in (1..).zip([Step::Write { offset: 0, length: 1 }].into_iter().chain(steps)) {
            match (step, &mut contents) {
                (Step::Write { offset, length }, Some(contents)) => {
                    let data = noise(seed, length);
                    let file = open.get_or_insert_with(|| fixture.root.open(name.as_ref(), Access::Write).unwrap());
                    file.write_at(offset as u64, &data).unwrap();
                    contents.resize(contents.len().max(offset + length), 0);
                    contents[offset..offset + length].copy_from_slice(&data);
                }
                (Step::Replace { length }, existing) => {
                    // A new file's time comes from the file system, whose clock lags by a tick.
                    fixture.let_age("");
                    fixture.upload(&name, &noise(seed, length));
                    (open, anchored, *existing) = (None, states.len(), Some(noise(seed, length)));
                }
                (Step::Remove, existing @ Some(_)) => {
                    fixture.root.remove_file(name.as_ref()).unwrap();
                    (open, anchored, *existing) = (None, states.len(), None);
                }
                (Step::Rename, Some(_)) => {
                    fixture.root.rename(name.as_ref(), format!("{name}x").as_ref()).unwrap();
                    name.push('x');
                }
                (Step::EditFromOutside, Some(contents)) => {
                    fixture.let_age(&name);
                    *contents = noise(seed, contents.len());
                    fixture.put(&name, &contents);
                    states[anchored..].iter_mut().for_each(|(_, state)| *state = None);
                }
                _ => open = None,
            }
            states.push((time::now(), contents.clone()));
        }
        for (n, (moment, state)) in states.iter().enumerate() {
            match (rewind(&fixture, &name, *moment).ok(), state) {
                (Some(got), Some(state)) => prop_assert!(got == *state, "state {n} is wrong"),
                (got, state) => prop_assert_eq!(got.is_some(), state.is_some(), "state {}", n),
            }
        }
    }
}

#[test]
fn every_listed_point_is_named_by_its_time_and_the_first_stands_for_all_before() {
    let fixture = Fixture::new();
    fixture.put("a", "0000");
    let file = fixture.root.open("a".as_ref(), Access::Write).unwrap();
    (0..4).for_each(|n| file.write_at(n, b"1").unwrap());
    let now = time::local(time::now());
    let at = |point: &Point| {
        rewind(&fixture, "a", time::parse_moment(&time::show(point.time), &now).unwrap()).unwrap()
    };
    assert_eq!(
        points(&fixture, "a").iter().map(at).collect::<Vec<_>>(),
        [b"0000", b"1000", b"1100", b"1110", b"1111"]
    );
    assert_eq!(rewind(&fixture, "a", 0).unwrap(), b"0000");
}

#[test]
fn rewinding_works_while_the_machine_writes() {
    let (fixture, original) = (Fixture::new(), noise(0, 1 << 20));
    fixture.put("a", &original);
    let file = fixture.root.open("a".as_ref(), Access::Write).unwrap();
    file.write_at(0, b"first").unwrap();
    std::thread::scope(|scope| {
        let machine = scope
            .spawn(|| (0..1000).for_each(|n| file.write_at(n * 7919 % (1 << 20), &noise(n, 4000)).unwrap()));
        loop {
            assert!(rewind(&fixture, "a", 0).unwrap() == original);
            if machine.is_finished() {
                break;
            }
        }
    });
}

/// Leaves what a power cut would: a journal with `writes`, the last of them without its stamp,
/// for a file that held `before` and had `stamp`.
fn orphan(fixture: &Fixture, before: &[u8], writes: &[(u64, &[u8])], stamp: Stamp, from_this_boot: bool) {
    let (history, path) = (&fixture.storage.history, fixture.path("a"));
    disk::create_folders(&history.active_folder()).unwrap();
    let segment = history.active_folder().join(format!("{}-1", history.key(&path)));
    let boot = if from_this_boot { *super::segment::THIS_BOOT } else { [b'x'; 36] };
    let mut appender = Appender::create_in_boot(segment, history.name_of(&path), stamp, boot).unwrap();
    for (n, &(offset, new)) in writes.iter().enumerate() {
        appender.begin(time::now(), offset, &before[offset as usize..][..new.len()], new).unwrap();
        if n + 1 < writes.len() {
            appender.finish(Stamp { changed: stamp.changed + 1 + n as i64, ..stamp }).unwrap();
        }
    }
}

fn stamp_of(fixture: &Fixture) -> Stamp {
    Stamp::of(&fixture.path("a").metadata().unwrap())
}

const LONG_AGO: Stamp = Stamp { size: 8, modified: 1, changed: 1, inode: 0 };
const WRITES: [(u64, &[u8]); 2] = [(0, b"AAAA"), (4, b"BBBB")];

#[test]
fn writes_that_a_power_cut_tore_or_dropped_are_finished_and_can_still_be_undone() {
    // The file's own times may or may not have reached the disk, and a torn sector holds anything.
    for (on_disk, times_are_old) in
        [("........", true), ("AA..B?!.", true), ("AA..B?!.", false), ("........", false)]
    {
        let fixture = Fixture::new();
        fixture.put("a", on_disk);
        orphan(
            &fixture,
            b"........",
            &WRITES,
            if times_are_old { stamp_of(&fixture) } else { LONG_AGO },
            false,
        );
        History::open(&fixture.home, Limits::default());
        assert_eq!(fixture.get("a"), b"AAAABBBB", "{on_disk}");
        assert_eq!(rewind(&fixture, "a", 0).unwrap(), b"........");
        assert_eq!(disk::entries(&fixture.storage.history.active_folder()).unwrap(), [] as [PathBuf; 0]);
    }
}

#[test]
fn after_a_kill_only_a_write_that_was_really_begun_is_finished() {
    for (on_disk, wanted) in [("AAAABB..", "AAAABBBB"), ("AAAAother", "AAAAother"), ("........", "........")]
    {
        let fixture = Fixture::new();
        fixture.put("a", on_disk);
        orphan(&fixture, b"........", &WRITES, LONG_AGO, true);
        History::open(&fixture.home, Limits::default());
        assert_eq!(fixture.get("a"), wanted.as_bytes());
    }
}

#[test]
fn the_journal_is_never_applied_to_an_image_that_was_restored_after_the_power_cut() {
    let fixture = Fixture::new();
    let history = &fixture.storage.history;
    disk::create_folders(&history.active_folder()).unwrap();
    let segment = history.active_folder().join(format!("{}-1", history.key(&fixture.path("a"))));
    let mut appender = Appender::create_in_boot(segment, Path::new("files/a"), LONG_AGO, [b'x'; 36]).unwrap();
    appender.begin(time::now() - 60_000_000_000, 0, b"....", b"AAAA").unwrap();
    drop(appender);
    // As `cp -p` leaves it: the old contents, and even the old time.
    fixture.put("a", "........");
    let restored = fs::File::options().write(true).open(fixture.path("a")).unwrap();
    restored.set_modified(retrohost_plugin_api::boundary::system_time(LONG_AGO.modified)).unwrap();

    History::open(&fixture.home, Limits::default());
    assert_eq!(fixture.get("a"), b"........");
    // It might only have been given a new owner, so the write is not thrown away either.
    assert_eq!(rewind(&fixture, "a", time::now() - 30_000_000_000).unwrap(), b"AAAA....");
}

#[test]
fn a_name_keeps_its_past_when_another_file_is_renamed_to_it() {
    let fixture = Fixture::new();
    write(&fixture, "a", 0, b"precious");
    write(&fixture, "b", 0, b"temporary");
    let before = time::now();
    fixture.root.remove_file("a".as_ref()).unwrap();
    fixture.root.rename("b".as_ref(), "a".as_ref()).unwrap();
    assert_eq!(rewind(&fixture, "a", before).unwrap(), b"precious");
    assert_eq!(rewind(&fixture, "a", time::now()).unwrap(), b"temporary");
}

#[test]
fn an_edit_that_hides_its_time_shows_where_it_covers_a_write() {
    let fixture = Fixture::new();
    fixture.put("a", "....");
    write(&fixture, "a", 0, b"AA");
    let time = fixture.path("a").metadata().unwrap().modified().unwrap();
    fixture.put("a", "edit");
    fs::File::open(fixture.path("a")).unwrap().set_modified(time).unwrap();
    assert!(rewind(&fixture, "a", 0).unwrap_err().to_string().contains("changed from outside"));
}

#[test]
fn an_image_on_a_disk_that_turns_up_late_is_mended_before_it_is_read() {
    let fixture = Fixture::new();
    fixture.put("a", "........");
    orphan(&fixture, b"........", &WRITES, stamp_of(&fixture), false);
    let away = fixture.home.path().join("away");
    fs::rename(fixture.home.files(), &away).unwrap();
    let history = History::open(&fixture.home, Limits::default());
    fs::rename(away, fixture.home.files()).unwrap();
    assert_eq!(fixture.get("a"), b"........");
    history.mend_if_needed(&fixture.path("a")).unwrap();
    assert_eq!(fixture.get("a"), b"AAAABBBB");
}

#[test]
fn a_journal_that_is_cut_short_or_damaged_anywhere_gives_a_prefix_of_its_writes() {
    let fixture = Fixture::new();
    orphan(&fixture, b"........", &WRITES, LONG_AGO, false);
    let whole = fs::read(&fixture.storage.history.active_segments(&fixture.path("a")).unwrap()[0]).unwrap();
    let (mut scratch, mut counts) = (tempfile::NamedTempFile::new().unwrap(), Vec::new());
    for at in 0..300 {
        let mut flipped = whole[..400].to_vec();
        flipped[at] ^= 0x40;
        for bytes in [&whole[..at], &flipped] {
            fs::write(&scratch, bytes).unwrap();
            let Some(segment) = super::segment::Segment::read(scratch.as_file_mut()).unwrap() else {
                continue;
            };
            let writes: Vec<_> = segment
                .writes
                .iter()
                .map(|write| (write.offset, &segment.bytes[write.new.clone()]))
                .collect();
            assert!(WRITES.starts_with(&writes));
            counts.push(writes.len());
        }
    }
    assert!([0, 1, 2].iter().all(|count| counts.contains(count)));
}

#[test]
fn a_kept_file_that_a_crash_left_linked_to_the_live_one_is_not_taken_for_an_old_version() {
    let fixture = Fixture::new();
    fixture.put("a", "old");
    fixture.storage.history.keep(&fixture.path("a"), &fixture.path(""), Some(LONG_AGO)).unwrap();
    write(&fixture, "a", 0, b"new");
    assert_eq!(rewind(&fixture, "a", 0).unwrap(), b"old");
}

#[test]
fn a_file_with_a_second_name_is_kept_as_a_copy() {
    let fixture = Fixture::new();
    fixture.put("a", "old");
    fs::hard_link(fixture.path("a"), fixture.path("twin")).unwrap();
    fixture.upload("a", b"new");
    fixture.put("twin", "changed");
    assert_eq!(rewind(&fixture, "a", 0).unwrap(), b"old");
}

#[test]
fn a_file_on_another_disk_is_parked_there_until_the_janitor_fetches_it() {
    let (fixture, disk) = (Fixture::new(), tempfile::tempdir_in("/dev/shm").unwrap());
    let (path, root) = (
        disk.path().join("a"),
        crate::store::Root::new(&fixture.storage, disk.path().into(), PathBuf::new(), None),
    );
    fs::write(&path, "old").unwrap();
    root.remove_file("a".as_ref()).unwrap();
    assert_eq!(root.names("".as_ref()).unwrap(), [""; 0]);
    assert_eq!(rewind(&fixture, path.to_str().unwrap(), 0).unwrap(), b"old");
    fixture.storage.history.tidy();
    assert_eq!(fs::read_dir(disk.path()).unwrap().count(), 0);
    assert_eq!(rewind(&fixture, path.to_str().unwrap(), 0).unwrap(), b"old");
}

#[test]
fn the_size_cap_takes_the_oldest_of_the_busiest_file_and_says_so() {
    let fixture = Fixture::new();
    fixture.put("quiet", "precious");
    fixture.upload("quiet", b"new");
    (0..30).for_each(|n| fixture.upload("busy", &noise(n, 100_000)));
    fixture.storage.history.set_limits(Limits { max_size: 1 << 20, ..Limits::default() });
    fixture.storage.history.tidy();

    assert_eq!(rewind(&fixture, "quiet", 0).unwrap(), b"precious");
    let left = points(&fixture, "busy");
    assert_eq!(left.len(), 11);
    assert_eq!(rewind(&fixture, "busy", left[0].time).unwrap(), noise(19, 100_000));
    assert!(rewind(&fixture, "busy", 0).unwrap_err().to_string().contains("no longer reaches"));
}

#[test]
fn the_age_cap_counts_back_from_the_latest_change() {
    let fixture = Fixture::new();
    for name in ["earlier", "later"] {
        fixture.put(name, "old");
        fixture.upload(name, b"new");
        fixture.let_age(name);
    }
    fixture.storage.history.set_limits(Limits { max_age: Duration::from_millis(1), ..Limits::default() });
    fixture.storage.history.tidy();
    assert!(!fixture.storage.history.knows(&fixture.path("earlier")));
    assert_eq!(rewind(&fixture, "later", 0).unwrap(), b"old");
}

#[test]
fn writes_go_on_when_the_history_is_off_or_broken_and_the_gap_shows() {
    let fixture = Fixture::new();
    let history = &fixture.storage.history;
    write(&fixture, "a", 0, b"1");
    fixture.let_age("a");
    history.set_limits(Limits { enabled: false, ..Limits::default() });
    write(&fixture, "a", 0, b"2");
    history.set_limits(Limits::default());
    fs::remove_dir(history.active_folder()).unwrap();
    fs::write(history.active_folder(), "in the way").unwrap();
    write(&fixture, "a", 1, b"3");
    assert_eq!(fixture.get("a"), b"23");

    fs::remove_file(history.active_folder()).unwrap();
    let last = *points(&fixture, "a").last().unwrap();
    assert!(last.change == Change::Outside && rewind(&fixture, "a", 0).is_err());
}
