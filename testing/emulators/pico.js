// An RP2040 in rp2040js, one cycle at a time, with what that package lacks.

import { readFileSync } from "node:fs";
import { RP2040 } from "rp2040js";
import { ROM_END, THUMB_BIT, callRom, installRom } from "./rom.js";
import { UsbHost } from "./usb.js";

const FLASH_BASE = 0x10000000;
const FLASH_SIZE = 2 << 20;
const VECTOR_TABLE = FLASH_BASE + 0x100;
const RESET_VECTOR = VECTOR_TABLE + 4;
const WATCHDOG_BASE = 0x40058000;
/** The offset of a PIO state machine's register that runs an instruction at once. */
const INSTRUCTION_REGISTER = 0x10;

const UF2_BLOCK_SIZE = 512;
const UF2_ADDRESS_OFFSET = 12;
const UF2_DATA_OFFSET = 32;
const UF2_DATA_SIZE = 256;

/** An edge just misses a sample, and then passes the two stages of the input synchroniser. */
const INPUT_DELAY_CYCLES = 3;
const USB_POLL_CYCLES = 1024;
const IDLE_CYCLES_BEFORE_SKIP = 3;
const MAX_SKIP_NS = 50_000;

export class Pico {
  /** The level to which each pin is driven from outside. */
  levels = new Map();
  /** Changes of those levels that the chip has yet to see. */
  pendingEdges = [];
  cycles = 0;
  restarts = 0;
  /** An interrupt that takes the processor away for so long, as soon as the firmware allows one. */
  interruptCycles = 0;

  /**
   * @param {string} uf2Path
   * @param {number} port the file descriptor of a terminal device
   */
  constructor(uf2Path, port) {
    this.port = port;
    this.flash = loadUf2(uf2Path);
  }

  /** Starts or restarts the chip. There is no boot ROM, so it begins at the vector table. */
  start() {
    const mcu = new RP2040();
    this.mcu = mcu;
    this.cycles = 0;
    // The cycles that must pass before the processor starts its next instruction.
    this.busyCycles = 0;
    this.pendingEdges = [];
    this.mustRestart = false;

    mcu.flash.set(this.flash);
    installRom(mcu);
    mcu.core.VTOR = VECTOR_TABLE;
    mcu.core.SP = mcu.readUint32(VECTOR_TABLE);
    mcu.core.PC = mcu.readUint32(RESET_VECTOR) & ~THUMB_BIT;
    mcu.logger = makeLogger(mcu);

    const watchdog = mcu.findPeripheral(WATCHDOG_BASE);
    watchdog.onWatchdogTrigger = () => {
      this.mustRestart = true;
      watchdog.alarm.enable = false;
    };
    // `cycle` steps the state machines, in time with the processor.
    for (const pio of mcu.pio) {
      pio.run = () => {};
    }
    this.stateMachines = mcu.pio
      .flatMap((pio) => pio.machines)
      .map((machine) => ({ machine, step: makeStepper(machine) }));
    for (const [pin, level] of this.levels) {
      mcu.gpio[pin].setInputValue(level);
    }
    this.usb = new UsbHost(this, this.port);
    this.usb.enumerate();
  }

  get nanos() {
    return this.mcu.clock.nanos;
  }

  /**
   * @param {number} pin
   * @param {boolean} level
   */
  drive(pin, level) {
    this.levels.set(pin, level);
    this.pendingEdges.push({
      due: this.cycles + INPUT_DELAY_CYCLES,
      pin,
      level,
    });
  }

  /**
   * @param {number} pin
   * @returns {?boolean} the level to which the chip drives it, or null if it does not
   */
  output(pin) {
    const gpio = this.mcu.gpio[pin];
    return gpio.outputEnable ? gpio.outputValue : null;
  }

