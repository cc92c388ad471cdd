//! The limits on size and age, and clocks that are wrong.

use super::computer::{Computer, DAY, SECOND, START};
use super::{points, rewind};
use crate::fixture::Fixture;
use crate::history::Limits;
use retrohost_harness::noise;
use std::time::Duration;

#[test]
fn the_size_cap_takes_the_oldest_of_the_busiest_file_and_says_so() {
    let fixture = Fixture::new();
    fixture.put("quiet", "precious");
    fixture.upload("quiet", b"new");
    for seed in 0..30 {
        fixture.upload("busy", &noise(seed, 100_000));
    }
    fixture.storage.history.set_limits(Limits {
        max_size: 1 << 20,
        ..Limits::default()
    });
    fixture.storage.history.tidy();

    assert_eq!(rewind(&fixture, "quiet", 0).unwrap(), b"precious");
    let left = points(&fixture, "busy");
    assert_eq!(left.len(), 11);
    assert_eq!(
        rewind(&fixture, "busy", left[0].time).unwrap(),
        noise(19, 100_000)
    );
    assert!(
        rewind(&fixture, "busy", 0)
            .unwrap_err()
            .to_string()
            .contains("no longer reaches")
    );
}

#[test]
fn the_age_cap_counts_back_from_the_latest_change() {
    let fixture = Fixture::new();
    for name in ["earlier", "later"] {
        fixture.put(name, "old");
        fixture.upload(name, b"new");
        fixture.let_age(name);
    }
    fixture.storage.history.set_limits(Limits {
        max_age: Duration::from_millis(1),
        ..Limits::default()
    });
    fixture.storage.history.tidy();
    assert!(!fixture.storage.history.knows(&fixture.path("earlier")));
    assert_eq!(rewind(&fixture, "later", 0).unwrap(), b"old");
}

#[test]
fn a_machine_with_many_files_does_not_push_out_another() {
    let fixture = Fixture::new();
    fixture.put("altair/a", noise(0, 300_000));
    fixture.upload("altair/a", b"new");
    for disc in 0..20 {
        let name = format!("ps2/discs/{disc}");
        fixture.put(&name, noise(disc, 100_000));
        fixture.upload(&name, b"new");
    }
    fixture.storage.history.set_limits(Limits {
        max_size: 1 << 20,
        ..Limits::default()
    });
    fixture.storage.history.tidy();
    assert!(rewind(&fixture, "altair/a", 0).unwrap() == noise(0, 300_000));
    let is_kept = |disc: &u64| {
        fixture
            .storage
            .history
            .knows(&fixture.path(format!("ps2/discs/{disc}")))
    };
    assert_eq!(
        (0..20).filter(is_kept).collect::<Vec<_>>(),
        [13, 14, 15, 16, 17, 18, 19]
    );
}

/// Makes one entry, and returns its time.
fn save(computer: &Computer, contents: &[u8]) -> i64 {
    let time = computer.tick();
    let journal = computer.journal();
    journal.write(0, contents).unwrap();
    journal.settle().unwrap();
    time
}

#[test]
fn an_entry_is_too_old_only_if_the_running_time_agrees_with_the_clock() {
    let ninety_days = Limits::default().max_age.as_millis() as u64;
    for (first_clock, second_clock, running, is_kept) in [
        (60 * SECOND, START, 0, true),
        (START, START + 365 * DAY, 0, true),
        (START, START + DAY, ninety_days + 1000, true),
        (START, START + 91 * DAY, ninety_days + 1000, false),
    ] {
        let computer = Computer::new();
        computer.put("0");
        computer.set_clock(first_clock);
        save(&computer, b"1");
        computer.set_clock(second_clock);
        computer
            .history
            .clock
            .advance_to(computer.history.clock.running_time() + running);
        save(&computer, b"2");
        computer.history.tidy();
        assert_eq!(
            computer.points().len(),
            if is_kept { 3 } else { 2 },
            "{first_clock} to {second_clock}"
        );
    }
}

#[test]
fn the_running_time_outlives_a_restart() {
    let mut computer = Computer::new();
    computer.put("0");
    save(&computer, b"1");
    computer.history.clock.advance_to(5_000_000);
    computer.history.tidy();
    computer.start();
    assert!(computer.history.clock.running_time() >= 5_000_000);
}

#[test]
fn after_a_clock_was_set_back_a_time_gives_the_closest_state_and_a_warning() {
    const MINUTE: i64 = 60 * SECOND;
    let computer = Computer::new();
    computer.put("....");
    for (minute, contents) in [(0, b"good"), (20, b"best"), (5, b"ruin"), (50, b"last")] {
        computer.set_clock(START + minute * MINUTE);
        save(&computer, contents);
    }
    let ruined_at = computer.points()[3].time;
    for (moment, wanted, is_ambiguous) in [
        (START + 3 * MINUTE, b"good", false),
        (START + 10 * MINUTE, b"ruin", true),
        (START + 30 * MINUTE, b"best", true),
        (START + 60 * MINUTE, b"last", false),
        (ruined_at, b"ruin", false),
    ] {
        assert_eq!(computer.rewind(moment).unwrap(), wanted);
        assert_eq!(
            computer.timeline().point_at(moment).unwrap().is_ambiguous,
            is_ambiguous
        );
    }
}
