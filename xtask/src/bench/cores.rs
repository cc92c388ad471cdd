//! Keeps machines and servers on different cores, as real ones are. Left to the scheduler, an
//! exchange takes a quarter of the time whenever both happen to share one.

use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};
use std::sync::LazyLock;

#[derive(Clone, Copy)]
pub enum Core {
    Machines,
    Servers,
}

/// Keeps this thread, and what it starts, on one core until it is dropped.
pub struct Pin {
    previous: CpuSet,
}

impl Pin {
    pub fn to(core: Core) -> Self {
        // Read once, before any thread is pinned.
        static ALLOWED: LazyLock<CpuSet> = LazyLock::new(|| sched_getaffinity(None).unwrap());
        let mut cpus = (0..CpuSet::MAX_CPU).filter(|&cpu| ALLOWED.is_set(cpu));
        let chosen = match core {
            Core::Machines => cpus.next(),
            Core::Servers => cpus.next_back(),
        };
        let mut only_chosen = CpuSet::new();
        only_chosen.set(chosen.unwrap());
        let previous = sched_getaffinity(None).unwrap();
        sched_setaffinity(None, &only_chosen).unwrap();
        Self { previous }
    }
}

impl Drop for Pin {
    fn drop(&mut self) {
        let _ = sched_setaffinity(None, &self.previous);
    }
}
