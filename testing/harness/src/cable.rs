//! What a model of a machine is plugged into: a real link, or a plugin on a virtual clock.

use crate::Wire;
use retrohost_plugin_api::testkit::Rig;
use std::time::Duration;

pub trait Cable {
    /// Bytes that nobody takes are lost.
    fn transmit(&mut self, bytes: &[u8]);

    /// The first bytes to arrive; nothing if `timeout` passes.
    fn listen(&mut self, timeout: Duration) -> Vec<u8>;
}

impl Cable for Rig {
    fn transmit(&mut self, bytes: &[u8]) {
        if !self.has_ended() {
            self.send(bytes);
        }
    }

    fn listen(&mut self, timeout: Duration) -> Vec<u8> {
        self.receive(1, timeout)
    }
}

impl Cable for Wire {
    fn transmit(&mut self, bytes: &[u8]) {
        let _ = self.try_send(bytes);
    }

    fn listen(&mut self, timeout: Duration) -> Vec<u8> {
        self.try_read_some(1 << 16, timeout).unwrap_or_default()
    }
}
