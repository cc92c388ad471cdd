//! ADTPro 1.x and DOS ADT, whose requests are a letter and unchecked fields, and whose data moves a page at a time.

use crate::download::Download;
use crate::line::{self, GAP, QUIET};
use crate::upload::{Contents, Naming, Upload};
use crate::wire::envelope::{self, Header};
use crate::wire::{ACK, CAN, NAK, Name, letter, packing, screen, status};
use crate::{Activity, Adtpro};
use retrohost_containers::apple::{FLOPPY, Order};
use retrohost_plugin_api::{ErrorKind, Host, Link, LinkKind, Result};
use std::time::Duration;
use tracing::warn;

const NAMED_COMMANDS: &[u8] = b"CZGPBNMRSV";
const LIST: u8 = 0xc4;
/// Silence that shows a burst to be over. USB adapters hold bytes back for up to 16 ms.
const LULL: Duration = Duration::from_millis(25);
const MAX_NAME_LENGTH: usize = 255;
/// These uploads cannot be cancelled, so this many bad packets in a row end one.
const MAX_BAD_PACKETS: u8 = 3;
/// One run and its checksum.
const MIN_SECTOR: usize = 4;
const SECTORS: usize = FLOPPY as usize * 2;

/// An exchange that is under way.
pub enum Exchange {
    /// The screens that are still to come, the next one last.
    Listing(Vec<Vec<u8>>),
    Get(Download),
    /// DOS ADT's get, with the number of sectors that have been sent.
    Receive(Download, usize),
    Put(Put),
}

pub struct Put {
    upload: Upload,
    /// The Apple says ACK once before its first packet.
    has_begun: bool,
    bad_packets: u8,
    /// The three bytes before the latest good packet.
    latest_position: Option<[u8; 3]>,
}

impl Exchange {
    pub fn abandon(self, reason: &str) {
        match self {
            Self::Listing(_) => {}
            Self::Get(download) | Self::Receive(download, _) => download.fail(reason),
            Self::Put(mut put) => put.upload.abandon(reason),
        }
    }
}

/// Whether all the input, up to a silence, has the shape of one request.
pub fn is_request(link: &mut Link) -> Result<bool> {
    let burst = link.peek(MAX_NAME_LENGTH + 5, QUIET)?;
    Ok(match burst {
        [LIST] => true,
        [command, rest @ ..]
            if letter(*command).is_some_and(|command| NAMED_COMMANDS.contains(&command)) =>
        {
            let after_name = &rest[rest.iter().take_while(|&&byte| byte >= 0x80).count()..];
            matches!(after_name, [0] | [0, _, _] | [1, 1, 0])
        }
        _ => false,
    })
}

fn starts_with_envelope(link: &mut Link) -> Result<bool> {
    let is_request = |header| matches!(Header::parse(header), Some(Header::Request { .. }));
    Ok(link.buffered().first() == Some(&envelope::START)
        && link
            .peek(envelope::HEADER, GAP)?
            .get(..envelope::HEADER)
            .is_some_and(is_request))
}

/// The page that a 1.x position names: a block, and 2 for its first half or 1 for its second.
fn page_at([low, high, half]: [u8; 3]) -> Option<usize> {
    matches!(half, 1 | 2)
        .then(|| usize::from(u16::from_le_bytes([low, high])) * 2 + usize::from(2 - half))
}

