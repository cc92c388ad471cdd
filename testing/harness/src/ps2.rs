//! A PlayStation 2's driver for MMCE. As on the console, a failure comes without a reason.

pub const READ: u8 = 0x00;
pub const WRITE: u8 = 0x01;
pub const BOTH: u8 = 0x02;
pub const APPEND: u8 = 0x08;
pub const CREATE: u8 = 0x20;
pub const TRUNCATE: u8 = 0x40;
pub const EXCLUSIVE: u8 = 0x80;

pub const REMOVE_COMMAND: u8 = 0x46;
pub const RENAME_COMMAND: u8 = 0x4e;
const SET_GAME_COMMAND: u8 = 0x08;
const OPEN_COMMAND: u8 = 0x40;
const CLOSE_COMMAND: u8 = 0x41;
const READ_COMMAND: u8 = 0x42;
const WRITE_COMMAND: u8 = 0x43;
const OPEN_FOLDER_COMMAND: u8 = 0x49;
const CLOSE_FOLDER_COMMAND: u8 = 0x4a;
const READ_FOLDER_COMMAND: u8 = 0x4b;
const STAT_COMMAND: u8 = 0x4c;
const SEEK_64_COMMAND: u8 = 0x53;
const READ_SECTORS_COMMAND: u8 = 0x58;

/// The first byte of every command, and the second of its reply.
pub(crate) const DEVICE_ID: u8 = 0x8b;
pub(crate) const DEVICE_PRESENT: u8 = 0xaa;
/// What a side sends when it has nothing to say.
pub(crate) const IDLE: u8 = 0xff;
const NO_HANDLE: u8 = 0xff;
const SUCCESS: u8 = 0;

const MAX_TRANSFER: usize = 256;
/// The console waits for the device after writing this much.
const WRITE_BLOCK_SIZE: usize = 4096;
const DISC_SECTOR_SIZE: usize = 2048;

/// Offsets in the reply to each kind of command.
mod field {
    use std::ops::Range;

    /// In a command that has only a handle.
    pub const HANDLE_STATUS: usize = 4;
    /// In a command that begins a read or a write.
    pub const DATA_STATUS: usize = 9;
    pub const SEEK_POSITION: Range<usize> = 13..21;
    // In the transfer that has a file's record.
    pub const SIZE_LOW: Range<usize> = 9..13;
    pub const SIZE_HIGH: Range<usize> = 37..41;
    pub const AFTER_RECORD: usize = 41;
}

fn big_endian(bytes: &[u8]) -> u64 {
    bytes
        .iter()
        .fold(0, |number, &byte| (number << 8) | u64::from(byte))
}

/// A transfer as it goes over TCP.
pub(crate) fn with_length(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u16).to_le_bytes(), bytes].concat()
}

/// Receives a number of `size` bytes, in a transfer that has one byte before it and one after.
fn receive_number<C: Console + ?Sized>(console: &mut C, size: usize) -> usize {
    let reply = console.listen(size + 2);
    big_endian(&reply[1..=size]) as usize
}

pub trait Console {
    /// One period of chip select.
    fn transfer(&mut self, bytes: &[u8]) -> Vec<u8>;

    fn listen(&mut self, length: usize) -> Vec<u8> {
        self.transfer(&vec![IDLE; length])
    }

    /// The first transfer of a command, padded to `length` bytes.
    #[track_caller]
    fn command(&mut self, code: u8, arguments: &[&[u8]], length: usize) -> Vec<u8> {
        let mut bytes = vec![DEVICE_ID, code, IDLE];
        bytes.extend(arguments.concat());
        bytes.resize(length, IDLE);
        let reply = self.transfer(&bytes);
        assert_eq!(reply[1], DEVICE_PRESENT, "no device answers {code:#x}");
        reply
    }

    /// The driver keeps a path's length in one byte, so a long one is cut short.
    fn send_paths(&mut self, paths: &[&str]) {
        for path in paths {
            let terminated = format!("{path}\0");
            let length = terminated.len() % 256;
            self.transfer(&terminated.as_bytes()[..length]);
        }
    }

    /// The outcome of a command that has only paths.
    fn with_paths(&mut self, code: u8, paths: &[&str]) -> u8 {
        self.command(code, &[], 4);
        self.send_paths(paths);
        receive_number(self, 1) as u8
    }

    fn set_game(&mut self, id: &str) {
        let arguments: [&[u8]; 3] = [&[id.len() as u8 + 1], id.as_bytes(), &[0]];
        self.command(SET_GAME_COMMAND, &arguments, id.len() + 6);
    }

