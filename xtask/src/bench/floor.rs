//! What the computer itself takes.

use retrohost_harness::{Wire, World};
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::process::{Child, Command};

/// `cat` at the far end of a pseudo-terminal.
pub struct Echo {
    wire: Wire,
    cat: Child,
}

impl Echo {
    pub fn new() -> Self {
        let (wire, device) = Wire::pty();
        Self::on(wire, Wire::open(&device).file)
    }

    /// The same over TCP on loopback.
    pub fn tcp() -> Self {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let wire = Wire::tcp(&listener.local_addr().unwrap().to_string());
        Self::on(wire, Wire::from(listener.accept().unwrap().0).file)
    }

    fn on(wire: Wire, far_end: File) -> Self {
        let cat = Command::new("cat").stdin(far_end.try_clone().unwrap()).stdout(far_end).spawn().unwrap();
        Self { wire, cat }
    }

    pub fn exchange(&self, size: usize) {
        self.wire.send(&vec![0; size]);
        self.wire.read(size);
    }
}

impl Drop for Echo {
    fn drop(&mut self) {
        let _ = self.cat.kill();
        let _ = self.cat.wait();
    }
}

/// Overwrites `size` bytes and syncs them, each time it is called.
pub fn synced_write(world: &World, size: usize) -> impl FnMut() {
    let (file, mut count) = (File::create(world.path("floor")).unwrap(), 0_u8);
    move || {
        count = count.wrapping_add(1);
        file.write_all_at(&vec![count; size], 0).and_then(|()| file.sync_data()).unwrap();
    }
}
