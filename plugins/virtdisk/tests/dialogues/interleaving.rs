//! CP/M and the host change one folder, with selects, pauses and crashes between any two sectors.

use crate::*;
use fastrand::Rng;

/// What each file must hold, by its name in the folder.
type Files = BTreeMap<String, Vec<u8>>;

fn contents(random: &mut Rng, unit: usize) -> Vec<u8> {
    let max_size = [1, 600, 5000, 70_000][random.usize(..4)];
    noise(random.u64(..), random.usize(..max_size) / unit * unit)
}

/// The host changes a file that the machine is not working on, or something happens to the server.
fn disturb(cpm: &mut Cpm<Board>, random: &mut Rng, files: &mut Files, in_use: &[String]) {
    let name = format!("f{}", random.u8(..8));
    match random.u8(..6) {
        0 => cpm.bridge.crash(),
        1 => cpm.select(),
        2 => cpm.bridge.rig().advance(SECOND * random.u32(..20) / 10),
        _ if in_use.contains(&name) => {}
        3 if files.remove(&name).is_some() => cpm.bridge.rig().root.remove(format!("b/{name}")),
        _ => {
            let data = contents(random, 1);
            cpm.bridge.rig().root.put(format!("b/{name}"), &data);
            files.insert(name, data);
        }
    }
}

/// The machine renames, erases, patches or replaces one file, and is disturbed while it does.
fn change_one_file(cpm: &mut Cpm<Board>, random: &mut Rng, files: &mut Files, step: u8) {
    let name = format!("f{}", random.u8(..8));
    let other = format!("f{}", random.u8(..8));
    let in_use = [name.clone(), other.clone()];
    let cpm_name = name.to_uppercase();
    let old = files.get(&name).cloned();
    let data = contents(random, 128);
    let choice = random.u8(..4);
    let is_other_free = !files.contains_key(&other);

    disturb(cpm, random, files, &in_use);
    let mut meanwhile = |cpm: &mut Cpm<Board>| {
        if random.u8(..6) == 0 || data.len() < 2000 {
            disturb(cpm, random, files, &in_use);
        }
    };
    match (choice, old) {
        (0, Some(old)) if is_other_free => {
            cpm.rename(&cpm_name, &other.to_uppercase(), &mut meanwhile);
            files.remove(&name);
            files.insert(other, old);
        }
        (1, Some(_)) => {
            cpm.erase(&cpm_name, &mut meanwhile);
            files.remove(&name);
        }
        (2, Some(old)) if old.len() >= SECTOR => {
            cpm.patch(&cpm_name, 0, &[step; SECTOR]);
            let mut patched = padded(&old);
            patched[..SECTOR].fill(step);
            files.insert(name, patched);
        }
        _ => {
            cpm.save("NEW.$$$", &data, &mut meanwhile);
            cpm.erase(&cpm_name, &mut meanwhile);
            cpm.rename("NEW.$$$", &cpm_name, &mut meanwhile);
            files.insert(name, data);
        }
    }
    disturb(cpm, random, files, &in_use);
}

fn assert_folder_and_disk_hold(cpm: &mut Cpm<Board>, files: &Files, context: &str) {
    let folder = cpm.bridge.folder();
    assert_eq!(
        folder.keys().collect::<Vec<_>>(),
        files.keys().collect::<Vec<_>>(),
        "{context}"
    );
    cpm.log_in();
    assert_eq!(cpm.count_files(), files.len(), "{context}");
    for (name, data) in files {
        assert!(folder[name] == *data, "{context}: {name} in the folder");
        assert!(
            cpm.read(&name.to_uppercase()) == Some(padded(data)),
            "{context}: {name} on the disk"
        );
    }
}

#[test]
fn no_file_is_lost_or_mixed() {
    for seed in 0..retrohost_harness::seeds(12) {
        let mut random = Rng::with_seed(seed);
        let mut files = Files::new();
        let mut cpm = Cpm::new(Board::with_folder(&[]));
        cpm.caches = seed.is_multiple_of(2);
        for step in 0..25 {
            change_one_file(&mut cpm, &mut random, &mut files, step);
            assert_folder_and_disk_hold(&mut cpm, &files, &format!("seed {seed}, step {step}"));
        }
    }
}
