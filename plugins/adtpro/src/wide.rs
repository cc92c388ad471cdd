//! ADTPro 2.x, in which every request comes in a checked envelope.

use crate::download::Download;
use crate::frames::{self, Frame};
use crate::line::QUIET;
use crate::serial_put::SerialPut;
use crate::upload::{Contents, Naming, Upload};
use crate::wire::envelope::{self, BUFFER, HOME, Request};
use crate::wire::{ACK, NAK, Name, screen, status};
use crate::{Activity, Adtpro};
use retrohost_plugin_api::{Host, LinkKind, Result};
use std::time::Duration;
use tracing::warn;

/// The serial client stores a repeated packet *behind* the damaged one, and then reports success.
const REPEATED: &str = "a packet had to be repeated, after which the Apple's client shifts up to 40 blocks; \
                        copy the disk again, and check the cable or use 19200 baud";

impl Adtpro {
    pub(crate) fn is_in_wide_transfer(&self) -> bool {
        matches!(
            self.activity,
            Activity::Get { .. } | Activity::EthernetPut(_) | Activity::SerialPut(_)
        )
    }

    /// Serves input that should have been a frame, and does not start like one.
    pub(crate) fn serve_bad_start(&mut self, host: &mut Host) -> Result<()> {
        let frame = frames::discard(&mut host.link, QUIET, None)?;
        self.serve_frame(host, frame, Duration::ZERO)
    }

    pub(crate) fn serve_wide(&mut self, host: &mut Host) -> Result<()> {
        let began = host.clock.elapsed();
        let frame = frames::read(&mut host.link)?;
        self.serve_frame(host, frame, began)
    }

    fn serve_frame(&mut self, host: &mut Host, frame: Frame, began: Duration) -> Result<()> {
        let is_stray_packet =
            matches!(frame, Frame::Data { .. }) && !matches!(self.activity, Activity::SerialPut(_));
        if is_stray_packet && host.link.kind() != LinkKind::Udp {
            self.begin(
                host,
                Activity::SerialPut(SerialPut::new(None)),
                "the Apple turned to something else",
            );
        }
        let answer = match (frame, &mut self.activity) {
            (Frame::Request(request), _) => return self.serve_request(host, request),
            (Frame::Escape, _) => return self.serve_request(host, Request::Home),
            (Frame::Data { block, data }, Activity::SerialPut(put)) => {
                let answer = put.packet(host, &mut self.reminder, (block, &data), began);
                // A spoiled upload has no file open, and must not be cut short by a newer plugin either.
                host.mark_busy()?;
                Self::keep_waiting(host);
                answer
            }
            (Frame::Bad { blocks }, Activity::SerialPut(put)) => {
                put.bad_frame(host, &mut self.reminder, blocks)
            }
            (Frame::Data { block, data }, Activity::EthernetPut(upload)) => {
                let answer = upload.accept(usize::from(block) * 2, &data);
                if answer.0 == ACK {
                    Self::keep_waiting(host);
                }
                Some(answer)
            }
            (Frame::Bad { .. }, Activity::EthernetPut(_)) | (Frame::Data { .. }, _) => {
                Some((NAK, None))
            }
            (Frame::Bad { .. }, _) => None,
        };
        answer.map_or(Ok(()), |answer| self.answer(host, answer))
    }

    fn serve_request(&mut self, host: &mut Host, request: Request) -> Result<()> {
        match (&request, std::mem::take(&mut self.activity)) {
            (&Request::Acknowledge { is_good, block }, Activity::Get { download, at_once }) => {
                return self.continue_get(host, download, at_once, is_good, block);
            }
            (Request::Acknowledge { .. }, Activity::Listed) => return Ok(()),
            (&Request::EndOfUpload { had_errors }, Activity::EthernetPut(upload)) => {
                return upload.finish(host, had_errors);
            }
            (&Request::EndOfUpload { had_errors }, Activity::SerialPut(put)) => {
                return put.finish(host, &mut self.reminder, had_errors);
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
        let naming = |is_batch| {
            if is_batch {
                Naming::Number
            } else {
                Naming::Replace
            }
        };
        let reply = match request {
            Request::ChangeFolder(name) => vec![self.library.change_folder(&host.root, &name)],
            Request::Size(name) => self.library.size(&host.root, &name).into(),
            Request::Get { name, at_once } => vec![self.begin_get(host, &name, at_once.into())],
            Request::Put {
                name,
                blocks,
                is_batch,
            } => {
                vec![self.begin_put(host, &name, Contents::Blocks(blocks), naming(is_batch))]
            }
            Request::PutNibbles { name, is_batch } => {
                vec![self.begin_put(host, &name, Contents::Nibbles, naming(is_batch))]
            }
            Request::List { pattern, page } => {
                self.activity = Activity::Listed;
                let names = self.library.list(&host.root, &pattern);
                envelope::data_packet(
                    page.into(),
                    &screen::page(&self.library.folder(), &names, page),
                )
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
                self.activity = Activity::Get {
                    download: Download::begin(host, source),
                    at_once,
                };
                return status::OK;
            }
            Ok(_) => warn!("the Apple asks for {at_once} blocks at once; choose 1 to {BUFFER}"),
            Err(error) => warn!("{error}"),
        }
        status::CANNOT_OPEN
    }

    fn begin_put(&mut self, host: &Host, name: &Name, contents: Contents, naming: Naming) -> u8 {
        Upload::begin(host, &self.library, name, contents, naming).map_or(
            status::CANNOT_OPEN,
            |upload| {
                self.activity = match host.link.kind() {
                    LinkKind::Udp => Activity::EthernetPut(upload),
                    _ => Activity::SerialPut(SerialPut::new(Some(upload))),
                };
                status::OK
            },
        )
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
            return if is_good {
                Ok(())
            } else {
                self.reply(host, &HOME)
            };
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
