//! The 2.x serial client sending a disk. It cannot repeat a packet, and its serial card keeps one
//! byte.

use super::{ACK, BLOCK, data, envelope, name};
use crate::Cable;
use std::time::Duration;

/// The client's buffer, and the memory between that and the I/O page, in blocks.
const BUFFER: usize = 40;
const BEYOND_BUFFER: usize = 5;
const ANSWER_TIMEOUT: Duration = Duration::from_secs(2);
const HOME_AFTER_ESCAPE: Duration = Duration::from_millis(180);
const EMPTYING_CARD: Duration = Duration::from_millis(120);

/// What happens to one packet. Each number is a byte's place in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    FlipBit(usize),
    LoseByte(usize),
    LosePacket,
    LoseAnswer,
    /// A byte arrives well ahead of the packet.
    Noise,
    Escape(usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Screen {
    Complete,
    CompleteWithErrors,
    Menu,
    /// It has read its I/O page, which turns on the write head of a Disk II.
    DriveTwoHarmed,
}

pub struct Sent {
    pub screen: Screen,
    /// What came after it had stopped listening, and would be taken for the next reply.
    pub stray: Vec<u8>,
}

pub struct Sender<'a, C> {
    cable: &'a mut C,
    blocks_per_packet: usize,
    /// The byte that waits in the serial card.
    card: Option<u8>,
}

impl<'a, C: Cable> Sender<'a, C> {
    pub fn new(cable: &'a mut C, blocks_per_packet: usize) -> Self {
        Self {
            cable,
            blocks_per_packet,
            card: None,
        }
    }

    /// `inject_fault` runs before each packet with its number from 0, and says what happens to it.
    pub fn send(
        mut self,
        typed: &str,
        disk: &[u8],
        mut inject_fault: impl FnMut(&mut C, usize) -> Option<Fault>,
    ) -> Sent {
        let blocks = (disk.len() / BLOCK) as u16;
        self.cable
            .transmit(&envelope(b'P', &[&name(typed), &blocks.to_le_bytes()]));
        assert_eq!(self.answer(), Some(0), "the host refused the name");
        let mut packets = 0;
        let mut has_timed_out = false;
        for (group, contents) in disk.chunks(BUFFER * BLOCK).enumerate() {
            let mut memory = contents.to_vec();
            memory.resize((BUFFER + BEYOND_BUFFER) * BLOCK, 0xa5);
            let mut confirmed = 0;
            let mut pointer = 0;
            while confirmed < contents.len() {
                let size = (self.blocks_per_packet * BLOCK).min(contents.len() - confirmed);
                let Some(bytes) = memory.get(pointer..pointer + size) else {
                    return self.end(Screen::DriveTwoHarmed);
                };
                pointer += size;
                let packet = data(group * BUFFER + confirmed / BLOCK, bytes);
                let fault = inject_fault(self.cable, packets);
                packets += 1;
                if let Some(Fault::Escape(place)) = fault {
                    return self.escape(&packet[..place]);
                }
                match self.exchange(packet, fault) {
                    Some(ACK) => confirmed += size,
                    Some(_) => return self.end(Screen::DriveTwoHarmed),
                    None => has_timed_out = true,
                }
            }
        }
        self.cable
            .transmit(&envelope(b'Y', &[&[has_timed_out.into()]]));
        if has_timed_out {
            self.end(Screen::CompleteWithErrors)
        } else {
            self.end(Screen::Complete)
        }
    }

    fn exchange(&mut self, mut packet: Vec<u8>, fault: Option<Fault>) -> Option<u8> {
        match fault {
            Some(Fault::FlipBit(place)) => packet[place] ^= 4,
            Some(Fault::LoseByte(place)) => {
                packet.remove(place);
            }
            Some(Fault::LosePacket) => packet.clear(),
            Some(Fault::Noise) => {
                self.cable.transmit(&[0xff]);
                self.card = self.cable.listen(Duration::from_secs(1)).last().copied();
            }
            _ => {}
        }
        self.cable.transmit(&packet);
        if fault == Some(Fault::LoseAnswer) {
            self.answer();
        }
        self.answer()
    }

    fn answer(&mut self) -> Option<u8> {
        if let Some(byte) = self.card.take() {
            return Some(byte);
        }
        let bytes = self.cable.listen(ANSWER_TIMEOUT);
        let (&first, rest) = bytes.split_first()?;
        self.card = rest.last().copied();
        Some(first)
    }

    fn escape(self, start_of_packet: &[u8]) -> Sent {
        self.cable.transmit(start_of_packet);
        self.cable.listen(HOME_AFTER_ESCAPE);
        self.cable.transmit(&envelope(b'X', &[]));
        self.cable.listen(EMPTYING_CARD);
        self.end(Screen::Menu)
    }

    fn end(self, screen: Screen) -> Sent {
        Sent {
            screen,
            stray: self.cable.listen(Duration::from_secs(1)),
        }
    }
}
