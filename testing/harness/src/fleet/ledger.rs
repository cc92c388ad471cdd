//! What a file may hold, going by what its machine was told.

use super::Way;
use crate::noise;

#[derive(Clone)]
pub struct Ledger {
    pub way: Way,
    parts: Vec<Part>,
}

/// As much of a file as one write replaces.
#[derive(Clone)]
struct Part {
    confirmed: Vec<u8>,
    /// The writes since, any of which may have been stored.
    tried: Vec<Vec<u8>>,
}

impl Part {
    fn new(confirmed: Vec<u8>) -> Self {
        Self {
            confirmed,
            tried: Vec::new(),
        }
    }

    fn may_hold(&self, data: &[u8]) -> bool {
        self.confirmed == data || self.tried.iter().any(|tried| tried == data)
    }
}

impl Ledger {
    pub fn new(way: Way) -> Self {
        let file = way.file();
        let parts = (0..file.parts)
            .map(|part| Part::new(noise(part as u64, file.part_size)))
            .collect();
        Self { way, parts }
    }

    pub fn confirmed(&self) -> Vec<u8> {
        self.parts
            .iter()
            .flat_map(|part| part.confirmed.clone())
            .collect()
    }

    /// Picks a part, and new contents for it.
    pub fn propose(&mut self, random: &mut fastrand::Rng) -> (usize, Vec<u8>) {
        let part = random.usize(..self.parts.len());
        let data = noise(random.u64(..), self.way.file().part_size);
        self.parts[part].tried.push(data.clone());
        (part, data)
    }

    pub fn confirm(&mut self, part: usize, data: Vec<u8>) {
        self.parts[part] = Part::new(data);
    }

    /// Fails if a part of `found` is neither what was confirmed nor the whole of a later write.
    pub fn check(&self, found: &[u8]) -> Result<(), String> {
        let way = self.way;
        let part_size = way.file().part_size;
        if found.len() != part_size * self.parts.len() {
            return Err(format!("{way:?}: the file has {} bytes", found.len()));
        }
        for (part, data) in found.chunks(part_size).enumerate() {
            if !self.parts[part].may_hold(data) {
                return Err(format!("{way:?}: part {part} is lost or torn"));
            }
        }
        Ok(())
    }
}
