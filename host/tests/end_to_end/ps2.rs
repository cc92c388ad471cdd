use crate::{daemon, repository, world_with};
use retrohost_harness::ps2::{BOTH, Console, READ};
use std::os::unix::fs::FileExt;

const PS2: &str = "[session.ps2]\nprotocol = 'mmce'\nlink = 'tcp-listen:0'\n";

#[test]
fn each_game_gets_its_own_snapshots_whatever_its_id() {
    let world = world_with(&["mmce"]);
    world.put("home/scripts/saves.lua", world.get(repository("scripts/ps2-saves.lua")));
    world.put("home/files/ps2/VMC/card.bin", [0; 512]);
    let _daemon = daemon(&world, PS2, &[]);
    let mut ps2 = world.connect("ps2");
    for (id, backup) in [("SLUS_203.70", "ps2-SLUS_203.70"), ("../x y", "ps2-.._x_y")] {
        let card = ps2.open("/VMC/card.bin", BOTH).unwrap();
        ps2.set_game(id);
        assert_eq!(ps2.write(card, id.as_bytes()), Some(id.len()));
        assert!(
            world
                .get(world.await_snapshots(backup, 1)[0].join("ps2/VMC/card.bin"))
                .starts_with(id.as_bytes())
        );
    }
    let card = ps2.open("/VMC/card.bin", BOTH).unwrap();
    ps2.write(card, b"last save");
    ps2.set_game("SLES_541.71");
    assert!(
        world
            .get(world.await_snapshots("ps2-.._x_y", 2)[1].join("ps2/VMC/card.bin"))
            .starts_with(b"last save")
    );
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
