use super::*;
use crate::base::clock::Clock;
use crate::base::clock::manual::ManualClock;
use crate::fixture::{EventLog, Fixture};

const QUIET: Duration = Duration::from_secs(2);

struct Bench {
    fixture: Fixture,
    clock: Arc<ManualClock>,
    drives: Arc<Drives>,
    events: Arc<EventLog>,
}

impl Bench {
    /// Drive 0 holds `a`, which the machine has just used. There is also an image `b`.
    fn new() -> Self {
        let fixture = Fixture::new();
        fixture.put("a", "first");
        fixture.put("b", "second");
        let clock = ManualClock::new();
        let bus = Bus::default();
        let drives = Drives::new("one", fixture.root.clone(), bus.clone(), clock.clone());
        drives
            .mount(0, &spec("a"), QUIET, &Cancel::default())
            .unwrap();
        drives.disk(0).unwrap();
        let events = Arc::<EventLog>::default();
        bus.subscribe(&events);
        Self {
            fixture,
            clock,
            drives: Arc::new(drives),
            events,
        }
    }

    fn mount(&self, number: u8, text: &str) -> Result<()> {
        self.drives
            .mount(number, &spec(text), QUIET, &Cancel::default())
    }

    fn contents(&self) -> Vec<String> {
        let status = self.drives.status();
        status
            .iter()
            .map(|drive| format!("{}={}", drive.drive, drive.file))
            .collect()
    }
}

fn spec(text: &str) -> DriveSpec {
    text.parse().unwrap()
}

#[test]
fn a_disk_is_changed_once_the_machine_has_left_it_alone_for_long_enough() {
    let bench = Bench::new();
    let used = bench.clock.now();
    bench.clock.advance(QUIET / 4);
    bench.mount(0, "b").unwrap();
    assert_eq!(bench.clock.since(used), QUIET);
    assert_eq!(bench.events.take(), ["drive.ejected a", "drive.mounted b"]);
}

#[test]
fn a_drive_that_stays_busy_keeps_its_disk() {
    let bench = Bench::new();
    let start = bench.clock.now();
    let machine = Arc::downgrade(&bench.drives);
    bench
        .clock
        .after_each_sleep(move || drop(machine.upgrade().unwrap().disk(0)));
    assert!(bench.mount(0, "b").unwrap_err().is(ErrorKind::Busy));
    let waited = bench.clock.since(start);
    assert!(waited > DISK_CHANGE_TIMEOUT && waited <= DISK_CHANGE_TIMEOUT + QUIET);
    assert_eq!(bench.contents(), ["0=a"]);
    assert!(bench.events.take().is_empty());
}

#[test]
fn another_drive_and_the_same_disk_need_no_wait() {
    let bench = Bench::new();
    let start = bench.clock.now();
    bench.mount(0, "A").unwrap();
    bench.mount(1, "b").unwrap();
    assert_eq!(bench.clock.now(), start);
    assert_eq!(bench.events.take(), ["drive.mounted b"]);
}

#[test]
fn an_image_that_another_drive_takes_during_the_wait_is_refused() {
    let bench = Bench::new();
    let other = Arc::downgrade(&bench.drives);
    bench.clock.after_each_sleep(move || {
        other
            .upgrade()
            .unwrap()
            .mount(1, &spec("b"), QUIET, &Cancel::default())
            .unwrap();
    });
    assert!(bench.mount(0, "b").unwrap_err().is(ErrorKind::Busy));
    assert_eq!(bench.contents(), ["0=a", "1=b"]);
}

#[test]
fn reconciling_never_waits_and_lets_two_drives_trade_disks() {
    let bench = Bench::new();
    bench.mount(1, "b").unwrap();
    bench.drives.disk(1).unwrap();
    let start = bench.clock.now();
    let traded = Mounts::from([(0, spec("b")), (1, spec("a"))]);
    assert_eq!(bench.drives.reconcile(&traded, QUIET).len(), 2);
    assert_eq!(bench.clock.now(), start);
    assert_eq!(bench.contents(), ["0=a", "1=b"]);

    bench.clock.advance(QUIET);
    assert!(bench.drives.reconcile(&traded, QUIET).is_empty());
    assert_eq!(bench.contents(), ["0=b", "1=a"]);
    assert_eq!(bench.drives.mounted(), [0, 1]);
}

#[test]
fn a_disk_stays_until_its_successor_exists() {
    let bench = Bench::new();
    bench.clock.advance(QUIET);
    let wanted = Mounts::from([(0, spec("later"))]);
    assert!(bench.drives.reconcile(&wanted, QUIET)[0].contains("there is no image later"));
    assert_eq!(bench.contents(), ["0=a"]);
    bench.fixture.put("later", "third");
    assert!(bench.drives.reconcile(&wanted, QUIET).is_empty());
    assert_eq!(bench.contents(), ["0=later"]);
}
