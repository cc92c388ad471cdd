//! All five machines on one daemon, each with a record of what it was told.

mod ledger;
pub mod soak;
mod ways;

pub use ledger::Ledger;
pub use ways::{TargetFile, Way};

use crate::{Wire, World};
use std::fmt::Write;
use std::io;

pub const PLUGINS: [&str; 5] = ["fdc", "adtpro", "virtdisk", "mmce", "amiga"];

struct Session {
    name: &'static str,
    /// The rest of its table in the configuration.
    settings: &'static str,
    ways: &'static [Way],
}

/// In the order of [`PLUGINS`].
const SESSIONS: [Session; 5] = [
    Session {
        name: "altair",
        settings: "drives = { 0 = 'a.dsk' }",
        ways: &[Way::Track],
    },
    Session {
        name: "apple",
        settings: "drives = { 1 = 'a.po' }",
        ways: &[Way::AppleBlock, Way::ApplePut],
    },
    Session {
        name: "z80",
        settings: "options = { 'folder.DS0N01.DSK' = 'b' }",
        ways: &[Way::Sector, Way::FolderSector],
    },
    Session {
        name: "ps2",
        settings: "",
        ways: &[Way::Save, Way::Replacement],
    },
    Session {
        name: "amiga",
        settings: "",
        ways: &[Way::AmigaGet],
    },
];

#[derive(Clone)]
pub struct Machine {
    pub name: &'static str,
    pub ledgers: Vec<Ledger>,
}

/// Writes the configuration, which ends in `more`, and the machines' files.
pub fn set_up(world: &World, more: &str) -> Vec<Machine> {
    let mut config = String::new();
    for (Session { name, settings, .. }, protocol) in SESSIONS.iter().zip(PLUGINS) {
        writeln!(
            config,
            "[session.{name}]\nprotocol = '{protocol}'\nlink = 'tcp-listen:0'\n{settings}"
        )
        .unwrap();
    }
    world.configure(&(config + more));
    let machines = machines();
    for ledger in machines.iter().flat_map(|machine| &machine.ledgers) {
        world.put(
            format!("home/files/{}", ledger.way.file().path),
            ledger.confirmed(),
        );
    }
    machines
}

/// The machines before any has written.
pub fn machines() -> Vec<Machine> {
    SESSIONS
        .map(|Session { name, ways, .. }| Machine {
            name,
            ledgers: ways.iter().copied().map(Ledger::new).collect(),
        })
        .into()
}

/// A connection for each machine.
pub fn connect(world: &World) -> Vec<Wire> {
    let status = world.json("status");
    let running = status["sessions"].as_array().unwrap();
    let mut wires = Vec::new();
    for Session { name, .. } in SESSIONS {
        let session = running
            .iter()
            .find(|session| session["name"] == name)
            .unwrap();
        wires.push(Wire::tcp(session["link"].as_str().unwrap()));
    }
    wires
}

/// Checks every file against its ledger. The daemon must be running, and the Z80 loses its
/// connection.
pub fn check(world: &World, machines: &[Machine]) -> Result<(), String> {
    for ledger in machines.iter().flat_map(|machine| &machine.ledgers) {
        ledger.check(&ledger.way.read(world))?;
    }
    Ok(())
}

impl Machine {
    /// Notes the write that [`write`](Self::write) has made with the same `random`, in another
    /// process.
    pub fn replay(&mut self, random: &mut fastrand::Rng, is_stored: bool) {
        let which = random.usize(..self.ledgers.len());
        let (part, data) = self.ledgers[which].propose(random);
        if is_stored {
            self.ledgers[which].confirm(part, data);
        }
    }

    /// One write, as [`Way::write`]. `before` is called when the ledger has the write, but it is
    /// not yet sent.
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
