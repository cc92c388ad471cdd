//! How to join a network that has a password.

/// The radio's mixed mode offers only WPA3, which some access points for WPA2 refuse or ignore.
/// Their refusals look like any other failure, so the two modes take turns until one works.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Security {
    /// The radio's own mode for WPA2 and WPA3.
    #[default]
    Mixed,
    /// WPA2 alone.
    Wpa2,
}

impl Security {
    /// The mode for the next try, after one in this mode.
    #[must_use]
    pub fn next(self, has_joined: bool) -> Self {
        match (self, has_joined) {
            (_, true) => self,
            (Self::Mixed, false) => Self::Wpa2,
            (Self::Wpa2, false) => Self::Mixed,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_network_that_takes_one_mode_is_joined_by_the_second_try_and_rejoined_by_the_first() {
        for accepted in [Security::Mixed, Security::Wpa2] {
            for first in [Security::Mixed, Security::Wpa2] {
                let second = first.next(first == accepted);
                assert_eq!([second, second.next(true)], [accepted; 2]);
            }
        }
    }
}
