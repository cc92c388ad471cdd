// An RP2040 in rp2040js, one cycle at a time, with what that package lacks.

import { readFileSync } from "node:fs";
import { RP2040 } from "rp2040js";
import { callRom, installRom } from "./rom.js";
import { UsbHost } from "./usb.js";

const FLASH = 0x10000000;
const VECTORS = FLASH + 0x100;
const INSTRUCTION_REGISTER = 0x10;
// An edge just misses a sample, and then passes the two stages of the input synchroniser.
const INPUT_DELAY = 3;
const MAX_SKIP_NS = 50_000;

export class Pico {
  levels = new Map();
  restarts = 0;
  // An interrupt that takes the processor away for so long, as soon as the firmware allows one.
  interruptCycles = 0;

  constructor(uf2Path, port) {
    const uf2 = readFileSync(uf2Path);
    this.port = port;
    this.flash = new Uint8Array(2 << 20).fill(0xff);
    for (let at = 0; at < uf2.length; at += 512) {
      this.flash.set(uf2.subarray(at + 32, at + 288), uf2.readUInt32LE(at + 12) - FLASH);
    }
  }

  // There is no boot ROM, so it starts at the vector table.
  start() {
    const mcu = (this.mcu = new RP2040());
    Object.assign(this, { cycles: 0, debt: 0, edges: [], mustRestart: false });
    mcu.flash.set(this.flash);
    installRom(mcu);
    Object.assign(mcu.core, { VTOR: VECTORS, SP: mcu.readUint32(VECTORS), PC: mcu.readUint32(VECTORS + 4) & ~1 });
    mcu.logger = {
      debug() {},
      warn() {},
      info: (_, message) => message === "SEV" && (mcu.core.eventRegistered = true),
      error(who, message) {
        throw Error(`${who}: ${message}`);
      },
    };
    const watchdog = mcu.findPeripheral(0x40058000);
    watchdog.onWatchdogTrigger = () => ([this.mustRestart, watchdog.alarm.enable] = [true, false]);
    mcu.pio.forEach((pio) => (pio.run = () => {}));
    this.machines = mcu.pio.flatMap((pio) => pio.machines);
    this.steps = this.machines.map(stepper);
    this.levels.forEach((level, pin) => mcu.gpio[pin].setInputValue(level));
    this.usb = new UsbHost(this, this.port);
    this.usb.enumerate();
  }

  get nanos() {
    return this.mcu.clock.nanos;
  }

  drive(pin, level) {
    this.levels.set(pin, level);
    this.edges?.push({ due: this.cycles + INPUT_DELAY, pin, level });
  }

  // What the chip drives a pin to, or null.
  output(pin) {
    const gpio = this.mcu.gpio[pin];
    return gpio.outputEnable ? gpio.outputValue : null;
  }

  cycle() {
    const { core, clock, gpio, clkSys } = this.mcu;
    while (this.edges[0]?.due <= this.cycles) {
      const { pin, level } = this.edges.shift();
      gpio[pin].setInputValue(level);
    }
    if (this.interruptCycles > 0 && !core.PM) {
      this.debt += this.interruptCycles;
      this.interruptCycles = 0;
    }
    if (this.debt > 0) this.debt--;
    else if (core.PC < 0x4000) callRom(this.mcu, this.flash);
    else if (!core.waiting) this.debt = core.executeInstruction() - 1;
    this.hasMoved = false;
    for (let n = 0; n < 8; n++) if (this.machines[n].enabled && this.steps[n]()) this.hasMoved = true;
    clock.tick(1e9 / clkSys);
    if (++this.cycles % 1024 === 0) this.usb.poll();
  }

  // Runs until `done`, or for `ns` at most. It skips the time in which nothing can happen.
  run(ns, done = () => false) {
    for (let left = ns, still = 0; left > 0 && !done(); ) {
      const { core, clock } = this.mcu;
      const began = clock.nanos;
      this.cycle();
      still = core.waiting && !this.hasMoved && this.edges.length === 0 ? still + 1 : 0;
      if (still > 2) {
        const skip = Math.min(left, clock.nextAlarm ? clock.nanosToNextAlarm : left, MAX_SKIP_NS);
        this.usb.pace(skip);
        clock.tick(skip);
        this.usb.poll();
        still = 0;
      }
      left -= clock.nanos - began;
      if (this.mustRestart) {
        this.restarts++;
        this.start();
      }
    }
    return done();
  }
}

// rp2040js ends a stall in no time, and lets it outlast a forced jump. The chip does neither.
function stepper(machine) {
  const [checkWait, write] = [machine.checkWait.bind(machine), machine.writeUint32.bind(machine)];
  let isStepping = false;
  machine.checkWait = () => isStepping && checkWait();
  machine.writeUint32 = (offset, value) => {
    if (offset === INSTRUCTION_REGISTER) machine.waiting = false;
    write(offset, value);
  };
  return () => {
    const wasWaiting = machine.waiting;
    isStepping = true;
    if (wasWaiting) checkWait();
    else machine.step();
    isStepping = false;
    return !(wasWaiting && machine.waiting);
  };
}
