//! Wakes a thread that is blocked on a link.

use retrohost_plugin_api::{Context, Result};
use rustix::event::{EventfdFlags, PollFd, PollFlags, Timespec, eventfd};
use std::os::fd::{BorrowedFd, OwnedFd};
use std::time::{Duration, Instant};

pub const MAX_SIDE_LINKS: usize = 4;
/// A link's connection, and where the next one shows for it and for each side link.
const SOURCES: usize = 2 + MAX_SIDE_LINKS;

/// What to wait for. It is an array, since this lies on the path of every request.
pub type Sources<'a> = [Option<(BorrowedFd<'a>, PollFlags)>; SOURCES];

/// A moment to wait until; `None` is never.
pub type Deadline = Option<Instant>;

pub fn deadline_in(timeout: Duration) -> Deadline {
    // The ABI's "for ever" must set no timer: arming one for each request is slow.
    if timeout >= Duration::from_nanos(u64::MAX) {
        return None;
    }
    Instant::now().checked_add(timeout)
}

pub fn has_passed(deadline: Deadline) -> bool {
    deadline.is_some_and(|deadline| Instant::now() >= deadline)
}

pub fn earliest(one: Deadline, other: Deadline) -> Deadline {
    match (one, other) {
        (Some(one), Some(other)) => Some(one.min(other)),
        _ => one.or(other),
    }
}

pub struct Waker(OwnedFd);

impl Waker {
    pub fn new() -> Result<Self> {
        let made = eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK);
        made.map(Self)
            .map_err(std::io::Error::from)
            .about("cannot make a wake-up descriptor")
    }

    /// Ends the present [`poll`](Self::poll), or else the next.
    pub fn wake(&self) {
        // It fails only when the counter is full, and then the sleeper wakes anyway.
        let _ = rustix::io::write(&self.0, &1_u64.to_ne_bytes());
    }

    /// Blocks until woken, or until `deadline`.
    pub fn sleep(&self, deadline: Deadline) {
        self.poll(&Sources::default(), deadline);
    }

    /// As [`sleep`](Self::sleep), but also until one of `sources` is ready; says which are.
    pub fn poll(&self, sources: &Sources<'_>, deadline: Deadline) -> [bool; SOURCES] {
        // The waker's own descriptor comes first, and then the sources that are given, without
        // gaps.
        let mut fds: [_; SOURCES + 1] =
            std::array::from_fn(|_| PollFd::new(&self.0, PollFlags::IN));
        let mut count = 1;
        for (fd, flags) in sources.iter().flatten() {
            fds[count] = PollFd::new(fd, *flags);
            count += 1;
        }
        let left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
        let timeout = left.and_then(|left| Timespec::try_from(left).ok());
        // A signal ends the wait early, which callers put up with as with any wake-up.
        let _ = rustix::event::poll(&mut fds[..count], timeout.as_ref());

        let was_woken = !fds[0].revents().is_empty();
        if was_woken {
            // Reading resets the counter.
            let _ = rustix::io::read(&self.0, &mut [0; 8]);
        }
        let mut ready = [false; SOURCES];
        let given = (0..SOURCES).filter(|&index| sources[index].is_some());
        for (index, fd) in given.zip(&fds[1..]) {
            ready[index] = !fd.revents().is_empty();
        }
        ready
    }
}
