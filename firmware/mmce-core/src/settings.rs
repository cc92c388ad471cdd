//! Card, channel and game id. No memory card is emulated, so they are only remembered.

use crate::wire::MAX_GAME_ID_SIZE;

/// Without the NUL.
const MAX_ID_LENGTH: usize = MAX_GAME_ID_SIZE as usize - 1;

// How a command chooses a card or a channel.
const BY_NUMBER: u8 = 0;
const NEXT: u8 = 1;
const PREVIOUS: u8 = 2;

pub struct CardSettings {
    pub card: u16,
    pub channel: u16,
    id: [u8; MAX_ID_LENGTH],
    id_length: usize,
}

/// The card or channel that a command chooses.
pub fn choose(current: u16, how: u8, number: u16) -> u16 {
    match how {
        BY_NUMBER => number,
        NEXT => current.saturating_add(1),
        PREVIOUS if current > 1 => current - 1,
        _ => current,
    }
}

impl CardSettings {
    pub const fn new() -> Self {
        Self {
            card: 1,
            channel: 1,
            id: [0; MAX_ID_LENGTH],
            id_length: 0,
        }
    }

    pub fn game_id(&self) -> &[u8] {
        &self.id[..self.id_length]
    }

    /// Takes the text up to its NUL.
    pub fn set_game_id(&mut self, text: &[u8]) {
        self.id_length = text
            .iter()
            .take(MAX_ID_LENGTH)
            .take_while(|&&byte| byte != 0)
            .count();
        self.id[..self.id_length].copy_from_slice(&text[..self.id_length]);
    }
}
