// Uses the library as the Z80-MBC2's sketch would: it copies sector 1 of a disk to sector 200.

#include <avr/io.h>
#include <virtdisk.h>

static uint8_t sector[512];

// Returns 0, or the number of the step that failed.
static uint8_t copy() {
    uint8_t wifi = 0;
    uint8_t links = 0;
    uint8_t count = 0;
    if (virtdisk_status(&wifi, &links) || wifi != 3 || links != 5 || virtdisk_status(0, 0)) {
        return 1;
    }
    if (virtdisk_open("MISSING.DSK") != VIRTDISK_NOT_OPENED) {
        return 2;
    }
    if (virtdisk_open("DS0N01.DSK") || virtdisk_seek(512)) {
        return 3;
    }
    for (uint8_t *piece = sector; piece < sector + sizeof sector; piece += VIRTDISK_PIECE) {
        if (virtdisk_read(piece, &count) || count != VIRTDISK_PIECE) {
            return 4;
        }
    }
    if (virtdisk_seek(200 * 512UL)) {
        return 5;
    }
    for (const uint8_t *piece = sector; piece < sector + sizeof sector; piece += VIRTDISK_PIECE) {
        if (virtdisk_write(piece)) {
            return 6;
        }
    }
    return virtdisk_finish() ? 7 : 0;
}

int main() {
    UCSRB = _BV(TXEN);
    UDR = '0' + copy();
    for (;;) {}
}