impl Adtpro {
    pub(crate) fn serve_classic(&mut self, host: &mut Host, first: u8) -> Result<()> {
        let command =
            letter(first).filter(|command| NAMED_COMMANDS.contains(command) || first == LIST);
        // Nothing checks these requests, and the rest of a 2.x packet is full of look-alikes. Answering one
        // would make that client harm a disk, so a request counts only with silence before and after it.
        let now = host.clock.elapsed();
        let follows_junk = self.last_junk.is_some_and(|time| now < time + LULL);
        let Some(command) = command.filter(|_| !follows_junk) else {
            self.last_junk = Some(now);
            return host.link.discard(1);
        };
        host.link.consume(1);
        let request = line::frame(&mut host.link, |link| {
            let fields = if first == LIST {
                Some((Name::Typed(String::new()), 0))
            } else {
                self.read_fields(link, command)?
            };
            let is_followed = link.kind() != LinkKind::Udp && !link.peek(1, LULL)?.is_empty();
            Ok(fields.filter(|_| !is_followed))
        })?;
        match request {
            None => Ok(()),
            Some((everything, _)) if first == LIST => {
                self.begin_anew(host);
                let names = self.library.list(&host.root, &everything);
                let screens = screen::screens(&self.library.folder(), &names);
                self.send_screen(host, screens.into_iter().rev().collect())
            }
            Some((name, blocks)) => self.serve_command(host, command, &name, blocks),
        }
    }

    /// The name, and the number of blocks where there is one.
    fn read_fields(&mut self, link: &mut Link, command: u8) -> Result<Option<(Name, u16)>> {
        // Where a name is due, a byte without bit 7 starts the client's version.
        if matches!(link.peek(1, GAP)?, [1..0x80, ..]) {
            if !matches!(link.peek(3, GAP)?, [_, ..0x80, 0]) {
                return Ok(None);
            }
            link.consume(3);
            self.replies.send(link, &[ACK])?;
            link.peek(1, Duration::from_secs(2))?;
        }
        let mut name = Vec::new();
        loop {
            match link.read_byte(GAP)? {
                0 => break,
                byte if byte >= 0x80 && name.len() < MAX_NAME_LENGTH => name.push(byte),
                _ => return Ok(None),
            }
        }
        // After N, ADTPro sends a word to ignore and DOS ADT does not.
        let has_word = b"PBM".contains(&command)
            || (b"NV".contains(&command) && !link.peek(1, QUIET)?.is_empty());
        let blocks = if has_word {
            u16::from_le_bytes(link.read_array(GAP)?)
        } else {
            0
        };
        Ok(Some((Name::parse(&name), blocks)))
    }

    fn serve_command(
        &mut self,
        host: &mut Host,
        command: u8,
        name: &Name,
        blocks: u16,
    ) -> Result<()> {
        self.begin_anew(host);
        self.loader.finish();
        let reply = match command {
            b'Z' => self.library.size(&host.root, name).into(),
            b'C' => vec![self.library.change_folder(&host.root, name)],
            b'G' | b'R' => vec![self.begin_classic_get(host, name, command == b'R')],
            b'P' => {
                vec![self.begin_classic_put(host, name, Contents::Blocks(blocks), Naming::Replace)]
            }
            b'B' => {
                vec![self.begin_classic_put(host, name, Contents::Blocks(blocks), Naming::Number)]
            }
            b'N' => vec![self.begin_classic_put(host, name, Contents::Nibbles, Naming::Replace)],
            b'M' => vec![self.begin_classic_put(host, name, Contents::Nibbles, Naming::Number)],
            b'V' => vec![self.begin_classic_put(host, name, Contents::HalfTracks, Naming::Replace)],
            _ => vec![self.begin_classic_put(host, name, Contents::Sectors, Naming::Refuse)],
        };
        self.reply(host, &reply)
    }

    fn begin_classic_get(&mut self, host: &Host, name: &Name, is_adt: bool) -> u8 {
        let exchange = match self
            .library
            .open(&host.root, name)
            .inspect_err(|error| warn!("{error}"))
        {
            Ok(source) if !is_adt => Exchange::Get(Download::begin(host, source)),
            Ok(source) if source.image.blocks() == FLOPPY => {
                Exchange::Receive(Download::begin(host, source), 0)
            }
            Err(_) if !is_adt => return status::CANNOT_OPEN,
            Err(error) if !error.is(ErrorKind::Unsupported) => return status::ADT_CANNOT_OPEN,
            _ => return status::ADT_NOT_140K,
        };
        self.activity = Activity::Classic(exchange);
        status::OK
    }

