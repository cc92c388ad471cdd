//! Fuzz targets. Each takes any bytes, and must neither panic, hang, nor end its session.
//!
//! `cargo xtask prove fuzz` runs them under cargo-fuzz, and the test below on seeded changes to
//! their seeds.

#![allow(missing_docs)]

mod firmware;
mod images;
mod steps;
mod wires;

pub struct Target {
    pub name: &'static str,
    pub run: fn(&[u8]),
    /// Valid inputs, which reach deep into the target.
    pub seeds: fn() -> Vec<Vec<u8>>,
}

pub const TARGETS: [Target; 10] = [
    Target {
        name: "adtpro",
        run: wires::adtpro,
        seeds: wires::adtpro_seeds,
    },
    Target {
        name: "amiga",
        run: wires::amiga,
        seeds: wires::amiga_seeds,
    },
    Target {
        name: "fdc",
        run: wires::fdc,
        seeds: wires::fdc_seeds,
    },
    Target {
        name: "mmce",
        run: wires::mmce,
        seeds: wires::mmce_seeds,
    },
    Target {
        name: "virtdisk",
        run: wires::virtdisk,
        seeds: wires::virtdisk_seeds,
    },
    Target {
        name: "xmodem",
        run: wires::xmodem,
        seeds: wires::xmodem_seeds,
    },
    Target {
        name: "firmware",
        run: firmware::run,
        seeds: firmware::seeds,
    },
    Target {
        name: "apple-images",
        run: images::apple,
        seeds: images::apple_seeds,
    },
    Target {
        name: "amiga-images",
        run: images::amiga,
        seeds: images::amiga_seeds,
    },
    Target {
        name: "cpm-images",
        run: images::cpm,
        seeds: images::cpm_seeds,
    },
];

#[cfg(test)]
mod tests {
    #[test]
    fn every_target_survives_changes_to_its_seeds() {
        for target in super::TARGETS {
            let seeds = (target.seeds)();
            let mut random = fastrand::Rng::with_seed(1);
            for (round, seed) in (0..retrohost_harness::seeds(200)).zip(seeds.iter().cycle()) {
                let mut input = seed.clone();
                for _ in 0..round % 9 {
                    input[random.usize(..seed.len())] = random.u8(..);
                }
                assert!(
                    std::panic::catch_unwind(|| (target.run)(&input)).is_ok(),
                    "{}, round {round}",
                    target.name
                );
            }
        }
    }
}
