//! The settings, in the sector that `memory.x` leaves free.

use embassy_rp::Peri;
use embassy_rp::flash::{Blocking, ERASE_SIZE, Flash};
use embassy_rp::peripherals::FLASH;
use retrohost_virtdisk_bridge::settings::{RECORD, WifiSettings};

const SIZE: usize = 2 << 20;
const PLACE: u32 = (SIZE - ERASE_SIZE) as u32;

/// The chip.
pub struct Store(Flash<'static, FLASH, Blocking, SIZE>);

impl Store {
    /// It reads nothing yet.
    pub fn new(flash: Peri<'static, FLASH>) -> Self {
        Self(Flash::new_blocking(flash))
    }

    /// None if there are no sound ones.
    pub fn load(&mut self) -> Option<WifiSettings> {
        let mut record = [0; RECORD];
        self.0.blocking_read(PLACE, &mut record).ok()?;
        WifiSettings::decode(&record)
    }

    /// Whether they were stored. Nothing else runs meanwhile.
    pub fn save(&mut self, settings: &WifiSettings) -> bool {
        self.0.blocking_erase(PLACE, SIZE as u32).is_ok()
            && self.0.blocking_write(PLACE, &settings.encode()).is_ok()
            && self.load().as_ref() == Some(settings)
    }
}
