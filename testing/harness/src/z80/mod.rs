//! A Z80-MBC2's requests.

mod cpm;
mod stock;

pub use cpm::Cpm;
pub use stock::StockBoard;

pub const MESSAGE: usize = 536;
pub const SECTOR: usize = 512;
pub const SELECT: u8 = 0x02;
pub const READ: u8 = 0x03;
pub const WRITE: u8 = 0x05;
pub const SEEK: u8 = 0x07;
pub(crate) const READ_SECTOR: u8 = 0x09;
pub(crate) const WRITE_SECTOR: u8 = 0x0a;
/// Drive B: of CP/M 2.2.
pub const DISK: &str = "DS0N01.DSK";
const SECTORS_PER_TRACK: usize = 32;

/// Offsets in a request or a reply.
pub(crate) mod field {
    pub const COMMAND: usize = 0;
    pub const STATUS: usize = 1;
    pub const NAME: usize = 2;
    pub const OFFSET: usize = 15;
    pub const TRACK: usize = 19;
    pub const SECTOR: usize = 21;
    pub const DATA: usize = 22;
    pub const LENGTH: usize = 534;
}

/// `sector` goes in both forms: as an offset, and as a track and a sector.
pub fn request(command: u8, name: &str, sector: usize, data: &[u8]) -> Vec<u8> {
    let mut bytes = vec![0; MESSAGE];
    let mut put = |at: usize, value: &[u8]| bytes[at..][..value.len()].copy_from_slice(value);
    put(field::COMMAND, &[command]);
    put(field::NAME, name.as_bytes());
    put(field::OFFSET, &((sector * SECTOR) as u32).to_le_bytes());
    put(
        field::TRACK,
        &((sector / SECTORS_PER_TRACK) as u16).to_le_bytes(),
    );
    put(field::SECTOR, &[(sector % SECTORS_PER_TRACK) as u8]);
    put(field::DATA, data);
    put(field::LENGTH, &(data.len() as u16).to_le_bytes());
    bytes
}

/// Whatever carries a request and brings its reply.
pub trait Bridge {
    fn exchange(&mut self, request: &[u8]) -> Vec<u8>;

    /// Checks that a request succeeds, and returns the data in its reply.
    #[track_caller]
    fn ok(&mut self, request: &[u8]) -> Vec<u8> {
        let reply = self.exchange(request);
        let command = request[field::COMMAND];
        assert_eq!(reply.len(), MESSAGE, "command {command}");
        assert_eq!(reply[field::STATUS], 0, "command {command}");
        let length = u16::from_le_bytes([reply[field::LENGTH], reply[field::LENGTH + 1]]);
        reply[field::DATA..][..length.into()].to_vec()
    }

    fn read_sector(&mut self, name: &str, sector: usize) -> Vec<u8> {
        self.ok(&request(SEEK, name, sector, &[]));
        self.ok(&request(READ, name, 0, &[]))
    }

    fn write_sector(&mut self, name: &str, sector: usize, data: &[u8]) {
        self.ok(&request(SEEK, name, sector, &[]));
        self.ok(&request(WRITE, name, 0, data));
    }
}

impl Bridge for crate::Wire {
    fn exchange(&mut self, request: &[u8]) -> Vec<u8> {
        self.send(request);
        self.read(MESSAGE)
    }
}
