//! The stock bridge under CP/M 2.2, with all that it fails to notice.

use super::{DISK, MESSAGE, READ, SECTOR, SEEK, WRITE, field, request};
use crate::Cable;
use std::time::Duration;

const REPLY_TIMEOUT: Duration = Duration::from_millis(250);
/// How long a sector takes over SPI.
const BEFORE_WRITE: Duration = Duration::from_millis(30);

/// It never discards a late reply, but takes it for the next one.
#[derive(Default)]
pub struct StockBoard {
    unread: Vec<u8>,
}

impl StockBoard {
    /// Writes one sector and reads another, as the BIOS does in a copy; none for a disk error. Only
    /// the read can give one. `after_seek` runs between the SEEK and the WRITE.
    pub fn write_then_read<C: Cable>(
        &mut self,
        cable: &mut C,
        (written, data): (usize, &[u8]),
        read: usize,
        after_seek: impl FnOnce(&mut C),
    ) -> Option<Vec<u8>> {
        let seek_reply = self.exchange(cable, &request(SEEK, DISK, written, &[]));
        if seek_reply.is_some() {
            after_seek(cable);
            self.unread.extend(cable.listen(BEFORE_WRITE));
            self.exchange(cable, &request(WRITE, DISK, 0, data));
        }
        self.exchange(cable, &request(SEEK, DISK, read, &[]))?;
        let reply = self.exchange(cable, &request(READ, DISK, 0, &[]))?;
        if reply[field::STATUS] != 0 {
            return None;
        }
        Some(reply[field::DATA..][..SECTOR].to_vec())
    }

    fn exchange(&mut self, cable: &mut impl Cable, request: &[u8]) -> Option<Vec<u8>> {
        cable.transmit(request);
        if self.unread.len() != MESSAGE {
            self.unread.extend(cable.listen(REPLY_TIMEOUT));
        }
        if self.unread.len() != MESSAGE {
            return None;
        }
        Some(std::mem::take(&mut self.unread))
    }
}