  cycle() {
    const { core, clock, gpio, clkSys } = this.mcu;
    while (
      this.pendingEdges.length > 0 &&
      this.pendingEdges[0].due <= this.cycles
    ) {
      const { pin, level } = this.pendingEdges.shift();
      gpio[pin].setInputValue(level);
    }
    const areInterruptsMasked = core.PM;
    if (this.interruptCycles > 0 && !areInterruptsMasked) {
      this.busyCycles += this.interruptCycles;
      this.interruptCycles = 0;
    }
    if (this.busyCycles > 0) {
      this.busyCycles--;
    } else if (core.PC < ROM_END) {
      callRom(this.mcu, this.flash);
    } else if (!core.waiting) {
      this.busyCycles = core.executeInstruction() - 1;
    }
    this.hasPioAdvanced = false;
    for (const { machine, step } of this.stateMachines) {
      if (machine.enabled && step()) {
        this.hasPioAdvanced = true;
      }
    }
    clock.tick(1e9 / clkSys);
    this.cycles++;
    if (this.cycles % USB_POLL_CYCLES === 0) {
      this.usb.poll();
    }
  }

  /**
   * Runs until `isDone`, or for `ns` at most. It skips the time in which nothing can happen.
   * @param {number} ns
   * @param {() => boolean} isDone
   * @returns {boolean} whether it is done
   */
  run(ns, isDone = () => false) {
    let remaining = ns;
    let idleCycles = 0;
    while (remaining > 0 && !isDone()) {
      const { core, clock } = this.mcu;
      const began = clock.nanos;
      this.cycle();
      const isIdle =
        core.waiting && !this.hasPioAdvanced && this.pendingEdges.length === 0;
      idleCycles = isIdle ? idleCycles + 1 : 0;
      if (idleCycles >= IDLE_CYCLES_BEFORE_SKIP) {
        const untilAlarm = clock.nextAlarm ? clock.nanosToNextAlarm : Infinity;
        const skip = Math.min(remaining, untilAlarm, MAX_SKIP_NS);
        this.usb.pace(skip);
        clock.tick(skip);
        this.usb.poll();
        idleCycles = 0;
      }
      remaining -= clock.nanos - began;
      if (this.mustRestart) {
        this.restarts++;
        this.start();
      }
    }
    return isDone();
  }
}

/**
 * The contents of the flash memory once an image has been written to it.
 * @param {string} path
 */
function loadUf2(path) {
  const uf2 = readFileSync(path);
  const flash = new Uint8Array(FLASH_SIZE).fill(0xff);
  for (let block = 0; block < uf2.length; block += UF2_BLOCK_SIZE) {
    const address = uf2.readUInt32LE(block + UF2_ADDRESS_OFFSET);
    const start = block + UF2_DATA_OFFSET;
    flash.set(uf2.subarray(start, start + UF2_DATA_SIZE), address - FLASH_BASE);
  }
  return flash;
}

/**
 * A logger that throws errors, and implements the SEV instruction, which rp2040js only logs.
 * @param {RP2040} mcu
 */
function makeLogger(mcu) {
  return {
    debug() {},
    warn() {},
    info(_component, message) {
      if (message === "SEV") {
        mcu.core.eventRegistered = true;
      }
    },
    error(component, message) {
      throw new Error(`${component}: ${message}`);
    },
  };
}

/**
 * Returns a function that steps a PIO state machine, and says whether it has advanced.
 * rp2040js ends a stall in no time, and lets it outlast a forced jump. The chip does neither.
 * @returns {() => boolean}
 */
function makeStepper(machine) {
  const checkWait = machine.checkWait.bind(machine);
  const writeUint32 = machine.writeUint32.bind(machine);
  let isStepping = false;
  machine.checkWait = () => {
    if (isStepping) {
      checkWait();
    }
  };
  machine.writeUint32 = (offset, value) => {
    if (offset === INSTRUCTION_REGISTER) {
      machine.waiting = false;
    }
    writeUint32(offset, value);
  };
  return () => {
    const wasWaiting = machine.waiting;
    isStepping = true;
    if (wasWaiting) {
      checkWait();
    } else {
      machine.step();
    }
    isStepping = false;
    return !(wasWaiting && machine.waiting);
  };
}
