//! After a failed write, ProDOS writes its changed bitmap to whatever disk is in the drive next.

use crate::*;
use retrohost_harness::apple::{BITMAP, Prodos, prodos_volume};
use retrohost_plugin_api::ErrorKind;

/// A session in which a save to first.po has just failed.
fn after_failed_save(is_read_only: bool) -> (Rig, Prodos) {
    let mut rig = rig();
    let mut prodos = Prodos::default();
    rig.root.put("first.po", &prodos_volume(1));
    rig.root.put("second.po", &prodos_volume(2));
    rig.mount(1, "first.po", is_read_only);
    if !is_read_only {
        rig.root.fail_writes(Some(ErrorKind::Full));
    }
    assert!(!prodos.save(&mut rig, 20, &[1; 512]));
    rig.root.fail_writes(None);
    (rig, prodos)
}

#[test]
fn the_next_disk_never_gets_the_bitmap_however_it_came_into_the_drive() {
    type DiskChange = fn(Rig) -> (Rig, &'static str);
    let changes: [DiskChange; 3] = [
        |mut rig| {
            rig.mount(1, "second.po", false);
            (rig, "second.po")
        },
        |mut rig| {
            rig.mount(1, "second.po", false);
            (rig.restart(), "second.po")
        },
        |rig| {
            rig.root.put("first.po", &prodos_volume(2));
            (rig, "first.po")
        },
    ];
    for change in changes {
        let (rig, mut prodos) = after_failed_save(false);
        let (mut rig, image) = change(rig);
        assert!(prodos.catalog(&mut rig));
        assert!(rig.root.get(image).unwrap() == prodos_volume(2));

        assert!(prodos.save(&mut rig, 30, &[2; 512]));
        assert_ne!(
            rig.root.get(image).unwrap()[6 * 512..7 * 512],
            prodos_volume(2)[6 * 512..7 * 512]
        );
    }
}

#[test]
fn a_save_by_the_stale_bitmap_fails_until_a_catalog() {
    for next in ["second.po", "first.po"] {
        let (mut rig, mut prodos) = after_failed_save(true);
        let before = rig.root.get(next);
        rig.mount(1, next, false);
        assert!(!prodos.save(&mut rig, 21, &[2; 512]));
        assert!(prodos.catalog(&mut rig));
        assert!(rig.root.get(next) == before);
        assert!(prodos.save(&mut rig, 21, &[2; 512]));
    }
}

#[test]
fn the_same_disk_takes_its_own_bitmap_once_it_can() {
    let (mut rig, mut prodos) = after_failed_save(false);
    // The volume directory changes on the way, which does not make it another disk.
    let mut header = prodos_volume(1)[2 * 512..3 * 512].to_vec();
    header[0x25] = 1;
    assert!(prodos.save(&mut rig, 2, &header));
    let bitmap = usize::from(BITMAP) * 512;
    assert_eq!(
        rig.root.get("first.po").unwrap()[bitmap + 2],
        prodos_volume(1)[bitmap + 2] ^ 0x08
    );
}

#[test]
fn a_protected_disk_or_an_empty_drive_lets_prodos_forget_the_bitmap() {
    let (mut rig, mut prodos) = after_failed_save(true);
    assert!(prodos.catalog(&mut rig));
    assert!(rig.root.get("first.po").unwrap() == prodos_volume(1));

    let (mut rig, _) = after_failed_save(true);
    rig.eject(1);
    let write = [checked(&[0xc5, 2, BITMAP as u8, 0]), checked(&[7; 512])].concat();
    ask(&mut rig, &write, &[0xc5, 2, BITMAP as u8, 0, 0]);
    rig.send(&write);
    assert_ne!(rig.take()[4], 0);
}

#[test]
fn a_disk_without_prodos_can_be_formatted_at_once() {
    let (mut rig, _) = after_failed_save(true);
    rig.root.put("blank.po", &vec![0; 280 * 512]);
    rig.mount(1, "blank.po", false);
    for block in [0, BITMAP as u8] {
        ask(
            &mut rig,
            &[checked(&[0xc5, 2, block, 0]), checked(&[7; 512])].concat(),
            &[0xc5, 2, block, 0, 0],
        );
        assert_eq!(
            rig.root.get("blank.po").unwrap()[usize::from(block) * 512],
            7
        );
    }
}

#[test]
fn a_write_that_the_driver_has_given_up_on_gets_no_reply_and_counts_as_failed() {
    let mut rig = rig();
    rig.root.put("first.po", &prodos_volume(1));
    rig.root.put("second.po", &prodos_volume(2));
    rig.mount(1, "first.po", false);
    rig.send_late(
        &[checked(&[0xc5, 2, 20, 0]), checked(&[7; 512])].concat(),
        SECOND * 3,
    );
    rig.expect_silence(SECOND);
    rig.mount(1, "second.po", false);
    ask(
        &mut rig,
        &[checked(&[0xc5, 2, 6, 0]), checked(&[7; 512])].concat(),
        &[0xc5, 2, 6, 0, 0],
    );
    assert!(rig.root.get("second.po").unwrap() == prodos_volume(2));
}
