//! Receives a disk from ADTPro 1.x or DOS ADT. Only ADTPro's packets and raw ones have positions.

use super::Exchange;
use super::request::starts_with_envelope;
use crate::line::{self, GAP, QUIET};
use crate::upload::{Answer, Contents, Naming, Upload};
use crate::wire::classic::{Position, page_at};
use crate::wire::{ACK, CAN, Name, packing, status};
use crate::{Activity, Adtpro, OTHER_REQUEST};
use retrohost_plugin_api::{ErrorKind, Host, Link, Result};

/// These uploads cannot be cancelled, so this many bad packets in a row end one.
const MAX_BAD_PACKETS: u8 = 3;
/// The shortest packed sector: one run and the CRC.
const MIN_SECTOR_LENGTH: usize = 4;

pub struct Put {
    upload: Upload,
    /// Whether any input has come since the request.
    has_begun: bool,
    /// How many packets in a row have been bad.
    bad_packets: u8,
    /// The position of the latest packet that was acknowledged.
    latest_position: Option<Position>,
}

/// What the input starts with during a put.
enum Input {
    /// The one ACK that the Apple sends before its first packet.
    InitialAck,
    Packet,
    /// The byte that ends the put.
    ErrorFlag,
    /// A request from a 2.x client.
    Envelope,
    /// Too few bytes to be a sector.
    Noise,
}

struct Packet {
    position: Option<Position>,
    page: usize,
    data: Vec<u8>,
}

impl Adtpro {
    /// Returns the status for the Apple.
    pub(super) fn begin_classic_put(
        &mut self,
        host: &Host,
        name: &Name,
        contents: Contents,
        naming: Naming,
    ) -> u8 {
        let upload = match Upload::begin(host, &self.browser, name, contents, naming) {
            Ok(upload) => upload,
            Err(error) => return refusal_status(contents, error.kind()),
        };
        self.activity = Activity::Classic(Exchange::Put(Put {
            upload,
            has_begun: false,
            bad_packets: 0,
            latest_position: None,
        }));
        status::OK
    }

    pub(super) fn continue_classic_put(
        &mut self,
        host: &mut Host,
        mut put: Put,
        first: u8,
    ) -> Result<()> {
        let input = put.classify(&mut host.link, first)?;
        put.has_begun = true;
        match input {
            Input::InitialAck => {
                host.link.consume(1);
                self.activity = Activity::Classic(Exchange::Put(put));
                Ok(())
            }
            Input::Packet => self.serve_packet(host, put),
            Input::ErrorFlag => {
                host.link.consume(1);
                put.upload.finish(host, first != 0)
            }
            Input::Envelope => {
                put.abandon(OTHER_REQUEST);
                Ok(())
            }
            // Sectors have no numbers, so a NAK for mere noise would have the next one stored
            // twice.
            Input::Noise => {
                self.activity = Activity::Classic(Exchange::Put(put));
                host.link.discard(MIN_SECTOR_LENGTH)
            }
        }
    }

    fn serve_packet(&mut self, host: &mut Host, mut put: Put) -> Result<()> {
        let mut answer = Answer::NAK;
        if let Some(packet) = line::read_frame(&mut host.link, |link| put.read_packet(link))? {
            answer = put.upload.accept(packet.page, &packet.data);
            if answer.is_ack() {
                put.latest_position = packet.position;
            }
        }
        if answer.is_ack() {
            put.bad_packets = 0;
        } else {
            put.bad_packets += 1;
        }

        if put.bad_packets < MAX_BAD_PACKETS {
            self.activity = Activity::Classic(Exchange::Put(put));
        } else {
            // Any byte other than ACK and NAK makes DOS ADT stop.
            if put.upload.contents == Contents::Sectors {
                answer.code = CAN;
            }
            put.abandon("three packets in a row were bad");
        }
        self.answer(host, answer)
    }
}

/// DOS ADT has status codes of its own.
fn refusal_status(contents: Contents, error: ErrorKind) -> u8 {
    match (contents, error) {
        (Contents::Sectors, ErrorKind::Exists) => status::ADT_EXISTS,
        (Contents::Sectors, ErrorKind::Full) => status::ADT_DISK_FULL,
        (Contents::Sectors | Contents::HalfTracks, _) => status::ADT_CANNOT_OPEN,
        _ => status::CANNOT_OPEN,
    }
}

impl Put {
    pub fn abandon(mut self, reason: &str) {
        self.upload.abandon(reason);
    }

    fn has_positions(&self) -> bool {
        self.upload.contents != Contents::Sectors
    }

    /// Looks at the input, which starts with the byte `first`, and leaves it unread.
    fn classify(&self, link: &mut Link, first: u8) -> Result<Input> {
        if !self.has_begun && first == ACK {
            return Ok(Input::InitialAck);
        }
        if self.upload.is_saved() {
            // The error flag is due, unless our last ACK was lost and the last packet comes again.
            if let Some(position) = self.latest_position
                && position[0] == first
                && link.peek(position.len(), QUIET)?.starts_with(&position)
            {
                return Ok(Input::Packet);
            }
            return Ok(Input::ErrorFlag);
        }
        if self.has_positions() {
            // A position can look like the start of an envelope.
            if starts_with_envelope(link)? && !self.starts_with_due_position(link.buffered()) {
                return Ok(Input::Envelope);
            }
        } else if link.peek(MIN_SECTOR_LENGTH, GAP)?.len() < MIN_SECTOR_LENGTH {
            return Ok(Input::Noise);
        }
        Ok(Input::Packet)
    }

    /// Whether `bytes` start with the position that is due, or the one before.
    fn starts_with_due_position(&self, bytes: &[u8]) -> bool {
        let Some(&position) = bytes.first_chunk() else {
            return false;
        };
        let expected = self.upload.expected_page();
        self.page_of(position)
            .is_some_and(|page| page == expected || page + 1 == expected)
    }

    /// `None` if the packet is damaged.
    fn read_packet(&self, link: &mut Link) -> Result<Option<Packet>> {
        let position = if self.has_positions() {
            Some(link.read_array(GAP)?)
        } else {
            None
        };
        let Some(data) = packing::unpack(1, || link.read_byte(GAP))? else {
            return Ok(None);
        };
        let page = match position {
            Some(position) => self.page_of(position),
            None => Some(self.upload.expected_page()),
        };
        Ok(page.map(|page| Packet {
            position,
            page,
            data,
        }))
    }

    fn page_of(&self, position: Position) -> Option<usize> {
        if self.upload.contents.is_raw() {
            let [page_of_track, ..] = position;
            Some(page_of_track.into())
        } else {
            page_at(position)
        }
    }
}
