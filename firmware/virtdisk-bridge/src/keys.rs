//! The board's RESET and USER keys.

use retrohost_virtdisk_wire::Key;

/// Which keys to hold down, and for how long.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct KeyStep {
    /// Whether RESET is down.
    pub reset: bool,
    /// Whether USER is down.
    pub user: bool,
    /// The time until the next step.
    pub milliseconds: u64,
}

const PRESS_RESET: KeyStep = KeyStep {
    reset: true,
    user: false,
    milliseconds: 200,
};
const PRESS_USER: KeyStep = KeyStep {
    reset: false,
    user: true,
    milliseconds: 200,
};
const PRESS_BOTH: KeyStep = KeyStep {
    reset: true,
    user: true,
    milliseconds: 200,
};
const HOLD_USER_DURING_BOOT: KeyStep = KeyStep {
    reset: false,
    user: true,
    milliseconds: 2000,
};
const RELEASE_BOTH: KeyStep = KeyStep {
    reset: false,
    user: false,
    milliseconds: 0,
};

/// The steps that press `key`.
pub fn steps(key: Key) -> &'static [KeyStep] {
    match key {
        Key::Reset => &[PRESS_RESET, RELEASE_BOTH],
        Key::BootMenu => &[PRESS_USER, PRESS_BOTH, HOLD_USER_DURING_BOOT, RELEASE_BOTH],
    }
}
