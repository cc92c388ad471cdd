//! How much memory a process uses.

use super::report;
use retrohost_harness::Process;

pub fn mebibytes(kibibytes: u64) -> String {
    format!("{:.1} MiB", kibibytes as f64 / 1024.0)
}

pub fn resident(process: &Process) -> String {
    mebibytes(process.figure("VmRSS"))
}

pub fn report_serve(server: &Process) {
    report("resident memory of `serve`", resident(server));
}
