//! WiFi-VirtDisk, for the Z80-MBC2: the board opens files by name, seeks, and moves sectors.
//!
//! A bridge's requests come by [`tcp`] or on a [`serial`] line. [`cursor`] turns them into reads
//! and writes, [`disk_table`] finds what a name refers to, and [`folder`] makes a folder look like
//! a CP/M disk.

#![forbid(unsafe_code)]

mod cursor;
mod disk_table;
mod folder;
mod serial;
mod tcp;

use cursor::Cursor;
use disk_table::DiskTable;
use retrohost_plugin_api::{
    Call, Description, Error, ErrorKind, Host, ImageFormat, LinkKind, Method, Parameter, Protocol,
    Result, Value, export_plugin, json,
};
use retrohost_virtdisk_wire::{Key, Message};
use std::time::Duration;

export_plugin!("virtdisk", VirtDisk);

const QUIET_BEFORE_DISK_CHANGE: Duration = Duration::from_secs(1);
/// Never zero, so that a waiting request is served before background work.
const MIN_ALARM_DELAY: Duration = Duration::from_millis(1);

enum Bridge {
    Tcp(tcp::Tcp),
    Serial(Box<serial::Serial>),
}

struct VirtDisk {
    bridge: Bridge,
    cursor: Cursor,
    disks: DiskTable,
}

impl Protocol for VirtDisk {
    const FORMATS: &'static [&'static dyn ImageFormat] = &[&retrohost_cpm::z80_mbc2::Z80Cpm];

    fn describe() -> Description {
        Description::new("Z80-MBC2: WiFi-VirtDisk, with folders as CP/M disks")
            .listen("tcp-listen:12345")
            .newest_connection_wins()
            .stop_grace(tcp::STOP_GRACE)
            .drives(0..=99, QUIET_BEFORE_DISK_CHANGE)
            .option(Parameter::text(
                "folder.*",
                "A folder of the root to serve as that disk, as in folder.DS0N01.DSK=work",
            ))
            .method(Method::new("reset", "Press RESET on the board"))
            .method(Method::new(
                "boot-menu",
                "Restart the board into its boot menu",
            ))
            .event("refused", "A sector was not stored: disk, reason")
            .event(
                "conflict",
                "The machine's version of a file was saved under another name: path, original",
            )
    }

    fn start(host: &mut Host) -> Result<Self> {
        let bridge = match host.link.kind() {
            LinkKind::Tcp => Bridge::Tcp(tcp::Tcp::new(host)),
            LinkKind::Serial => Bridge::Serial(Box::default()),
            _ => {
                return Err(Error::invalid(
                    "a bridge connects by TCP or USB; use a link such as tcp-listen:0.0.0.0:12345 or /dev/ttyACM0",
                ));
            }
        };
        let plugin = Self {
            bridge,
            cursor: Cursor::default(),
            disks: DiskTable::open(host)?,
        };
        plugin.set_alarm(host);
        Ok(plugin)
    }

    fn serve(&mut self, host: &mut Host) -> Result<()> {
        let execute =
            |host: &Host, message: &mut Message| self.cursor.serve(host, &mut self.disks, message);
        let outcome = match &mut self.bridge {
            Bridge::Tcp(tcp) => tcp.serve(host, execute),
            Bridge::Serial(serial) => serial.serve(host, execute),
        };
        self.set_alarm(host);
        outcome
    }

    fn alarm(&mut self, host: &mut Host) -> Result<()> {
        self.disks.run_due_work(host);
        self.set_alarm(host);
        Ok(())
    }

    fn call(&mut self, host: &mut Host, call: &Call) -> Result<Value> {
        let key = if call.method == "reset" {
            Key::Reset
        } else {
            Key::BootMenu
        };
        match &mut self.bridge {
            Bridge::Tcp(tcp) => tcp.press(key)?,
            Bridge::Serial(_) => serial::press(&mut host.link, key)?,
        }
        Ok(json!({}))
    }

    fn stop(&mut self, host: &mut Host) -> Result<()> {
        let Bridge::Tcp(tcp) = &mut self.bridge else {
            self.disks.finish(host);
            return Ok(());
        };
        let finished = tcp.finish_access(host, |host, message| {
            self.cursor.serve(host, &mut self.disks, message)
        });
        self.disks.finish(host);
        let outcome = match finished {
            Ok(()) => tcp.linger(host),
            Err(error) => Err(error),
        };
        match outcome {
            Err(error) if error.is(ErrorKind::Disconnected) => Ok(()),
            other => other,
        }
    }
}

impl VirtDisk {
    fn set_alarm(&self, host: &mut Host) {
        let Some(due) = self.disks.next_due() else {
            host.set_alarm(None);
            return;
        };
        let delay = due.saturating_sub(host.clock.elapsed());
        host.set_alarm(Some(delay.max(MIN_ALARM_DELAY)));
    }
}
