//! What a file may hold, going by what its machine was told.

use super::Way;
use crate::noise;

#[derive(Clone)]
pub struct Ledger {
    pub way: Way,
    /// For each part of the file: what was last confirmed, and then all that was tried since.
    parts: Vec<Vec<Vec<u8>>>,
}

impl Ledger {
    pub fn new(way: Way) -> Self {
        let (_, size, count) = way.file();
        Self {
            way,
            parts: (0..count)
                .map(|part| vec![noise(part as u64, size)])
                .collect(),
        }
    }

    pub fn confirmed(&self) -> Vec<u8> {
        self.parts
            .iter()
            .flat_map(|versions| versions[0].clone())
            .collect()
    }

    /// Picks a part, and new contents for it.
    pub fn propose(&mut self, random: &mut fastrand::Rng) -> (usize, Vec<u8>) {
        let (part, data) = (
            random.usize(..self.parts.len()),
            noise(random.u64(..), self.way.file().1),
        );
        self.parts[part].push(data.clone());
        (part, data)
    }

    pub fn confirm(&mut self, part: usize, data: Vec<u8>) {
        self.parts[part] = vec![data];
    }

    /// Says which part of `found` is neither confirmed nor wholly a later try.
    pub fn check(&self, found: &[u8]) -> Result<(), String> {
        let (way, size) = (self.way, self.way.file().1);
        if found.len() != size * self.parts.len() {
            return Err(format!("{way:?}: the file has {} bytes", found.len()));
        }
        let wrong = found
            .chunks(size)
            .zip(&self.parts)
            .position(|(found, versions)| !versions.iter().any(|data| data == found));
        wrong.map_or(Ok(()), |part| {
            Err(format!("{way:?}: part {part} is lost or torn"))
        })
    }
}
