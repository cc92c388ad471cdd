//! How often a requested snapshot is made. Each one copies every file that has changed, so a large
//! disk that is saved to again and again would wear out an SD card. The history has every write in
//! between.

use std::time::Duration;

/// A snapshot that writes no more than this never waits. Any floppy is smaller.
pub const PROMPT_SIZE: u64 = 2 << 20;

/// The interval grows with the size up to this, which is ProDOS's largest disk.
const FULL_WAIT_SIZE: u64 = 32 << 20;
/// Short enough that the last state has its snapshot within the hour.
const MAX_INTERVAL: Duration = Duration::from_secs(55 * 60);

/// The wait before a snapshot that writes `bytes`, when the one before it is `age` old.
pub fn wait(bytes: u64, age: Duration) -> Duration {
    if bytes <= PROMPT_SIZE {
        return Duration::ZERO;
    }
    let share = bytes.min(FULL_WAIT_SIZE) as f64 / FULL_WAIT_SIZE as f64;
    MAX_INTERVAL.mul_f64(share).saturating_sub(age)
}
