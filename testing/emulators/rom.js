// The boot ROM's functions for writing flash. A call of any other is an error.

/** @import { RP2040 } from "rp2040js" */

export const ROM_END = 0x4000;
/** Set in every pointer to code. */
export const THUMB_BIT = 1;
/** Where firmware finds the pointer to the function that looks the others up. */
const LOOKUP_POINTER = 0x18;
// The functions hold no code, so their addresses are arbitrary.
const LOOKUP_ADDRESS = 0x100;
const FIRST_FUNCTION_ADDRESS = 0x200;
const WORD_SIZE = 4;
/** rp2040js's index of the flash cache's registers. */
const XIP_CTRL = 0x14000;

function doNothing() {}

function copyWords(mcu, _flash, [to, from, count]) {
  for (let n = 0; n < count; n += WORD_SIZE) {
    mcu.writeUint32(to + n, mcu.readUint32(from + n));
  }
}

function eraseFlash(_mcu, flash, [offset, count]) {
  flash.fill(0xff, offset, offset + count);
}

function programFlash(mcu, flash, [offset, data, count]) {
  for (let n = 0; n < count; n++) {
    flash[offset + n] &= mcu.readUint8(data + n);
  }
}

/**
 * By the two letters with which firmware looks them up.
 * @type {Record<string, (mcu: RP2040, flash: Uint8Array, registers: Uint32Array) => void>}
 */
const FUNCTIONS = {
  IF: doNothing, // connect_internal_flash
  EX: doNothing, // flash_exit_xip
  FC: doNothing, // flash_flush_cache
  CX: doNothing, // flash_enter_cmd_xip
  C4: copyWords,
  RE: eraseFlash,
  RP: programFlash,
};
const NAMES = Object.keys(FUNCTIONS);

/** @param {RP2040} mcu */
export function installRom(mcu) {
  mcu.bootrom[LOOKUP_POINTER / WORD_SIZE] = LOOKUP_ADDRESS | THUMB_BIT;
  // The flash cache's registers say that nothing is being streamed.
  mcu.peripherals[XIP_CTRL] = { readUint32: () => 0 };
}

function checkIsEmulated(name, core) {
  if (!NAMES.includes(name)) {
    throw new Error(
      `the boot ROM's ${name} was called from ${core.LR.toString(16)}`,
    );
  }
}

/**
 * Does the work of the function to which the processor has jumped, and returns to its caller.
 * @param {RP2040} mcu
 * @param {Uint8Array} flash
 */
export function callRom(mcu, flash) {
  const { core } = mcu;
  if (core.PC === LOOKUP_ADDRESS) {
    const code = core.registers[1];
    const name = String.fromCharCode(code & 0xff, code >> 8);
    checkIsEmulated(name, core);
    const address = FIRST_FUNCTION_ADDRESS + WORD_SIZE * NAMES.indexOf(name);
    core.registers[0] = address | THUMB_BIT;
  } else {
    const name = NAMES[(core.PC - FIRST_FUNCTION_ADDRESS) / WORD_SIZE];
    checkIsEmulated(name, core);
    FUNCTIONS[name](mcu, flash, core.registers);
    mcu.flash.set(flash);
  }
  core.PC = core.LR & ~THUMB_BIT;
}
