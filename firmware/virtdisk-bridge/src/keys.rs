//! The board's RESET and USER keys.

use core::time::Duration;
use retrohost_virtdisk_wire::Key;

/// Which keys are down.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pressed {
    /// RESET.
    pub reset: bool,
    /// USER.
    pub user: bool,
}

/// What to hold down, and for how long. The last step lets go of both.
pub fn steps(key: Key) -> impl Iterator<Item = (Pressed, Duration)> {
    let steps: &[_] = match key {
        Key::Reset => &[(true, false, 200), (false, false, 0)],
        Key::BootMenu => &[
            (false, true, 200),
            (true, true, 200),
            (false, true, 2000),
            (false, false, 0),
        ],
    };
    steps
        .iter()
        .map(|&(reset, user, time)| (Pressed { reset, user }, Duration::from_millis(time)))
}
