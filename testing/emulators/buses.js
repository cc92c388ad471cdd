// The bus masters that drive the Pico's pins: a PlayStation 2 and a Z80-MBC2.

/** @import { Pico } from "./pico.js" */

const CONSOLE_HZ = 24e6;
// The shortest times that the adapter is said to tolerate, in half periods of the console's clock.
const SELECT_TO_CLOCK = 2;
const BETWEEN_TRANSFERS = 4;
const ACK_TO_CLOCK = 10;

// A Z80-MBC2 at 20 MHz uses SPI mode 0 at 1.25 MHz.
const SPI_HALF_PERIOD_NS = 400;
const SPI_SELECT_TO_CLOCK_NS = 5000;
const SPI_BETWEEN_FRAMES_NS = 2000;

/** The console's side of a memory card port, which watches the adapter's outputs at every cycle. */
class ConsolePort {
  /** Whether the adapter has driven DAT or /ACK at any time. */
  hasDriven = false;
  /** The shortest time for which DAT was stable before it was sampled. */
  setupCycles = Infinity;
  dataLevel = null;
  dataChangedAt = -Infinity;

  /**
   * @param {Pico} pico
   * @param {number[]} pins
   */
  constructor(pico, [dat, cmd, sel, clk, ack]) {
    this.pico = pico;
    this.pins = { dat, cmd, sel, clk, ack };
  }

  isDriven() {
    const { dat, ack } = this.pins;
    return this.pico.output(dat) !== null || this.pico.output(ack) !== null;
  }

  isAcknowledging() {
    return this.pico.output(this.pins.ack) === false;
  }

  /** @param {number} halfPeriods of the console's clock */
  wait(halfPeriods) {
    const { pico } = this;
    const cycles = (halfPeriods * pico.mcu.clkSys) / CONSOLE_HZ / 2;
    for (let cycle = 0; cycle < cycles; cycle++) {
      pico.cycle();
      this.hasDriven ||= this.isDriven();
      // DAT is pulled up.
      const level = pico.output(this.pins.dat) ?? true;
      if (level !== this.dataLevel) {
        this.dataLevel = level;
        this.dataChangedAt = pico.cycles;
      }
    }
  }

  /**
   * Sends the lowest `bitCount` bits of `byte`, lowest first, and returns those received.
   * @param {number} byte
   * @param {number} bitCount
   */
  exchange(byte, bitCount) {
    const { pico, pins } = this;
    let received = 0;
    for (let bit = 0; bit < bitCount; bit++) {
      pico.drive(pins.clk, false);
      pico.drive(pins.cmd, Boolean((byte >> bit) & 1));
      this.wait(1);
      received |= Number(this.dataLevel) << bit;
      if (bit > 0) {
        const stableCycles = pico.cycles - this.dataChangedAt;
        this.setupCycles = Math.min(this.setupCycles, stableCycles);
      }
      pico.drive(pins.clk, true);
      this.wait(1);
    }
    return received;
  }
}

/**
 * One transfer of a PlayStation 2.
 * @param {Pico} pico
 * @param {object} request
 * @param {number[]} request.pins DAT, CMD, /SEL, CLK and /ACK
 * @param {number[]} request.bytes
 * @param {number} [request.bits] ends the transfer early, after so many bits
 * @param {number} request.timeout ends the transfer early, if /ACK does not come within so many µs
 * @param {boolean} request.selected
 * @param {number} [request.interrupt] the length in µs of an interrupt that comes just before the last byte
 */
export function ps2(
  pico,
  { pins, bytes, bits, timeout, selected, interrupt = 0 },
) {
  const port = new ConsolePort(pico, pins);
  const totalBits = bits ?? bytes.length * 8;
  const reply = [];
  pico.drive(port.pins.sel, !selected);
  port.wait(SELECT_TO_CLOCK);
  for (let index = 0; index * 8 < totalBits; index++) {
    if (index > 0) {
      if (selected && !pico.run(timeout * 1e3, () => port.isAcknowledging())) {
        break;
      }
      if (index === bytes.length - 1) {
        pico.interruptCycles = (interrupt * pico.mcu.clkSys) / 1e6;
      }
      port.wait(ACK_TO_CLOCK);
    }
    const bitCount = Math.min(8, totalBits - index * 8);
    const received = port.exchange(bytes[index], bitCount);
    if (bitCount === 8) {
      reply.push(received);
    }
  }
  port.wait(ACK_TO_CLOCK * 10);
  const ackAfterLast = port.isAcknowledging();
  pico.drive(port.pins.sel, true);
  port.wait(BETWEEN_TRANSFERS);
  return {
    reply,
    has_driven: port.hasDriven,
    setup_cycles: port.setupCycles,
    ack_after_last: ackAfterLast,
    has_let_go: !port.isDriven(),
  };
}

/**
 * One frame of a Z80-MBC2.
 * @param {Pico} pico
 * @param {object} request
 * @param {number[]} request.pins MOSI, /CS, SCK and MISO
 * @param {number[]} request.bytes
 * @param {number} [request.glitches] extra clock pulses at the end
 */
export function spi(pico, { pins, bytes, glitches = 0 }) {
  const [mosi, cs, sck, miso] = pins;
  const reply = [];
  pico.drive(cs, false);
  pico.run(SPI_SELECT_TO_CLOCK_NS);
  for (const byte of bytes) {
    let received = 0;
    for (let bit = 7; bit >= 0; bit--) {
      pico.drive(mosi, Boolean((byte >> bit) & 1));
      pico.run(SPI_HALF_PERIOD_NS);
      received |= Number(pico.output(miso) ?? true) << bit;
      pico.drive(sck, true);
      pico.run(SPI_HALF_PERIOD_NS);
      pico.drive(sck, false);
    }
    reply.push(received);
  }
  for (let glitch = 0; glitch < glitches; glitch++) {
    pico.drive(sck, true);
    pico.run(SPI_HALF_PERIOD_NS);
    pico.drive(sck, false);
    pico.run(SPI_HALF_PERIOD_NS);
  }
  pico.drive(cs, true);
  pico.run(SPI_BETWEEN_FRAMES_NS);
  return { reply, has_let_go: pico.output(miso) === null };
}
