//! Writes, power cuts, clock jumps, copies of the home and outside edits, mixed by a seed.
//!
//! The model knows only the contents after each change, and which of those are joined by journalled
//! writes.

use super::computer::{Computer, DAY, START};
use crate::base::disk::Stamp;
use crate::history::{Change, Hash, Journal, Successor};
use retrohost_harness::noise;
use std::collections::HashSet;
use std::fs;

const SECTOR: usize = 512;

struct State {
    time: i64,
    contents: Vec<u8>,
    /// States with the same run are joined by journalled writes.
    run: usize,
}

struct Model {
    computer: Computer,
    random: fastrand::Rng,
    journal: Option<Journal>,
    contents: Vec<u8>,
    /// The file after each write that a power cut could take back, and before the first.
    unsynced: Vec<Vec<u8>>,
    states: Vec<State>,
    run: usize,
    /// Runs of which a whole copy exists.
    anchored: HashSet<usize>,
    /// A large file is hashed in the background, and that may not have happened yet.
    is_large: bool,
    used_days: HashSet<i64>,
}

impl Model {
    fn new(seed: u64) -> Self {
        let is_large = seed.is_multiple_of(4);
        let contents = noise(seed, if is_large { 1_100_000 } else { 20_000 });
        let computer = Computer::new();
        computer.put(&contents);
        Self {
            computer,
            random: fastrand::Rng::with_seed(seed),
            journal: None,
            unsynced: vec![contents.clone()],
            contents,
            states: Vec::new(),
            run: 0,
            anchored: HashSet::new(),
            is_large,
            used_days: HashSet::from([START / DAY]),
        }
    }

    fn note_state(&mut self, time: i64) {
        self.states.push(State {
            time,
            contents: self.contents.clone(),
            run: self.run,
        });
    }

    fn write(&mut self) {
        let offset = self.random.usize(..self.contents.len() + 300);
        let data = noise(self.random.u64(..), self.random.usize(1..3000));
        let time = self.computer.tick();
        let journal = self.journal.get_or_insert_with(|| self.computer.journal());
        journal.write(offset as u64, &data).unwrap();
        self.contents
            .resize(self.contents.len().max(offset + data.len()), 0);
        self.contents[offset..offset + data.len()].copy_from_slice(&data);
        self.unsynced.push(self.contents.clone());
        self.note_state(time);
    }

    fn note_synced(&mut self) {
        self.unsynced = vec![self.contents.clone()];
    }

    fn settle(&mut self) {
        if let Some(journal) = &self.journal {
            journal.settle().unwrap();
        }
        self.note_synced();
    }

    fn work_in_background(&mut self) {
        let Some(journal) = &self.journal else {
            return;
        };
        while journal.needs_maintenance() {
            journal.maintain().unwrap();
            self.unsynced = vec![self.contents.clone()];
        }
    }

    fn stop(&mut self) {
        self.settle();
        self.journal = None;
    }

    /// Each sector, and the size, is left as it was at some time since the last sync. The file's
    /// time stays.
    fn cut_power(&mut self) {
        self.journal = None;
        let mut any_version = || &self.unsynced[self.random.usize(..self.unsynced.len())];
        let mut left = vec![0; any_version().len()];
        for (index, sector) in left.chunks_mut(SECTOR).enumerate() {
            let stored = any_version().get(index * SECTOR..).unwrap_or_default();
            let length = stored.len().min(sector.len());
            sector[..length].copy_from_slice(&stored[..length]);
        }
        self.computer.put_keeping_time(left);
        self.computer.reboot();
    }

    fn start(&mut self) {
        self.computer.tick();
        self.computer.start();
        assert!(
            self.computer.read() == self.contents,
            "an acknowledged write is missing from the file"
        );
        self.note_synced();
    }

    fn disturb_home(&mut self) {
        match self.random.u8(..4) {
            0 => self.computer.move_home_with_cp(),
            1 => self.computer.move_home_with_tar(),
            2 => self.computer.shell("chmod -R g+w home"),
            _ => {}
        }
    }

    fn edit_from_outside(&mut self) {
        self.contents = self.computer.read();
        let at = self.random.usize(..self.contents.len() - 8);
        self.contents[at..at + 8].copy_from_slice(&self.random.u64(..).to_le_bytes());
        self.computer.put(&self.contents);
        self.run += 1;
        self.note_synced();
    }