    fn begin_classic_put(
        &mut self,
        host: &Host,
        name: &Name,
        contents: Contents,
        naming: Naming,
    ) -> u8 {
        match (
            Upload::begin(host, &self.library, name, contents, naming)
                .map_err(|error| error.kind()),
            contents,
        ) {
            (Ok(upload), _) => {
                let put = Put {
                    upload,
                    has_begun: false,
                    bad_packets: 0,
                    latest_position: None,
                };
                self.activity = Activity::Classic(Exchange::Put(put));
                status::OK
            }
            (Err(ErrorKind::Exists), Contents::Sectors) => status::ADT_EXISTS,
            (Err(ErrorKind::Full), Contents::Sectors) => status::ADT_DISK_FULL,
            (Err(_), Contents::Sectors | Contents::HalfTracks) => status::ADT_CANNOT_OPEN,
            (Err(_), _) => status::CANNOT_OPEN,
        }
    }

    fn send_screen(&mut self, host: &mut Host, mut screens: Vec<Vec<u8>>) -> Result<()> {
        let screen = screens.pop().unwrap_or_default();
        if !screens.is_empty() {
            self.activity = Activity::Classic(Exchange::Listing(screens));
        }
        self.reply(host, &screen)
    }

    /// Serves the next step of an exchange. What is no part of it ends it, and is then served as a request.
    pub(crate) fn continue_classic(&mut self, host: &mut Host, first: u8) -> Result<()> {
        let Activity::Classic(exchange) = std::mem::take(&mut self.activity) else {
            return Ok(());
        };
        Self::keep_waiting(host);
        match (exchange, first) {
            (Exchange::Listing(screens), LIST) => host
                .link
                .read_byte(GAP)
                .and_then(|_| self.send_screen(host, screens)),
            (Exchange::Listing(_), 0) => host.link.read_byte(GAP).map(drop),
            (Exchange::Listing(_), _) => Ok(()),
            (Exchange::Get(download), ACK | NAK) => self.continue_old_get(host, download),
            (Exchange::Receive(download, sent), ACK | NAK) => {
                self.continue_receive(host, download, sent)
            }
            (Exchange::Put(put), _) => self.continue_put(host, put, first),
            (exchange, _)
                if starts_with_envelope(&mut host.link)? || is_request(&mut host.link)? =>
            {
                exchange.abandon("the Apple turned to something else");
                Ok(())
            }
            (exchange, _) => {
                self.activity = Activity::Classic(exchange);
                host.link.discard_until_quiet(QUIET).map(drop)
            }
        }
    }

    fn continue_old_get(&mut self, host: &mut Host, mut download: Download) -> Result<()> {
        let end = download.blocks().to_le_bytes();
        let request = line::frame(&mut host.link, |link| link.read_array::<4>(GAP).map(Some))?;
        let reply = match request.map(|[_, position @ ..]| (position, page_at(position))) {
            Some(([low, high, 0], _)) if [low, high] == end => return finish_get(host, download),
            // Nothing checks a position, so one that makes no sense is left for the Apple to repeat.
            Some((position, Some(page))) => download
                .read(page, 1)
                .ok()
                .map(|data| (page, packet(&position, &data))),
            _ => None,
        };
        if let Some((page, _)) = reply {
            if download.has_sent(page + 1)
                || page
                    .checked_sub(1)
                    .is_some_and(|before| !download.has_sent(before))
            {
                download.suspect(
                    "the Apple asked for a block out of turn, so the line may have changed its number",
                );
            }
            download.advance(page + 1);
        }
        self.activity = Activity::Classic(Exchange::Get(download));
        reply.map_or(Ok(()), |(_, packet)| self.reply(host, &packet))
    }

