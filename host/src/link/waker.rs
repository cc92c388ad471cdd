//! Wakes a thread that is blocked on a link.

use retrohost_plugin_api::{Context, Result};
use rustix::event::{EventfdFlags, PollFd, PollFlags, Timespec, eventfd};
use std::os::fd::{BorrowedFd, OwnedFd};
use std::time::{Duration, Instant};

/// A moment to wait until; `None` is never.
pub type Deadline = Option<Instant>;

pub fn deadline_in(timeout: Duration) -> Deadline {
    Instant::now().checked_add(timeout)
}

pub fn has_passed(deadline: Deadline) -> bool {
    deadline.is_some_and(|deadline| Instant::now() >= deadline)
}

pub fn earliest(one: Deadline, other: Deadline) -> Deadline {
    one.into_iter().chain(other).min()
}

pub struct Waker(OwnedFd);

impl Waker {
    pub fn new() -> Result<Self> {
        let made = eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK);
        made.map(Self).map_err(std::io::Error::from).about("cannot make a wake-up descriptor")
    }

    /// Ends the present [`poll`](Self::poll), or else the next.
    pub fn wake(&self) {
        // It fails only when the counter is full, and then the sleeper wakes anyway.
        let _ = rustix::io::write(&self.0, &1_u64.to_ne_bytes());
    }

    /// Blocks until one of `sources` is ready, until woken, or until `deadline`. Bit n of the
    /// result is set when source n is ready.
    pub fn poll(&self, sources: &[(BorrowedFd<'_>, PollFlags)], deadline: Deadline) -> u32 {
        let mut fds: Vec<_> = sources.iter().map(|(fd, flags)| PollFd::new(fd, *flags)).collect();
        fds.push(PollFd::new(&self.0, PollFlags::IN));
        let left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
        // A signal ends the wait early, which callers put up with as with any wake-up.
        let _ = rustix::event::poll(&mut fds, left.and_then(|left| Timespec::try_from(left).ok()).as_ref());
        if fds.pop().is_some_and(|own| !own.revents().is_empty()) {
            let _ = rustix::io::read(&self.0, &mut [0; 8]);
        }
        fds.iter().enumerate().fold(0, |ready, (n, fd)| ready | u32::from(!fd.revents().is_empty()) << n)
    }
}
