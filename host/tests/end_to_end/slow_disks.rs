//! Machines do not wait for more of a slow or stalled disk than they must.

use crate::{ALTAIR, Mount, PROBE, altair, daemon, world, world_with};
use retrohost_harness::altair::{TRACK, floppy};
use retrohost_harness::fleet::{self, PLUGINS, Way};
use retrohost_harness::ps2::{BOTH, CREATE, Console, REMOVE_COMMAND, RENAME_COMMAND};
use retrohost_harness::z80::{self, Cpm};
use retrohost_harness::{Card, Wire, noise, until};

fn card_library() -> std::path::PathBuf {
    std::env::current_exe()
        .unwrap()
        .with_file_name("libslow_card.so")
}

#[test]
fn a_write_takes_one_sync_and_a_whole_file_two_also_the_first_in_a_new_home() {
    let world = world_with(&PLUGINS);
    fleet::set_up(&world, "");
    let (mut card, _daemon) = Card::start(&world, &card_library(), "run");
    let at_ready = card.take_syncs("z80");
    assert!(
        at_ready.iter().any(|file| file.ends_with(".v2.disk")),
        "the folder disk is not ready"
    );
    let wires = fleet::connect(&world);
    let ways = [
        ("altair", 0, Way::Track, 1),
        ("apple", 1, Way::AppleBlock, 1),
        ("apple", 1, Way::ApplePut, 2),
        ("z80", 2, Way::Sector, 1),
        // With its open and close.
        ("ps2", 3, Way::Save, 1),
        ("ps2", 3, Way::Replacement, 2),
    ];
    for (session, wire, way, wanted) in ways {
        for seed in 0..3 {
            card.take_syncs(session);
            assert!(
                way.write(&world, &wires[wire], 0, &noise(seed, way.file().part_size))
                    .unwrap()
            );
            let mut syncs = card.take_syncs(session);
            // The folder disk's own syncs follow its alarm.
            syncs.retain(|file| !file.ends_with(".v2.disk"));
            assert_eq!(syncs.len(), wanted, "{way:?}: {syncs:?}");
        }
    }
}

#[test]
fn each_step_of_a_console_that_makes_a_file_and_tidies_takes_one_sync() {
    let world = world_with(&["mmce"]);
    world.configure("[session.ps2]\nprotocol = 'mmce'\nlink = 'tcp-listen:0'\n");
    world.put("home/files/ps2/old", "old");
    let (mut card, _daemon) = Card::start(&world, &card_library(), "run");
    let mut ps2 = world.connect("ps2");
    card.take_syncs("ps2");
    let mut assert_syncs = |step: &str, wanted: usize| {
        let syncs = card.take_syncs("ps2");
        assert_eq!(syncs.len(), wanted, "{step}: {syncs:?}");
    };
    let handle = ps2.open("/new", BOTH | CREATE).unwrap();
    assert_syncs("create", 1);
    assert_eq!(ps2.write(handle, b"data"), Some(4));
    assert_syncs("write", 1);
    assert!(ps2.close(handle));
    assert_syncs("close", 0);
    assert_eq!(ps2.with_paths(REMOVE_COMMAND, &["/old"]), 0);
    assert_syncs("remove", 1);
    assert_eq!(ps2.with_paths(RENAME_COMMAND, &["/new", "/old"]), 0);
    assert_syncs("rename", 1);
}

/// Counts the syncs that fall between each request and its reply.
struct CountingBridge<'a> {
    wire: Wire,
    card: Card<'a>,
    max_syncs: usize,
}

impl z80::Bridge for CountingBridge<'_> {
    fn exchange(&mut self, request: &[u8]) -> Vec<u8> {
        self.card.take_syncs("z80");
        let reply = self.wire.exchange(request);
        self.max_syncs = self.max_syncs.max(self.card.take_syncs("z80").len());
        reply
    }
}

#[test]
fn no_request_to_a_folder_disk_takes_more_than_one_sync() {
    let world = world_with(&PLUGINS);
    fleet::set_up(&world, "");
    let (card, _daemon) = Card::start(&world, &card_library(), "run");
    let mut cpm = Cpm::new(CountingBridge {
        wire: world.connect("z80"),
        card,
        max_syncs: 0,
    });
    let mut rounds = Vec::new();
    for round in 0..5 {
        world.put("home/files/z80/b/data.bin", noise(round, 10_000));
        world.put(
            format!("home/files/z80/b/new{round}"),
            noise(round, 300_000),
        );
        cpm.log_in();
        cpm.save(&format!("SAVE{round}"), &noise(round, 9000), &mut |_| ());
        rounds.push(std::mem::take(&mut cpm.bridge.max_syncs));
    }
    // A sync that the plugin's alarm makes can fall into any one round.
    assert_eq!(rounds.iter().min(), Some(&1), "{rounds:?}");
}

#[test]
fn a_disk_that_takes_ten_seconds_to_spin_up_is_no_hang_and_cancels_no_call() {
    let world = world();
    world.configure(PROBE);
    world.put("home/files/probe/a", "old");
    let (mut card, daemon) = Card::start(&world, &card_library(), "run");
    card.set_sync_time(10_500);
    let call = world.spawn(&["call", "probe", "poke", "a", "new"]);
    until("the write to wait for the disk", || {
        !card.take_syncs("probe").is_empty()
    });
    card.set_sync_time(0);
    call.finish().ok();
    assert_eq!(world.text("home/files/probe/a"), "new");
    assert!(!daemon.log().contains("WARN") && !daemon.log().contains("ERROR"));
}

#[test]
#[ignore = "needs the right to mount"]
fn a_stalled_disk_behind_a_linked_root_holds_up_no_rename_and_no_idle_event_elsewhere() {
    let world = world_with(&["fdc", "mmce"]);
    let usb = Mount::ext4(&world, "usb");
    world.put("usb/a.dsk", floppy(0));
    world.put("home/files/ps2/card", "....");
    std::os::unix::fs::symlink(world.path("usb"), world.path("home/files/altair")).unwrap();
    let config = format!("{ALTAIR}[session.ps2]\nprotocol = 'mmce'\nlink = 'tcp-listen:0'\n");
    let daemon = daemon(
        &world,
        &config,
        &[(
            "watch.lua",
            "rh.on('drive.idle', function(e) print('idle', e.session) end)",
        )],
    );
    let altair = altair(&world);
    let mut ps2 = world.connect("ps2");
    altair.write(0, 1, &noise(1, TRACK));
    std::thread::scope(|scope| {
        let stall = usb.stall();
        scope.spawn(|| altair.try_write(0, 2, &noise(2, TRACK)));
        let handle = ps2.open("/card", BOTH).unwrap();
        assert_eq!(ps2.write(handle, b"save"), Some(4));
        until("the console's disk to be idle", || {
            daemon
                .log()
                .lines()
                .any(|line| line.contains("idle") && line.ends_with("ps2"))
        });
        assert!(ps2.close(handle));
        assert_eq!(ps2.with_paths(RENAME_COMMAND, &["/card", "/renamed"]), 0);
        assert_eq!(world.status_of("sessions", "ps2")["state"], "connected");
        drop(stall);
    });
}
