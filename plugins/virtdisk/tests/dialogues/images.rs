//! Image files and numbered drives, over TCP.

use crate::*;

// The commands that the stock bridge does not send.
const STATUS: u8 = 0x01;
const SELECT_SECTOR: u8 = 0x08;
const READ_SECTOR: u8 = 0x09;
const WRITE_SECTOR: u8 = 0x0a;

// The status of a reply.
const OK: u8 = 0;
const NOT_FOUND: u8 = 4;
const BAD_SECTOR: u8 = 5;
const READ_ERROR: u8 = 6;
const WRITE_ERROR: u8 = 7;

fn with_image() -> Board {
    let mut board = Board::without_folder();
    board.rig().root.put("ds0n01.dsk", &noise(1, 40 * SECTOR));
    board
}

/// The status of the reply to a request, or `None` if there is no reply.
fn status(board: &mut Board, command: u8, name: &str, sector: usize, data: &[u8]) -> Option<u8> {
    board
        .exchange(&request(command, name, sector, data))
        .get(1)
        .copied()
}

#[test]
fn a_boot_program_is_read_to_its_end_in_any_case() {
    let mut board = Board::without_folder();
    board.rig().root.put("cpm22.bin", &noise(1, 700));
    board.ok(&request(SELECT, "CPM22.BIN", 9, &[]));
    let pieces = [(); 3].map(|()| board.ok(&request(READ, "CPM22.BIN", 0, &[7; SECTOR])));
    assert_eq!(pieces.concat(), noise(1, 700));
    assert_eq!(pieces[2].len(), 0);
}

#[test]
fn after_a_restart_a_write_needs_a_seek_and_its_refusal_fails_the_next_one() {
    let mut board = with_image();
    let sector = noise(2, SECTOR);
    board.ok(&request(SEEK, DISK, 3, &[]));
    board.crash();
    assert_eq!(
        status(&mut board, WRITE, DISK, 3, &sector),
        Some(WRITE_ERROR)
    );
    assert_eq!(status(&mut board, SEEK, DISK, 3, &[]), None);
    assert_eq!(board.event_names(), ["virtdisk.refused"]);
    assert_eq!(
        board.rig().root.get("ds0n01.dsk"),
        Some(noise(1, 40 * SECTOR))
    );

    board.ok(&request(SEEK, DISK, 3, &[]));
    board.rig().reconnect();
    board.ok(&request(WRITE, DISK, 0, &sector));
    assert_eq!(board.read_sector(DISK, 3), sector);
}

#[test]
fn a_file_grows_to_a_whole_disk_and_no_further_and_is_never_made() {
    let mut board = with_image();
    board.write_sector(DISK, 16_383, &[1; SECTOR]);
    assert_eq!(
        status(&mut board, WRITE, DISK, 0, &[1; SECTOR]),
        Some(WRITE_ERROR)
    );
    assert_eq!(board.rig().root.get("ds0n01.dsk").unwrap().len(), 8 << 20);
    for name in ["DS0N02.DSK", "", "..", "/ds0n01.dsk"] {
        let statuses = [SELECT, WRITE, SEEK, SEEK]
            .map(|command| status(&mut board, command, name, 0, &[1; SECTOR]));
        assert_eq!(
            statuses,
            [Some(NOT_FOUND), Some(WRITE_ERROR), None, None],
            "{name}"
        );
        assert_eq!(board.rig().root.files().len(), 1, "{name}");
    }
}

#[test]
fn a_drive_hides_the_file_of_its_number_and_a_replaced_file_is_followed() {
    let mut board = with_image();
    board.rig().root.put("games.img", &[9; SECTOR]);
    board.rig().mount(1, "games.img", true);
    assert_eq!(board.read_sector("DS2N01.DSK", 0), [9; SECTOR]);
    board.rig().eject(1);
    assert_eq!(board.read_sector(DISK, 0), noise(1, 40 * SECTOR)[..SECTOR]);
    board.rig().root.remove("ds0n01.dsk");
    board.rig().root.put("ds0n01.dsk", &[8; SECTOR]);
    assert_eq!(board.read_sector(DISK, 0), [8; SECTOR]);
}

#[test]
fn the_commands_by_track_and_sector_need_one_round_trip() {
    let mut board = with_image();
    let sector = noise(2, SECTOR);
    assert_eq!(
        [STATUS, SELECT_SECTOR, READ_SECTOR, WRITE_SECTOR]
            .map(|command| status(&mut board, command, "", 0, &sector)),
        [OK, NOT_FOUND, NOT_FOUND, NOT_FOUND].map(Some)
    );
    board.ok(&request(SELECT, DISK, 0, &[]));
    board.ok(&request(WRITE_SECTOR, "", 33, &sector));
    assert_eq!(board.ok(&request(READ_SECTOR, DISK, 33, &[])), sector);
    board.ok(&request(SELECT_SECTOR, "", 33, &[]));
    assert_eq!(board.ok(&request(READ, DISK, 0, &[])), sector);
    let failures = [
        (READ_SECTOR, 40),
        (READ_SECTOR, 16_384),
        (WRITE_SECTOR, 16_384),
        (WRITE_SECTOR, 0),
    ]
    .map(|(command, at)| status(&mut board, command, "", at, &[]));
    assert_eq!(
        failures,
        [READ_ERROR, BAD_SECTOR, BAD_SECTOR, WRITE_ERROR].map(Some)
    );
}

#[test]
fn half_a_request_is_dropped_with_its_connection_and_unknown_ones_get_no_reply() {
    let mut board = with_image();
    assert_eq!(
        [0x00, 0x04, 0x06, 0x0b].map(|command| status(&mut board, command, DISK, 0, &[])),
        [None; 4]
    );
    board
        .rig()
        .send(&request(WRITE, DISK, 0, &[1; SECTOR])[..300]);
    board.rig().expect_silence(SECOND * 2);
    assert_eq!(board.rig().disconnections(), 1);
    assert_eq!(board.read_sector(DISK, 0).len(), SECTOR);
}

#[test]
fn the_control_port_presses_keys_only_when_asked() {
    let mut board = with_image();
    board.rig().advance(SECOND * 60);
    for method in ["reset", "boot-menu"] {
        board.rig().begin_call(method, &[]);
    }
    assert_eq!(
        board.rig().take_side(),
        b"R\0\0\0\0\0\0\0\0\0U\0\0\0\0\0\0\0\0\0"
    );
    assert_eq!(board.rig().answer(), Some(Ok(json!({}))));
}

#[test]
fn a_drive_whose_image_has_gone_does_not_fall_back_on_the_file_of_its_name() {
    let mut board = with_image();
    board.rig().root.put("work.dsk", &[9; 4 * SECTOR]);
    board.rig().mount(1, "work.dsk", false);
    board.ok(&request(SEEK, DISK, 1, &[]));
    board.rig().lose_image(1);
    let statuses = [WRITE, SEEK, SEEK, SELECT]
        .map(|command| status(&mut board, command, DISK, 1, &[1; SECTOR]));
    assert_eq!(statuses, [Some(WRITE_ERROR), None, None, Some(NOT_FOUND)]);
    assert!(board.rig().root.get("ds0n01.dsk").unwrap() == noise(1, 40 * SECTOR));
}
