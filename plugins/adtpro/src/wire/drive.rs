//! The frames of the virtual drive.

use super::{BLOCK, xor};
use jiff::civil::DateTime;

/// The first byte of every request.
pub const START: u8 = 0xc5;
pub const HEADER: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    /// Early drivers do not take the time.
    Read { with_time: bool },
    /// A block and its XOR follow.
    Write,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Request {
    pub operation: Operation,
    pub drive: u8,
    pub block: u16,
    echo: [u8; 4],
}

impl Request {
    pub fn parse(header: &[u8]) -> Option<Self> {
        let &[START, command @ 1..=5, low, high, _] = header else {
            return None;
        };
        let operation = if command % 2 == 0 {
            Operation::Write
        } else {
            Operation::Read {
                with_time: command > 1,
            }
        };
        let (drive, block) = (
            if command < 4 { 1 } else { 2 },
            u16::from_le_bytes([low, high]),
        );
        (xor(header) == 0).then_some(Self {
            operation,
            drive,
            block,
            echo: [START, command, low, high],
        })
    }

    /// The reply to a read. There is no error status, so without `data` it has a wrong check.
    pub fn read_reply(self, time: Option<DateTime>, data: Option<&[u8]>) -> Vec<u8> {
        let mut reply = Vec::with_capacity(BLOCK + 10);
        reply.extend(
            self.echo
                .into_iter()
                .chain(time.into_iter().flat_map(prodos_time)),
        );
        reply.push(xor(&reply));
        reply.extend_from_slice(data.unwrap_or(&[0; BLOCK]));
        reply.push(data.map_or(0xff, xor));
        reply
    }

    /// The reply to a write. A failure matches neither check, since the Apple may have sent either.
    pub fn write_reply(self, received: u8, computed: u8, is_stored: bool) -> [u8; HEADER] {
        let wrong = if computed ^ 1 == received {
            computed ^ 2
        } else {
            computed ^ 1
        };
        let [a, b, c, d] = self.echo;
        [a, b, c, d, if is_stored { computed } else { wrong }]
    }
}

fn prodos_time(time: DateTime) -> [u8; 4] {
    // Seven bits of year. A Pi that has not found the time yet is in 1970, which ProDOS writes as 70.
    let year = if time.year() < 2000 {
        time.year().rem_euclid(100)
    } else {
        (time.year() - 2000) & 0x7f
    };
    let [low, high] =
        ((year as u16) << 9 | (time.month() as u16) << 5 | time.day() as u16).to_le_bytes();
    [time.minute() as u8, time.hour() as u8, low, high]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_write_matches_neither_check() {
        let request = Request::parse(b"\xc5\x04\x02\x00\xc3").unwrap();
        assert_eq!(
            (request.operation, request.drive, request.block),
            (Operation::Write, 2, 2)
        );
        for (received, computed) in
            (0..=255).flat_map(|received| (0..=255).map(move |computed| (received, computed)))
        {
            assert!(
                ![received, computed].contains(&request.write_reply(received, computed, false)[4])
            );
        }
    }
}
