//! Keeps machines and servers on different cores, as real ones are. Left to the scheduler, an exchange takes
//! a quarter of the time whenever both happen to share one.

use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};
use std::sync::LazyLock;

#[derive(Clone, Copy)]
pub enum Core {
    Machines,
    Servers,
}

/// Holds for this thread and for what it starts, until it is dropped.
pub struct Pin(CpuSet);

impl Pin {
    pub fn to(core: Core) -> Self {
        static ALL: LazyLock<CpuSet> = LazyLock::new(|| sched_getaffinity(None).unwrap());
        let (mut all, mut one) = (
            (0..CpuSet::MAX_CPU).filter(|&cpu| ALL.is_set(cpu)),
            CpuSet::new(),
        );
        let chosen = match core {
            Core::Machines => all.next(),
            Core::Servers => all.next_back(),
        };
        one.set(chosen.unwrap());
        let before = sched_getaffinity(None).unwrap();
        sched_setaffinity(None, &one).unwrap();
        Self(before)
    }
}

impl Drop for Pin {
    fn drop(&mut self) {
        let _ = sched_setaffinity(None, &self.0);
    }
}
