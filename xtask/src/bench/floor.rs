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

/// A machine's end of a link. Only the time between a request and its reply counts.
pub struct Line {
    pub wire: Wire,
    spent: Duration,
    /// Of each request and reply.
    sizes: Vec<(usize, usize)>,
}

impl Line {
    pub fn new(wire: Wire) -> Self {
        Self {
            wire,
            spent: Duration::ZERO,
            sizes: Vec::new(),
        }
    }

    pub fn ask(&mut self, request: &[u8], length: usize) -> Vec<u8> {
        let mut reply = Vec::new();
        self.spent += time(|| {
            self.wire.send(request);
            reply = self.wire.read(length);
        });
        self.sizes.push((request.len(), length));
        reply
    }

    pub fn time(&mut self, job: impl FnOnce(&mut Self)) -> Duration {
        (self.spent, self.sizes) = Default::default();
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
        Self::on(world, wire, Wire::from(listener.accept().unwrap().0).file)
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
        self.compare(what, line, 4000, None, job);
    }

    /// The floor also overwrites and syncs `size` bytes.
    pub fn compare_write(
        &mut self,
        what: &str,
        line: &mut Line,
        size: usize,
        job: impl FnMut(&mut Line, usize),
    ) {
        self.compare(what, line, 2000, Some(size), job);
    }

    fn compare(
        &mut self,
        what: &str,
        line: &mut Line,
        runs: usize,
        synced: Option<usize>,
        mut job: impl FnMut(&mut Line, usize),
    ) {
        let (mut ours, mut floor, _pin) = (Vec::new(), Vec::new(), Pin::to(Core::Machines));
        for start in (0..runs).step_by(runs / TURNS) {
            let block = start..start + runs / TURNS;
            ours.extend(block.clone().map(|n| line.time(|line| job(line, n))));
            floor.extend(
                block.map(|n| self.repeat(&line.sizes, synced.map(|size| vec![n as u8; size]))),
            );
        }
        let (ours, floor) = (median(ours), median(floor));
        report(
            what,
            format!(
                "{ours:.0?}, {:.2} times the floor ({floor:.0?})",
                ours.div_duration_f64(floor)
            ),
        );
    }

    fn repeat(&mut self, sizes: &[(usize, usize)], synced: Option<Vec<u8>>) -> Duration {
        let ask = |line: &mut Line, &(asked, answered): &(usize, usize)| {
            let mut request = [
                (asked as u16).to_le_bytes(),
                (answered as u16).to_le_bytes(),
            ]
            .concat();
            request.resize(asked, 0);
            line.ask(&request, answered);
        };
        let sync = |data: Vec<u8>| {
            time(|| {
                self.file
                    .write_all_at(&data, 0)
                    .and_then(|()| self.file.sync_data())
                    .unwrap()
            })
        };
        self.line
            .time(|line| sizes.iter().for_each(|sizes| ask(line, sizes)))
            + synced.map(sync).unwrap_or_default()
    }
}

impl Drop for Floor {
    fn drop(&mut self) {
        let _ = self.responder.kill();
        let _ = self.responder.wait();
    }
}

/// Answers on standard input. A request starts with its own length and its reply's.
pub fn respond() -> io::Result<()> {
    let (mut link, mut buffer) = (
        File::from(io::stdin().as_fd().try_clone_to_owned()?),
        vec![0; 1 << 16],
    );
    while let count @ 1.. = link.read(&mut buffer)? {
        link.read_exact(&mut buffer[count.min(4)..4])?;
        let [asked, answered] =
            [0, 2].map(|at| usize::from(u16::from_le_bytes([buffer[at], buffer[at + 1]])));
        link.read_exact(&mut buffer[count.max(4)..asked])?;
        link.write_all(&buffer[..answered])?;
    }
    Ok(())
}
