//! WiFi-VirtDisk, for the Z80-MBC2: the board opens files by name, seeks, and moves sectors.
//!
//! The stock bridge waits 250 ms for a reply, never discards a late one, and ignores the status of a
//! write. [`cursor`] turns requests into reads and writes, [`shelf`] finds what a name stands for,
//! and [`folder`] makes a folder look like a CP/M disk.

#![forbid(unsafe_code)]

mod cursor;
mod folder;
mod shelf;

use retrohost_plugin_api::{
    Call, Context, Description, Error, ErrorKind, Host, Link, LinkKind, Method, Parameter, Protocol, Result,
    Value, export_plugin, json,
};
use retrohost_virtdisk_wire::{CONTROL_PORT_OFFSET, Key, Message};
use std::time::Duration;
use tracing::warn;

export_plugin!("virtdisk", VirtDisk);

/// After this the bridge may have given up, and would take a reply for that to its next request.
const TOO_LATE: Duration = Duration::from_millis(200);
/// Silence that ends a request which has begun.
const GAP: Duration = Duration::from_secs(1);
const QUIET_BEFORE_DISK_CHANGE: Duration = Duration::from_secs(1);
const CONTROL_PATIENCE: Duration = Duration::from_secs(2);

struct VirtDisk {
    cursor: cursor::Cursor,
    shelf: shelf::Shelf,
    control: Result<Link>,
    /// When other work began, if a request came during it.
    kept_waiting_since: Option<Duration>,
}

impl Protocol for VirtDisk {
    fn describe() -> Description {
        Description::new("Z80-MBC2: WiFi-VirtDisk, with folders as CP/M disks")
            .listen("tcp-listen:12345")
            .newest_connection_wins()
            .drives(0..=99, QUIET_BEFORE_DISK_CHANGE)
            .option(Parameter::text(
                "folder.*",
                "A folder of the root to serve as that disk, as in folder.DS0N01.DSK=work",
            ))
            .method(Method::new("reset", "Press RESET on the board"))
            .method(Method::new("boot-menu", "Restart the board into its boot menu"))
            .event("refused", "A sector was not stored: disk, reason")
            .event("conflict", "The machine's version of a file was saved under another name: path, original")
    }

    fn start(host: &mut Host) -> Result<Self> {
        if host.link.kind() != LinkKind::Tcp {
            return Err(Error::invalid(
                "the bridge connects by TCP; use a link such as tcp-listen:0.0.0.0:12345",
            ));
        }
        let control = host.side_link(CONTROL_PORT_OFFSET).about("no control port");
        if let Err(error) = &control {
            warn!("{error}; the bridge will be slow, and `reset` will not work");
        }
        let began = host.clock.elapsed();
        let mut plugin = Self {
            cursor: Default::default(),
            shelf: shelf::Shelf::open(host)?,
            control,
            kept_waiting_since: None,
        };
        plugin.after_work(host, began);
        Ok(plugin)
    }

    fn serve(&mut self, host: &mut Host) -> Result<()> {
        let was_whole = host.link.buffered().len() >= retrohost_virtdisk_wire::MESSAGE;
        let mut message = match host.link.read_array(GAP) {
            Err(error) if error.is(ErrorKind::Timeout) => {
                return host.link.discard(usize::MAX).and_then(|()| host.link.disconnect());
            }
            other => Message(other?),
        };
        let asked =
            self.kept_waiting_since.take().filter(|_| was_whole).unwrap_or_else(|| host.clock.elapsed());
        let has_reply = self.cursor.serve(host, &mut self.shelf, &mut message);
        self.set_alarm(host);
        match host.clock.elapsed() - asked {
            took if has_reply && took > TOO_LATE => {
                warn!("a reply took {took:.0?}, too long for the bridge; the machine may show a disk error");
                host.link.disconnect()
            }
            _ if has_reply => host.link.send(&message.0),
            _ => Ok(()),
        }
    }

    fn alarm(&mut self, host: &mut Host) -> Result<()> {
        let began = host.clock.elapsed();
        self.shelf.tend(host);
        self.after_work(host, began);
        Ok(())
    }

    fn call(&mut self, host: &mut Host, call: &Call) -> Result<Value> {
        let (began, key) =
            (host.clock.elapsed(), if call.method == "reset" { Key::Reset } else { Key::BootMenu });
        let control = self.control.as_mut().map_err(|error| error.clone())?;
        let sent = control.connect(CONTROL_PATIENCE).and_then(|()| control.send(&key.message()));
        self.after_work(host, began);
        sent.map(|()| json!({})).about("check that the bridge is on, and can reach the control port")
    }

    fn stop(&mut self, host: &mut Host) -> Result<()> {
        self.shelf.finish(host);
        Ok(())
    }
}

impl VirtDisk {
    fn set_alarm(&self, host: &mut Host) {
        // Never zero, so that a waiting request comes first.
        let delay = |due: Duration| due.saturating_sub(host.clock.elapsed()).max(Duration::from_millis(1));
        host.set_alarm(self.shelf.next_due().map(delay));
    }

    fn after_work(&mut self, host: &mut Host, began: Duration) {
        if host.link.peek(1, Duration::ZERO).is_ok_and(|input| !input.is_empty()) {
            self.kept_waiting_since.get_or_insert(began);
        }
        self.set_alarm(host);
    }
}
