//! Listing and rebuilding the states of files that are changed through the store.

use super::{NoSnapshots, points, rewind, write};
use crate::base::disk::Stamp;
use crate::base::time;
use crate::fixture::Fixture;
use crate::history::{Change, Limits, Point, Successor, Timeline};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use retrohost_harness::noise;
use retrohost_plugin_api::Access;
use std::fs;
use std::path::PathBuf;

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
        let fixture = Fixture::new();
        let mut name = "a".to_owned();
        let mut contents = Some(noise(0, 10_000));
        fixture.put(&name, contents.as_ref().unwrap());
        let mut open = None;
        let mut states: Vec<(i64, Option<Vec<u8>>)> = Vec::new();
        let mut anchored = 0;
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
                    open = None;
                    anchored = states.len();
                    *existing = Some(noise(seed, length));
                }
                (Step::Remove, existing @ Some(_)) => {
                    fixture.root.remove_file(name.as_ref()).unwrap();
                    open = None;
                    anchored = states.len();
                    *existing = None;
                }
                (Step::Rename, Some(_)) => {
                    fixture.root.rename(name.as_ref(), format!("{name}x").as_ref()).unwrap();
                    name.push('x');
                }
                (Step::EditFromOutside, Some(contents)) => {
                    fixture.let_age(&name);
                    *contents = noise(seed, contents.len());
                    fixture.put(&name, &contents);
                    for (_, state) in &mut states[anchored..] {
                        *state = None;
                    }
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
    for offset in 0..4 {
        file.write_at(offset, b"1").unwrap();
    }
    let now = time::local(time::now());
    let at = |point: &Point| {
        rewind(
            &fixture,
            "a",
            time::parse_time(&time::show(point.time), &now, time::DayMeans::Start)
                .unwrap()
                .moment,
        )
        .unwrap()
    };
    assert_eq!(
        points(&fixture, "a").iter().map(at).collect::<Vec<_>>(),
        [b"0000", b"1000", b"1100", b"1110", b"1111"]
    );
    assert_eq!(rewind(&fixture, "a", 0).unwrap(), b"0000");
}

