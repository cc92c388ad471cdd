//! ADTPro, for the Apple II and Apple ///: whole disks in both directions, two virtual drives, and
//! bootstrapping.
//!
//! The Apple starts every exchange. Three generations of client share one line, and the first byte
//! of each request tells them apart: the module `wide` serves 2.x, `classic` 1.x and DOS ADT, and
//! `virtual_drive` the ProDOS driver. Whole disks go through a `Download` or an `Upload`.

#![forbid(unsafe_code)]

mod boot;
mod browser;
mod classic;
mod download;
mod frames;
mod line;
mod reminder;
mod serial_put;
mod stale_bitmap;
mod upload;
mod virtual_drive;
mod wide;
mod wire;

use download::Download;
use retrohost_plugin_api::{
    Call, Description, Host, ImageFormat, Parameter, Protocol, Result, Value, export_plugin,
};
use std::time::Duration;
use upload::{Answer, Upload};

export_plugin!("adtpro", Adtpro);

/// The Apple stops every 40 blocks to work its drive, and retries bad sectors for minutes.
const TRANSFER_TIMEOUT: Duration = Duration::from_secs(600);
/// ProDOS writes a file's blocks and then its directory, without a pause.
const QUIET_BEFORE_DISK_CHANGE: Duration = Duration::from_secs(1);
/// Ethernet drivers send this to find the host.
const PING: u8 = 0xd9;
/// The Apple has room for one byte, so it needs time to take an ACK before the verdict comes.
const PAUSE_BEFORE_VERDICT: Duration = Duration::from_millis(20);
/// Why a transfer fails when a new request comes, as it does after a reset of the Apple.
const OTHER_REQUEST: &str = "the Apple started something else";

/// What the next bytes belong to.
#[derive(Default)]
enum Activity {
    #[default]
    Idle,
    Get {
        download: Download,
        /// Blocks in a packet.
        at_once: u16,
    },
    EthernetPut(Upload),
    SerialPut(serial_put::SerialPut),
    /// A page of a 2.x listing has been sent, and the client will acknowledge it.
    Listing,
    Classic(classic::Exchange),
}

#[derive(Default)]
struct Adtpro {
    activity: Activity,
    browser: browser::Browser,
    replies: line::Replies,
    drives: virtual_drive::Drives,
    loader: boot::Loader,
    reminder: reminder::Reminder,
    /// When the latest byte arrived that was not part of a request.
    last_noise: Option<Duration>,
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
        if first == wire::envelope::START {
            return self.serve_wide(host);
        }
        if first == wire::drive::START && self.drives.serve(host, &mut self.replies)? {
            return Ok(());
        }
        if first == PING && host.link.buffered().len() == 1 {
            host.link.read_byte(Duration::ZERO)?;
            return Ok(());
        }
        // In the middle of a transfer, this is most likely a packet whose first byte was damaged.
        if self.is_in_wide_transfer() && !classic::is_request(&mut host.link)? {
            return self.serve_bad_start(host);
        }
        // A virtual drive request with a bad header gets no reply.
        if first == wire::drive::START {
            host.link.discard_until_quiet(line::QUIET)?;
            return Ok(());
        }
        if self.loader.is_bare_request(first) {
            return self.loader.serve_bare(host);
        }
        self.serve_classic(host, first)
    }

    fn call(&mut self, host: &mut Host, call: &Call) -> Result<Value> {
        let bootstrap = boot::Bootstrap::prepare(host, call)?;
        self.abandon_activity(host, "a bootstrap was started");
        bootstrap.run(host, &mut self.loader)
    }

    fn disconnected(&mut self, host: &mut Host) -> Result<()> {
        self.abandon_activity(host, "the link went down");
        Ok(())
    }

    fn alarm(&mut self, host: &mut Host) -> Result<()> {
        self.abandon_activity(host, "timed out waiting for the Apple");
        self.browser.forget_image();
        Ok(())
    }

    fn stop(&mut self, host: &mut Host) -> Result<()> {
        self.abandon_activity(host, "the session was stopped");
        self.drives.save(host);
        Ok(())
    }
}

impl Adtpro {
    /// Becomes idle. A transfer that is still under way fails for `reason`.
    fn abandon_activity(&mut self, host: &mut Host, reason: &str) {
        match std::mem::take(&mut self.activity) {
            Activity::Get { download, .. } => download.fail(reason),
            Activity::EthernetPut(mut upload) => upload.abandon(reason),
            Activity::SerialPut(put) => put.abandon(reason),
            Activity::Classic(exchange) => exchange.abandon(reason),
            Activity::Idle | Activity::Listing => {}
        }
        Self::restart_timeout(host);
    }

    fn restart_timeout(host: &mut Host) {
        host.set_alarm(Some(TRANSFER_TIMEOUT));
    }

    fn reply(&mut self, host: &mut Host, reply: &[u8]) -> Result<()> {
        self.replies.send(&mut host.link, reply)
    }

    /// Answers a packet of an upload. The verdict on a raw track is a reply of its own.
    fn answer(&mut self, host: &mut Host, answer: Answer) -> Result<()> {
        self.reply(host, &[answer.code])?;
        if let Some(verdict) = answer.verdict {
            host.clock.sleep(PAUSE_BEFORE_VERDICT)?;
            self.reply(host, &[verdict])?;
        }
        Ok(())
    }
}
