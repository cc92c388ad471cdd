//! `backup home` and `backup recover`: the card is lost, and the backups' disk is all that is left.

use crate::{
    ALTAIR, IMAGE, assert_sums_hold, daemon, repository, save_script, shipped, world, world_with,
};
use retrohost_harness::altair::floppy;
use retrohost_harness::fleet::{self, Machine};
use retrohost_harness::{World, assert_has, until};
use serde_json::json;
use std::fs;

fn usb_disk(world: &World) -> String {
    fs::create_dir_all(world.path("usb")).unwrap();
    format!("[backups]\nfolder = '{}'\n", world.path("usb").display())
}

fn lose(world: &World, folder: &str) {
    fs::remove_dir_all(world.path(folder)).unwrap();
}

fn work(world: &World, machines: &mut [Machine], seed: u64) {
    let mut random = fastrand::Rng::with_seed(seed);
    for (machine, wire) in machines.iter_mut().zip(fleet::connect(world)) {
        for _ in 0..6 {
            assert!(machine.write(world, &wire, &mut random, |_| ()).unwrap());
        }
    }
}

#[test]
fn five_machines_carry_on_after_their_home_is_destroyed() {
    let world = world_with(&fleet::PLUGINS);
    let mut machines = fleet::set_up(&world, &usb_disk(&world));
    world.put(
        "home/scripts/disks.lua",
        world.get(repository("scripts/snapshot-on-idle.lua")),
    );
    world.put("home/plugins/notes.txt", "mine");
    world.put("home/files/altair/b.dsk", floppy(1));
    fs::create_dir(world.path("home/files/empty")).unwrap();
    let first = world.start("run");
    world.run("mount altair 1 b.dsk").ok();
    world.lua("rh.state.set('note', 'kept')").ok();
    work(&world, &mut machines, 1);
    let created = world.json("backup home");
    assert_sums_hold(&world, created["path"].as_str().unwrap().as_ref());

    // The next day, the Altair saves again.
    work(&world, &mut machines[..1], 2);
    world.run("backup recover usb").failed(1, "stop it first");
    first.terminate();
    fs::rename(world.path("home"), world.path("lost")).unwrap();

    assert_has(&world.run("backup recover usb").ok(), "Recovered");
    for part in ["retrohost.toml", "files", "scripts", "plugins"] {
        world
            .shell(&format!("diff -r lost/{part} home/{part}"))
            .finish()
            .ok();
    }
    assert_eq!(world.json("backup recover usb")["files"], 0);

    let _second = world.start("run");
    fleet::check(&world, &machines).unwrap();
    assert_has(&world.run("status").ok(), "1=b.dsk");
    assert_eq!(world.lua("print(rh.state.get('note'))").ok(), "kept\n");
    work(&world, &mut machines, 3);
    fleet::check(&world, &machines).unwrap();
    assert_eq!(world.json("backup home")["changed"], true);
}

#[test]
fn roots_come_back_from_the_last_snapshot_that_had_them_and_a_survivor_is_kept() {
    let world = world();
    let mut config = usb_disk(&world) + ALTAIR;
    for name in ["away", "survivor"] {
        world.put(format!("{name}/a.dsk"), name);
        config += &ALTAIR.replace("altair", name);
        config.extend(["root = '", world.path(name).to_str().unwrap(), "'\n"]);
    }
    world.configure(&config);
    fs::rename(world.path("home/files/altair"), world.path("linked")).unwrap();
    std::os::unix::fs::symlink(world.path("linked"), world.path("home/files/altair")).unwrap();
    assert_eq!(world.json("backup home")["skipped"], json!([]));

    world.put("away/b.dsk", "later");
    world.run("backup create away away/b.dsk").ok();
    lose(&world, "away");
    let second = world.json("backup home --keep last=1");
    assert_eq!(second["skipped"], json!(["roots/away"]));
    assert_eq!(second["pruned"], 0);

    world.put("survivor/a.dsk", "newer");
    lose(&world, "home");
    lose(&world, "linked");
    let recovered = world.json("backup recover usb");
    assert_eq!(recovered["kept"], json!([world.path("survivor/a.dsk")]));
    assert_eq!(world.text("survivor/a.dsk"), "newer");
    assert_eq!(world.text("away/a.dsk"), "away");
    assert_eq!(world.text("away/b.dsk"), "later");
    assert!(world.get(IMAGE) == floppy(0));
}