#[test]
fn rewinding_works_while_the_machine_writes() {
    let fixture = Fixture::new();
    let original = noise(0, 1 << 20);
    fixture.put("a", &original);
    let file = fixture.root.open("a".as_ref(), Access::Write).unwrap();
    file.write_at(0, b"first").unwrap();
    std::thread::scope(|scope| {
        let machine = scope.spawn(|| {
            for n in 0..1000 {
                file.write_at((n * 7919) % (1 << 20), &noise(n, 4000))
                    .unwrap();
            }
        });
        loop {
            assert!(rewind(&fixture, "a", 0).unwrap() == original);
            if machine.is_finished() {
                break;
            }
        }
    });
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
fn an_edit_that_hides_its_time_is_noticed() {
    let fixture = Fixture::new();
    fixture.put("a", "....");
    write(&fixture, "a", 0, b"AA");
    let time = fixture.path("a").metadata().unwrap().modified().unwrap();
    fixture.put("a", "AA.!");
    fs::File::open(fixture.path("a"))
        .unwrap()
        .set_modified(time)
        .unwrap();
    assert!(
        rewind(&fixture, "a", 0)
            .unwrap_err()
            .to_string()
            .contains("another program has changed")
    );
}

#[test]
fn a_kept_file_that_a_crash_left_linked_to_the_live_one_is_not_taken_for_an_old_version() {
    let fixture = Fixture::new();
    fixture.put("a", "old");
    let successor = Successor {
        stamp: Stamp::default(),
        hash: None,
    };
    fixture
        .storage
        .history
        .keep(&fixture.path("a"), &fixture.path(""), Some(successor))
        .unwrap();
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
    let fixture = Fixture::new();
    let disk = tempfile::tempdir_in("/dev/shm").unwrap();
    let path = disk.path().join("a");
    let root = crate::store::Root::new(&fixture.storage, disk.path().into(), PathBuf::new(), None);
    fs::write(&path, "old").unwrap();
    root.remove_file("a".as_ref()).unwrap();
    assert_eq!(root.names("".as_ref()).unwrap(), [""; 0]);
    assert_eq!(rewind(&fixture, path.to_str().unwrap(), 0).unwrap(), b"old");
    fixture.storage.history.tidy();
    assert_eq!(fs::read_dir(disk.path()).unwrap().count(), 0);
    assert_eq!(rewind(&fixture, path.to_str().unwrap(), 0).unwrap(), b"old");
}

#[test]
fn writes_go_on_when_the_history_is_off_or_broken_and_the_gap_shows() {
    let fixture = Fixture::new();
    let history = &fixture.storage.history;
    fixture.put("a", "0");
    write(&fixture, "a", 0, b"1");
    fixture.let_age("a");
    history.set_limits(Limits {
        enabled: false,
        ..Limits::default()
    });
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

#[test]
fn a_timeline_can_rebuild_any_number_of_states_into_one_file() {
    let fixture = Fixture::new();
    fixture.put("a", "0000");
    write(&fixture, "a", 1, b"1");
    write(&fixture, "a", 4, b"longer");
    let timeline =
        Timeline::load(&fixture.storage.history, &NoSnapshots, &fixture.path("a")).unwrap();
    let out = tempfile::NamedTempFile::new().unwrap();
    let points = points(&fixture, "a");
    for (index, wanted) in [(2, "0100longer"), (0, "0000"), (1, "0100")] {
        timeline.rebuild(points[index], out.as_file()).unwrap();
        assert_eq!(fs::read_to_string(&out).unwrap(), wanted);
    }
}

#[test]
fn the_filling_of_a_new_file_is_not_journalled_until_a_write_covers_something() {
    let fixture = Fixture::new();
    let file = fixture.root.open("a".as_ref(), Access::CreateNew).unwrap();
    file.write_at(0, b"head").unwrap();
    file.write_at(8, b"tail").unwrap();
    file.write_at(4, b"gap!").unwrap();
    assert!(!fixture.storage.history.knows(&fixture.path("a")));
    file.write_at(0, b"HEAD").unwrap();
    assert_eq!(rewind(&fixture, "a", 0).unwrap(), b"headgap!tail");
}

#[test]
fn the_newest_states_are_listed_without_opening_the_older_buckets() {
    let fixture = Fixture::new();
    fixture.put("a", "....");
    for number in 0..300_u32 {
        write(&fixture, "a", 0, &number.to_le_bytes());
    }
    let history = &fixture.storage.history;
    let all = points(&fixture, "a");
    let oldest_bucket = history
        .archives_folder()
        .join(history.key(&fixture.path("a")))
        .join("000000");
    fs::remove_dir_all(&oldest_bucket).unwrap();
    fs::write(&oldest_bucket, "listing this fails").unwrap();

    let page = Timeline::newest(history, &NoSnapshots, &fixture.path("a"), 20).unwrap();
    let times = |points: &[Point]| points.iter().map(|point| point.time).collect::<Vec<_>>();
    assert_eq!(times(&page), times(&all[281..]));
    assert!(page.iter().all(|point| point.reachable));
    assert!(Timeline::load(history, &NoSnapshots, &fixture.path("a")).is_err());
}

#[test]
fn a_damaged_journal_or_kept_copy_gives_an_error_and_never_a_wrong_file() {
    let fixture = Fixture::new();
    fixture.put("a", "first");
    write(&fixture, "a", 0, b"FI");
    fixture.upload("a", b"second");
    let archive = fixture.storage.history.archive(&fixture.path("a"));
    for entry in archive.entries().unwrap() {
        let path = archive.path_of(&entry);
        let whole = fs::read(&path).unwrap();
        let mut damaged = whole.clone();
        // In the journal, this is the last byte that was written.
        damaged[whole.len() - if entry.kind.is_segment() { 34 } else { 1 }] ^= 1;
        fs::write(&path, damaged).unwrap();
        assert!(
            rewind(&fixture, "a", 0)
                .unwrap_err()
                .to_string()
                .contains("damaged")
        );
        fs::write(&path, whole).unwrap();
        assert_eq!(rewind(&fixture, "a", 0).unwrap(), b"first");
    }
}
