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

struct Board(Option<Rig>);

impl Bridge for Board {
    fn exchange(&mut self, request: &[u8]) -> Vec<u8> {
        self.rig().send(request);
        self.rig().take()
    }
}

impl Board {
    /// With the folder `b` as [`DISK`], if there are `files` for it.
    fn new(files: Option<&[(&str, &[u8])]>) -> Self {
        let rig = Rig::new(&PLUGIN).link(LinkKind::Tcp);
        files
            .into_iter()
            .flatten()
            .for_each(|(name, data)| rig.root.put(format!("b/{name}"), data));
        Self(Some(
            if files.is_some() {
                rig.option("folder.ds0n01.dsk", "b")
            } else {
                rig
            }
            .start(),
        ))
    }

    fn rig(&mut self) -> &mut Rig {
        self.0.as_mut().unwrap()
    }

    /// As a kill: nothing is stored on the way out.
    fn crash(&mut self) {
        let fail = |rig: &Rig, kind| {
            [&rig.root, &rig.state]
                .iter()
                .for_each(|store| store.fail_writes(kind))
        };
        let mut rig = self.0.take().unwrap();
        fail(&rig, Some(ErrorKind::Other));
        rig.stop().unwrap();
        fail(&rig, None);
        self.0 = Some(rig.start());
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

fn padded(data: &[u8]) -> Vec<u8> {
    [
        data,
        &vec![0x1a; data.len().next_multiple_of(128) - data.len()],
    ]
    .concat()
}
