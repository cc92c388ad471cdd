//! The MMCE plugin in the daemon.

use crate::{daemon, repository, world_with};
use retrohost_harness::Wire;
use retrohost_harness::ps2::{BOTH, Console, READ};
use std::os::unix::fs::FileExt;

const PS2: &str = "[session.ps2]\nprotocol = 'mmce'\nlink = 'tcp-listen:0'\n";

const MAGIC: &[u8] = b"Sony PS2 Memory Card Format ";

/// Writes a card's first bytes, and `text` behind them.
fn save(ps2: &mut Wire, text: &str) -> Vec<u8> {
    let bytes = [MAGIC, text.as_bytes()].concat();
    let card = ps2.open("/VMC/card.vmc", BOTH).unwrap();
    assert_eq!(ps2.write(card, &bytes), Some(bytes.len()));
    bytes
}

#[test]
fn each_game_gets_snapshots_of_its_card_alone_whatever_the_names() {
    let world = world_with(&["mmce"]);
    world.put(
        "home/scripts/saves.lua",
        world.get(repository("scripts/ps2-saves.lua")),
    );
    world.put("home/files/ps2/VMC/card.vmc", [0; 512]);
    world.put("home/files/ps2/DVD/games.bin", [0; 512]);
    let script = "rh.on('drive.idle', function(e) print('idle', e.path) end)";
    let daemon = daemon(&world, PS2, &[("watch.lua", script)]);
    let mut ps2 = world.connect("ps2");
    let card_in = |backup: &str, count: usize| {
        world.get(world.await_snapshots(backup, count)[count - 1].join("ps2/VMC/card.vmc"))
    };
    for (id, backup) in [("SLUS_203.70", "ps2-SLUS_203.70"), ("../x y", "ps2-.._x_y")] {
        ps2.set_game(id);
        let saved = save(&mut ps2, id);
        assert!(card_in(backup, 1).starts_with(&saved));
    }

    let list = ps2.open("/DVD/games.bin", BOTH).unwrap();
    ps2.write(list, b"the loader's list");
    daemon.await_log("idle ps2/DVD/games.bin");
    let saved = save(&mut ps2, "last save");
    ps2.set_game("SLES_541.71");
    assert!(card_in("ps2-.._x_y", 2).starts_with(&saved));
}

#[test]
fn a_disc_is_read_past_four_gibibytes() {
    let world = world_with(&["mmce"]);
    world.put("home/files/ps2/big.iso", "");
    std::fs::File::create(world.path("home/files/ps2/big.iso"))
        .unwrap()
        .write_all_at(&[7; 2048], 5 << 30)
        .unwrap();
    let _daemon = daemon(&world, PS2, &[]);
    let mut ps2 = world.connect("ps2");
    let disc = ps2.open("BIG.ISO", READ).unwrap();
    assert_eq!(
        (ps2.read_sectors(disc, 5 << 19, 2), ps2.size_of("big.iso")),
        (Some(vec![7; 2048]), Some((5 << 30) + 2048))
    );
}
