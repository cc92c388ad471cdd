//! Types a file of monitor commands into an Apple whose serial card acts as its keyboard.

use crate::wire::HIGH_BIT;
use retrohost_plugin_api::{Host, Link, Result};
use std::time::Duration;

const RETURN_KEY: u8 = b'\r' | HIGH_BIT;
/// A start bit, eight data bits and a stop bit.
const BITS_PER_BYTE: u64 = 10;
/// The first and last lines are commands that take the Apple a while.
const SLOW_LINES_AT_START: usize = 5;
const SLOW_LINES_AT_END: usize = 4;
const MIN_PAUSE_AFTER_SLOW_LINE: Duration = Duration::from_millis(500);

/// Types `text`, with a pause of at least `pacing` after each line. `name` is for progress reports.
pub fn type_file(host: &mut Host, name: &str, text: &[u8], pacing: Duration) -> Result<()> {
    // A file that has been through a Unix editor has lost its carriage returns.
    let ending = if text.contains(&b'\r') { b'\r' } else { b'\n' };
    let mut lines: Vec<&[u8]> = text.split_inclusive(|&byte| byte == ending).collect();
    if ending == b'\r' {
        // The line feed of a final CR LF is not a line.
        lines.retain(|line| *line != b"\n");
    }

    let mut transfer = host
        .events
        .transfer(format!("boot/{name}"), Some(text.len() as u64));
    let mut done = 0;
    for (index, line) in lines.iter().enumerate() {
        send_and_wait(host, &keystrokes(line, ending))?;
        let is_slow = index < SLOW_LINES_AT_START || index + SLOW_LINES_AT_END >= lines.len();
        let pause = if is_slow {
            pacing.max(MIN_PAUSE_AFTER_SLOW_LINE)
        } else {
            pacing
        };
        host.clock.sleep(pause)?;
        skip_input(&mut host.link)?;

        done += line.len();
        if index + 1 == lines.len() {
            done = text.len();
        }
        transfer.progress(done as u64);
    }
    transfer.finished();
    Ok(())
}

fn keystrokes(line: &[u8], ending: u8) -> Vec<u8> {
    let mut keys = Vec::new();
    for &byte in line {
        if byte == ending {
            keys.push(RETURN_KEY);
        } else if byte != b'\n' {
            keys.push(byte);
        }
    }
    keys
}

/// Returns once `keys` have left the port. Nothing is acknowledged, so the pause has to start then.
fn send_and_wait(host: &mut Host, keys: &[u8]) -> Result<()> {
    let time_on_wire = match host.link.baud() {
        Some(baud) => Duration::from_secs(BITS_PER_BYTE * keys.len() as u64) / baud,
        None => Duration::ZERO,
    };
    let sent_at = host.clock.elapsed() + time_on_wire;
    host.link.send(keys)?;
    host.link.drain()?;
    // An adapter can still hold bytes after the drain, so wait for the calculated time as well.
    host.clock
        .sleep(sent_at.saturating_sub(host.clock.elapsed()))
}

/// The Apple echoes what is typed, and a loader's first request comes at a rate that we cannot read
/// yet.
fn skip_input(link: &mut Link) -> Result<()> {
    loop {
        let count = link.peek(1, Duration::ZERO)?.len();
        if count == 0 {
            return Ok(());
        }
        link.consume(count);
    }
}