    fn replace(&mut self) {
        self.stop();
        let contents = noise(self.random.u64(..), self.contents.len());
        let staged = self.computer.home.files().join("staged");
        fs::write(&staged, &contents).unwrap();
        let successor = Successor {
            stamp: Stamp::of(&staged.metadata().unwrap()),
            hash: Some(Hash::at(0, &contents)),
        };
        let time = self.computer.tick();
        self.computer
            .history
            .keep(
                &self.computer.image(),
                &self.computer.home.files(),
                Some(successor),
            )
            .unwrap();
        fs::rename(staged, self.computer.image()).unwrap();
        self.anchored.insert(self.run);
        self.run += 1;
        self.contents = contents;
        self.note_synced();
        self.note_state(time);
    }

    fn jump_clock(&mut self) {
        let day = if self.random.bool() {
            self.random.i64(1..100)
        } else {
            START / DAY + self.random.i64(-400..400)
        };
        if self.used_days.insert(day) {
            self.computer.set_clock(day * DAY);
        }
    }

    fn step(&mut self) {
        match self.random.u8(..24) {
            0..10 => self.write(),
            10 => self.settle(),
            11 => self.work_in_background(),
            12 | 13 => self.jump_clock(),
            14..17 => {
                let is_unhashed = self.is_large
                    && self
                        .journal
                        .as_ref()
                        .is_some_and(Journal::needs_maintenance);
                self.cut_power();
                self.disturb_home();
                // With neither its hash nor its times, nothing vouches for the states before.
                self.run += usize::from(is_unhashed);
                self.start();
            }
            17 => {
                self.cut_power();
                self.edit_from_outside();
                self.start();
            }
            18 => {
                self.stop();
                self.disturb_home();
                self.start();
            }
            19 => self.edit_from_outside(),
            20 => {
                // Until a large file has been hashed, its time is all that there is to know it by.
                if self.is_large {
                    self.work_in_background();
                }
                self.computer.shell("touch home/files/a");
                self.note_synced();
            }
            21 => {
                if let Some(journal) = &self.journal {
                    journal.end_segment();
                }
                self.work_in_background();
                self.computer.take_snapshot();
                self.anchored.insert(self.run);
            }
            22 => self.replace(),
            _ => self.computer.history.tidy(),
        }
    }

    /// Returns how many states were rebuilt, and how many were reported lost.
    fn check(&mut self, seed: u64) -> (usize, usize) {
        self.anchored.insert(self.run);
        let listed = self.computer.points();
        let mut lost = 0;
        for (number, state) in self.states.iter().enumerate() {
            let is_ours = |change| matches!(change, Change::Written { .. } | Change::Replaced);
            let point = listed
                .iter()
                .find(|point| point.time == state.time && is_ours(point.change));
            let point =
                point.unwrap_or_else(|| panic!("seed {seed}: state {number} is not listed"));
            match self.computer.rewind(state.time) {
                Ok(contents) => assert!(
                    contents == state.contents && point.reachable,
                    "seed {seed}: state {number} is wrong"
                ),
                Err(error) => {
                    // A large file's last writes before an edit or a cut may never have been
                    // hashed.
                    let may_be_lost = !self.anchored.contains(&state.run)
                        || (self.is_large && state.run != self.run);
                    assert!(
                        may_be_lost && !point.reachable,
                        "seed {seed}: state {number} is lost: {error}"
                    );
                    assert!(
                        error.to_string().contains("another program has changed"),
                        "seed {seed}: {error}"
                    );
                    lost += 1;
                }
            }
        }
        (self.states.len() - lost, lost)
    }
}

#[test]
fn every_state_is_rebuilt_exactly_or_reported_lost_with_its_cause() {
    let seeds = retrohost_harness::seeds(24);
    let mut rebuilt = 0;
    let mut lost = 0;
    for seed in 0..seeds {
        println!("seed {seed}");
        let mut model = Model::new(seed);
        model.write();
        for _ in 0..40 {
            model.step();
        }
        let (rebuilt_here, lost_here) = model.check(seed);
        rebuilt += rebuilt_here;
        lost += lost_here;
    }
    println!("{seeds} seeds: {rebuilt} states rebuilt, {lost} reported lost");
    assert!(rebuilt > lost && lost > 0);
}
