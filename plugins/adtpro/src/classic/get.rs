//! Sends a disk to ADTPro 1.x, which asks for each half block, or to DOS ADT, which takes sectors
//! in order.

use super::Exchange;
use crate::download::Download;
use crate::line::{self, GAP};
use crate::wire::classic::{end_position, packet, page_at, reverse_within_track};
use crate::wire::{ACK, Name, PAGES_PER_BLOCK, status};
use crate::{Activity, Adtpro};
use retrohost_containers::apple::{FLOPPY_BLOCKS, Order};
use retrohost_plugin_api::{ErrorKind, Host, Result};
use tracing::warn;

const FLOPPY_SECTORS: usize = FLOPPY_BLOCKS as usize * PAGES_PER_BLOCK;
/// ACK or NAK, and the position that the Apple wants.
const PAGE_REQUEST_LENGTH: usize = 4;

impl Adtpro {
    /// Returns the status for the Apple.
    pub(super) fn begin_classic_get(&mut self, host: &Host, name: &Name) -> u8 {
        match self.browser.open(&host.root, name) {
            Ok(source) => {
                self.activity = Activity::Classic(Exchange::Get(Download::begin(host, source)));
                status::OK
            }
            Err(error) => {
                warn!("{error}");
                status::CANNOT_OPEN
            }
        }
    }

    pub(super) fn continue_classic_get(
        &mut self,
        host: &mut Host,
        mut download: Download,
    ) -> Result<()> {
        let request = line::read_fixed::<PAGE_REQUEST_LENGTH>(&mut host.link)?;
        let mut reply = None;
        // The position alone says what to send, whether it follows ACK or NAK.
        if let Some([_, position @ ..]) = request {
            if position == end_position(download.blocks()) {
                return finish(host, download);
            }
            // A position has no checksum, so one that makes no sense is left for the Apple to
            // repeat.
            if let Some(page) = page_at(position)
                && let Ok(data) = download.read(page, 1)
            {
                if is_out_of_order(&download, page) {
                    download.mark_suspect(
                        "the Apple asked for a block out of order, so the line may have changed its number",
                    );
                }
                download.advance(page + 1);
                reply = Some(packet(&position, &data));
            }
        }
        self.activity = Activity::Classic(Exchange::Get(download));
        if let Some(reply) = reply {
            self.reply(host, &reply)?;
        }
        Ok(())
    }

    /// Returns the status for the Apple.
    pub(super) fn begin_adt_receive(&mut self, host: &Host, name: &Name) -> u8 {
        let source = match self.browser.open(&host.root, name) {
            Ok(source) => source,
            Err(error) => {
                warn!("{error}");
                return match error.kind() {
                    ErrorKind::Unsupported => status::ADT_NOT_140K,
                    _ => status::ADT_CANNOT_OPEN,
                };
            }
        };
        if source.image.blocks() != FLOPPY_BLOCKS {
            return status::ADT_NOT_140K;
        }
        self.activity = Activity::Classic(Exchange::Receive {
            download: Download::begin(host, source),
            sectors_sent: 0,
        });
        status::OK
    }

    /// ACK asks for the next sector, and NAK for the same one again.
    pub(super) fn continue_adt_receive(
        &mut self,
        host: &mut Host,
        mut download: Download,
        sectors_sent: usize,
    ) -> Result<()> {
        let wanted = if host.link.read_byte(GAP)? == ACK {
            sectors_sent
        } else {
            sectors_sent.saturating_sub(1)
        };
        if wanted == FLOPPY_SECTORS {
            return finish(host, download);
        }
        let page = Order::Dos.page_in_file(reverse_within_track(wanted));
        match download.read(page, 1) {
            Ok(data) => {
                download.advance(wanted + 1);
                self.activity = Activity::Classic(Exchange::Receive {
                    download,
                    sectors_sent: wanted + 1,
                });
                self.reply(host, &packet(&[], &data))
            }
            Err(error) => {
                download.fail(&error.to_string());
                Ok(())
            }
        }
    }
}

/// Whether `page` is neither the next one nor a repeat of the latest.
fn is_out_of_order(download: &Download, page: usize) -> bool {
    let goes_back = download.has_sent(page + 1);
    let skips_ahead = page > 0 && !download.has_sent(page - 1);
    goes_back || skips_ahead
}

/// Ends a get at the Apple's last byte, which is its error flag.
fn finish(host: &mut Host, mut download: Download) -> Result<()> {
    if let Some([error_flag]) = line::read_fixed(&mut host.link)?
        && error_flag != 0
    {
        download
            .mark_suspect("the Apple could not write some sectors, or had to ask for some again");
    }
    download.finish();
    Ok(())
}
