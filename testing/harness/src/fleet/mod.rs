//! All five machines on one daemon, each with a record of what it was told.

mod ledger;
pub mod soak;
mod ways;

pub use ledger::Ledger;
pub use ways::Way;

use crate::{Wire, World};
use std::io;

pub const PLUGINS: [&str; 5] = ["fdc", "adtpro", "virtdisk", "mmce", "amiga"];
/// Each one's session, the rest of its table, and its ways to store data.
const MACHINES: [(&str, &str, &[Way]); 5] = [
    ("altair", "drives = { 0 = 'a.dsk' }", &[Way::Track]),
    (
        "apple",
        "drives = { 1 = 'a.po' }",
        &[Way::AppleBlock, Way::ApplePut],
    ),
    (
        "z80",
        "options = { 'folder.DS0N01.DSK' = 'b' }",
        &[Way::Sector, Way::FolderSector],
    ),
    ("ps2", "", &[Way::Save, Way::Replacement]),
    ("amiga", "", &[Way::AmigaGet]),
];

#[derive(Clone)]
pub struct Machine {
    pub name: &'static str,
    pub ledgers: Vec<Ledger>,
}

/// Writes the configuration, which ends in `more`, and the machines' files.
pub fn furnish(world: &World, more: &str) -> Vec<Machine> {
    let session = |((name, rest, _), protocol): (&(&str, &str, _), &str)| {
        format!("[session.{name}]\nprotocol = '{protocol}'\nlink = 'tcp-listen:0'\n{rest}\n")
    };
    world.configure(
        &(MACHINES
            .iter()
            .zip(PLUGINS)
            .map(session)
            .collect::<String>()
            + more),
    );
    let machines = machines();
    for ledger in machines.iter().flat_map(|machine| &machine.ledgers) {
        world.put(
            format!("home/files/{}", ledger.way.file().0),
            ledger.confirmed(),
        );
    }
    machines
}

/// The machines before any has written.
pub fn machines() -> Vec<Machine> {
    MACHINES
        .map(|(name, _, ways)| Machine {
            name,
            ledgers: ways.iter().copied().map(Ledger::new).collect(),
        })
        .into()
}

/// A line for each machine.
pub fn connect(world: &World) -> Vec<Wire> {
    let status = world.json("status");
    let session = |name| {
        status["sessions"]
            .as_array()
            .unwrap()
            .iter()
            .find(|session| session["name"] == name)
            .unwrap()
    };
    MACHINES
        .iter()
        .map(|(name, ..)| Wire::tcp(session(*name)["link"].as_str().unwrap()))
        .collect()
}

/// Checks every file against its ledger. The daemon is running, and the Z80 loses its line.
pub fn check(world: &World, machines: &[Machine]) -> Result<(), String> {
    machines
        .iter()
        .flat_map(|machine| &machine.ledgers)
        .try_for_each(|ledger| ledger.check(&ledger.way.read(world)))
}

impl Machine {
    /// Notes the write that [`write`](Self::write) has made with the same `random`, in another process.
    pub fn replay(&mut self, random: &mut fastrand::Rng, is_stored: bool) {
        let which = random.usize(..self.ledgers.len());
        let (part, data) = self.ledgers[which].propose(random);
        if is_stored {
            self.ledgers[which].confirm(part, data);
        }
    }

    /// One write, as [`Way::write`]. `before` sees the machine once it is in doubt.
    pub fn write(
        &mut self,
        world: &World,
        wire: &Wire,
        random: &mut fastrand::Rng,
        before: impl FnOnce(&Self),
    ) -> io::Result<bool> {
        let which = random.usize(..self.ledgers.len());
        let (part, data) = self.ledgers[which].propose(random);
        before(self);
        let ledger = &mut self.ledgers[which];
        let is_stored = ledger.way.write(world, wire, part, &data)?;
        if is_stored {
            ledger.confirm(part, data);
        }
        Ok(is_stored)
    }
}
