//! A Z80-MBC2's requests, and just enough of CP/M to change a disk with them.

mod stock;

pub use stock::StockBoard;

pub const MESSAGE: usize = 536;
pub const SECTOR: usize = 512;
pub const SELECT: u8 = 0x02;
pub const READ: u8 = 0x03;
pub const WRITE: u8 = 0x05;
pub const SEEK: u8 = 0x07;
const FREE: u8 = 0xe5;

/// `sector` goes in the offset, and in the track and sector.
pub fn request(command: u8, name: &str, sector: usize, data: &[u8]) -> Vec<u8> {
    let mut bytes = vec![0; MESSAGE];
    let position = [
        ((sector * SECTOR) as u32).to_le_bytes(),
        [
            (sector / 32) as u8,
            (sector >> 13) as u8,
            sector as u8 % 32,
            0,
        ],
    ];
    for (at, field) in [
        (0, &[command][..]),
        (2, name.as_bytes()),
        (15, position.as_flattened()),
        (22, data),
        (534, &(data.len() as u16).to_le_bytes()),
    ] {
        bytes[at..at + field.len()].copy_from_slice(field);
    }
    bytes
}

/// Whatever carries a request and brings its reply.
pub trait Bridge {
    fn exchange(&mut self, request: &[u8]) -> Vec<u8>;