    fn continue_receive(
        &mut self,
        host: &mut Host,
        mut download: Download,
        sent: usize,
    ) -> Result<()> {
        let next = if host.link.read_byte(GAP)? == ACK {
            sent
        } else {
            sent.saturating_sub(1)
        };
        if next == SECTORS {
            return finish_get(host, download);
        }
        // Within each track the sectors run from 15 down to 0.
        match download.read(Order::Dos.place(next ^ 15), 1) {
            Ok(data) => {
                download.advance(next + 1);
                self.activity = Activity::Classic(Exchange::Receive(download, next + 1));
                self.reply(host, &packet(&[], &data))
            }
            Err(error) => {
                download.fail(&error.to_string());
                Ok(())
            }
        }
    }

    fn continue_put(&mut self, host: &mut Host, mut put: Put, first: u8) -> Result<()> {
        let (link, contents) = (&mut host.link, put.upload.contents);
        if !std::mem::replace(&mut put.has_begun, true) && first == ACK {
            link.consume(1);
            self.activity = Activity::Classic(Exchange::Put(put));
            return Ok(());
        } else if put.upload.is_saved() {
            // The error flag ends it, unless our last ACK was lost and the last packet comes again.
            let repeat = put.latest_position.filter(|position| position[0] == first);
            if !repeat.map_or(Ok(false), |position| {
                link.peek(3, QUIET).map(|next| next.starts_with(&position))
            })? {
                link.consume(1);
                return put.upload.finish(host, first != 0);
            }
        } else if contents != Contents::Sectors
            && starts_with_envelope(link)?
            && !put.expects(link.buffered())
        {
            put.upload.abandon("the Apple turned to something else");
            return Ok(());
        } else if contents == Contents::Sectors && link.peek(MIN_SECTOR, GAP)?.len() < MIN_SECTOR {
            // Sectors have no numbers, so a NAK for mere noise would have the next one stored twice.
            self.activity = Activity::Classic(Exchange::Put(put));
            return link.discard(MIN_SECTOR);
        }

        let packet = line::frame(link, |link| {
            let position = (contents != Contents::Sectors)
                .then(|| link.read_array::<3>(GAP))
                .transpose()?;
            Ok(line::packed(link, 1)?
                .zip(put.page_of(position))
                .map(|(data, page)| (position, page, data)))
        })?;
        let mut answer = packet.as_ref().map_or((NAK, None), |(_, page, data)| {
            put.upload.accept(*page, data)
        });
        (put.bad_packets, put.latest_position) = match packet.filter(|_| answer.0 == ACK) {
            Some((position, ..)) => (0, position),
            None => (put.bad_packets + 1, put.latest_position),
        };
        if put.bad_packets < MAX_BAD_PACKETS {
            self.activity = Activity::Classic(Exchange::Put(put));
        } else {
            put.upload.abandon("three packets in a row were bad");
            // Any other byte than ACK and NAK makes DOS ADT stop.
            answer.0 = if contents == Contents::Sectors {
                CAN
            } else {
                NAK
            };
        }
        self.answer(host, answer)
    }
}

impl Put {
    fn page_of(&self, position: Option<[u8; 3]>) -> Option<usize> {
        match position {
            None => Some(self.upload.expected()),
            // A page of the track, the track, and 2.
            Some([page, ..]) if self.upload.contents.is_raw() => Some(page.into()),
            Some(position) => page_at(position),
        }
    }

    /// Whether `bytes` start with the position that is due, or the one before.
    fn expects(&self, bytes: &[u8]) -> bool {
        let page = bytes
            .first_chunk()
            .and_then(|&position| self.page_of(Some(position)));
        page.is_some_and(|page| {
            page == self.upload.expected() || page + 1 == self.upload.expected()
        })
    }
}

fn packet(position: &[u8], page: &[u8]) -> Vec<u8> {
    let mut packet = position.to_vec();
    packing::pack(page, &mut packet);
    packet
}

/// The last byte of a get says whether the Apple had trouble.
fn finish_get(host: &mut Host, mut download: Download) -> Result<()> {
    if line::frame(&mut host.link, |link| link.read_byte(GAP).map(Some))?
        .is_some_and(|flag| flag != 0)
    {
        download.suspect("the Apple could not write some sectors, or had to ask for some again");
    }
    download.finish();
    Ok(())
}
