//! Where a local copy keeps its attributes: the date in its modification time, and the rest in a
//! sidecar file, `NAME.uaem`.

use super::names;
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;
use retrohost_amigados::attributes::{Attributes, Date, Flags};
use retrohost_amigados::text;
use retrohost_plugin_api::{Clock, Context, Error, ErrorKind, Host, Result};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

const EXTENSION: &str = ".uaem";
const MAX_SIDECAR_SIZE: usize = 4096;
const BYTE_ORDER_MARK: char = '\u{feff}';
const FLAGS_LENGTH: usize = "hsparwed".len();
/// FAT stores times in steps of this.
const COARSEST_TIME_STEP: Duration = Duration::from_secs(2);

pub fn is_sidecar(name: &str) -> bool {
    name.to_ascii_lowercase().ends_with(EXTENSION)
}

pub fn name_for(name: &str) -> String {
    format!("{name}{EXTENSION}")
}

/// Returns `None` for the root, which has no sidecar.
fn path_for(path: &Path) -> Option<PathBuf> {
    let mut name = path.file_name()?.to_owned();
    name.push(EXTENSION);
    Some(path.with_file_name(name))
}

fn utc_offset_at(clock: &Clock, time: SystemTime) -> Offset {
    Offset::from_seconds(clock.utc_offset(time)).unwrap_or(Offset::UTC)
}

/// The Amiga's clock is taken to be in the host's time zone.
pub fn host_time(clock: &Clock, date: Date) -> SystemTime {
    let with_offset = |offset: Offset| {
        let timestamp = offset.to_timestamp(date.civil()).unwrap_or_default();
        SystemTime::UNIX_EPOCH + timestamp.as_duration().unsigned_abs()
    };
    // The offset depends on the time that is being computed. The first estimate can be on the
    // wrong side of a change to or from summer time, so there is a second.
    let first_estimate = with_offset(Offset::UTC);
    let second_estimate = with_offset(utc_offset_at(clock, first_estimate));
    with_offset(utc_offset_at(clock, second_estimate))
}

fn amiga_date(clock: &Clock, time: SystemTime) -> Date {
    let timestamp = Timestamp::try_from(time).unwrap_or_default();
    Date::from_civil(utc_offset_at(clock, time).to_datetime(timestamp))
}

/// Whether `modified` is `date`, allowing for file systems that round down. FAT keeps only every
/// other second, and exFAT or a network share may drop fractions.
pub fn matches_date(clock: &Clock, modified: SystemTime, date: Date) -> bool {
    let Ok(difference) = host_time(clock, date).duration_since(modified) else {
        return false;
    };
    let is_rounded = Timestamp::try_from(modified).is_ok_and(|time| time.subsec_nanosecond() == 0);
    difference.is_zero() || (is_rounded && difference < COARSEST_TIME_STEP)
}

fn format_line(attributes: &Attributes) -> String {
    let date = attributes.date.civil().strftime("%F %T.%2f");
    let comment = names::escape_comment(&attributes.comment);
    format!("{} {date} {comment}\n", attributes.flags)
}

fn parse(bytes: &[u8]) -> Result<Attributes> {
    let text = match str::from_utf8(bytes) {
        Ok(utf8) => text::compose(utf8),
        Err(_) => text::decode(bytes),
    };
    let mut lines = text.trim_start_matches(BYTE_ORDER_MARK).split(['\r', '\n']);
    let first_line = lines.next().unwrap_or_default();
    // A comment's own last space is escaped, so an unescaped one was added by an editor.
    let mut words = first_line.trim_end_matches([' ', '\t']).splitn(4, ' ');
    let flags = words.next().unwrap_or_default();
    let day = words.next().unwrap_or_default();
    let time = words.next().unwrap_or_default();
    let comment = names::unescape(words.next().unwrap_or_default());

    let Ok(date) = format!("{day}T{time}").parse::<DateTime>() else {
        return Err(invalid_sidecar());
    };
    if flags.len() != FLAGS_LENGTH {
        return Err(invalid_sidecar());
    }
    text::check_comment(&comment)?;
    Ok(Attributes {
        flags: Flags::parse(flags)?,
        date: Date::from_civil(date),
        comment,
    })
}

fn invalid_sidecar() -> Error {
    Error::other(
        "invalid sidecar: expected a UTF-8 line like `----rwed 1993-07-15 10:20:30.00 comment`; \
         correct or remove it",
    )
}

fn read_if_present(host: &Host, sidecar: &Path) -> Result<Option<Vec<u8>>> {
    match host.root.read(sidecar, MAX_SIDECAR_SIZE) {
        Ok(bytes) => Ok(Some(bytes)),
        Err(error) if error.is(ErrorKind::NotFound) => Ok(None),
        Err(error) => Err(error),
    }
}

/// The attributes of the copy at `path`.
pub fn load(host: &Host, path: &Path, modified: SystemTime) -> Result<Attributes> {
    if let Some(sidecar) = path_for(path)
        && let Some(bytes) = read_if_present(host, &sidecar)?
    {
        return parse(&bytes).about(sidecar.display());
    }
    Ok(Attributes {
        date: amiga_date(&host.clock, modified),
        ..Attributes::default()
    })
}

/// Makes, changes or removes the sidecar of `path`. One that is already right is not touched.
pub fn store(host: &Host, path: &Path, attributes: &Attributes) -> Result<()> {
    let Some(sidecar) = path_for(path) else {
        return Ok(());
    };
    // A modification time cannot hold a date in the hour that is skipped when summer time begins.
    let modified = host_time(&host.clock, attributes.date);
    let is_date_preserved = amiga_date(&host.clock, modified) == attributes.date;
    if attributes.flags.is_ordinary() && attributes.comment.is_empty() && is_date_preserved {
        if host.root.exists(&sidecar) {
            host.root.remove_file(sidecar)?;
        }
        return Ok(());
    }
    let wanted = format_line(attributes).into_bytes();
    if let Ok(Some(present)) = read_if_present(host, &sidecar)
        && present == wanted
    {
        return Ok(());
    }
    host.root.write(sidecar, &wanted)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sidecar_is_that_of_fs_uae_and_other_writers_are_understood() {
        let attributes = Attributes {
            flags: Flags(0x42),
            date: Date::from_words([5674, 620, 1525]),
            comment: "50% für dich".into(),
        };
        assert_eq!(
            format_line(&attributes),
            "-s--rw-d 1993-07-15 10:20:30.50 50%25 f%fcr dich\n"
        );
        for text in [
            &format_line(&attributes),
            "\u{feff}-s--rw-d 1993-07-15 10:20:30.50 50% für dich \r\n",
        ] {
            assert_eq!(parse(text.as_bytes()).unwrap(), attributes);
        }
        assert_eq!(
            parse(b"-s--rw-d 1993-07-15 10:20:30.50").unwrap(),
            Attributes {
                comment: String::new(),
                ..attributes
            }
        );
        for text in [
            "",
            "----rwed",
            "----rwex 1993-07-15 10:20:30.50",
            "----rwed 1993-02-30 10:20:30.50",
        ] {
            assert!(parse(text.as_bytes()).is_err(), "{text}");
        }
    }
}
