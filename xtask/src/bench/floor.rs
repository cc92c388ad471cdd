//! Exchanges with retrohost, beside the same bytes exchanged with a process that does nothing.

use super::cores::{Core, Pin};
use super::{median, report, time};
use retrohost_harness::{Wire, World};
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;
use std::process::{Child, Command};
use std::time::Duration;

/// Both sides take turns in this many blocks, so that they meet the same conditions.
const TURNS: usize = 40;
const READ_RUNS: usize = 4000;
const WRITE_RUNS: usize = 2000;
/// A request to the responder starts with its own size and its reply's, in 16 bits each.
const SIZES_LENGTH: usize = 4;

/// The sizes of a request and its reply.
struct Exchange {
    request_size: usize,
    reply_size: usize,
}

/// A machine's end of a link. Only the time between a request and its reply counts.
pub struct Line {
    pub wire: Wire,
    spent: Duration,
    exchanges: Vec<Exchange>,
}

impl Line {
    pub fn new(wire: Wire) -> Self {
        Self {
            wire,
            spent: Duration::ZERO,
            exchanges: Vec::new(),
        }
    }

    pub fn ask(&mut self, request: &[u8], length: usize) -> Vec<u8> {
        let mut reply = Vec::new();
        self.spent += time(|| {
            self.wire.send(request);
            reply = self.wire.read(length);
        });
        self.exchanges.push(Exchange {
            request_size: request.len(),
            reply_size: length,
        });
        reply
    }

    /// The time that `job` spends waiting for replies.
    pub fn time(&mut self, job: impl FnOnce(&mut Self)) -> Duration {
        self.spent = Duration::ZERO;
        self.exchanges = Vec::new();
        job(self);
        self.spent
    }
}

/// [`respond`] at the far end of a link, and a file to sync.
pub struct Floor {
    line: Line,
    responder: Child,
    file: File,
}

impl Floor {
    pub fn pty(world: &World) -> Self {
        let (wire, device) = Wire::pty();
        Self::on(world, wire, Wire::open(&device).file)
    }

    pub fn tcp(world: &World) -> Self {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let wire = Wire::tcp(&listener.local_addr().unwrap().to_string());
        let (stream, _) = listener.accept().unwrap();
        Self::on(world, wire, Wire::from(stream).file)
    }

    fn on(world: &World, wire: Wire, far_end: File) -> Self {
        let responder = Command::new(std::env::current_exe().unwrap())
            .arg("respond")
            .stdin(far_end)
            .spawn();
        Self {
            line: Line::new(wire),
            responder: responder.unwrap(),
            file: File::create(world.path("floor")).unwrap(),
        }
    }

    pub fn compare_read(&mut self, what: &str, line: &mut Line, job: impl FnMut(&mut Line, usize)) {
        self.compare(what, line, READ_RUNS, None, job);
    }

    /// The floor also overwrites and syncs `size` bytes.
    pub fn compare_write(
        &mut self,
        what: &str,
        line: &mut Line,
        size: usize,
        job: impl FnMut(&mut Line, usize),
    ) {
        self.compare(what, line, WRITE_RUNS, Some(size), job);
    }

    fn compare(
        &mut self,
        what: &str,
        line: &mut Line,
        runs: usize,
        synced_size: Option<usize>,
        mut job: impl FnMut(&mut Line, usize),
    ) {
        let _pin = Pin::to(Core::Machines);
        let mut our_times = Vec::new();
        let mut floor_times = Vec::new();
        let runs_per_turn = runs / TURNS;
        for start in (0..runs).step_by(runs_per_turn) {
            for n in start..start + runs_per_turn {
                our_times.push(line.time(|line| job(line, n)));
            }
            for n in start..start + runs_per_turn {
                let mut took = self.replay(&line.exchanges);
                if let Some(size) = synced_size {
                    took += self.write_and_sync(&vec![n as u8; size]);
                }
                floor_times.push(took);
            }
        }
        let ours = median(our_times);
        let floor = median(floor_times);
        let ratio = ours.div_duration_f64(floor);
        report(
            what,
            format!("{ours:.0?}, {ratio:.2} times the floor ({floor:.0?})"),
        );
    }

    /// Times exchanges of the same sizes with the responder.
    fn replay(&mut self, exchanges: &[Exchange]) -> Duration {
        self.line.time(|line| {
            for exchange in exchanges {
                let mut request = Vec::new();
                request.extend((exchange.request_size as u16).to_le_bytes());
                request.extend((exchange.reply_size as u16).to_le_bytes());
                request.resize(exchange.request_size, 0);
                line.ask(&request, exchange.reply_size);
            }
        })
    }

    fn write_and_sync(&self, data: &[u8]) -> Duration {
        time(|| {
            self.file.write_all_at(data, 0).unwrap();
            self.file.sync_data().unwrap();
        })
    }
}

impl Drop for Floor {
    fn drop(&mut self) {
        let _ = self.responder.kill();
        let _ = self.responder.wait();
    }
}

/// Answers each request on standard input with as many bytes as it asks for.
pub fn respond() -> io::Result<()> {
    let mut link = File::from(io::stdin().as_fd().try_clone_to_owned()?);
    let mut buffer = vec![0; 1 << 16];
    loop {
        let mut received = link.read(&mut buffer)?;
        if received == 0 {
            return Ok(());
        }
        if received < SIZES_LENGTH {
            link.read_exact(&mut buffer[received..SIZES_LENGTH])?;
            received = SIZES_LENGTH;
        }
        let request_size = usize::from(u16::from_le_bytes([buffer[0], buffer[1]]));
        let reply_size = usize::from(u16::from_le_bytes([buffer[2], buffer[3]]));
        link.read_exact(&mut buffer[received..request_size])?;
        link.write_all(&buffer[..reply_size])?;
    }
}
