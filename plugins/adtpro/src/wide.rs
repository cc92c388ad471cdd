//! ADTPro 2.x, in which every request comes in a checked envelope.

use crate::download::Download;
use crate::line::{self, GAP, QUIET};
use crate::upload::{Contents, Naming, Upload};
use crate::wire::envelope::{self, BUFFER, HEADER, HOME, Header, Request};
use crate::wire::{ACK, NAK, Name, screen, status, xor};
use crate::{Activity, Adtpro};
use retrohost_plugin_api::{Host, Link, LinkKind, Result};
use tracing::warn;

/// The serial client stores a repeated packet *behind* the damaged one, and then reports success.
const REPEATED: &str = "a packet had to be repeated, after which the Apple's client shifts up to 40 blocks; \
                        copy the disk again, and check the cable or use 19200 baud";

pub enum Frame {
    Request(Request),
    Data { block: u16, data: Vec<u8> },
}

/// The next frame; none if it is bad.
pub fn read_frame(link: &mut Link) -> Result<Option<Frame>> {
    line::frame(link, |link| {
        // The header stays buffered until it is known to be good, so that a bad one counts as noise.
        let Some(header) = link.peek(HEADER, GAP)?.get(..HEADER).and_then(Header::parse) else {
            return Ok(None);
        };
        link.consume(HEADER);
        match header {
            Header::Data { blocks } => {
                let block = u16::from_le_bytes(link.read_array(GAP)?);
                Ok(line::packed(link, usize::from(blocks) * 2)?.map(|data| Frame::Data { block, data }))
            }
            Header::Request { command, length } => {
                let checked = link.read(length + usize::from(length > 0), GAP)?;
                Ok(Request::parse(command, &checked[..length])
                    .filter(|_| xor(checked) == 0)
                    .map(Frame::Request))
            }
        }
    })
}

impl Adtpro {
    pub(crate) fn is_in_wide_transfer(&self) -> bool {
        matches!(self.activity, Activity::Get { .. } | Activity::Put(_))
    }

    /// Throws a bad frame away. Only an upload has an answer for that.
    pub(crate) fn refuse_wide(&mut self, host: &mut Host) -> Result<()> {
        host.link.discard_until_quiet(QUIET)?;
        self.after_bad_frame(host)
    }

    fn after_bad_frame(&mut self, host: &mut Host) -> Result<()> {
        if matches!(self.activity, Activity::Put(_)) { self.reply(host, &[NAK]) } else { Ok(()) }
    }

    pub(crate) fn serve_wide(&mut self, host: &mut Host) -> Result<()> {
        match (read_frame(&mut host.link)?, &mut self.activity) {
            (None, _) => self.after_bad_frame(host),
            (Some(Frame::Data { block, data }), Activity::Put(upload)) => {
                let answer = upload.accept(usize::from(block) * 2, &data);
                if answer.0 == ACK {
                    Self::keep_waiting(host);
                }
                self.answer(host, answer)
            }
            (Some(Frame::Data { .. }), _) => self.reply(host, &[NAK]),
            (Some(Frame::Request(request)), _) => self.serve_request(host, request),
        }
    }

    fn serve_request(&mut self, host: &mut Host, request: Request) -> Result<()> {
        match (&request, std::mem::take(&mut self.activity)) {
            (&Request::Acknowledge { is_good, block }, Activity::Get { download, at_once }) => {
                return self.continue_get(host, download, at_once, is_good, block);
            }
            (Request::Acknowledge { .. }, Activity::Listed) => return Ok(()),
            (&Request::EndOfUpload { had_errors }, Activity::Put(upload)) => {
                return upload.finish(host, had_errors);
            }
            (_, activity) => self.activity = activity,
        }
        self.begin(
            host,
            Activity::Idle,
            if request == Request::Home {
                "it was cancelled on the Apple"
            } else {
                "the Apple turned to something else"
            },
        );
        if !matches!(request, Request::BootFile(_)) {
            self.loader.finish();
        }
        let naming = |is_batch| if is_batch { Naming::Number } else { Naming::Replace };
        let reply = match request {
            Request::ChangeFolder(name) => vec![self.library.change_folder(&host.root, &name)],
            Request::Size(name) => self.library.size(&host.root, &name).into(),
            Request::Get { name, at_once } => vec![self.begin_get(host, &name, at_once.into())],
            Request::Put { name, blocks, is_batch } => {
                vec![self.begin_put(host, &name, Contents::Blocks(blocks), naming(is_batch))]
            }
            Request::PutNibbles { name, is_batch } => {
                vec![self.begin_put(host, &name, Contents::Nibbles, naming(is_batch))]
            }
            Request::List { pattern, page } => {
                self.activity = Activity::Listed;
                let names = self.library.list(&host.root, &pattern);
                envelope::data_packet(page.into(), &screen::page(&self.library.folder(), &names, page))
            }
            Request::Acknowledge { .. } => HOME.into(),
            Request::BootFile(code) => return self.loader.serve(host, code),
            Request::EndOfUpload { .. } | Request::Home | Request::Other => return Ok(()),
        };
        self.reply(host, &reply)
    }

    fn begin_get(&mut self, host: &Host, name: &Name, at_once: u16) -> u8 {
        match self.library.open(&host.root, name) {
            Ok(source) if (1..=BUFFER).contains(&at_once) => {
                self.activity = Activity::Get { download: Download::begin(host, source), at_once };
                return status::OK;
            }
            Ok(_) => warn!("the Apple asks for {at_once} blocks at once; choose 1 to {BUFFER}"),
            Err(error) => warn!("{error}"),
        }
        status::CANNOT_OPEN
    }

    fn begin_put(&mut self, host: &Host, name: &Name, contents: Contents, naming: Naming) -> u8 {
        Upload::begin(host, &self.library, name, contents, naming).map_or(status::CANNOT_OPEN, |upload| {
            self.activity = Activity::Put(upload);
            status::OK
        })
    }

    /// Sends the packet that is named. A NAK for the next one only means that an ACK was lost.
    fn continue_get(
        &mut self,
        host: &mut Host,
        mut download: Download,
        at_once: u16,
        is_good: bool,
        block: u16,
    ) -> Result<()> {
        let (first, count) = (
            usize::from(block) * 2,
            usize::from(envelope::packet_size(block, at_once, download.blocks())) * 2,
        );
        if block == download.blocks() {
            download.finish();
            // With a NAK, the client is waiting for more: its disk is larger than the image.
            return if is_good { Ok(()) } else { self.reply(host, &HOME) };
        }
        if download.has_sent(first) && host.link.kind() != LinkKind::Udp {
            download.suspect(REPEATED);
            if self.aborts_on_repeat {
                download.fail("it was aborted, as `on_repeat` asks");
                return self.reply(host, &HOME);
            }
        }
        match download.read(first, count) {
            Ok(data) => {
                let sent = self.reply(host, &envelope::data_packet(block, &data));
                download.advance(first + count);
                self.activity = Activity::Get { download, at_once };
                Self::keep_waiting(host);
                sent
            }
            Err(error) => {
                download.fail(&error.to_string());
                self.reply(host, &HOME)
            }
        }
    }
}
