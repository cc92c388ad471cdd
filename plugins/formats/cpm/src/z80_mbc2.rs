//! CP/M as a Z80-MBC2 has it. A disk's name says whether its first track is reserved.

use crate::volume::{CpmVolume, Layout};
use crate::{BLANK, DiskParameters, RECORD};
use retrohost_disk::RawDevice;
use retrohost_plugin_api::{Error, File, FormatInfo, ImageFormat, Result, Values, Volume};
use std::rc::Rc;

/// The bytes in a disk.
pub const DISK_SIZE: usize = 8 << 20;
/// The bytes in a track.
pub const TRACK: usize = 16 << 10;
/// The bytes in a block.
pub const BLOCK: usize = 4096;
/// The entries in the directory.
pub const SLOTS: usize = 512;
/// The set of disks that CP/M 3 uses.
pub const CPM3_SET: u8 = 2;

/// The set and the number in `DSsNnn.DSK`.
pub fn disk_number(name: &str) -> Option<(u8, u8)> {
    let name = name.to_ascii_uppercase();
    match *name.strip_prefix("DS")?.strip_suffix(".DSK")?.as_bytes() {
        [
            set @ b'0'..=b'9',
            b'N',
            tens @ b'0'..=b'9',
            ones @ b'0'..=b'9',
        ] => Some((set - b'0', (tens - b'0') * 10 + (ones - b'0'))),
        _ => None,
    }
}

/// The bytes before the file system of a disk.
pub fn reserved_bytes(set: u8, number: u8) -> usize {
    if set == CPM3_SET || number == 0 {
        TRACK
    } else {
        0
    }
}

/// The file system that follows so many reserved bytes.
pub fn parameters(reserved: usize) -> DiskParameters {
    DiskParameters {
        block_size: BLOCK,
        blocks: ((DISK_SIZE - reserved) / BLOCK) as u16,
        slots: SLOTS,
        extents_per_entry: 2,
    }
}

type Z80Volume = CpmVolume<Rc<RawDevice>>;

fn open_after(reserved: usize, device: &Rc<RawDevice>) -> Result<Z80Volume> {
    let layout = Layout {
        parameters: parameters(reserved),
        first_record: (reserved / RECORD) as u64,
        spare_directory_blocks: 0,
        disk_name: None,
    };
    CpmVolume::open(device.clone(), layout)
}

/// Under a name that is not the board's, only the contents can tell whether a track is reserved.
fn open_by_contents(device: &Rc<RawDevice>) -> Result<Z80Volume> {
    match (open_after(0, device), open_after(TRACK, device)) {
        (Ok(without), Ok(with)) if without.is_empty() && !with.is_empty() => Ok(with),
        (Ok(without), _) => Ok(without),
        (Err(_), with) => with,
    }
}

/// The format `z80-cpm`.
pub struct Z80Cpm;

impl ImageFormat for Z80Cpm {
    fn describe(&self) -> FormatInfo {
        FormatInfo::new("z80-cpm", "CP/M on a Z80-MBC2 (DS0N01.DSK)")
    }

    fn open(&'static self, image: File) -> Result<Option<Box<dyn Volume>>> {
        let path = image.path();
        let numbers = path
            .file_name()
            .and_then(|name| disk_number(name.to_str()?));
        // cpmtools ends an image after the last block in use, so the name alone is enough.
        if numbers.is_none() && image.size()? != DISK_SIZE as u64 {
            return Ok(None);
        }
        let device = Rc::new(RawDevice::new(image, RECORD)?);
        let opened = match numbers {
            Some((set, number)) => open_after(reserved_bytes(set, number), &device),
            None => open_by_contents(&device),
        };
        match opened {
            Ok(volume) => Ok(Some(retrohost_disk::volume(volume))),
            Err(why) => Err(Error::other(format!(
                "as a Z80-MBC2's disk it is damaged or not CP/M's ({why}); it can still be mounted"
            ))),
        }
    }

    fn create(&self, _: &Values, out: &File) -> Result<()> {
        let track = vec![BLANK; TRACK];
        for offset in (0..DISK_SIZE).step_by(TRACK) {
            out.write_at(offset as u64, &track)?;
        }
        Ok(())
    }
}
