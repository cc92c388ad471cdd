//! The programs that a bootstrap can start, and the files that each needs.

use super::loader::code;

pub struct Goal {
    pub name: &'static str,
    /// Typed into the monitor; for the Apple ///, sent as it is.
    pub file: &'static str,
    /// The codes of the files that its loader asks for.
    pub loads: &'static [u8],
    /// What the user is told once it has been sent.
    pub afterwards: &'static str,
}

const CLIENT_RUNS: &str =
    "ADTPro is starting. Receive its own disk image first, and you need never bootstrap again.";
pub const ADT: &str = "adt";
pub const SOS: &str = "sos";
pub const GOALS: [Goal; 9] = [
    Goal {
        name: "adtpro",
        file: "grub2.dmp",
        loads: &[code::PRODOS, code::SERIAL_CLIENT],
        afterwards: CLIENT_RUNS,
    },
    Goal {
        name: "vsdrive",
        file: "grub_vsdrive.dmp",
        loads: &[code::PRODOS, code::VSDRIVE, code::BASIC],
        afterwards: "BASIC is starting, with the virtual drives.",
    },
    Goal {
        name: "prodos",
        file: "PD.dmp",
        loads: &[],
        afterwards: "ProDOS is in memory. Next, bootstrap `serial`, `ethernet` or `audio`.",
    },
    Goal {
        name: "serial",
        file: "adtpro.dmp",
        loads: &[],
        afterwards: CLIENT_RUNS,
    },
    Goal {
        name: "ethernet",
        file: "adtproeth.dmp",
        loads: &[],
        afterwards: CLIENT_RUNS,
    },
    Goal {
        name: "audio",
        file: "adtproaud.dmp",
        loads: &[],
        afterwards: CLIENT_RUNS,
    },
    Goal {
        name: "dos",
        file: "EsDOS.dmp",
        loads: &[],
        afterwards: "DOS is running. INIT a floppy, and then bootstrap `adt`.",
    },
    Goal {
        name: ADT,
        file: "adt.dmp",
        loads: &[],
        afterwards: "DOS ADT has been sent.",
    },
    Goal {
        name: SOS,
        file: "SOSLoader.raw",
        loads: &[code::SOS_KERNEL, code::SOS_CLIENT, code::SOS_DRIVERS],
        afterwards: CLIENT_RUNS,
    },
];
