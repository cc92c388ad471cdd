//! Seeded damage to bytes on a line.

/// A bad cable: drops, flips and inserts bytes, the same ones for the same seed.
#[derive(Clone, Debug)]
pub struct Noise {
    random: fastrand::Rng,
    one_in: u32,
}

impl Noise {
    /// Noise that hits one byte in `one_in`, on average.
    pub fn new(seed: u64, one_in: u32) -> Self {
        Self {
            random: fastrand::Rng::with_seed(seed),
            one_in: one_in.max(1),
        }
    }

    /// `bytes` as they come out of the cable.
    pub fn apply(&mut self, bytes: &[u8]) -> Vec<u8> {
        let mut out = Vec::with_capacity(bytes.len());
        for &byte in bytes {
            if self.random.u32(..self.one_in) != 0 {
                out.push(byte);
                continue;
            }
            match self.random.u8(..3) {
                0 => {}
                1 => out.push(byte ^ (1 << self.random.u8(..8))),
                _ => out.extend([self.random.u8(..), byte]),
            }
        }
        out
    }
}