#[test]
fn a_home_that_has_been_started_is_recovered_and_one_in_use_is_refused() {
    let world = world();
    let config = usb_disk(&world) + ALTAIR;
    world.configure(&config);
    save_script(&world, "backup-home.lua", "-- mine");
    world.run("backup home").ok();

    // An older state than the newest snapshot's must not pass for a recovered one.
    world.put(IMAGE, floppy(1));
    world.run("backup create altair altair").ok();
    world.put(IMAGE, floppy(0));
    world.run("backup recover usb").failed(1, "would overwrite");
    assert!(world.get(IMAGE) == floppy(0));
    world
        .run("backup recover nowhere")
        .failed(1, "has no snapshots");

    lose(&world, "home");
    world.start("run").terminate();
    // A new card must not become the newest snapshot of the home.
    world.configure(&usb_disk(&world));
    world.put("home/files/test.dsk", "new");
    world
        .run("backup home --keep last=1")
        .failed(1, "snapshots of another home");

    world.run("backup recover usb").ok();
    assert_eq!(world.text("home/retrohost.toml"), config);
    assert_eq!(
        world.text("home/retrohost.toml.before-recovery"),
        usb_disk(&world)
    );
    assert_has(&world.text("home/scripts/backup-home.lua"), "-- mine");
    assert!(world.get(IMAGE) == floppy(1));
}

#[test]
fn a_damaged_copy_is_named_and_an_older_one_taken_also_without_the_indexes() {
    let world = world();
    world.configure(&(usb_disk(&world) + ALTAIR));
    world.put("home/files/note", "note");
    world.put("home/files/deleted", "deleted");
    world.run("backup create old deleted").ok();
    fs::remove_file(world.path("home/files/deleted")).unwrap();
    world.run("backup home").ok();
    world.put(IMAGE, floppy(1));
    world.run("backup create altair altair").ok();

    world.put(world.list("usb/altair")[0].join("altair/a.dsk"), "rot");
    world.put(world.list("usb/home")[0].join("files/note"), "rot");
    lose(&world, "usb/.retrohost");
    lose(&world, "home");
    let said = world
        .run("backup recover usb")
        .failed(1, "all but 1 damaged file")
        .stdout;
    assert_has(&said, "Took an older copy");
    assert!(world.get(IMAGE) == floppy(0));
    assert!(world.path("home/retrohost.toml").exists());
    assert_eq!(world.list("home/files"), [world.path("home/files/altair")]);
}

#[test]
fn a_disk_that_was_put_back_is_recovered_as_it_was_put_back() {
    let world = world();
    world.configure(&usb_disk(&world));
    world.run("backup create altair altair").ok();
    world.put(IMAGE, floppy(1));
    world.run("backup home").ok();
    world.put(IMAGE, floppy(0));
    assert_eq!(world.json("backup create altair altair")["changed"], false);
    lose(&world, "home");
    world.run("backup recover usb").ok();
    assert!(world.get(IMAGE) == floppy(0));

    // This time only the home's snapshot sees it put back, with its old time.
    world.shell(&format!("cp -p {IMAGE} good")).finish().ok();
    world.put(IMAGE, floppy(2));
    world.run("backup create altair altair").ok();
    world.shell(&format!("cp -p good {IMAGE}")).finish().ok();
    world.run("backup home").ok();
    lose(&world, "home");
    world.run("backup recover usb").ok();
    assert!(world.get(IMAGE) == floppy(0));
}

