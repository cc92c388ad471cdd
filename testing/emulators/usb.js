// A USB host that joins the Pico's serial port to a terminal device.

import { readSync, writeSync } from "node:fs";

/** @import { Pico } from "./pico.js" */

const PACKET_SIZE = 64;
/** Full speed has 19 packets in a millisecond. */
const PACKET_NS = 1e6 / 19;
const BEFORE_SETUP_NS = 200_000;
const TIMEOUT_NS = 200e6;
/** While a reply is due, the Pico's idle time passes this much slower, so that a busy computer causes no timeout. */
const SLOWDOWN = 20;

// The buffer control registers of the OUT endpoints, in the USB controller's memory.
const EP0_OUT_BUFFER_CONTROL = 0x84;
const BUFFER_CONTROL_STRIDE = 8;
const BUFFER_AVAILABLE = 0x400;

const CONTROL_ENDPOINT = 0;
const DIRECTION_IN = 0x80;
const SET_ADDRESS = { type: 0x00, code: 5 };
const GET_DESCRIPTOR = { type: DIRECTION_IN, code: 6 };
const SET_CONFIGURATION = { type: 0x00, code: 9 };
const SET_CONTROL_LINE_STATE = { type: 0x21, code: 0x22 };
const CONFIGURATION_DESCRIPTOR = 2;
const ENDPOINT_DESCRIPTOR = 5;
const DTR = 1;
const RTS = 2;

/** Nothing ever changes this, so waiting on it is a blocking sleep. */
const sleepCell = new Int32Array(new SharedArrayBuffer(4));

export class UsbHost {
  isPlugged = true;
  wasReset = false;
  /** The Pico has sent something, and nothing has come back yet. */
  isReplyDue = false;
  nextPacketAt = Infinity;
  /** The packets that answer the control transfer under way. */
  controlPackets = [];

  /**
   * @param {Pico} pico
   * @param {number} port the file descriptor of a terminal device
   */
  constructor(pico, port) {
    this.pico = pico;
    this.port = port;
    this.usb = pico.mcu.usbCtrl;
    this.ram = pico.mcu.usbDPRAMView;
    // rp2040js marks an OUT buffer done as soon as it is armed.
    this.usb.onEndpointRead = (endpoint) => this.setArmed(endpoint, true);
    this.usb.onEndpointWrite = (endpoint, bytes) => {
      if (endpoint === CONTROL_ENDPOINT) {
        this.controlPackets.push(bytes);
      } else {
        this.forward(bytes);
      }
    };
    this.usb.onUSBEnabled = () => this.usb.resetDevice();
    this.usb.onResetReceived = () => {
      this.wasReset = true;
    };
  }

  enumerate() {
    this.runUntil(() => this.wasReset);
    this.control(SET_ADDRESS, 1, 0);
    const descriptors = this.control(
      GET_DESCRIPTOR,
      CONFIGURATION_DESCRIPTOR << 8,
      255,
    );
    let offset = 0;
    while (offset < descriptors.length) {
      const [length, type, address] = descriptors.slice(offset);
      if (type === ENDPOINT_DESCRIPTOR && address < DIRECTION_IN) {
        this.bulkOut = address;
      }
      offset += length;
    }
    this.control(SET_CONFIGURATION, 1, 0);
    // As when a program opens the port.
    this.control(SET_CONTROL_LINE_STATE, DTR | RTS, 0);
    this.nextPacketAt = 0;
  }

  /** Passes a packet from the terminal to the Pico, if it is time for one. */
  poll() {
    if (this.pico.nanos < this.nextPacketAt || !this.isArmed(this.bulkOut)) {
      return;
    }
    this.nextPacketAt = this.pico.nanos + PACKET_NS;
    const packet = new Uint8Array(PACKET_SIZE);
    const length = zeroIfBlocked(() => readSync(this.port, packet));
    if (length > 0 && this.isPlugged) {
      this.isReplyDue = false;
      this.deliver(this.bulkOut, packet.subarray(0, length));
    }
  }

  /** @param {number} ns of idle time that the Pico is about to skip */
  pace(ns) {
    if (this.isReplyDue && this.isPlugged) {
      Atomics.wait(sleepCell, 0, 0, (ns / 1e6) * SLOWDOWN);
    }
  }

  /**
   * Passes bytes from the Pico to the terminal.
   * @param {Uint8Array} bytes
   */
  forward(bytes) {
    this.isReplyDue = true;
    let sent = 0;
    while (sent < bytes.length && this.isPlugged) {
      sent += zeroIfBlocked(() => writeSync(this.port, bytes.subarray(sent)));
    }
  }

  /**
   * Does a control transfer, and returns the answer.
   * @param {{type: number, code: number}} request
   * @param {number} value
   * @param {number} length the most bytes that the answer may have
   */
  control({ type, code }, value, length) {
    this.pico.run(BEFORE_SETUP_NS);
    this.controlPackets = [];
    this.usb.sendSetupPacket(
      Uint8Array.of(type, code, value, value >> 8, 0, 0, length, 0),
    );
    this.runUntil(() =>
      this.controlPackets.some((packet) => packet.length < PACKET_SIZE),
    );
    if (length > 0) {
      // The status stage.
      this.runUntil(() => this.isArmed(CONTROL_ENDPOINT));
      this.deliver(CONTROL_ENDPOINT, new Uint8Array());
    }
    return this.controlPackets.flatMap((packet) => [...packet]);
  }

  /** @param {() => boolean} condition */
  runUntil(condition) {
    if (!this.pico.run(TIMEOUT_NS, condition)) {
      throw new Error(`USB: timed out waiting for ${condition}`);
    }
  }

  /**
   * @param {number} endpoint
   * @param {Uint8Array} bytes
   */
  deliver(endpoint, bytes) {
    this.setArmed(endpoint, false);
    this.usb.finishRead(endpoint, bytes);
  }

  /** @param {number} endpoint */
  isArmed(endpoint) {
    const value = this.ram.getUint32(outBufferControl(endpoint), true);
    return (value & BUFFER_AVAILABLE) !== 0;
  }

  /**
   * @param {number} endpoint
   * @param {boolean} isArmed
   */
  setArmed(endpoint, isArmed) {
    const register = outBufferControl(endpoint);
    const before = this.ram.getUint32(register, true);
    const after = isArmed
      ? before | BUFFER_AVAILABLE
      : before & ~BUFFER_AVAILABLE;
    this.ram.setUint32(register, after, true);
  }
}

/** @param {number} endpoint */
function outBufferControl(endpoint) {
  return EP0_OUT_BUFFER_CONTROL + BUFFER_CONTROL_STRIDE * endpoint;
}

/** @param {() => number} transfer a non-blocking read or write */
function zeroIfBlocked(transfer) {
  try {
    return transfer();
  } catch (error) {
    if (error.code === "EAGAIN") {
      return 0;
    }
    throw error;
  }
}
