//! `exec`: listed programs only, with no shell, and never for ever.

use super::arguments::{Arguments, bytes_of, map_of};
use super::module::{LuaResultExt, Module};
use crate::base::cancel::Cancel;
use crate::base::{text, time};
use crate::script::context::Context;
use mlua::{Lua, LuaString, Table, Value as LuaValue};
use retrohost_plugin_api::{Context as _, Error, ErrorKind, Result, suggest};
use rustix::event::{PollFd, PollFlags, Timespec};
use rustix::fs::MemfdFlags;
use rustix::process::{Pid, Signal, WaitId, WaitIdOptions};
use serde_json::Value;
use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read};
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::FileExt;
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
    stdin: Option<LuaString>,
    env: BTreeMap<String, String>,
}

impl Request {
    fn read(table: &Table) -> Result<Self> {
        let mut request = Self {
            words: Vec::new(),
            timeout: DEFAULT_TIMEOUT,
            check: true,
            stdin: None,
            env: BTreeMap::new(),
        };
        let mut word_count = 0;
        for pair in table.pairs::<LuaValue, LuaValue>() {
            match pair.into_ours()? {
                (LuaValue::Integer(index), _) => word_count = word_count.max(index),
                (key, value) => request.set_option(&key, &value)?,
            }
        }
        if !(1..=MAX_ARGUMENTS as i64).contains(&word_count) {
            return Err(Error::invalid(format!(
                "give a program and up to {MAX_ARGUMENTS} arguments, as in {{ \"rclone\", \"version\" }}"
            )));
        }
        // A nil in the middle is an error: leaving an argument out could change what the rest mean.
        for index in 1..=word_count {
            let word = bytes_of(
                &table.raw_get(index).into_ours()?,
                &format!("word at {index}"),
            )?;
            request.words.push(OsString::from_vec(word));
        }
        Ok(request)
    }

    fn set_option(&mut self, key: &LuaValue, value: &LuaValue) -> Result<()> {
        match String::from_utf8_lossy(&bytes_of(key, "option's name")?).as_ref() {
            "timeout" => {
                let text = bytes_of(value, "timeout")?;
                self.timeout = time::parse_duration(&String::from_utf8_lossy(&text))?;
            }
            "check" => self.check = *value != LuaValue::Boolean(false),
            "stdin" => match value {
                LuaValue::String(text) => self.stdin = Some(text.clone()),
                _ => return Err(Error::invalid("`stdin` must be a string")),
            },
            "env" => self.env = read_environment(value)?,
            other => {
                return Err(suggest::unknown(
                    "option",
                    other,
                    ["timeout", "check", "stdin", "env"],
                ));
            }
        }
        Ok(())
    }
}

/// Whether the variable would let a script choose which code runs, whatever the program is.
fn chooses_code(name: &str) -> bool {
    name.starts_with("LD_")
        || name.starts_with("BASH_")
        || matches!(name, "PATH" | "ENV" | "GCONV_PATH")
}

fn read_environment(table: &LuaValue) -> Result<BTreeMap<String, String>> {
    let mut variables = BTreeMap::new();
    for (name, value) in map_of(table, "`env`")? {
        if name.is_empty() || name.contains('=') || chooses_code(&name) {
            let message = format!("a script cannot set `{name}`; set it for the daemon instead");
            return Err(Error::new(ErrorKind::Denied, message));
        }
        let text = match value {
            Value::String(text) => text,
            Value::Number(number) => number.to_string(),
            _ => {
                return Err(Error::invalid(format!(
                    "`{name}` in `env` must be text or a number"
                )));
            }
        };
        variables.insert(name, text);
    }
    Ok(variables)
}

/// A file in memory, which unlike a pipe cannot hold us up if the program does not read it.
fn input(text: Option<LuaString>) -> io::Result<Stdio> {
    let Some(text) = text else {
        return Ok(Stdio::null());
    };
    let file = File::from(rustix::fs::memfd_create("stdin", MemfdFlags::CLOEXEC)?);
    file.write_all_at(&text.as_bytes(), 0)?;
    Ok(file.into())
}

pub fn register(module: &Module<'_>) -> mlua::Result<()> {
    module.add("exec", exec)
}