#[test]
fn a_lost_list_a_damaged_disk_and_a_damaged_configuration_are_made_up_for() {
    let world = world();
    let config = usb_disk(&world);
    world.configure(&config);
    world.run("backup create sound altair").ok();
    world.run("backup create listless altair").ok();
    world.run("backup home").ok();
    for edit in ["# second", "# third"] {
        world.configure(&format!("{config}{edit}"));
        world.run("backup home").ok();
    }
    let homes = world.list("usb/home");
    for snapshot in [&homes[2], &world.list("usb/listless")[0]] {
        fs::remove_file(snapshot.join("SHA256SUMS")).unwrap();
    }
    world.put(
        homes[1].join("retrohost.toml"),
        format!("{ALTAIR}root = '{}'", world.path("wrong").display()),
    );
    world.put(homes[1].join("files/altair/a.dsk"), "rot");
    lose(&world, "home");

    let said = world
        .run("backup recover usb")
        .failed(1, "all but 1 damaged")
        .stdout;
    assert_has(&said, &format!("DAMAGED {}", homes[2].display()));
    assert!(world.get(IMAGE) == floppy(0));
    assert_eq!(world.text("home/retrohost.toml"), config);
    assert!(!world.path("wrong").exists());
}

#[test]
fn disks_come_back_from_a_folder_that_has_no_snapshot_of_the_home() {
    let world = world();
    world.configure(&usb_disk(&world));
    world.put("outside/x", "x");
    world.run("backup create altair altair").ok();
    world.run("backup create other outside").ok();
    lose(&world, "home");
    let said = world.run("backup recover usb").ok();
    assert_has(
        &said,
        "the configuration and the scripts were not recovered",
    );
    assert_has(&said, "The backup other has files from outside");
    assert!(world.get(IMAGE) == floppy(0));
    assert_eq!(world.list("home/files").len(), 1);

    lose(&world, "outside");
    world.configure(&format!(
        "{ALTAIR}root = '{}'",
        world.path("outside").display()
    ));
    world.run("backup recover usb").ok();
    assert_eq!(world.text("outside/x"), "x");
}

#[test]
fn a_huge_disc_is_left_out_and_named_while_the_backups_share_its_disk() {
    let world = world();
    let disc = fs::File::create(world.path("home/files/game.iso")).unwrap();
    disc.set_len(300 << 20).unwrap();
    let said = world.run("backup home").ok();
    assert_has(&said, "2 files");
    assert_has(&said, "Left out game.iso");
    assert_has(&said, "password");
    assert_eq!(world.json("backup home")["too_large"], json!(["game.iso"]));

    world.run("backup create discs game.iso").ok();
    world.put(IMAGE, floppy(1));
    world.run("backup home").ok();
    world.run("--home new backup recover home/backups").ok();
    assert_eq!(
        world.path("new/files/game.iso").metadata().unwrap().len(),
        300 << 20
    );
}

#[test]
fn a_new_home_backs_itself_up_and_finds_damage() {
    let world = world();
    world.start("run").terminate();
    let daemon = daemon(&world, ALTAIR, &[]);
    world.await_state("scripts", "backup-home.lua", "running");
    let both_jobs = format!(
        "{}\n{}",
        shipped::EAGER,
        world.text("home/scripts/backup-home.lua")
    );
    world.lua(&both_jobs).ok();
    let snapshot = &world.await_snapshots("home", 1)[0];
    assert!(world.get(snapshot.join("files/altair/a.dsk")) == floppy(0));
    until("the log to name it", || {
        daemon.log().contains("backup home: made")
    });

    world.put(snapshot.join("retrohost.toml"), "rot");
    world
        .lua(&both_jobs.replace("rh.backup.home {", "type {"))
        .failed(1, "damaged files in the backups: 1");
}
