//! Late replies and stops. The stock bridge takes any reply as the answer to its latest request,
//! and reports every write as a success.

use crate::*;

const MILLISECOND: Duration = Duration::from_millis(1);

fn with_image() -> Rig {
    let rig = Rig::new(&PLUGIN).link(LinkKind::Tcp).start();
    rig.root.put(DISK, &noise(1, 40 * SECTOR));
    rig
}

fn sector_of(rig: &Rig, sector: usize) -> Vec<u8> {
    rig.root.get(DISK).unwrap()[sector * SECTOR..][..SECTOR].to_vec()
}

fn is_answered(rig: &mut Rig, command: u8) -> bool {
    rig.send(&request(command, DISK, 3, &[]));
    !rig.take().is_empty()
}

#[test]
fn a_stop_stores_the_write_that_is_due_and_then_shows_a_disk_error() {
    let mut rig = with_image();
    let read =
        StockBoard::default().write_then_read(&mut rig, (3, &[7; SECTOR]), 9, Rig::begin_stop);
    assert_eq!(read, None);
    assert_eq!(sector_of(&rig, 3), [7; SECTOR]);
}

#[test]
fn a_stop_in_a_copy_holds_the_connection_for_two_requests() {
    let mut rig = with_image();
    StockBoard::default()
        .write_then_read(&mut rig, (3, &[7; SECTOR]), 9, |_| ())
        .unwrap();
    rig.begin_stop();
    for _ in 0..2 {
        rig.advance(MILLISECOND * 600);
        assert!(!rig.has_ended());
        assert!(!is_answered(&mut rig, SEEK));
    }
    assert!(rig.has_ended());
}

#[test]
fn a_stop_waits_only_until_the_machine_has_been_quiet_for_a_moment() {
    for (quiet, wait) in [(0, 700), (500, 200), (700, 0)] {
        let mut rig = with_image();
        assert!(is_answered(&mut rig, SEEK));
        rig.advance(MILLISECOND * quiet);
        rig.begin_stop();
        assert_eq!(rig.has_ended(), wait == 0);
        rig.advance(MILLISECOND * wait);
        assert!(rig.has_ended());
    }
}

#[test]
fn a_request_that_waited_for_a_processor_is_done_but_not_answered() {
    let mut rig = with_image();
    assert!(is_answered(&mut rig, SEEK));
    rig.send_late(&request(WRITE, DISK, 0, &[7; SECTOR]), MILLISECOND * 201);
    assert_eq!(rig.take().len(), 0);
    assert_eq!(rig.disconnections(), 1);
    assert_eq!(sector_of(&rig, 3), [7; SECTOR]);
    rig.send_late(&request(SEEK, DISK, 3, &[]), MILLISECOND * 199);
    assert_eq!(rig.take().len(), MESSAGE);
}

#[test]
fn a_request_with_another_behind_it_is_done_but_not_answered() {
    let mut rig = with_image();
    assert!(is_answered(&mut rig, SEEK));
    let seek = request(SEEK, DISK, 9, &[]);
    rig.send(&[request(WRITE, DISK, 0, &[7; SECTOR]), seek.clone()].concat());
    assert_eq!(rig.take(), seek);
    assert_eq!(rig.disconnections(), 0);
    assert_eq!(sector_of(&rig, 3), [7; SECTOR]);
}

#[test]
fn a_late_seek_fails_the_next_one_too_unless_that_may_be_a_warm_boot() {
    for (pause, is_served) in [(100, false), (500, true)] {
        let mut rig = with_image();
        rig.send_late(&request(SEEK, DISK, 3, &[]), MILLISECOND * 300);
        rig.expect_silence(MILLISECOND * pause);
        assert_eq!(
            [is_answered(&mut rig, SEEK), is_answered(&mut rig, SEEK)],
            [is_served, true]
        );
    }
}
