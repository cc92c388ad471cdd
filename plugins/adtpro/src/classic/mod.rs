//! ADTPro 1.x and DOS ADT. A request is a letter and unchecked fields, and data moves a page at a
//! time.

mod get;
mod put;
mod request;

pub use request::is_request;

use crate::download::Download;
use crate::line::{GAP, QUIET};
use crate::upload::{Contents, Naming};
use crate::wire::classic::{Command, LIST, STOP_LISTING};
use crate::wire::{ACK, NAK, Name, screen};
use crate::{Activity, Adtpro, OTHER_REQUEST};
use put::Put;
use request::{Request, starts_with_envelope};
use retrohost_plugin_api::{Host, Result};

/// An exchange that is under way.
pub enum Exchange {
    /// The screens that are still to come, with the next one last.
    Listing(Vec<Vec<u8>>),
    Get(Download),
    /// DOS ADT's get.
    Receive {
        download: Download,
        sectors_sent: usize,
    },
    Put(Put),
}

impl Exchange {
    pub fn abandon(self, reason: &str) {
        match self {
            Self::Listing(_) => {}
            Self::Get(download) | Self::Receive { download, .. } => download.fail(reason),
            Self::Put(put) => put.abandon(reason),
        }
    }
}

impl Adtpro {
    /// Serves the request that starts with the byte `first`, or discards noise.
    pub(crate) fn serve_classic(&mut self, host: &mut Host, first: u8) -> Result<()> {
        let Some(request) = self.read_classic_request(host, first)? else {
            return Ok(());
        };
        let Request {
            command,
            name,
            blocks,
        } = request;
        self.abandon_activity(host, OTHER_REQUEST);
        if command != Command::List {
            self.loader.finish();
        }

        let mut put = |contents, naming| self.begin_classic_put(host, &name, contents, naming);
        let status = match command {
            Command::Put => put(Contents::Blocks(blocks), Naming::Replace),
            Command::PutBatch => put(Contents::Blocks(blocks), Naming::Batch),
            Command::PutNibbles => put(Contents::Nibbles, Naming::Replace),
            Command::PutNibblesBatch => put(Contents::Nibbles, Naming::Batch),
            Command::PutHalfTracks => put(Contents::HalfTracks, Naming::Replace),
            Command::AdtSend => put(Contents::Sectors, Naming::Refuse),
            Command::Get => self.begin_classic_get(host, &name),
            Command::AdtReceive => self.begin_adt_receive(host, &name),
            Command::ChangeFolder => self.browser.change_folder(&host.root, &name),
            Command::Size => {
                let reply = self.browser.size(&host.root, &name);
                return self.reply(host, &reply);
            }
            Command::List => return self.begin_listing(host, &name),
        };
        self.reply(host, &[status])
    }

    /// Serves the next step of an exchange. A new request ends the exchange, and is left in the
    /// input to be served next.
    pub(crate) fn continue_classic(&mut self, host: &mut Host, first: u8) -> Result<()> {
        let Activity::Classic(exchange) = std::mem::take(&mut self.activity) else {
            return Ok(());
        };
        Self::restart_timeout(host);
        let is_acknowledgement = first == ACK || first == NAK;
        match exchange {
            Exchange::Listing(screens) => self.continue_listing(host, screens, first),
            Exchange::Put(put) => self.continue_classic_put(host, put, first),
            Exchange::Get(download) if is_acknowledgement => {
                self.continue_classic_get(host, download)
            }
            Exchange::Receive {
                download,
                sectors_sent,
            } if is_acknowledgement => self.continue_adt_receive(host, download, sectors_sent),
            // A get goes on after noise, but not after a request.
            Exchange::Get(_) | Exchange::Receive { .. } => {
                if starts_with_envelope(&mut host.link)? || is_request(&mut host.link)? {
                    exchange.abandon(OTHER_REQUEST);
                } else {
                    self.activity = Activity::Classic(exchange);
                    host.link.discard_until_quiet(QUIET)?;
                }
                Ok(())
            }
        }
    }

    fn begin_listing(&mut self, host: &mut Host, pattern: &Name) -> Result<()> {
        let names = self.browser.list(&host.root, pattern);
        let mut screens = screen::screens(&self.browser.folder(), &names);
        screens.reverse();
        self.send_screen(host, screens)
    }

    fn continue_listing(
        &mut self,
        host: &mut Host,
        screens: Vec<Vec<u8>>,
        first: u8,
    ) -> Result<()> {
        match first {
            LIST => {
                host.link.read_byte(GAP)?;
                self.send_screen(host, screens)
            }
            STOP_LISTING => {
                host.link.read_byte(GAP)?;
                Ok(())
            }
            // Any other byte starts a new request.
            _ => Ok(()),
        }
    }

    fn send_screen(&mut self, host: &mut Host, mut screens: Vec<Vec<u8>>) -> Result<()> {
        let screen = screens.pop().unwrap_or_default();
        if !screens.is_empty() {
            self.activity = Activity::Classic(Exchange::Listing(screens));
        }
        self.reply(host, &screen)
    }
}
