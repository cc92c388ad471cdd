//! ADTPro 2.x, the "wide" protocol, in which every request comes in a checked envelope.

use crate::download::Download;
use crate::frames::{self, Frame};
use crate::line::QUIET;
use crate::serial_put::SerialPut;
use crate::upload::{Answer, Contents, Naming, Upload};
use crate::wire::envelope::{self, BUFFER_BLOCKS, HOME, Request};
use crate::wire::{Name, PAGES_PER_BLOCK, screen, status};
use crate::{Activity, Adtpro, OTHER_REQUEST};
use retrohost_plugin_api::{Host, LinkKind, Result};
use std::time::Duration;
use tracing::warn;

/// The serial client stores a repeated packet *behind* the damaged one, and then reports success.
const REPEAT_WARNING: &str = "a packet had to be repeated, after which the Apple's client shifts up to 40 blocks; \
                              copy the disk again, and check the cable or use 19200 baud";

impl Adtpro {
    pub(crate) fn is_in_wide_transfer(&self) -> bool {
        matches!(
            self.activity,
            Activity::Get { .. } | Activity::EthernetPut(_) | Activity::SerialPut(_)
        )
    }

    /// Serves input that should have been a frame, but does not start like one.
    pub(crate) fn serve_bad_start(&mut self, host: &mut Host) -> Result<()> {
        let frame = frames::discard(&mut host.link, QUIET, None)?;
        self.serve_frame(host, frame, Duration::ZERO)
    }

    pub(crate) fn serve_wide(&mut self, host: &mut Host) -> Result<()> {
        let began = host.clock.elapsed();
        let frame = frames::read(&mut host.link)?;
        self.serve_frame(host, frame, began)
    }

    /// `began` is when the frame began to arrive.
    fn serve_frame(&mut self, host: &mut Host, frame: Frame, began: Duration) -> Result<()> {
        let answer = match frame {
            Frame::Request(request) => return self.serve_request(host, request),
            Frame::Escape => return self.serve_request(host, Request::Home),
            Frame::Data { block, data } => self.on_packet(host, block, &data, began)?,
            Frame::Bad { blocks } => match &mut self.activity {
                Activity::SerialPut(put) => put.on_bad_frame(host, &mut self.reminder, blocks),
                Activity::EthernetPut(_) => Some(Answer::NAK),
                _ => None,
            },
        };
        if let Some(answer) = answer {
            self.answer(host, answer)?;
        }
        Ok(())
    }

    /// Takes a valid data packet. `None` leaves it unanswered.
    fn on_packet(
        &mut self,
        host: &mut Host,
        block: u16,
        data: &[u8],
        began: Duration,
    ) -> Result<Option<Answer>> {
        // The serial client must never get a NAK, even in a put whose start we have missed.
        if !matches!(self.activity, Activity::SerialPut(_)) && host.link.kind() != LinkKind::Udp {
            self.abandon_activity(host, OTHER_REQUEST);
            self.activity = Activity::SerialPut(SerialPut::new(None));
        }
        match &mut self.activity {
            Activity::SerialPut(put) => {
                let answer = put.on_packet(host, &mut self.reminder, block, data, began);
                // A spoiled upload has no file open, but a plugin reload must not cut it short
                // either.
                host.mark_busy()?;
                Self::restart_timeout(host);
                Ok(answer)
            }
            Activity::EthernetPut(upload) => {
                let answer = upload.accept(usize::from(block) * PAGES_PER_BLOCK, data);
                if answer.is_ack() {
                    Self::restart_timeout(host);
                }
                Ok(Some(answer))
            }
            _ => Ok(Some(Answer::NAK)),
        }
    }

    /// Serves a request as the next step of the current activity if it is one, or else as a new
    /// one.
    fn serve_request(&mut self, host: &mut Host, request: Request) -> Result<()> {
        match (&request, std::mem::take(&mut self.activity)) {
            (&Request::Acknowledge { is_ack, block }, Activity::Get { download, at_once }) => {
                self.continue_get(host, download, at_once, is_ack, block)
            }
            (Request::Acknowledge { .. }, Activity::Listing) => Ok(()),
            (&Request::EndOfUpload { had_errors }, Activity::EthernetPut(upload)) => {
                upload.finish(host, had_errors)
            }
            (&Request::EndOfUpload { had_errors }, Activity::SerialPut(put)) => {
                put.finish(host, &mut self.reminder, had_errors)
            }
            (_, activity) => {
                self.activity = activity;
                self.serve_new_request(host, request)
            }
        }
    }

