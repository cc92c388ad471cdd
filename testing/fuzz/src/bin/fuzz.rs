//! The target that `RETROHOST_FUZZ` names, for libFuzzer. Its seeds go into the corpus that
//! `RETROHOST_CORPUS` names.

#![no_main]

use retrohost_fuzz::{TARGETS, Target};
use std::sync::LazyLock;

static TARGET: LazyLock<&Target> = LazyLock::new(|| {
    let name = std::env::var("RETROHOST_FUZZ").unwrap_or_default();
    TARGETS
        .iter()
        .find(|target| target.name == name)
        .expect("RETROHOST_FUZZ to name a target")
});

fn write_seeds() {
    let Ok(corpus) = std::env::var("RETROHOST_CORPUS") else {
        return;
    };
    for (number, seed) in (TARGET.seeds)().iter().enumerate() {
        std::fs::write(format!("{corpus}/seed-{number}"), seed).unwrap();
    }
}

libfuzzer_sys::fuzz_target!(init: write_seeds(), |input: &[u8]| (TARGET.run)(input));
