//! What AmigaDOS keeps about a file besides its name and contents.

use jiff::SignedDuration;
use jiff::civil::{DateTime, date};
use retrohost_plugin_api::{Error, Result};
use std::fmt;

const LETTERS: &str = "hsparwed";
/// For `rwed`, a set bit forbids.
const INVERTED: u16 = 0x0f;
const EPOCH: DateTime = date(1978, 1, 1).at(0, 0, 0, 0);
/// In the year 2251. A damaged entry's date is held to what a host can store.
const LAST_DAY: u32 = 100_000;
const TICKS_A_MINUTE: i64 = 3000;
const TICKS_A_DAY: i64 = 1440 * TICKS_A_MINUTE;
const TICK_MS: i64 = 20;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Attributes {
    pub flags: Flags,
    pub date: Date,
    pub comment: String,
}

/// Protection bits. The default is `----rwed`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Flags(pub u16);

impl Flags {
    /// From the letters that are to show, in any order.
    pub fn parse(letters: &str) -> Result<Self> {
        let shown = letters
            .chars()
            .filter(|&letter| letter != '-')
            .try_fold(0, |shown, letter| {
                LETTERS
                    .find(letter.to_ascii_lowercase())
                    .map(|at| shown | 0x80 >> at)
            });
        let wrong = || {
            Error::other(format!(
                "`{letters}` are no flags; use letters of `{LETTERS}`, as in ----rwed"
            ))
        };
        shown
            .map(|shown: u16| Self(shown ^ INVERTED))
            .ok_or_else(wrong)
    }

    pub fn is_writable(self) -> bool {
        self.0 & 0x04 == 0
    }

    pub fn with_reading_allowed(self) -> Self {
        Self(self.0 & !0x08)
    }

    /// Whether it shows as `----rwed`.
    pub fn is_ordinary(self) -> bool {
        self.0 & 0xff == 0
    }
}

impl fmt::Display for Flags {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = |(at, letter): (usize, char)| {
            if (self.0 ^ INVERTED) & 0x80 >> at != 0 {
                letter
            } else {
                '-'
            }
        };
        out.write_str(&LETTERS.char_indices().map(shown).collect::<String>())
    }
}

/// The Amiga's wall clock, which has no zone, in fiftieths of a second since 1978.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Date(i64);

impl Date {
    /// From days, minutes and fiftieths.
    pub fn from_words([days, minutes, ticks]: [u32; 3]) -> Self {
        let [days, minutes, ticks] =
            [days.min(LAST_DAY), minutes.min(1439), ticks.min(2999)].map(i64::from);
        Self(days * TICKS_A_DAY + minutes * TICKS_A_MINUTE + ticks)
    }

    pub fn words(self) -> [u32; 3] {
        [
            self.0 / TICKS_A_DAY,
            self.0 % TICKS_A_DAY / TICKS_A_MINUTE,
            self.0 % TICKS_A_MINUTE,
        ]
        .map(|word| word as u32)
    }

    pub fn from_civil(time: DateTime) -> Self {
        Self(
            (time.duration_since(EPOCH).as_millis() as i64 / TICK_MS)
                .clamp(0, i64::from(LAST_DAY + 1) * TICKS_A_DAY - 1),
        )
    }

    pub fn civil(self) -> DateTime {
        EPOCH.saturating_add(SignedDuration::from_millis(self.0 * TICK_MS))
    }
}
