//! Preloaded into retrohost, this makes every sync as slow as an SD card's, and logs it. Nothing is
//! really synced.
//!
//! The card has one queue. `RETROHOST_CARD` names a folder, in which the file `speed` holds the
//! milliseconds that a sync takes and the bytes that the card stores in a second. It is read at
//! each sync, and without it the card is instant. The file `syncs` gets a line for each sync, with
//! the thread's name and the file's path.

// This stands in for functions of the C library.
#![allow(unsafe_code)]

use libc::{c_int, c_void, off64_t, size_t, ssize_t};
use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::{Duration, Instant};

/// By inode.
static UNSYNCED_BYTES: Mutex<BTreeMap<u64, u64>> = Mutex::new(BTreeMap::new());
static BUSY_UNTIL: Mutex<Option<Instant>> = Mutex::new(None);

fn proc_link_of(file: c_int) -> String {
    format!("/proc/self/fd/{file}")
}

fn inode_of(file: c_int) -> u64 {
    fs::metadata(proc_link_of(file)).map_or(0, |file| file.ino())
}

/// How long the card takes to sync so many bytes. `speed` is the text of that file.
fn sync_duration(speed: &str, bytes: u64) -> Option<Duration> {
    let (milliseconds, bytes_per_second) = speed.trim().split_once(' ')?;
    let bytes_per_second: f64 = bytes_per_second.parse().ok()?;
    let transfer = Duration::from_secs_f64(bytes as f64 / bytes_per_second);
    let latency = Duration::from_millis(milliseconds.parse().ok()?);
    Some(latency + transfer)
}

fn log_sync(folder: &Path, file: c_int) {
    let thread = fs::read_to_string("/proc/thread-self/comm").unwrap();
    let path = fs::read_link(proc_link_of(file)).unwrap();
    // The line goes in one write, so that those of different threads do not mix.
    let line = format!("{}\t{}\n", thread.trim_end(), path.display());
    let mut log = File::options()
        .create(true)
        .append(true)
        .open(folder.join("syncs"))
        .unwrap();
    log.write_all(line.as_bytes()).unwrap();
}

fn sync(file: c_int) -> c_int {
    let folder = PathBuf::from(std::env::var_os("RETROHOST_CARD").unwrap());
    log_sync(&folder, file);

    let bytes = UNSYNCED_BYTES
        .lock()
        .unwrap()
        .remove(&inode_of(file))
        .unwrap_or(0);
    let speed = fs::read_to_string(folder.join("speed")).unwrap_or_default();
    let now = Instant::now();
    let mut busy_until = BUSY_UNTIL.lock().unwrap();
    let start = busy_until.unwrap_or(now).max(now);
    let done = start + sync_duration(&speed, bytes).unwrap_or_default();
    *busy_until = Some(done);
    drop(busy_until);
    std::thread::sleep(done - now);
    0
}

/// As the C library's.
#[unsafe(no_mangle)]
pub extern "C" fn fsync(file: c_int) -> c_int {
    sync(file)
}

/// As the C library's.
#[unsafe(no_mangle)]
pub extern "C" fn fdatasync(file: c_int) -> c_int {
    sync(file)
}

/// As the C library's. retrohost writes all files with this.
///
/// # Safety
/// `data` has to point at `size` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pwrite64(
    file: c_int,
    data: *const c_void,
    size: size_t,
    offset: off64_t,
) -> ssize_t {
    let inode = inode_of(file);
    *UNSYNCED_BYTES.lock().unwrap().entry(inode).or_default() += size as u64;
    let piece = libc::iovec {
        iov_base: data.cast_mut(),
        iov_len: size,
    };
    // SAFETY: the caller vouches for the one piece, which is only read.
    unsafe { libc::pwritev64(file, &raw const piece, 1, offset) }
}
