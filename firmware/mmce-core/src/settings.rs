//! Card, channel and game id. No memory card is emulated, so they are only remembered.

const MAX_ID_LENGTH: usize = 249;

pub struct CardSettings {
    pub card: u16,
    pub channel: u16,
    id: [u8; MAX_ID_LENGTH],
    id_length: usize,
}

/// `how` is 0 for `number`, 1 for the next and 2 for the one before.
pub fn step(present: u16, how: u8, number: [u8; 2]) -> u16 {
    match how {
        0 => u16::from_be_bytes(number),
        1 => present.saturating_add(1),
        2 if present > 1 => present - 1,
        _ => present,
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
