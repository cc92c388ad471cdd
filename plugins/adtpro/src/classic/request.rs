//! Reads the requests of ADTPro 1.x and DOS ADT, and tells them from noise.

use crate::Adtpro;
use crate::line::{self, GAP, QUIET};
use crate::wire::classic::{Command, GREETING};
use crate::wire::envelope::{self, Header};
use crate::wire::{ACK, HIGH_BIT, Name};
use retrohost_plugin_api::{Host, Link, LinkKind, Result};
use std::time::Duration;

/// Silence that shows that a burst is over. USB adapters hold bytes back for up to 16 ms.
const END_OF_BURST: Duration = Duration::from_millis(25);
/// How long a client may take to send the name once its greeting is acknowledged.
const NAME_TIMEOUT: Duration = Duration::from_secs(2);
const MAX_NAME_LENGTH: usize = 255;
/// The command, the name, its ending zero and a word.
const MAX_REQUEST_LENGTH: usize = 1 + MAX_NAME_LENGTH + 1 + 2;

pub struct Request {
    pub command: Command,
    /// Empty for a listing, which then shows everything.
    pub name: Name,
    /// 0 if the request has no such field.
    pub blocks: u16,
}

/// Whether all the input, up to a silence, has the shape of one request.
pub fn is_request(link: &mut Link) -> Result<bool> {
    let burst = link.peek(MAX_REQUEST_LENGTH + 1, QUIET)?;
    let Some((&first, fields)) = burst.split_first() else {
        return Ok(false);
    };
    match Command::parse(first) {
        None => Ok(false),
        Some(Command::List) => Ok(fields.is_empty()),
        Some(_) => {
            let name_length = fields.iter().take_while(|&&byte| byte >= HIGH_BIT).count();
            let after_name = &fields[name_length..];
            // The name's ending zero, perhaps with a word behind it.
            Ok(matches!(after_name, [0] | [0, _, _]) || after_name == GREETING)
        }
    }
}

/// Whether the input starts with the header of a 2.x request.
pub fn starts_with_envelope(link: &mut Link) -> Result<bool> {
    if link.buffered().first() != Some(&envelope::START) {
        return Ok(false);
    }
    let input = link.peek(envelope::HEADER, GAP)?;
    let header = input.get(..envelope::HEADER).and_then(Header::parse);
    Ok(matches!(header, Some(Header::Request { .. })))
}

impl Adtpro {
    /// Reads the request that starts with the byte `first`. `None` means that noise was discarded.
    ///
    /// These requests have no checksum, and the rest of a 2.x packet is full of look-alikes.
    /// Answering one would make that client harm a disk, so a request counts only with silence
    /// before and after it.
    pub(super) fn read_classic_request(
        &mut self,
        host: &mut Host,
        first: u8,
    ) -> Result<Option<Request>> {
        let now = host.clock.elapsed();
        let follows_noise = self.last_noise.is_some_and(|at| now < at + END_OF_BURST);
        let command = match Command::parse(first) {
            Some(command) if !follows_noise => command,
            _ => {
                self.last_noise = Some(now);
                host.link.discard(1)?;
                return Ok(None);
            }
        };
        host.link.consume(1);
        line::read_frame(&mut host.link, |link| {
            let request = self.read_fields(link, command)?;
            if link.kind() != LinkKind::Udp && !link.peek(1, END_OF_BURST)?.is_empty() {
                return Ok(None);
            }
            Ok(request)
        })
    }

    /// Reads what follows the command byte; `None` if that is malformed.
    fn read_fields(&mut self, link: &mut Link, command: Command) -> Result<Option<Request>> {
        if command == Command::List {
            return Ok(Some(Request {
                command,
                name: Name::Typed(String::new()),
                blocks: 0,
            }));
        }
        // Where a name is due, a byte without bit 7 starts a greeting with the client's version.
        if matches!(link.peek(1, GAP)?, [1..HIGH_BIT, ..]) {
            if !matches!(link.peek(GREETING.len(), GAP)?, [_, ..HIGH_BIT, 0]) {
                return Ok(None);
            }
            link.consume(GREETING.len());
            self.replies.send(link, &[ACK])?;
            link.peek(1, NAME_TIMEOUT)?;
        }
        let Some(name) = read_name(link)? else {
            return Ok(None);
        };
        let has_word = match command {
            Command::Put | Command::PutBatch | Command::PutNibblesBatch => true,
            // ADTPro sends a word to ignore here, and DOS ADT does not.
            Command::PutNibbles | Command::PutHalfTracks => !link.peek(1, QUIET)?.is_empty(),
            _ => false,
        };
        let blocks = if has_word {
            u16::from_le_bytes(link.read_array(GAP)?)
        } else {
            0
        };
        Ok(Some(Request {
            command,
            name,
            blocks,
        }))
    }
}

/// Reads a name and its ending zero; `None` if it is too long or has a byte without bit 7.
fn read_name(link: &mut Link) -> Result<Option<Name>> {
    let mut name = Vec::new();
    loop {
        match link.read_byte(GAP)? {
            0 => return Ok(Some(Name::parse(&name))),
            byte if byte >= HIGH_BIT && name.len() < MAX_NAME_LENGTH => name.push(byte),
            _ => return Ok(None),
        }
    }
}