    fn serve_new_request(&mut self, host: &mut Host, request: Request) -> Result<()> {
        let reason = match request {
            Request::Home => "it was cancelled on the Apple",
            _ => OTHER_REQUEST,
        };
        self.abandon_activity(host, reason);
        if !matches!(request, Request::BootFile(_)) {
            self.loader.finish();
        }
        let reply = match request {
            Request::ChangeFolder(name) => vec![self.browser.change_folder(&host.root, &name)],
            Request::Size(name) => self.browser.size(&host.root, &name).into(),
            Request::Get { name, at_once } => vec![self.begin_get(host, &name, at_once.into())],
            Request::Put {
                name,
                blocks,
                is_batch,
            } => vec![self.begin_put(host, &name, Contents::Blocks(blocks), is_batch)],
            Request::PutNibbles { name, is_batch } => {
                vec![self.begin_put(host, &name, Contents::Nibbles, is_batch)]
            }
            Request::List { pattern, page } => {
                self.activity = Activity::Listing;
                let names = self.browser.list(&host.root, &pattern);
                let text = screen::page(&self.browser.folder(), &names, page);
                envelope::data_packet(page.into(), &text)
            }
            // It belongs to no get or listing, so the client is sent back to its menu.
            Request::Acknowledge { .. } => HOME.into(),
            Request::BootFile(code) => return self.loader.serve(host, code),
            Request::EndOfUpload { .. } | Request::Home | Request::Other => return Ok(()),
        };
        self.reply(host, &reply)
    }

    /// Returns the status for the Apple.
    fn begin_get(&mut self, host: &Host, name: &Name, at_once: u16) -> u8 {
        let source = match self.browser.open(&host.root, name) {
            Ok(source) => source,
            Err(error) => {
                warn!("{error}");
                return status::CANNOT_OPEN;
            }
        };
        if !(1..=BUFFER_BLOCKS).contains(&at_once) {
            warn!("the Apple asks for {at_once} blocks at once; choose 1 to {BUFFER_BLOCKS}");
            return status::CANNOT_OPEN;
        }
        self.activity = Activity::Get {
            download: Download::begin(host, source),
            at_once,
        };
        status::OK
    }

    /// Returns the status for the Apple.
    fn begin_put(&mut self, host: &Host, name: &Name, contents: Contents, is_batch: bool) -> u8 {
        let naming = if is_batch {
            Naming::Batch
        } else {
            Naming::Replace
        };
        let Ok(upload) = Upload::begin(host, &self.browser, name, contents, naming) else {
            return status::CANNOT_OPEN;
        };
        self.activity = match host.link.kind() {
            LinkKind::Udp => Activity::EthernetPut(upload),
            _ => Activity::SerialPut(SerialPut::new(Some(upload))),
        };
        status::OK
    }

    /// Sends the packet that starts at `block`. A NAK for the next one only means that an ACK was
    /// lost.
    fn continue_get(
        &mut self,
        host: &mut Host,
        mut download: Download,
        at_once: u16,
        is_ack: bool,
        block: u16,
    ) -> Result<()> {
        if block == download.blocks() {
            download.finish();
            // With a NAK, the client is waiting for more: its disk is larger than the image.
            if !is_ack {
                self.reply(host, &HOME)?;
            }
            return Ok(());
        }
        let blocks = envelope::packet_size(block, at_once, download.blocks());
        let first_page = usize::from(block) * PAGES_PER_BLOCK;
        let pages = usize::from(blocks) * PAGES_PER_BLOCK;
        if download.has_sent(first_page) && host.link.kind() != LinkKind::Udp {
            download.mark_suspect(REPEAT_WARNING);
            if self.aborts_on_repeat {
                download.fail("it was aborted, as `on_repeat` asks");
                return self.reply(host, &HOME);
            }
        }
        match download.read(first_page, pages) {
            Ok(data) => {
                let sent = self.reply(host, &envelope::data_packet(block, &data));
                download.advance(first_page + pages);
                self.activity = Activity::Get { download, at_once };
                Self::restart_timeout(host);
                sent
            }
            Err(error) => {
                download.fail(&error.to_string());
                self.reply(host, &HOME)
            }
        }
    }
}
