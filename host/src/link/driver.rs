//! What Linux's serial drivers do without saying so.

use super::channel::Line;
use retrohost_plugin_api::Flow;
use std::fs;
use std::path::Path;

/// Beyond this, a UART samples the last bits of a byte in the wrong place.
const BAUD_TOLERANCE: f64 = 0.02;
/// The drivers of 8250 ports that divide their clock by a whole number, and report the rate asked
/// for.
const PLAIN_8250: [&str; 4] = ["serial8250", "serial", "of_serial", "bcm2835-aux-uart"];
const CH340: &str = "ch341-uart";
/// An 8250 takes this many ticks of its clock for each bit.
const TICKS_PER_BIT: u32 = 16;
/// A CH340 divides one of these clocks: the fast one by 9 to 255, or the slow one by at least 2.
const CH340_FAST_CLOCK: u32 = 12_000_000;
const CH340_SLOW_CLOCK: u32 = 6_000_000;
/// Major and minor version.
const FIRST_KERNEL_WITH_CH340_FLOW: (u32, u32) = (6, 14);

#[derive(Default)]
pub struct Driver {
    /// Empty where it is not known, as for a pseudo-terminal.
    pub name: String,
    /// The UART's clock in hertz, on ports that are not USB.
    clock: Option<u32>,
    kernel: (u32, u32),
}

impl Driver {
    /// The driver of the character device with this number.
    pub fn of_device(number: u64) -> Self {
        let folder = format!(
            "/sys/dev/char/{}:{}",
            rustix::fs::major(number),
            rustix::fs::minor(number)
        );
        Self::from_sysfs(
            folder.as_ref(),
            &rustix::system::uname().release().to_string_lossy(),
        )
    }

    fn from_sysfs(tty: &Path, kernel_release: &str) -> Self {
        let mut device = tty
            .join("device")
            .canonicalize()
            .unwrap_or_else(|_| tty.into());
        // Newer kernels put two devices of their own between a port and its hardware.
        while target_name(&device.join("subsystem")).as_deref() == Some("serial-base") {
            if !device.pop() {
                break;
            }
        }
        let mut version = kernel_release
            .split(['.', '-'])
            .map(|number| number.parse().unwrap_or(0));
        Self {
            name: target_name(&device.join("driver")).unwrap_or_default(),
            clock: fs::read_to_string(tty.join("uartclk"))
                .ok()
                .and_then(|text| text.trim().parse().ok()),
            kernel: (version.next().unwrap_or(0), version.next().unwrap_or(0)),
        }
    }

    /// What is amiss with a port that was set to `line`, and says that it runs at `reported` baud.
    pub fn warning(&self, line: Line, reported: u32) -> Option<String> {
        match (
            self.baud_warning(line.baud, reported),
            self.flow_warning(line.flow),
        ) {
            (Some(baud), Some(flow)) => Some(format!("{baud}. Also, {flow}")),
            (baud, flow) => baud.or(flow),
        }
    }

    fn baud_warning(&self, wanted: u32, reported: u32) -> Option<String> {
        let actual = self.actual_baud(reported);
        let error = (f64::from(actual) - f64::from(wanted)).abs() / f64::from(wanted);
        if error <= BAUD_TOLERANCE {
            return None;
        }
        let port = if self.name.is_empty() {
            "the port".into()
        } else {
            format!("the {} port", self.name)
        };
        Some(format!(
            "{port} runs at {actual} baud, {:.1} % off the {wanted} asked for; \
             set both ends to a rate that it can do, or use another adapter",
            error * 100.0
        ))
    }

    fn actual_baud(&self, reported: u32) -> u32 {
        if let Some(clock @ 1..) = self.clock
            && PLAIN_8250.contains(&self.name.as_str())
        {
            return nearest_rate(clock / TICKS_PER_BIT, reported);
        }
        if self.name != CH340 {
            return reported;
        }
        if reported > CH340_FAST_CLOCK / 9 {
            nearest_rate(CH340_SLOW_CLOCK, reported).min(CH340_SLOW_CLOCK / 2)
        } else if reported > CH340_FAST_CLOCK / 255 {
            nearest_rate(CH340_FAST_CLOCK, reported)
        } else {
            // Slower rates are close enough.
            reported
        }
    }

