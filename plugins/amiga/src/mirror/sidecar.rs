//! Where a copy keeps its attributes: the date in its modification time, and the rest in `NAME.uaem`.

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

pub fn is_sidecar(name: &str) -> bool {
    name.to_ascii_lowercase().ends_with(EXTENSION)
}

pub fn name_for(name: &str) -> String {
    format!("{name}{EXTENSION}")
}

/// The root itself has none.
fn path_for(path: &Path) -> Option<PathBuf> {
    let mut name = path.file_name()?.to_owned();
    name.push(EXTENSION);
    Some(path.with_file_name(name))
}

fn offset_at(clock: &Clock, time: SystemTime) -> Offset {
    Offset::from_seconds(clock.utc_offset(time)).unwrap_or(Offset::UTC)
}

/// The Amiga's clock is taken to be in the host's zone.
pub fn host_time(clock: &Clock, date: Date) -> SystemTime {
    let at = |offset: Offset| {
        let time = offset.to_timestamp(date.civil()).unwrap_or_default();
        SystemTime::UNIX_EPOCH + time.as_duration().unsigned_abs()
    };
    at(offset_at(clock, at(offset_at(clock, at(Offset::UTC)))))
}

fn amiga_date(clock: &Clock, time: SystemTime) -> Date {
    Date::from_civil(
        offset_at(clock, time).to_datetime(Timestamp::try_from(time).unwrap_or_default()),
    )
}

/// Whether `modified` is `date`. FAT keeps only every other second, and exFAT or a share may drop fractions.
pub fn is_dated(clock: &Clock, modified: SystemTime, date: Date) -> bool {
    let is_rounded = Timestamp::try_from(modified).is_ok_and(|time| time.subsec_nanosecond() == 0);
    host_time(clock, date)
        .duration_since(modified)
        .is_ok_and(|lost| lost.is_zero() || (is_rounded && lost < Duration::from_secs(2)))
}

fn line(
    Attributes {
        flags,
        date,
        comment,
    }: &Attributes,
) -> String {
    format!(
        "{flags} {} {}\n",
        date.civil().strftime("%F %T.%2f"),
        names::escape_comment(comment)
    )
}

fn parse(bytes: &[u8]) -> Result<Attributes> {
    let text = str::from_utf8(bytes).map_or_else(|_| text::decode(bytes), text::compose);
    // A comment's own last space is escaped, so one that is not is an editor's.
    let first_line = text
        .trim_start_matches('\u{feff}')
        .split(['\r', '\n'])
        .next()
        .unwrap_or_default();
    let mut words = first_line.trim_end_matches([' ', '\t']).splitn(4, ' ');
    let [flags, day, time, comment] = [(); 4].map(|()| words.next().unwrap_or_default());
    let date: Option<DateTime> = format!("{day}T{time}").parse().ok();
    let malformed = || {
        Error::other(
            "it is no UTF-8 line like `----rwed 1993-07-15 10:20:30.00 comment`; correct or remove it",
        )
    };
    let date = Date::from_civil(date.filter(|_| flags.len() == 8).ok_or_else(malformed)?);
    let comment = names::unescape(comment);
    text::check_comment(&comment)?;
    Ok(Attributes {
        flags: Flags::parse(flags)?,
        date,
        comment,
    })
}

fn read(host: &Host, sidecar: &Path) -> Result<Option<Vec<u8>>> {
    host.root
        .read(sidecar, MAX_SIDECAR_SIZE)
        .map(Some)
        .or_else(|error| {
            if error.is(ErrorKind::NotFound) {
                Ok(None)
            } else {
                Err(error)
            }
        })
}

/// The attributes of the copy at `path`.
pub fn load(host: &Host, path: &Path, modified: SystemTime) -> Result<Attributes> {
    if let Some(sidecar) = path_for(path)
        && let Some(bytes) = read(host, &sidecar)?
    {
        return parse(&bytes).about(sidecar.display());
    }
    Ok(Attributes {
        date: amiga_date(&host.clock, modified),
        ..Attributes::default()
    })
}

/// Makes, changes or removes the sidecar of `path`. One that is right already is not touched.
pub fn store(host: &Host, path: &Path, attributes: &Attributes) -> Result<()> {
    let Some(sidecar) = path_for(path) else {
        return Ok(());
    };
    // No modification time stands for the hour that is skipped when summer time begins.
    let keeps_date =
        amiga_date(&host.clock, host_time(&host.clock, attributes.date)) == attributes.date;
    if attributes.flags.is_ordinary() && attributes.comment.is_empty() && keeps_date {
        return if host.root.exists(&sidecar) {
            host.root.remove_file(sidecar)
        } else {
            Ok(())
        };
    }
    let wanted = line(attributes).into_bytes();
    if read(host, &sidecar).is_ok_and(|old| old.as_ref() == Some(&wanted)) {
        Ok(())
    } else {
        host.root.write(sidecar, &wanted)
    }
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
            line(&attributes),
            "-s--rw-d 1993-07-15 10:20:30.50 50%25 f%fcr dich\n"
        );
        for text in [
            &line(&attributes),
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
