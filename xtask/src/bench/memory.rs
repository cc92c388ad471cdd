//! How much memory a process uses. The aims are for its private memory, since the rest of what is
//! resident is mostly code, which the kernel can share or drop.

use super::report;
use retrohost_harness::Process;

const SERVE_AIM_MIB: u64 = 2;
/// With scripts and the page.
const FIVE_MACHINES_AIM_MIB: u64 = 8;

pub fn mebibytes(kibibytes: u64) -> String {
    format!("{:.1} MiB", kibibytes as f64 / 1024.0)
}

pub fn private(process: &Process) -> String {
    mebibytes(process.figure("RssAnon"))
}

pub fn resident(process: &Process) -> String {
    mebibytes(process.figure("VmRSS"))
}

pub fn report_serve(server: &Process) {
    report_with_aim("private memory of `serve`", server, SERVE_AIM_MIB);
}

pub fn report_five_machines(daemon: &Process) {
    report_with_aim(
        "private memory, five machines and the page",
        daemon,
        FIVE_MACHINES_AIM_MIB,
    );
}

fn report_with_aim(what: &str, process: &Process, aim_mib: u64) {
    let private = private(process);
    let resident = resident(process);
    report(
        what,
        format!("{private} (aim: {aim_mib} MiB); {resident} resident in all"),
    );
}
