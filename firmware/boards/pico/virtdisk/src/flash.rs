//! The settings, in the sector that `memory.x` leaves free.

use embassy_rp::Peri;
use embassy_rp::flash::{Blocking, ERASE_SIZE, Flash};
use embassy_rp::peripherals::FLASH;
use retrohost_virtdisk_bridge::settings::{RECORD, WifiSettings};

const FLASH_SIZE: usize = 2 << 20;
const SETTINGS_OFFSET: u32 = (FLASH_SIZE - ERASE_SIZE) as u32;

/// The flash chip.
pub struct Store(Flash<'static, FLASH, Blocking, FLASH_SIZE>);

impl Store {
    /// It reads nothing yet.
    pub fn new(flash: Peri<'static, FLASH>) -> Self {
        Self(Flash::new_blocking(flash))
    }

    /// `None` if no valid settings are stored.
    pub fn load(&mut self) -> Option<WifiSettings> {
        let mut record = [0; RECORD];
        self.0.blocking_read(SETTINGS_OFFSET, &mut record).ok()?;
        WifiSettings::decode(&record)
    }

    /// Returns whether they were stored. Nothing else runs meanwhile.
    pub fn save(&mut self, settings: &WifiSettings) -> bool {
        self.0
            .blocking_erase(SETTINGS_OFFSET, FLASH_SIZE as u32)
            .is_ok()
            && self
                .0
                .blocking_write(SETTINGS_OFFSET, &settings.encode())
                .is_ok()
            && self.load().as_ref() == Some(settings)
    }
}
