// Runs a firmware image with its USB serial port on a terminal device:
//
//     node board.js IMAGE.uf2 TERMINAL HIGH_PIN...
//
// Each line of input is a command in JSON, and gets one line back. The Pico's time passes only within a command.

import { constants, openSync } from "node:fs";
import { createInterface } from "node:readline";
import { ps2, spi } from "./buses.js";
import { Pico } from "./pico.js";

/**
 * Lets time pass, and reports the levels of `pins`.
 * @param {Pico} pico
 * @param {{microseconds: number, pins?: number[]}} request
 */
function wait(pico, { microseconds, pins = [] }) {
  pico.run(microseconds * 1e3);
  return {
    levels: pins.map((pin) => pico.output(pin)),
    restarts: pico.restarts,
    microseconds: pico.nanos / 1e3,
  };
}

/**
 * Plugs the USB cable in, or pulls it out.
 * @param {Pico} pico
 * @param {{is_plugged: boolean}} request
 */
function plug(pico, request) {
  pico.usb.isPlugged = request.is_plugged;
  return null;
}

/**
 * Makes the firmware hang: no interrupt comes again.
 * @param {Pico} pico
 */
function hang(pico) {
  pico.mcu.core.enabledInterrupts = 0;
  return null;
}

const COMMANDS = { ps2, spi, wait, plug, hang };

const [image, terminal, ...highPins] = process.argv.slice(2);
const port = openSync(
  terminal,
  constants.O_RDWR | constants.O_NONBLOCK | constants.O_NOCTTY,
);
const pico = new Pico(image, port);
for (const pin of highPins) {
  pico.drive(Number(pin), true);
}
pico.start();

for await (const line of createInterface({ input: process.stdin })) {
  const request = JSON.parse(line);
  const reply = COMMANDS[request.command](pico, request);
  process.stdout.write(`${JSON.stringify(reply)}\n`);
}
