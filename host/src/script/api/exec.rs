//! `exec`: listed programs only, with no shell, and never for ever.

use super::arguments::bytes_of;
use super::{Module, Plainly};
use crate::base::cancel::Cancel;
use crate::base::{text, time};
use mlua::{Table, Value as LuaValue};
use retrohost_plugin_api::{Context, Error, ErrorKind, Result, suggest};
use rustix::event::{PollFd, PollFlags, Timespec};
use rustix::process::{Pid, Signal, WaitId, WaitIdOptions};
use std::ffi::OsString;
use std::fs::File;
use std::io::Read;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(600);
/// Of each output, the first this many bytes are kept.
const MAX_OUTPUT_SIZE: usize = 1 << 20;
const MAX_ARGUMENTS: usize = 1000;

struct Request {
    words: Vec<OsString>,
    timeout: Duration,
    check: bool,
}

impl Request {
    fn read(table: &Table) -> Result<Self> {
        let mut request = Self {
            words: Vec::new(),
            timeout: DEFAULT_TIMEOUT,
            check: true,
        };
        let mut last = 0;
        for pair in table.pairs::<LuaValue, LuaValue>() {
            match pair.plainly()? {
                (LuaValue::Integer(n), _) => last = last.max(n),
                (key, value) => match String::from_utf8_lossy(&bytes_of(&key, "option's name")?)
                    .as_ref()
                {
                    "timeout" => {
                        request.timeout = time::parse_duration(&String::from_utf8_lossy(
                            &bytes_of(&value, "timeout")?,
                        ))?
                    }
                    "check" => request.check = value != LuaValue::Boolean(false),
                    other => return Err(suggest::unknown("option", other, ["timeout", "check"])),
                },
            }
        }
        if !(1..=MAX_ARGUMENTS as i64).contains(&last) {
            return Err(Error::invalid(format!(
                "give a program and up to {MAX_ARGUMENTS} arguments, as in {{ \"rclone\", \"version\" }}"
            )));
        }
        // A nil in the middle is an error: leaving an argument out could change what the rest mean.
        let word = |n| {
            bytes_of(&table.raw_get(n).plainly()?, &format!("word at {n}")).map(OsString::from_vec)
        };
        Ok(Self {
            words: (1..=last).map(word).collect::<Result<_>>()?,
            ..request
        })
    }
}

pub(super) fn register(module: &Module<'_>) -> mlua::Result<()> {
    module.add("exec", |lua, context, mut arguments| {
        let Request {
            words,
            timeout,
            check,
        } = Request::read(&arguments.table("command")?)?;
        let program = words[0].to_string_lossy();
        if !context
            .script
            .services
            .settings
            .lock()
            .exec
            .iter()
            .any(|allowed| words[0] == **allowed)
        {
            let message = format!(
                "`{program}` is not allowed; add it to `exec` in [scripts], or give `serve` --exec"
            );
            return Err(Error::new(ErrorKind::Denied, message));
        }
        let mut command = Command::new(&words[0]);
        command
            .args(&words[1..])
            .current_dir(context.operations().base.path())
            .process_group(0);
        let child = command
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn();
        let child = child.about(format_args!("cannot start `{program}`"))?;
        let (status, [stdout, stderr]) = context
            .waiting(|cancel| finish(child, timeout, cancel))
            .about(&program)?;
        if check && status != 0 {
            let complaint = String::from_utf8_lossy(&stderr);
            let last_words = text::shortened(
                complaint.trim_end().lines().last().unwrap_or("no message"),
                500,
            );
            return Err(Error::other(format!(
                "`{program}` ended with status {status}: {last_words}"
            )));
        }
        let result = || {
            let result = lua.create_table_from([
                ("stdout", lua.create_string(stdout)?),
                ("stderr", lua.create_string(stderr)?),
            ])?;
            result.raw_set("status", status).map(|()| result)
        };
        result().plainly()
    })
}

/// Collects a program's status and outputs. Nothing that it started outlives it.
fn finish(mut child: Child, timeout: Duration, cancel: &Cancel) -> Result<(i32, [Vec<u8>; 2])> {
    let pipes = [
        child.stdout.take().map(OwnedFd::from),
        child.stderr.take().map(OwnedFd::from),
    ];
    let group = Pid::from_child(&child);
    let outputs = collect(
        group,
        pipes.map(|pipe| pipe.map(File::from)),
        timeout,
        cancel,
    );
    // The child is not reaped yet, so its number cannot have passed to a stranger.
    let _ = rustix::process::kill_process_group(group, Signal::KILL);
    let status = child.wait()?;
    Ok((
        status
            .code()
            .or(status.signal().map(|signal| 128 + signal))
            .unwrap_or(-1),
        outputs?,
    ))
}

fn collect(
    child: Pid,
    mut pipes: [Option<File>; 2],
    timeout: Duration,
    cancel: &Cancel,
) -> Result<[Vec<u8>; 2]> {
    let (give_up, mut outputs, mut buffer) = (
        Instant::now() + timeout,
        [Vec::new(), Vec::new()],
        [0; 16 << 10],
    );
    loop {
        cancel.check()?;
        if Instant::now() > give_up {
            return Err(Error::new(
                ErrorKind::Timeout,
                format!("timed out after {timeout:?}, and was stopped; give a longer `timeout`"),
            ));
        }
        let peek = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
        let has_ended = !matches!(rustix::process::waitid(WaitId::Pid(child), peek), Ok(None));
        let mut fds: Vec<_> = pipes
            .iter()
            .flatten()
            .map(|pipe| PollFd::new(pipe, PollFlags::IN))
            .collect();
        let wait = Timespec {
            tv_sec: 0,
            tv_nsec: if has_ended {
                0
            } else if fds.is_empty() {
                2_000_000
            } else {
                50_000_000
            },
        };
        if rustix::event::poll(&mut fds, Some(&wait)) == Ok(0) && has_ended {
            return Ok(outputs);
        }
        let ready: Vec<bool> = fds.iter().map(|fd| !fd.revents().is_empty()).collect();
        let open = pipes
            .iter_mut()
            .zip(&mut outputs)
            .filter(|(pipe, _)| pipe.is_some());
        for ((pipe, output), _) in open.zip(ready).filter(|(_, ready)| *ready) {
            match pipe.as_mut().map(|pipe| pipe.read(&mut buffer)) {
                Some(Ok(count @ 1..)) => {
                    output.extend(&buffer[..count.min(MAX_OUTPUT_SIZE - output.len())])
                }
                _ => *pipe = None,
            }
        }
    }
}