    fn open(&mut self, path: &str, flags: u8) -> Option<u8> {
        self.command(OPEN_COMMAND, &[&[flags]], 5);
        self.send_paths(&[path]);
        match receive_number(self, 1) as u8 {
            NO_HANDLE => None,
            handle => Some(handle),
        }
    }

    fn close(&mut self, handle: u8) -> bool {
        let reply = self.command(CLOSE_COMMAND, &[&[handle]], 6);
        reply[field::HANDLE_STATUS] == SUCCESS
    }

    fn receive(&mut self, size: usize) -> Vec<u8> {
        let mut data = Vec::with_capacity(size);
        for start in (0..size).step_by(MAX_TRANSFER) {
            data.extend(self.listen(MAX_TRANSFER.min(size - start)));
        }
        data
    }

    fn read(&mut self, handle: u8, size: usize) -> Option<Vec<u8>> {
        let reply = self.command(
            READ_COMMAND,
            &[&[0, handle], &(size as u32).to_be_bytes()],
            10,
        );
        if reply[field::DATA_STATUS] != SUCCESS {
            return None;
        }
        let data = self.receive(size);
        let bytes_read = receive_number(self, 4);
        Some(data[..bytes_read].to_vec())
    }

    fn read_sectors(&mut self, handle: u8, first: u32, count: u32) -> Option<Vec<u8>> {
        // Both numbers have 24 bits.
        let arguments: [&[u8]; 3] = [
            &[handle],
            &first.to_be_bytes()[1..],
            &count.to_be_bytes()[1..],
        ];
        let reply = self.command(READ_SECTORS_COMMAND, &arguments, 11);
        if reply[field::DATA_STATUS] != SUCCESS {
            return None;
        }
        let data = self.receive(count as usize * DISC_SECTOR_SIZE);
        let sectors_read = receive_number(self, 3);
        Some(data[..sectors_read * DISC_SECTOR_SIZE].to_vec())
    }

    fn write(&mut self, handle: u8, data: &[u8]) -> Option<usize> {
        let size = data.len() as u32;
        let reply = self.command(WRITE_COMMAND, &[&[0, handle], &size.to_be_bytes()], 10);
        if reply[field::DATA_STATUS] != SUCCESS {
            return None;
        }
        // Each transfer of two bytes waits until the device is ready.
        self.listen(2);
        for block in data.chunks(WRITE_BLOCK_SIZE) {
            for piece in block.chunks(MAX_TRANSFER) {
                self.transfer(piece);
            }
            self.listen(2);
        }
        Some(receive_number(self, 4))
    }

    fn seek(&mut self, handle: u8, offset: i64, whence: u8) -> i64 {
        let reply = self.command(
            SEEK_64_COMMAND,
            &[&[handle], &offset.to_be_bytes(), &[whence]],
            22,
        );
        big_endian(&reply[field::SEEK_POSITION]) as i64
    }

    fn size_of(&mut self, path: &str) -> Option<u64> {
        self.command(STAT_COMMAND, &[], 4);
        self.send_paths(&[path]);
        let record = self.listen(43);
        if record[field::AFTER_RECORD] != SUCCESS {
            return None;
        }
        let high = big_endian(&record[field::SIZE_HIGH]);
        let low = big_endian(&record[field::SIZE_LOW]);
        Some((high << 32) | low)
    }

    fn list(&mut self, path: &str) -> Vec<String> {
        let handle = self.with_paths(OPEN_FOLDER_COMMAND, &[path]);
        let mut names = Vec::new();
        loop {
            let reply = self.command(READ_FOLDER_COMMAND, &[&[handle]], 5);
            if reply[field::HANDLE_STATUS] != SUCCESS {
                break;
            }
            let record = self.listen(42);
            let name_length = record[field::AFTER_RECORD].into();
            let name = self.listen(name_length);
            names.push(String::from_utf8_lossy(name.strip_suffix(&[0]).unwrap()).into());
            assert_ne!(receive_number(self, 1), 0);
        }
        let reply = self.command(CLOSE_FOLDER_COMMAND, &[&[handle]], 6);
        assert_eq!(reply[field::HANDLE_STATUS], SUCCESS);
        names
    }
}

impl Console for crate::Wire {
    fn transfer(&mut self, bytes: &[u8]) -> Vec<u8> {
        self.send(&with_length(bytes));
        crate::Wire::read(self, bytes.len())
    }
}
