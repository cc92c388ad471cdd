//! Checked against cpmtools in both directions, on the shapes of the Z80-MBC2's and the Altair's
//! disks.

use retrohost_cpm::{BLANK, DirectoryEntry, DiskParameters, Name, RECORD};
use std::fs;
use std::process::Command;

const FORMATS: [DiskParameters; 4] = [
    DiskParameters {
        block_size: 4096,
        blocks: 2048,
        slots: 512,
        extents_per_entry: 2,
    },
    DiskParameters {
        block_size: 4096,
        blocks: 2044,
        slots: 512,
        extents_per_entry: 2,
    },
    DiskParameters {
        block_size: 2048,
        blocks: 150,
        slots: 64,
        extents_per_entry: 2,
    },
    DiskParameters {
        block_size: 1024,
        blocks: 62,
        slots: 32,
        extents_per_entry: 1,
    },
];

/// Runs `check` for each format and each size near the end of a record, an extent or an entry.
fn for_each_case(check: impl Fn(DiskParameters, &[u8], Vec<u8>, &WorkFolder)) {
    for format in FORMATS {
        let DiskParameters {
            block_size,
            blocks,
            slots,
            ..
        } = format;
        let folder = WorkFolder(tempfile::tempdir().unwrap());
        let shape = format!(
            "seclen 128\ntracks {blocks}\nsectrk {}\nblocksize {block_size}\nmaxdir {slots}",
            block_size / RECORD
        );
        folder.put(
            "diskdefs",
            format!("diskdef test\n{shape}\nskew 0\nboottrk 0\nos 2.2\nend\n").as_bytes(),
        );
        let blank = vec![BLANK; block_size * usize::from(blocks)];
        for size in [
            0, 128, 16_256, 16_384, 16_512, 32_768, 32_896, 49_152, 600_064,
        ]
        .into_iter()
        .filter(|&size| size < blank.len())
        {
            let mut data = vec![0; size];
            fastrand::Rng::with_seed(size as u64).fill(&mut data);
            check(format, &data, blank.clone(), &folder);
        }
    }
}

struct WorkFolder(tempfile::TempDir);

impl WorkFolder {
    fn put(&self, name: &str, bytes: &[u8]) {
        fs::write(self.0.path().join(name), bytes).unwrap();
    }

    fn get(&self, name: &str) -> Vec<u8> {
        fs::read(self.0.path().join(name)).unwrap()
    }

    fn run(&self, program: &str, words: &[&str]) {
        let output = Command::new(program)
            .args(["-f", "test"])
            .args(words)
            .current_dir(&self.0)
            .output()
            .unwrap();
        assert!(output.status.success(), "{output:?}");
    }
}

#[test]
#[ignore = "needs cpmtools"]
fn we_read_what_cpmtools_writes() {
    for_each_case(|format, data, blank, folder| {
        folder.put("disk", &blank);
        folder.put("file", data);
        folder.run("cpmcp", &["disk", "file", "3:ab.c"]);
        folder.run("cpmchattr", &["disk", "r", "3:ab.c"]);
        let disk = folder.get("disk");
        let directory: Vec<_> = disk
            .as_chunks()
            .0
            .iter()
            .take(format.slots)
            .copied()
            .map(DirectoryEntry)
            .collect();
        let file = &format.files(directory.iter().rev())[&Name::parse(3, "AB.C").unwrap()];
        let bytes = format.read(file, |block, piece| {
            piece.copy_from_slice(&disk[usize::from(block) * format.block_size..][..piece.len()]);
            Ok::<_, ()>(())
        });
        assert!(
            file.is_read_only && bytes.unwrap() == data,
            "{format:?}, {} bytes",
            data.len()
        );
    });
}

#[test]
#[ignore = "needs cpmtools"]
fn cpmtools_reads_what_we_write() {
    for_each_case(|format, data, mut disk, folder| {
        let blocks: Vec<u16> = format
            .data_blocks()
            .rev()
            .take(format.room_for(data.len()).0)
            .collect();
        for (piece, &block) in data.chunks(format.block_size).zip(&blocks) {
            disk[usize::from(block) * format.block_size..][..piece.len()].copy_from_slice(piece);
        }
        let entries = format.entries_for(Name::parse(3, "AB.C").unwrap(), data.len(), &blocks);
        for (slot, entry) in disk.as_chunks_mut().0.iter_mut().zip(entries) {
            *slot = entry.0;
        }
        folder.put("disk", &disk);
        folder.run("fsck.cpm", &["-n", "disk"]);
        folder.run("cpmcp", &["disk", "3:ab.c", "file"]);
        assert!(
            folder.get("file") == data,
            "{format:?}, {} bytes",
            data.len()
        );
    });
}
