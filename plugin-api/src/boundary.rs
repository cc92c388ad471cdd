//! Carries errors, panics, paths, times and logs across the ABI. For hosts; plugin authors do not
//! need it.

use crate::abi::{Fault, Outcome};
use crate::{Error, ErrorKind, Result};
use abi_stable::std_types::{RSlice, RVec};
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime, UNIX_EPOCH};
use tracing::Level;

/// Runs the body of a function that the other side calls. A panic becomes an error.
pub fn guard<T>(body: impl FnOnce() -> Result<T>) -> Outcome<T> {
    outcome(contain(body))
}

/// Runs `body`, turning a panic into an error.
pub fn contain<T>(body: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(body)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text
            .or_else(|| panic.downcast_ref::<&str>().copied())
            .unwrap_or("no message");
        Err(Error::new(ErrorKind::Panic, format!("panicked: {text}")))
    })
}

/// A result, ready to cross.
pub fn outcome<T>(result: Result<T>) -> Outcome<T> {
    result
        .map_err(|error| Fault {
            kind: error.kind() as u32,
            message: error.to_string().into(),
        })
        .into()
}

/// A result that has crossed.
pub fn result<T>(outcome: Outcome<T>) -> Result<T> {
    outcome
        .into_result()
        .map_err(|fault| Error::new(ErrorKind::from_number(fault.kind), fault.message))
}

/// The most that an event's fields, a status value or a question may hold.
pub const MAX_REPORT_SIZE: usize = 16 << 10;

/// An event's fields or a status value, which have crossed as JSON.
pub fn parse_report(json: &str) -> Result<serde_json::Value> {
    if json.len() > MAX_REPORT_SIZE {
        return Err(Error::invalid(format!(
            "an event or status holds at most {MAX_REPORT_SIZE} bytes"
        )));
    }
    Ok(serde_json::from_str(json)?)
}

/// A path, ready to cross.
pub fn path_bytes(path: &Path) -> RSlice<'_, u8> {
    path.as_os_str().as_bytes().into()
}

/// An owned path or name, ready to cross.
pub fn path_into_bytes(path: impl Into<OsString>) -> RVec<u8> {
    path.into().into_vec().into()
}

/// A path that has crossed.
pub fn path(bytes: RSlice<'_, u8>) -> &Path {
    Path::new(OsStr::from_bytes(bytes.as_slice()))
}

/// An owned path that has crossed.
pub fn path_buf(bytes: RVec<u8>) -> PathBuf {
    OsString::from_vec(bytes.into_vec()).into()
}

/// A duration in nanoseconds. The longest ones all mean "for ever".
pub fn nanos(duration: Duration) -> u64 {
    duration.as_nanos().try_into().unwrap_or(u64::MAX)
}

/// A time in nanoseconds since 1970, held within the years 1678 to 2262.
pub fn unix_nanos(time: SystemTime) -> i64 {
    let clamp = |duration: Duration| i64::try_from(duration.as_nanos()).unwrap_or(i64::MAX);
    time.duration_since(UNIX_EPOCH)
        .map_or_else(|earlier| -clamp(earlier.duration()), clamp)
}

/// The inverse of [`unix_nanos`].
pub fn system_time(unix_nanos: i64) -> SystemTime {
    let distance = Duration::from_nanos(unix_nanos.unsigned_abs());
    if unix_nanos < 0 {
        UNIX_EPOCH - distance
    } else {
        UNIX_EPOCH + distance
    }
}

/// A log level as [`LogSink`](crate::abi::LogSink) numbers it.
pub fn level_number(level: Level) -> u8 {
    match level {
        Level::ERROR => 1,
        Level::WARN => 2,
        Level::INFO => 3,
        Level::DEBUG => 4,
        Level::TRACE => 5,
    }
}

/// A log event as one line: its message, and `name=value` for its other fields.
pub fn event_text(event: &tracing::Event<'_>) -> String {
    let mut parts = Vec::new();
    event.record(
        &mut |field: &tracing::field::Field, value: &dyn std::fmt::Debug| {
            parts.push(if field.name() == "message" {
                format!("{value:?}")
            } else {
                format!("{field}={value:?}")
            });
        },
    );
    parts.join(" ")
}
