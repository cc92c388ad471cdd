//! ADTPro, for the Apple II and Apple ///: whole disks in both directions, two virtual drives, and
//! bootstrapping.
//!
//! The Apple starts every exchange. Three generations of client share one line, and the first byte
//! of each request tells them apart: [`wide`] is 2.x, [`classic`] 1.x and DOS ADT, and
//! [`virtual_drive`] the ProDOS driver. All hand their disks to a [`Download`] or an [`Upload`].

#![forbid(unsafe_code)]

mod boot;
mod classic;
mod download;
mod frames;
mod library;
mod line;
mod serial_put;
mod stale_bitmap;
mod turn;
mod upload;
mod virtual_drive;
mod wide;
mod wire;

use download::Download;
use retrohost_plugin_api::{
    Call, Description, Host, ImageFormat, Parameter, Protocol, Result, Value, export_plugin,
};
use std::time::Duration;
use upload::Upload;

export_plugin!("adtpro", Adtpro);

/// The Apple stops every 40 blocks to work its drive, and retries bad sectors for minutes.
const TRANSFER_TIMEOUT: Duration = Duration::from_secs(600);
/// ProDOS writes a file's blocks and then its directory, without a pause.
const QUIET_BEFORE_DISK_CHANGE: Duration = Duration::from_secs(1);
/// Ethernet drivers send this to find the host.
const PING: u8 = 0xd9;

/// What the next bytes belong to.
#[derive(Default)]
enum Activity {
    #[default]
    Idle,
    Get {
        download: Download,
        at_once: u16,
    },
    EthernetPut(Upload),
    SerialPut(serial_put::SerialPut),
    /// The client acknowledges a page of a listing.
    Listed,
    Classic(classic::Exchange),
}

#[derive(Default)]
struct Adtpro {
    activity: Activity,
    library: library::Library,
    replies: line::Replies,
    drives: virtual_drive::Drives,
    loader: boot::Loader,
    reminder: serial_put::Reminder,
    /// When a byte last came that was no part of a request.
    last_junk: Option<Duration>,
    aborts_on_repeat: bool,
}

impl Protocol for Adtpro {
    const FORMATS: &'static [&'static dyn ImageFormat] =
        &[&retrohost_prodos::Prodos, &retrohost_dos33::Dos33];

    fn describe() -> Description {
        let on_repeat =
            "When a packet of a get has to be repeated, which ruins the disk on a serial line";
        let description = Description::new(
            "Apple II and ///: ADTPro transfers, virtual drives and bootstrapping",
        )
        .listen("udp-listen:6502")
        .newest_connection_wins()
        .drives(1..=2, QUIET_BEFORE_DISK_CHANGE)
        .event(
            "refused",
            "A block for a virtual drive was not stored: drive, block, reason",
        )
        .option(Parameter::choice("on_repeat", &["warn", "abort"], on_repeat).default("warn"));
        boot::describe(description)
    }

    fn start(host: &mut Host) -> Result<Self> {
        Ok(Self {
            drives: virtual_drive::Drives::new(host),
            aborts_on_repeat: host.options.get::<String>("on_repeat")? == "abort",
            ..Self::default()
        })
    }

    fn serve(&mut self, host: &mut Host) -> Result<()> {
        let Some(&first) = host.link.peek(1, Duration::ZERO)?.first() else {
            return Ok(());
        };
        if let Activity::Classic(_) = self.activity {
            return self.continue_classic(host, first);
        }
        match first {
            wire::envelope::START => self.serve_wide(host),
            wire::drive::START if self.drives.serve(host, &mut self.replies)? => Ok(()),
            PING if host.link.buffered().len() == 1 => {
                host.link.read_byte(Duration::ZERO).map(drop)
            }
            // In the middle of a transfer, this is far likelier a packet whose first byte was hit.
            _ if self.is_in_wide_transfer() && !classic::is_request(&mut host.link)? => {
                self.serve_bad_start(host)
            }
            wire::drive::START => host.link.discard_until_quiet(line::QUIET).map(drop),
            _ if self.loader.answers_to(first) => self.loader.serve_bare(host),
            _ => self.serve_classic(host, first),
        }
    }

    fn call(&mut self, host: &mut Host, call: &Call) -> Result<Value> {
        let feed = boot::Feed::prepare(host, call)?;
        self.begin(host, Activity::Idle, "a bootstrap was started");
        feed.run(host, &mut self.loader)
    }

    fn disconnected(&mut self, host: &mut Host) -> Result<()> {
        self.begin(host, Activity::Idle, "the link went down");
        Ok(())
    }

    fn alarm(&mut self, host: &mut Host) -> Result<()> {
        self.begin(host, Activity::Idle, "the Apple fell silent");
        self.library.forget_image();
        Ok(())
    }

    fn stop(&mut self, host: &mut Host) -> Result<()> {
        self.begin(host, Activity::Idle, "the session was stopped");
        self.drives.save(host);
        Ok(())
    }
}

impl Adtpro {
    /// Turns to `next`. A transfer that is still under way fails for `reason`.
    fn begin(&mut self, host: &mut Host, next: Activity, reason: &str) {
        match std::mem::replace(&mut self.activity, next) {
            Activity::Get { download, .. } => download.fail(reason),
            Activity::EthernetPut(mut upload) => upload.abandon(reason),
            Activity::SerialPut(put) => put.abandon(reason),
            Activity::Classic(exchange) => exchange.abandon(reason),
            Activity::Idle | Activity::Listed => {}
        }
        Self::keep_waiting(host);
    }

    /// A request that starts something new; after a reset the Apple says no goodbye.
    fn begin_anew(&mut self, host: &mut Host) {
        self.begin(host, Activity::Idle, "the Apple turned to something else");
    }

    fn keep_waiting(host: &mut Host) {
        host.set_alarm(Some(TRANSFER_TIMEOUT));
    }

    fn reply(&mut self, host: &mut Host, reply: &[u8]) -> Result<()> {
        self.replies.send(&mut host.link, reply)
    }

    /// The verdict on a raw track is a reply of its own, and the Apple has room for one byte.
    fn answer(&mut self, host: &mut Host, (first, verdict): upload::Answer) -> Result<()> {
        self.reply(host, &[first])?;
        verdict.map_or(Ok(()), |verdict| {
            host.clock
                .sleep(Duration::from_millis(20))
                .and_then(|()| self.reply(host, &[verdict]))
        })
    }
}
