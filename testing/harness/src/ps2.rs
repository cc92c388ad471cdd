//! A PlayStation 2's driver for MMCE. As there, a failure has no reason.

pub const READ: u8 = 0x00;
pub const WRITE: u8 = 0x01;
pub const BOTH: u8 = 0x02;
pub const APPEND: u8 = 0x08;
pub const CREATE: u8 = 0x20;
pub const TRUNCATE: u8 = 0x40;
pub const EXCLUSIVE: u8 = 0x80;

pub const REMOVE_COMMAND: u8 = 0x46;
pub const RENAME_COMMAND: u8 = 0x4e;

fn number(bytes: &[u8]) -> u64 {
    bytes
        .iter()
        .fold(0, |number, &byte| number << 8 | u64::from(byte))
}

pub trait Console {
    /// One period of chip select.
    fn transfer(&mut self, bytes: &[u8]) -> Vec<u8>;

    fn listen(&mut self, length: usize) -> Vec<u8> {
        self.transfer(&vec![0xff; length])
    }

    #[track_caller]
    fn command(&mut self, code: u8, arguments: &[&[u8]], length: usize) -> Vec<u8> {
        let mut bytes = [&[0x8b, code, 0xff], &arguments.concat()[..]].concat();
        bytes.resize(length, 0xff);
        let reply = self.transfer(&bytes);
        assert_eq!(reply[1], 0xaa, "no device answers {code:#x}");
        reply
    }

    fn send_paths(&mut self, paths: &[&str]) {
        for path in paths.iter().map(|path| format!("{path}\0")) {
            self.transfer(&path.as_bytes()[..path.len() % 256]);
        }
    }

    /// The outcome of a command that has only paths.
    fn with_paths(&mut self, code: u8, paths: &[&str]) -> u8 {
        self.command(code, &[], 4);
        self.send_paths(paths);
        self.listen(3)[1]
    }

    fn set_game(&mut self, id: &str) {
        self.command(
            0x08,
            &[&[id.len() as u8 + 1], id.as_bytes(), &[0]],
            id.len() + 6,
        );
    }

    fn open(&mut self, path: &str, flags: u8) -> Option<u8> {
        self.command(0x40, &[&[flags]], 5);
        self.send_paths(&[path]);
        Some(self.listen(3)[1]).filter(|&handle| handle != 0xff)
    }

    fn close(&mut self, handle: u8) -> bool {
        self.command(0x41, &[&[handle]], 6)[4] == 0
    }

    fn receive(&mut self, size: usize) -> Vec<u8> {
        (0..size)
            .step_by(256)
            .map(|at| self.listen((size - at).min(256)))
            .collect::<Vec<_>>()
            .concat()
    }

    fn read(&mut self, handle: u8, size: usize) -> Option<Vec<u8>> {
        (self.command(0x42, &[&[0, handle], &(size as u32).to_be_bytes()], 10)[9] == 0)
            .then_some(())?;
        let data = self.receive(size);
        Some(data[..number(&self.listen(6)[1..5]) as usize].to_vec())
    }

    fn read_sectors(&mut self, handle: u8, first: u32, count: u32) -> Option<Vec<u8>> {
        (self.command(
            0x58,
            &[
                &[handle],
                &first.to_be_bytes()[1..],
                &count.to_be_bytes()[1..],
            ],
            11,
        )[9] == 0)
            .then_some(())?;
        let data = self.receive(count as usize * 2048);
        Some(data[..number(&self.listen(5)[1..4]) as usize * 2048].to_vec())
    }

    fn write(&mut self, handle: u8, data: &[u8]) -> Option<usize> {
        (self.command(
            0x43,
            &[&[0, handle], &(data.len() as u32).to_be_bytes()],
            10,
        )[9] == 0)
            .then_some(())?;
        self.listen(2);
        for block in data.chunks(4096) {
            block
                .chunks(256)
                .for_each(|piece| drop(self.transfer(piece)));
            self.listen(2);
        }
        Some(number(&self.listen(6)[1..5]) as usize)
    }

    fn seek(&mut self, handle: u8, offset: i64, whence: u8) -> i64 {
        number(&self.command(0x53, &[&[handle], &offset.to_be_bytes(), &[whence]], 22)[13..21])
            as i64
    }

    fn size_of(&mut self, path: &str) -> Option<u64> {
        self.command(0x4c, &[], 4);
        self.send_paths(&[path]);
        let record = self.listen(43);
        (record[41] == 0).then(|| number(&record[37..41]) << 32 | number(&record[9..13]))
    }

    fn list(&mut self, path: &str) -> Vec<String> {
        let (handle, mut names) = (self.with_paths(0x49, &[path]), Vec::new());
        while self.command(0x4b, &[&[handle]], 5)[4] == 0 {
            let length = self.listen(42)[41].into();
            names.push(
                String::from_utf8_lossy(self.listen(length).strip_suffix(&[0]).unwrap()).into(),
            );
            assert_ne!(self.listen(3)[1], 0);
        }
        assert_eq!(self.command(0x4a, &[&[handle]], 6)[4], 0);
        names
    }
}

impl Console for crate::Wire {
    fn transfer(&mut self, bytes: &[u8]) -> Vec<u8> {
        self.send(&[&(bytes.len() as u16).to_le_bytes(), bytes].concat());
        crate::Wire::read(self, bytes.len())
    }
}
