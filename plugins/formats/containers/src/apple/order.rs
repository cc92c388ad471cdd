//! The two orders in which a 5.25 inch disk's sectors lie in a file.

use super::{BLOCK, PAGE, TRACK};

const CATALOG_TRACK: u8 = 17;

/// The order of the pages in an image.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    /// By ProDOS block.
    Blocks,
    /// By DOS 3.3 sector: in each track, pages 1 to 14 of the other order, reversed.
    Dos,
}

impl Order {
    /// How much of an image [`detect`](Self::detect) needs.
    pub const DETECT_SIZE: usize = (CATALOG_TRACK as usize + 1) * TRACK;

    /// Where the page with this number in block order lies in a file. It is its own inverse.
    pub fn page_in_file(self, page: usize) -> usize {
        match (self, page % 16) {
            (Self::Dos, within @ 1..=14) => page - within + (15 - within),
            _ => page,
        }
    }

    /// Turns whole tracks in this order into block order, and back.
    pub fn convert(self, tracks: &[u8]) -> Vec<u8> {
        let mut converted = Vec::with_capacity(tracks.len());
        for page in 0..tracks.len() / PAGE {
            converted.extend_from_slice(self.page(tracks, page));
        }
        converted
    }

    /// The order in which `image` holds a file system. Extensions often lie, so this has to know
    /// the marks of the two usual ones.
    pub fn detect(image: &[u8]) -> Option<Self> {
        [Self::Dos, Self::Blocks]
            .into_iter()
            .find(|order| order.shows_prodos(image) || order.shows_dos(image))
    }

    fn page(self, image: &[u8], number: usize) -> &[u8] {
        &image[self.page_in_file(number) * PAGE..][..PAGE]
    }

    /// Whether block 2 starts a volume directory.
    fn shows_prodos(self, image: &[u8]) -> bool {
        let directory = self.page(image, 2 * BLOCK / PAGE);
        let is_first_block = directory[..2] == [0, 0];
        let is_volume_header = directory[4] >= 0xf0;
        let has_usual_entry_sizes = directory[0x23..0x25] == [0x27, 0x0d];
        is_first_block && is_volume_header && has_usual_entry_sizes
    }

    /// Whether track 17 has a table of contents, and a catalog that runs down from sector 15.
    fn shows_dos(self, image: &[u8]) -> bool {
        let sector = |number| {
            self.page(
                image,
                usize::from(CATALOG_TRACK) * 16 + Self::Dos.page_in_file(number),
            )
        };
        let table = sector(0);
        let has_table = table[1] == CATALOG_TRACK && table[0x27] == 122 && table[0x35] == 16;
        // Sectors 0 and 15 lie in the same place either way, so only sector 14 tells.
        has_table
            && sector(15)[1..3] == [CATALOG_TRACK, 14]
            && sector(14)[1..3] == [CATALOG_TRACK, 13]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    proptest! {
        #![proptest_config(Config { cases: 64, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn each_block_is_the_two_sectors_that_prodos_uses(track in 0..40_usize, k in 0..8_usize) {
            let sectors = [[0, 13, 11, 9, 7, 5, 3, 1][k], [14, 12, 10, 8, 6, 4, 2, 15][k]];
            let first = (8 * track + k) * 2;
            prop_assert_eq!([first, first + 1].map(|page| Order::Dos.page_in_file(page)), sectors.map(|sector| 16 * track + sector));
        }

        #[test]
        fn converting_twice_changes_nothing_and_a_file_system_gives_the_order_away(seed: u64, is_prodos: bool) {
            let mut image = vec![0; 35 * TRACK];
            fastrand::Rng::with_seed(seed).fill(&mut image);
            prop_assert_eq!(Order::detect(&image), None);
            let blocks = if is_prodos {
                for (at, byte) in [(0, 0), (1, 0), (4, 0xf4), (0x23, 0x27), (0x24, 0x0d)] {
                    image[1024 + at] = byte;
                }
                image
            } else {
                let marks = [(1, 17), (0x27, 122), (0x35, 16), (0xf01, 17), (0xf02, 14), (0xe01, 17), (0xe02, 13)];
                for (at, byte) in marks {
                    image[17 * TRACK + at] = byte;
                }
                Order::Dos.convert(&image)
            };
            let sectors = Order::Dos.convert(&blocks);
            prop_assert!(Order::Dos.convert(&sectors) == blocks);
            prop_assert_eq!([Order::detect(&blocks), Order::detect(&sectors)], [Some(Order::Blocks), Some(Order::Dos)]);
        }
    }
}
