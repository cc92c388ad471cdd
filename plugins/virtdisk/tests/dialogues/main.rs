//! The plugin against a scripted Z80-MBC2, on a virtual clock.

mod folders;
mod images;
mod interleaving;
mod serial;
mod timing;

use retrohost_harness::noise;
use retrohost_harness::z80::*;
use retrohost_plugin_api::testkit::Rig;
use retrohost_plugin_api::{ErrorKind, LinkKind, json};
use retrohost_virtdisk::PLUGIN;
use std::collections::BTreeMap;
use std::time::Duration;

const SECOND: Duration = Duration::from_secs(1);

struct Board {
    /// `None` only during a restart.
    rig: Option<Rig>,
}

impl Bridge for Board {
    fn exchange(&mut self, request: &[u8]) -> Vec<u8> {
        self.rig().send(request);
        self.rig().take()
    }
}

impl Board {
    fn start(rig: Rig) -> Self {
        Self {
            rig: Some(rig.start()),
        }
    }

    fn without_folder() -> Self {
        Self::start(Rig::new(&PLUGIN).link(LinkKind::Tcp))
    }

    /// Serves the folder `b`, which holds `files`, as [`DISK`].
    fn with_folder(files: &[(&str, &[u8])]) -> Self {
        let rig = Rig::new(&PLUGIN).link(LinkKind::Tcp);
        for (name, data) in files {
            rig.root.put(format!("b/{name}"), data);
        }
        Self::start(rig.option("folder.ds0n01.dsk", "b"))
    }

    fn rig(&mut self) -> &mut Rig {
        self.rig.as_mut().unwrap()
    }

    /// Restarts the plugin as if it had been killed: nothing is stored while it stops.
    fn crash(&mut self) {
        let mut rig = self.rig.take().unwrap();
        rig.root.fail_writes(Some(ErrorKind::Other));
        rig.state.fail_writes(Some(ErrorKind::Other));
        rig.stop().unwrap();
        rig.root.fail_writes(None);
        rig.state.fail_writes(None);
        self.rig = Some(rig.start());
    }

    /// The folder, two seconds from now.
    fn folder(&mut self) -> BTreeMap<String, Vec<u8>> {
        let rig = self.rig();
        rig.advance(SECOND * 2);
        rig.root
            .files()
            .into_iter()
            .map(|path| (path["b/".len()..].into(), rig.root.get(&path).unwrap()))
            .collect()
    }

    fn event_names(&mut self) -> Vec<String> {
        self.rig()
            .take_events()
            .into_iter()
            .map(|event| event.name)
            .collect()
    }
}

/// `data`, filled up to whole records as on a CP/M disk.
fn padded(data: &[u8]) -> Vec<u8> {
    const RECORD: usize = 128;
    const END_OF_TEXT: u8 = 0x1a;
    let mut records = data.to_vec();
    records.resize(data.len().next_multiple_of(RECORD), END_OF_TEXT);
    records
}