fn exec(lua: &Lua, context: &Context, mut arguments: Arguments) -> Result<Table> {
    let Request {
        words,
        timeout,
        check,
        stdin,
        env,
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
    let child = Command::new(&words[0])
        .args(&words[1..])
        .current_dir(context.operations().base_folder())
        .process_group(0)
        .envs(env)
        .stdin(input(stdin)?)
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .about(format_args!("cannot start `{program}`"))?;
    let Finished {
        status,
        stdout,
        stderr,
    } = context
        .waiting(|cancel| finish(child, timeout, cancel))
        .about(&program)?;
    if check && status != 0 {
        let complaint = String::from_utf8_lossy(&stderr);
        let last_line = complaint.trim_end().lines().last().unwrap_or("no message");
        let last_line = text::shortened(last_line, 500);
        return Err(Error::other(format!(
            "`{program}` ended with status {status}: {last_line}"
        )));
    }
    let result = lua.create_table().into_ours()?;
    result.raw_set("status", status).into_ours()?;
    for (name, output) in [("stdout", stdout), ("stderr", stderr)] {
        result
            .raw_set(name, lua.create_string(output).into_ours()?)
            .into_ours()?;
    }
    Ok(result)
}

struct Finished {
    /// As a shell gives it: 128 more than the number of a signal.
    status: i32,
    stdout: Vec<u8>,
    stderr: Vec<u8>,
}

/// One of a program's outputs.
struct Pipe {
    /// None once it has ended.
    file: Option<File>,
    kept: Vec<u8>,
}

impl Pipe {
    fn new(pipe: Option<impl Into<OwnedFd>>) -> Self {
        Self {
            file: pipe.map(|pipe| File::from(pipe.into())),
            kept: Vec::new(),
        }
    }

    fn read_once(&mut self) {
        let Some(file) = &mut self.file else { return };
        let mut buffer = [0; 16 << 10];
        match file.read(&mut buffer) {
            Ok(count @ 1..) => {
                let room = MAX_OUTPUT_SIZE - self.kept.len();
                self.kept.extend(&buffer[..count.min(room)]);
            }
            _ => self.file = None,
        }
    }
}

/// Collects a program's status and outputs. Nothing that it started outlives it.
fn finish(mut child: Child, timeout: Duration, cancel: &Cancel) -> Result<Finished> {
    let mut pipes = [
        Pipe::new(child.stdout.take()),
        Pipe::new(child.stderr.take()),
    ];
    let group = Pid::from_child(&child);
    let collected = collect(group, &mut pipes, timeout, cancel);
    // The child is not reaped yet, so its number cannot have passed to a stranger.
    let _ = rustix::process::kill_process_group(group, Signal::KILL);
    let status = child.wait()?;
    collected?;
    let by_signal = status.signal().map(|signal| 128 + signal);
    let [stdout, stderr] = pipes.map(|pipe| pipe.kept);
    Ok(Finished {
        status: status.code().or(by_signal).unwrap_or(-1),
        stdout,
        stderr,
    })
}

/// Reads until the program has ended and has left nothing more to read.
fn collect(child: Pid, pipes: &mut [Pipe; 2], timeout: Duration, cancel: &Cancel) -> Result<()> {
    let deadline = Instant::now() + timeout;
    loop {
        cancel.check()?;
        if Instant::now() > deadline {
            let message =
                format!("timed out after {timeout:?}, and was stopped; give a longer `timeout`");
            return Err(Error::new(ErrorKind::Timeout, message));
        }
        let without_reaping = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
        let has_ended = !matches!(
            rustix::process::waitid(WaitId::Pid(child), without_reaping),
            Ok(None)
        );

        let files = pipes.iter().filter_map(|pipe| pipe.file.as_ref());
        let mut polled: Vec<_> = files.map(|file| PollFd::new(file, PollFlags::IN)).collect();
        let wait_ms = if has_ended {
            0
        } else if polled.is_empty() {
            // It has closed its outputs, and is most likely about to end.
            2
        } else {
            50
        };
        let wait = Timespec {
            tv_sec: 0,
            tv_nsec: wait_ms * 1_000_000,
        };
        if rustix::event::poll(&mut polled, Some(&wait)) == Ok(0) && has_ended {
            return Ok(());
        }
        let readiness: Vec<bool> = polled
            .iter()
            .map(|polled| !polled.revents().is_empty())
            .collect();
        let open_pipes = pipes.iter_mut().filter(|pipe| pipe.file.is_some());
        for (pipe, is_ready) in open_pipes.zip(readiness) {
            if is_ready {
                pipe.read_once();
            }
        }
    }
}
