//! A daemon on the model of an SD card in `testing/card`.

use crate::{Process, World};
use std::path::Path;

/// What a slow card stores in a second.
const BYTES_PER_SECOND: u64 = 10_000_000;

pub struct Card<'a> {
    world: &'a World,
    /// How many lines of the log have been taken.
    taken: usize,
}

impl<'a> Card<'a> {
    /// Starts `run` or `serve`, with the card's `library`. The card is instant until it is slowed.
    pub fn start(world: &'a World, library: &Path, line: &str) -> (Self, Process) {
        world.put("card/syncs", "");
        world.put("card/speed", "");
        let mut command = world.command(world.path("bin/retrohost"));
        command
            .args(line.split(' '))
            .env("LD_PRELOAD", library)
            .env("RETROHOST_CARD", world.path("card"));
        let daemon = world.spawn_command(command);
        daemon.await_line("ready");
        (Self { world, taken: 0 }, daemon)
    }

    pub fn set_sync_time(&self, milliseconds: u64) {
        self.world
            .put("card/speed", format!("{milliseconds} {BYTES_PER_SECOND}"));
    }

    /// The files that the thread called `thread` has synced since the last call.
    pub fn take_syncs(&mut self, thread: &str) -> Vec<String> {
        let log = self.world.text("card/syncs");
        // The last line may still be incomplete.
        let lines: Vec<_> = log
            .split_inclusive('\n')
            .filter_map(|line| line.strip_suffix('\n'))
            .collect();
        let mut files = Vec::new();
        for line in &lines[self.taken..] {
            if let Some((name, file)) = line.split_once('\t')
                && name == thread
            {
                files.push(file.into());
            }
        }
        self.taken = lines.len();
        files
    }
}
