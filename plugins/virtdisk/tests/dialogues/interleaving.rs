//! CP/M and the host change one folder, with selects, pauses and crashes between any two sectors.

use crate::*;
use fastrand::Rng;

/// What each file must hold, by its name in the folder.
type Files = BTreeMap<String, Vec<u8>>;

fn contents(random: &mut Rng, unit: usize) -> Vec<u8> {
    let most = [1, 600, 5000, 70_000][random.usize(..4)];
    noise(random.u64(..), random.usize(..most) / unit * unit)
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

fn run(seed: u64) {
    let (mut random, mut files, mut cpm) = (
        Rng::with_seed(seed),
        Files::new(),
        Cpm::new(Board::new(Some(&[]))),
    );
    cpm.caches = seed.is_multiple_of(2);
    for step in 0..25 {
        let in_use = [random.u8(..8), random.u8(..8)].map(|number| format!("f{number}"));
        let ([name, other], [upper, other_upper]) = (
            in_use.clone(),
            in_use.clone().map(|name| name.to_uppercase()),
        );
        let (old, data, choice) = (
            files.get(&name).cloned(),
            contents(&mut random, 128),
            random.u8(..4),
        );
        let is_free = !files.contains_key(&other);
        disturb(&mut cpm, &mut random, &mut files, &in_use);
        let mut meanwhile = |cpm: &mut Cpm<Board>| {
            if random.u8(..6) == 0 || data.len() < 2000 {
                disturb(cpm, &mut random, &mut files, &in_use);
            }
        };
        let results = match (choice, old) {
            (0, Some(old)) if is_free => {
                cpm.rename(&upper, &other_upper, &mut meanwhile);
                vec![(name, None), (other, Some(old))]
            }
            (1, Some(_)) => {
                cpm.erase(&upper, &mut meanwhile);
                vec![(name, None)]
            }
            (2, Some(old)) if old.len() >= SECTOR => {
                cpm.patch(&upper, 0, &[step; SECTOR]);
                vec![(
                    name,
                    Some([&[step; SECTOR], &padded(&old)[SECTOR..]].concat()),
                )]
            }
            _ => {
                cpm.save("NEW.$$$", &data, &mut meanwhile);
                cpm.erase(&upper, &mut meanwhile);
                cpm.rename("NEW.$$$", &upper, &mut meanwhile);
                vec![(name, Some(data.clone()))]
            }
        };
        for (name, data) in results {
            files.remove(&name);
            files.extend(data.map(|data| (name, data)));
        }
        disturb(&mut cpm, &mut random, &mut files, &in_use);

        let folder = cpm.bridge.folder();
        assert_eq!(
            folder.keys().collect::<Vec<_>>(),
            files.keys().collect::<Vec<_>>(),
            "seed {seed}, step {step}"
        );
        cpm.log_in();
        assert_eq!(cpm.count_files(), files.len(), "seed {seed}, step {step}");
        for (name, data) in &files {
            assert!(
                folder[name] == *data,
                "seed {seed}, step {step}: {name} in the folder"
            );
            assert!(
                cpm.read(&name.to_uppercase()) == Some(padded(data)),
                "seed {seed}, step {step}: {name} on the disk"
            );
        }
    }
}

#[test]
fn no_file_is_lost_or_mixed() {
    let seeds = retrohost_harness::seeds(12);
    (0..seeds).for_each(run);
}