    #[track_caller]
    fn ok(&mut self, request: &[u8]) -> Vec<u8> {
        let reply = self.exchange(request);
        assert_eq!(
            (reply.len(), reply.get(1)),
            (MESSAGE, Some(&0)),
            "command {}",
            request[0]
        );
        reply[22..22 + usize::from(u16::from_le_bytes([reply[534], reply[535]]))].to_vec()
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

/// Drive B: of CP/M 2.2. It learns the free blocks when it logs in, and never again.
pub struct Cpm<B> {
    pub bridge: B,
    /// As CP/M 3, it does not read a directory sector again before it writes it.
    pub caches: bool,
    directory: Vec<[u8; 32]>,
    used: Vec<bool>,
}

pub const DISK: &str = "DS0N01.DSK";

fn letters(name: &str) -> Vec<u8> {
    let (stem, kind) = name.rsplit_once('.').unwrap_or((name, ""));
    format!("\0{stem:8}{kind:3}").into_bytes()
}

fn blocks(entry: &[u8; 32]) -> impl Iterator<Item = usize> {
    entry[16..]
        .chunks(2)
        .map(|pair| usize::from(u16::from_le_bytes([pair[0], pair[1]])))
        .filter(|&block| block > 0)
}

fn end(entry: &[u8; 32]) -> usize {
    ((usize::from(entry[14]) * 32 + usize::from(entry[12])) * 128 + usize::from(entry[15])) * 128
}

impl<B: Bridge> Cpm<B> {
    pub fn new(bridge: B) -> Self {
        let mut cpm = Self {
            bridge,
            caches: false,
            directory: vec![[FREE; 32]; 512],
            used: Vec::new(),
        };
        cpm.log_in();
        cpm
    }

    pub fn select(&mut self) {
        self.bridge.ok(&request(SELECT, DISK, 0, &[]));
    }

    /// Reads the directory, as DIR does.
    pub fn look(&mut self) {
        (0..32).for_each(|sector| self.load(sector));
    }

    pub fn log_in(&mut self) {
        self.select();
        self.look();
        self.used = (0..2048).map(|block| block < 4).collect();
        for block in self
            .directory
            .iter()
            .filter(|entry| entry[0] != FREE)
            .flat_map(blocks)
        {
            assert!(
                !std::mem::replace(&mut self.used[block], true),
                "block {block} has two owners"
            );
        }
    }

    fn load(&mut self, sector: usize) {
        self.directory[sector * 16..][..16]
            .copy_from_slice(self.bridge.read_sector(DISK, sector).as_chunks().0);
    }

    fn edit(&mut self, slot: usize, edit: impl FnOnce(&mut [u8; 32])) {
        if !self.caches {
            self.load(slot / 16);
        }
        edit(&mut self.directory[slot]);
        self.bridge.write_sector(
            DISK,
            slot / 16,
            self.directory[slot / 16 * 16..][..16].as_flattened(),
        );
    }

    /// The file's slots in user area 0, in its own order.
    fn slots(&self, name: &str) -> Vec<usize> {
        let is_its = |&slot: &usize| {
            self.directory[slot][..12]
                .iter()
                .map(|byte| byte & 0x7f)
                .eq(letters(name))
        };
        let mut slots: Vec<_> = (0..512).filter(is_its).collect();
        slots.sort_by_key(|&slot| end(&self.directory[slot]));
        slots
    }

    fn sectors(&self, name: &str) -> Vec<usize> {
        self.slots(name)
            .iter()
            .flat_map(|&slot| blocks(&self.directory[slot]))
            .flat_map(|block| block * 8..block * 8 + 8)
            .collect()
    }

    pub fn count_files(&self) -> usize {
        self.directory
            .iter()
            .filter(|entry| entry[0] == 0 && end(entry) <= 32_768)
            .count()
    }

    pub fn read(&mut self, name: &str) -> Option<Vec<u8>> {
        let size = end(&self.directory[*self.slots(name).last()?]);
        let sectors = self.sectors(name).into_iter().take(size.div_ceil(SECTOR));
        Some(
            sectors
                .flat_map(|sector| self.bridge.read_sector(DISK, sector))
                .take(size)
                .collect(),
        )
    }

    /// Overwrites one sector of a file.
    pub fn patch(&mut self, name: &str, sector: usize, data: &[u8]) {
        self.bridge
            .write_sector(DISK, self.sectors(name)[sector], data);
    }

    /// Writes a new file of whole records. `meanwhile` runs after each sector that is written.
    pub fn save(&mut self, name: &str, data: &[u8], meanwhile: &mut dyn FnMut(&mut Self)) {
        for (index, piece) in data
            .chunks(32_768)
            .chain(data.is_empty().then_some(data))
            .enumerate()
        {
            let mut is_free = |&slot: &usize| {
                if !self.caches && self.directory[slot][0] == FREE {
                    self.load(slot / 16);
                }
                self.directory[slot][0] == FREE
            };
            let (slot, mut entry) = ((0..512).find(&mut is_free).unwrap(), [0; 32]);
            entry[..12].copy_from_slice(&letters(name));
            (entry[12], entry[14]) = ((index * 2 % 32) as u8, (index / 16) as u8);
            self.edit(slot, |old| *old = entry);
            for (place, bytes) in piece.chunks(4096).enumerate() {
                let block = self.used.iter().position(|used| !used).unwrap();
                self.used[block] = true;
                entry[16 + place * 2..][..2].copy_from_slice(&(block as u16).to_le_bytes());
                for (sector, bytes) in (block * 8..).zip(bytes.chunks(SECTOR)) {
                    self.bridge.write_sector(
                        DISK,
                        sector,
                        &[bytes, &[0x55; SECTOR][bytes.len()..]].concat(),
                    );
                    meanwhile(self);
                }
            }
            let second = usize::from(piece.len() > 16_384);
            (entry[12], entry[15]) = (
                entry[12] + second as u8,
                (piece.len() / 128 - second * 128) as u8,
            );
            self.edit(slot, |old| *old = entry);
        }
    }

    /// Changes each entry of a file, with `meanwhile` after each.
    pub fn change(
        &mut self,
        name: &str,
        edit: impl Fn(&mut [u8; 32]),
        meanwhile: &mut dyn FnMut(&mut Self),
    ) {
        for slot in self.slots(name) {
            self.edit(slot, &edit);
            meanwhile(self);
        }
    }

    pub fn erase(&mut self, name: &str, meanwhile: &mut dyn FnMut(&mut Self)) {
        self.sectors(name)
            .into_iter()
            .for_each(|sector| self.used[sector / 8] = false);
        self.change(name, |entry| entry[0] = FREE, meanwhile);
    }

    pub fn rename(&mut self, name: &str, new: &str, meanwhile: &mut dyn FnMut(&mut Self)) {
        self.change(
            name,
            |entry| entry[..12].copy_from_slice(&letters(new)),
            meanwhile,
        );
    }
}
