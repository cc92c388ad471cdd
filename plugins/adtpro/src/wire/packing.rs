//! Disk data as differences and runs, page by page, followed by the CRC of the plain bytes.

use retrohost_containers::apple::PAGE;

pub const CRC: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_XMODEM);

/// Appends `data`, which is whole pages, to `out`.
pub fn pack(data: &[u8], out: &mut Vec<u8>) {
    let mut last = 0;
    for page in data.chunks(PAGE) {
        let mut at = 0;
        while let Some(&byte) = page.get(at) {
            out.push(byte.wrapping_sub(last));
            if byte == last {
                at += page[at..].iter().take_while(|&&next| next == last).count();
                // Where the run ends, not its length. The end of the page is 0.
                out.push(at as u8);
            } else {
                last = byte;
                at += 1;
            }
        }
    }
    out.extend(CRC.checksum(data).to_le_bytes());
}

/// Unpacks `pages` pages from the bytes that `next` returns; `None` if they are damaged.
/// Only unpacking shows where a packet ends.
pub fn unpack<E>(
    pages: usize,
    mut next: impl FnMut() -> Result<u8, E>,
) -> Result<Option<Vec<u8>>, E> {
    let mut data = Vec::with_capacity(pages * PAGE);
    let mut last = 0_u8;
    while data.len() < pages * PAGE {
        let difference = next()?;
        if difference != 0 {
            last = last.wrapping_add(difference);
            data.push(last);
            continue;
        }
        let run_start = data.len() % PAGE;
        let run_end = match next()? {
            0 => PAGE,
            offset => usize::from(offset),
        };
        if run_end <= run_start {
            return Ok(None);
        }
        data.resize(data.len() + run_end - run_start, last);
    }
    let crc = u16::from_le_bytes([next()?, next()?]);
    if crc != CRC.checksum(&data) {
        return Ok(None);
    }
    Ok(Some(data))
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    fn packed(data: &[u8]) -> Vec<u8> {
        let mut out = Vec::new();
        pack(data, &mut out);
        out
    }

    /// What comes out, and how many bytes are left over.
    fn unpacked(pages: usize, bytes: &[u8]) -> (Option<Vec<u8>>, usize) {
        let mut rest = bytes.iter().copied();
        let data = unpack(pages, || rest.next().ok_or(())).ok().flatten();
        (data, rest.len())
    }

    #[test]
    fn runs_stop_at_the_end_of_a_page_and_the_last_byte_carries_over() {
        let data = [&[0x41; 3][..], &[0x42; 508], &[0]].concat();
        assert_eq!(
            packed(&data),
            b"\x41\x00\x03\x01\x00\x00\x00\xff\xbe\xa1\x6e"
        );
    }

    /// Whole pages made of runs of every length.
    fn pages() -> impl Strategy<Value = Vec<u8>> {
        let run = (
            prop_oneof![any::<u8>(), 0..2_u8],
            prop_oneof![4 => 1..4_usize, 1 => 1..700_usize],
        );
        prop::collection::vec(run, 1..200).prop_map(|runs| {
            let mut data: Vec<u8> = runs
                .into_iter()
                .flat_map(|(byte, count)| vec![byte; count])
                .collect();
            data.resize(data.len().next_multiple_of(PAGE), 0);
            data
        })
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn unpacking_undoes_packing_and_takes_no_byte_more(data in pages()) {
            let bytes = [packed(&data), vec![0xc1]].concat();
            prop_assert!(bytes.len() <= data.len() * 3 / 2 + data.len() / PAGE + 3);
            prop_assert_eq!(unpacked(data.len() / PAGE, &bytes), (Some(data), 1));
        }

        #[test]
        fn a_damaged_packet_is_refused(data in pages(), at: prop::sample::Index, bit in 0..8, drop: bool) {
            let mut bytes = packed(&data);
            let at = at.index(bytes.len());
            if drop { bytes.remove(at); } else { bytes[at] ^= 1_u8 << bit; }
            prop_assert!(unpacked(data.len() / PAGE, &bytes).0.is_none_or(|same| same == data));
        }
    }
}
