//! A checkpoint holds the old value or the new, wherever a write is cut short.

use retrohost_plugin_api::testkit::Scratch;
use retrohost_plugin_api::{Checkpoint, ErrorKind};

const START: u64 = 100;

fn open(store: &Scratch) -> (Checkpoint, Option<String>) {
    Checkpoint::open(store.open("state"), START).unwrap()
}

#[test]
fn a_write_that_is_torn_anywhere_leaves_the_value_that_was_synced_last() {
    let store = Scratch::default();
    store.put("state", b"the caller's own");
    let (mut checkpoint, value) = open(&store);
    assert_eq!(value, None);
    checkpoint.save(&"first").unwrap();
    checkpoint.save_unsynced(&"second").unwrap();
    checkpoint.sync().unwrap();
    let before = store.get("state").unwrap();
    for value in ["third", "fourth, in the same slot"] {
        checkpoint.save_unsynced(&value).unwrap();
    }
    let after = store.get("state").unwrap();
    assert!(after.starts_with(b"the caller's own"));
    assert_eq!(open(&store).1.unwrap(), "fourth, in the same slot");

    let first_change = (0..before.len())
        .find(|&at| before[at] != after[at])
        .unwrap();
    for cut in first_change..after.len() {
        store.put(
            "state",
            &[&after[..cut], before.get(cut..).unwrap_or_default()].concat(),
        );
        assert_eq!(open(&store).1.unwrap(), "second", "cut at {cut}");
    }
}

#[test]
fn a_value_that_is_too_large_is_refused_and_the_old_one_stays() {
    let store = Scratch::default();
    store.put("state", b"");
    let (mut checkpoint, _) = open(&store);
    checkpoint.save(&"small").unwrap();
    assert!(
        checkpoint
            .save(&"x".repeat(Checkpoint::SLOT_SIZE))
            .unwrap_err()
            .is(ErrorKind::Full)
    );
    assert_eq!(open(&store).1.unwrap(), "small");
}