    fn flow_warning(&self, flow: Flow) -> Option<String> {
        if flow != Flow::RtsCts || self.name != CH340 || self.kernel >= FIRST_KERNEL_WITH_CH340_FLOW
        {
            return None;
        }
        Some(format!(
            "the {CH340} driver (CH340 adapters) ignores RTS/CTS before Linux 6.14, so the machine can lose bytes; \
             use an FTDI or CP210x adapter, or a lower baud rate"
        ))
    }
}

/// The rate that comes of dividing `clock` by the whole number that suits `wanted` best.
fn nearest_rate(clock: u32, wanted: u32) -> u32 {
    let divisor = clock.saturating_add(wanted / 2) / wanted.max(1);
    clock / divisor.max(1)
}

/// The last part of the path that a symbolic link holds.
fn target_name(link: &Path) -> Option<String> {
    let target = fs::read_link(link).ok()?;
    Some(target.file_name()?.to_str()?.to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::os::unix::fs::symlink;

    fn driver(name: &str, clock: Option<u32>, kernel: (u32, u32)) -> Driver {
        Driver {
            name: name.into(),
            clock,
            kernel,
        }
    }

    fn warning(driver: &Driver, baud: u32, flow: Flow) -> String {
        driver
            .warning(Line { baud, flow }, baud)
            .unwrap_or_default()
    }

    #[test]
    fn a_reported_rate_more_than_two_percent_off_is_warned_of() {
        let line = Line {
            baud: 403_200,
            flow: Flow::None,
        };
        assert_eq!(Driver::default().warning(line, 400_000), None);
        assert!(
            Driver::default()
                .warning(line, 460_800)
                .unwrap()
                .contains("460800 baud, 14.3 % off")
        );
        assert!(Driver::default().warning(line, 0).is_some());
    }

    #[test]
    fn an_8250_port_is_judged_by_its_clock_and_a_pl011_is_not() {
        let pc = driver("serial", Some(1_843_200), (6, 12));
        assert!(warning(&pc, 76_800, Flow::None).starts_with("the serial port runs at 57600 baud"));
        assert_eq!(warning(&pc, 38_400, Flow::RtsCts), "");
        assert_eq!(
            warning(
                &driver("uart-pl011", Some(48_000_000), (6, 12)),
                403_200,
                Flow::None
            ),
            ""
        );
    }

    #[test]
    fn a_ch340_is_judged_by_its_divisor_and_its_kernel() {
        let old = driver(CH340, None, (6, 12));
        for baud in [300, 19_200, 76_800, 115_200, 403_200, 921_600, 2_000_000] {
            assert_eq!(warning(&old, baud, Flow::None), "", "{baud}");
        }
        assert!(warning(&old, 1_750_000, Flow::None).contains("runs at 2000000 baud"));
        assert!(warning(&old, 19_200, Flow::RtsCts).contains("ignores RTS/CTS"));
        assert_eq!(
            warning(&driver(CH340, None, (6, 14)), 19_200, Flow::RtsCts),
            ""
        );
    }

    #[test]
    fn the_driver_is_found_behind_the_serial_base_devices() {
        let sys = tempfile::tempdir().unwrap();
        let hardware = sys.path().join("00:01");
        let tty = hardware.join("ctrl/port/tty/ttyS0");
        fs::create_dir_all(&tty).unwrap();
        fs::write(tty.join("uartclk"), "1843200\n").unwrap();
        symlink("../..", tty.join("device")).unwrap();
        symlink("/sys/bus/pnp/drivers/serial", hardware.join("driver")).unwrap();
        for layer in ["ctrl", "ctrl/port"] {
            symlink(
                "/sys/bus/serial-base",
                hardware.join(layer).join("subsystem"),
            )
            .unwrap();
            symlink(
                "/sys/bus/serial-base/drivers/port",
                hardware.join(layer).join("driver"),
            )
            .unwrap();
        }
        let found = Driver::from_sysfs(&tty, "6.12.25+rpt-rpi-v8");
        assert_eq!(
            (found.name.as_str(), found.clock, found.kernel),
            ("serial", Some(1_843_200), (6, 12))
        );
    }
}
