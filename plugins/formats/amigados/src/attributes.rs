//! What AmigaDOS keeps about a file besides its name and contents.

use jiff::SignedDuration;
use jiff::civil::{DateTime, date};
use retrohost_plugin_api::{Error, Result};
use std::fmt;

/// The protection bits, from bit 7 down.
const LETTERS: &str = "hsparwed";
/// For `rwed`, a set bit forbids.
const INVERTED_BITS: u16 = 0x0f;
const NO_READING: u16 = 0x08;
const NO_WRITING: u16 = 0x04;

const EPOCH: DateTime = date(1978, 1, 1).at(0, 0, 0, 0);
/// In the year 2251. A damaged entry's date is held to what a host can store.
const LAST_DAY: i64 = 100_000;
const MINUTES_PER_DAY: i64 = 1440;
const TICKS_PER_MINUTE: i64 = 3000;
const TICKS_PER_DAY: i64 = MINUTES_PER_DAY * TICKS_PER_MINUTE;
const MILLISECONDS_PER_TICK: i64 = 20;

/// What AmigaDOS keeps about a file besides its name and contents.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Attributes {
    /// Its protection bits.
    pub flags: Flags,
    /// When it was modified.
    pub date: Date,
    /// Its file note.
    pub comment: String,
}

/// Protection bits. The default is `----rwed`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Flags(pub u16);

impl Flags {
    /// From the letters that are to show, in any order.
    pub fn parse(letters: &str) -> Result<Self> {
        let mut shown = 0;
        for letter in letters.chars().filter(|&letter| letter != '-') {
            let Some(position) = LETTERS.find(letter.to_ascii_lowercase()) else {
                return Err(Error::other(format!(
                    "invalid flags `{letters}`; use letters of `{LETTERS}`, as in ----rwed"
                )));
            };
            shown |= 0x80 >> position;
        }
        Ok(Self(shown ^ INVERTED_BITS))
    }

    /// Whether it shows `w`.
    pub fn is_writable(self) -> bool {
        self.0 & NO_WRITING == 0
    }

    /// The same, but showing `r`.
    #[must_use]
    pub fn with_reading_allowed(self) -> Self {
        Self(self.0 & !NO_READING)
    }

    /// Whether it shows as `----rwed`.
    pub fn is_ordinary(self) -> bool {
        self.0 as u8 == 0
    }
}

impl fmt::Display for Flags {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = self.0 ^ INVERTED_BITS;
        for (position, letter) in LETTERS.char_indices() {
            let is_shown = shown & (0x80 >> position) != 0;
            write!(out, "{}", if is_shown { letter } else { '-' })?;
        }
        Ok(())
    }
}

/// The Amiga's wall clock, which has no zone, in ticks (fiftieths of a second) since 1978.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Date(i64);

impl Date {
    /// From days, minutes and ticks.
    pub fn from_words([days, minutes, ticks]: [u32; 3]) -> Self {
        let days = i64::from(days).min(LAST_DAY);
        let minutes = i64::from(minutes).min(MINUTES_PER_DAY - 1);
        let ticks = i64::from(ticks).min(TICKS_PER_MINUTE - 1);
        Self(days * TICKS_PER_DAY + minutes * TICKS_PER_MINUTE + ticks)
    }

    /// As days, minutes and ticks.
    pub fn words(self) -> [u32; 3] {
        let days = self.0 / TICKS_PER_DAY;
        let minutes = self.0 % TICKS_PER_DAY / TICKS_PER_MINUTE;
        let ticks = self.0 % TICKS_PER_MINUTE;
        [days as u32, minutes as u32, ticks as u32]
    }

    /// The nearest date that an Amiga can hold.
    pub fn from_civil(time: DateTime) -> Self {
        let ticks = time.duration_since(EPOCH).as_millis() as i64 / MILLISECONDS_PER_TICK;
        Self(ticks.clamp(0, (LAST_DAY + 1) * TICKS_PER_DAY - 1))
    }

    /// As a calendar date and a time of day.
    pub fn civil(self) -> DateTime {
        EPOCH.saturating_add(SignedDuration::from_millis(self.0 * MILLISECONDS_PER_TICK))
    }
}
