//! The target that `RETROHOST_FUZZ` names, for libFuzzer. Its seeds go into the corpus that `RETROHOST_CORPUS` names.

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

fn sow() {
    for corpus in std::env::var("RETROHOST_CORPUS").iter() {
        (0..)
            .zip((TARGET.seeds)())
            .for_each(|(n, seed)| std::fs::write(format!("{corpus}/seed-{n}"), seed).unwrap());
    }
}

libfuzzer_sys::fuzz_target!(init: sow(), |input: &[u8]| (TARGET.run)(input));
