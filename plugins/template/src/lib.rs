//! Receives files by XMODEM, with checksums or CRCs and blocks of 128 or 1024 bytes.

#![forbid(unsafe_code)]

use retrohost_plugin_api::{
    Call, Description, Error, ErrorKind, Host, Link, Method, Parameter, Protocol, Result, Staged,
    Transfer, Value, export_plugin, json,
};
use std::time::Duration;

export_plugin!("xmodem", Xmodem);

/// Starts a block of 128 bytes.
const SOH: u8 = 0x01;
/// Starts a block of 1024 bytes.
const STX: u8 = 0x02;
const EOT: u8 = 0x04;
const ACK: u8 = 0x06;
const NAK: u8 = 0x15;
const CAN: u8 = 0x18;
const WANT_CRC: u8 = b'C';
const CRC: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_XMODEM);

const BLOCK_TIMEOUT: Duration = Duration::from_secs(6);
/// The longest silence inside a block.
const GAP: Duration = Duration::from_secs(1);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(60);
/// This many missing or damaged blocks in a row end the transfer.
const MAX_FAILURES: u32 = 10;

/// A session's state. This protocol needs none between transfers.
struct Xmodem;

impl Protocol for Xmodem {
    fn describe() -> Description {
        let receive = Method::new("receive", "Wait for the machine to send a file")
            .argument(Parameter::text("file", "Where to store it, in the root"));
        Description::new("Receives files by XMODEM")
            .baud(9600)
            .option(
                Parameter::choice("check", &["crc", "sum"], "Old senders know only `sum`")
                    .default("crc"),
            )
            .method(receive)
    }

    fn start(_: &mut Host) -> Result<Self> {
        Ok(Self)
    }

    fn call(&mut self, host: &mut Host, call: &Call) -> Result<Value> {
        let path: String = call.arguments.get("file")?;
        let use_crc = call.options.get::<String>("check")? == "crc";
        // Nobody sees a staged file until it is committed, so a failure leaves the old one whole.
        let file = host.root.stage(&path)?;
        host.link.connect(CONNECT_TIMEOUT)?;
        let mut transfer = host.events.transfer(&path, None);
        match receive(&mut host.link, file, use_crc, &mut transfer) {
            Ok(bytes) => {
                transfer.received();
                Ok(json!({ "bytes": bytes }))
            }
            Err(error) => {
                transfer.failed(&error);
                host.link.send(&[CAN, CAN])?;
                Err(error)
            }
        }
    }
}

enum Packet {
    Block { number: u8, data: Vec<u8> },
    End,
    Cancel,
    Damaged,
}

/// Receives blocks until the sender ends the file, and returns its size.
fn receive(link: &mut Link, file: Staged, use_crc: bool, transfer: &mut Transfer) -> Result<u64> {
    let invitation = if use_crc { WANT_CRC } else { NAK };
    let mut answer = invitation;
    let mut expected: u8 = 1;
    let mut failures = 0;
    let mut previous_was_end = false;
    while failures < MAX_FAILURES {
        link.send(&[answer])?;
        let packet = match read_packet(link, use_crc) {
            Err(error) if error.is(ErrorKind::Timeout) => Packet::Damaged,
            other => other?,
        };
        let is_end = matches!(packet, Packet::End);
        match packet {
            Packet::Block { number, data } if number == expected => {
                file.append(&data)?;
                transfer.progress(file.size()?);
                answer = ACK;
                expected = expected.wrapping_add(1);
                failures = 0;
            }
            // Our ACK was lost.
            Packet::Block { number, .. } if number == expected.wrapping_sub(1) => answer = ACK,
            Packet::Block { number, .. } => {
                return Err(Error::other(format!("block {number} arrived out of order")));
            }
            // Noise can look like one EOT, so have the sender repeat it.
            Packet::End if !previous_was_end => answer = NAK,
            Packet::End => {
                // The machine is told only once the file is on stable storage.
                let size = file.size()?;
                file.commit()?;
                link.send(&[ACK])?;
                link.drain()?;
                return Ok(size);
            }
            Packet::Cancel => return Err(Error::other("the machine cancelled the transfer")),
            Packet::Damaged => {
                tracing::debug!("block {expected} is missing or damaged");
                link.discard_until_quiet(GAP)?;
                answer = if file.size()? == 0 { invitation } else { NAK };
                failures += 1;
            }
        }
        previous_was_end = is_end;
    }
    Err(Error::other(
        "no valid block arrived; start the sender, and check the cable, `baud` and `check`",
    ))
}

fn read_packet(link: &mut Link, use_crc: bool) -> Result<Packet> {
    let length = match link.read_byte(BLOCK_TIMEOUT)? {
        SOH => 128,
        STX => 1024,
        EOT if link.buffered().is_empty() => return Ok(Packet::End),
        CAN if link.read_byte(GAP)? == CAN => return Ok(Packet::Cancel),
        _ => return Ok(Packet::Damaged),
    };
    let [number, complement] = link.read_array(GAP)?;
    let data = link.read(length, GAP)?.to_vec();
    let is_intact = if use_crc {
        link.read_array(GAP)? == CRC.checksum(&data).to_be_bytes()
    } else {
        link.read_byte(GAP)? == checksum(&data)
    };
    if !is_intact || number != !complement {
        return Ok(Packet::Damaged);
    }
    Ok(Packet::Block { number, data })
}

fn checksum(data: &[u8]) -> u8 {
    data.iter().fold(0, |sum, &byte| sum.wrapping_add(byte))
}
