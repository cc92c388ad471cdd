//! The frames of the virtual drive.

use super::xor;
use jiff::civil::DateTime;
use retrohost_containers::apple::BLOCK;

/// The first byte of every request.
pub const START: u8 = 0xc5;
/// The length of a header: [`START`], a command, a block number, and the XOR of those.
pub const HEADER: usize = 5;
const TIME_LENGTH: usize = 4;
/// The XOR of a block of zeros is 0, so this fails a read.
const WRONG_CHECK_FOR_ZEROS: u8 = 0xff;

mod command {
    pub const READ_1_WITHOUT_TIME: u8 = 0x01;
    pub const WRITE_1: u8 = 0x02;
    pub const READ_1: u8 = 0x03;
    pub const WRITE_2: u8 = 0x04;
    pub const READ_2: u8 = 0x05;
}

/// The fields of a ProDOS date. The day is in the lowest bits.
mod date {
    pub const YEAR_MASK: i16 = 0x7f;
    pub const YEAR_SHIFT: u32 = 9;
    pub const MONTH_SHIFT: u32 = 5;
}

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
    /// The header without its check, with which every reply starts.
    echo: [u8; 4],
}

impl Request {
    pub fn parse(header: &[u8]) -> Option<Self> {
        let &[START, command, low, high, _] = header else {
            return None;
        };
        if xor(header) != 0 {
            return None;
        }
        let (operation, drive) = match command {
            command::READ_1_WITHOUT_TIME => (Operation::Read { with_time: false }, 1),
            command::READ_1 => (Operation::Read { with_time: true }, 1),
            command::READ_2 => (Operation::Read { with_time: true }, 2),
            command::WRITE_1 => (Operation::Write, 1),
            command::WRITE_2 => (Operation::Write, 2),
            _ => return None,
        };
        Some(Self {
            operation,
            drive,
            block: u16::from_le_bytes([low, high]),
            echo: [START, command, low, high],
        })
    }

    /// The reply to a read. There is no error status, so without `data` it has a wrong check.
    pub fn read_reply(self, time: Option<DateTime>, data: Option<&[u8]>) -> Vec<u8> {
        let mut reply = Vec::with_capacity(HEADER + TIME_LENGTH + BLOCK + 1);
        reply.extend(self.echo);
        if let Some(time) = time {
            reply.extend(prodos_time(time));
        }
        reply.push(xor(&reply));
        if let Some(data) = data {
            reply.extend_from_slice(data);
            reply.push(xor(data));
        } else {
            reply.extend_from_slice(&[0; BLOCK]);
            reply.push(WRONG_CHECK_FOR_ZEROS);
        }
        reply
    }

    /// The reply to a write. A failure matches neither check, since the Apple may have sent either.
    pub fn write_reply(self, received: u8, computed: u8, is_stored: bool) -> [u8; HEADER] {
        let check = if is_stored {
            computed
        } else if (computed ^ 1) == received {
            computed ^ 2
        } else {
            computed ^ 1
        };
        let [start, command, low, high] = self.echo;
        [start, command, low, high, check]
    }
}

fn prodos_time(time: DateTime) -> [u8; TIME_LENGTH] {
    // The year has seven bits. A Pi whose clock is not set yet is in 1970, which ProDOS writes as
    // 70.
    let year = if time.year() < 2000 {
        time.year().rem_euclid(100)
    } else {
        (time.year() - 2000) & date::YEAR_MASK
    };
    let date = ((year as u16) << date::YEAR_SHIFT)
        | ((time.month() as u16) << date::MONTH_SHIFT)
        | (time.day() as u16);
    let [low, high] = date.to_le_bytes();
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
        for received in 0..=255 {
            for computed in 0..=255 {
                let [.., check] = request.write_reply(received, computed, false);
                assert!(check != received && check != computed);
            }
        }
    }
}
