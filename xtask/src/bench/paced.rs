//! A serial line that takes as long as a real one.

use super::cores::{Core, Pin};
use super::{report, time};
use retrohost_harness::Wire;
use std::fs::File;
use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

/// Bytes arrive in pieces of this size, as from a USB adapter.
const PIECE: usize = 62;
/// With its start and stop bits.
const BITS_PER_BYTE: u64 = 10;

pub struct Cable {
    /// For retrohost.
    pub port: PathBuf,
    baud: u32,
    carried: Arc<AtomicU64>,
    _pty: Wire,
}

impl Cable {
    /// Also returns the machine's end.
    pub fn new(baud: u32) -> (Self, Wire) {
        let (pty, port) = Wire::pty();
        let (machine_end, cable_end) = UnixStream::pair().unwrap();
        let socket = Wire::from(cable_end);
        let carried = Arc::default();
        for (from, to) in [(&pty, &socket), (&socket, &pty)] {
            let from = from.file.try_clone().unwrap();
            let to = to.file.try_clone().unwrap();
            let carried = Arc::clone(&carried);
            std::thread::spawn(move || carry(from, to, baud, &carried));
        }
        let cable = Self {
            port,
            baud,
            carried,
            _pty: pty,
        };
        (cable, machine_end.into())
    }

    /// In each of these protocols one side speaks at a time, so the best is a line that is never
    /// silent.
    pub fn measure(&self, what: &str, job: impl FnOnce()) {
        self.carried.store(0, Ordering::Relaxed);
        let _pin = Pin::to(Core::Machines);
        let took = time(job);
        let best = time_on_wire(self.carried.load(Ordering::Relaxed), self.baud);
        let share = best.div_duration_f64(took) * 100.0;
        report(
            &format!("{what}, {} baud", self.baud),
            format!("{took:.2?}, {share:.2} % of the best ({best:.2?})"),
        );
    }
}

fn time_on_wire(bytes: u64, baud: u32) -> Duration {
    Duration::from_secs(bytes * BITS_PER_BYTE) / baud
}

fn carry(mut from: File, mut to: File, baud: u32, carried: &AtomicU64) -> std::io::Result<()> {
    let _pin = Pin::to(Core::Machines);
    let mut buffer = [0; 8192];
    loop {
        let count = from.read(&mut buffer)?;
        if count == 0 {
            return Ok(());
        }
        let mut due = Instant::now();
        carried.fetch_add(count as u64, Ordering::Relaxed);
        for piece in buffer[..count].chunks(PIECE) {
            due += time_on_wire(piece.len() as u64, baud);
            // A sleep ends late, which would be held against retrohost.
            while Instant::now() < due {
                std::thread::yield_now();
            }
            to.write_all(piece)?;
        }
    }
}
