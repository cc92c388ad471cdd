//! A Lua state that reaches nothing, has a memory limit, and can be stopped.

use super::settings::ScriptSettings;
use super::version::Version;
use crate::base::text;
use mlua::{Function, HookTriggers, Lua, LuaOptions, StdLib, VmState};
use retrohost_plugin_api::{Error, Result};
use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

const INSTRUCTIONS_PER_TICK: u32 = 1000;

fn cpu_time() -> Duration {
    rustix::time::clock_gettime(rustix::time::ClockId::ThreadCPUTime)
        .try_into()
        .unwrap_or_default()
}

/// Decides when running Lua has to stop. It counts processor time, so waiting is free.
pub struct Watchdog {
    version: Arc<Version>,
    thread: rustix::process::Pid,
    limit: Duration,
    started: Cell<Duration>,
    runaway: RefCell<Option<String>>,
}

impl Watchdog {
    /// Grants a fresh allowance: for each handler, and after each wait.
    pub fn renew(&self) {
        self.started.set(cpu_time());
    }

    /// Why the script is being stopped, if it is.
    pub fn stopping(&self) -> Option<String> {
        if let Some(reason) = &*self.runaway.borrow() {
            return Some(reason.clone());
        }
        self.version.cancel.is_cancelled().then(|| "stopped".into())
    }

    /// Runs host code, which may take as long as it likes without the script counting as stuck.
    pub fn outside_lua<T>(&self, body: impl FnOnce() -> T) -> T {
        self.version.activity().last_tick = None;
        let result = body();
        self.note_tick(cpu_time());
        result
    }

    /// Runs host code whose processor time is not the script's doing.
    pub fn uncounted<T>(&self, body: impl FnOnce() -> T) -> T {
        let before = cpu_time();
        let result = body();
        self.started
            .set(self.started.get() + cpu_time().saturating_sub(before));
        result
    }

    fn note_tick(&self, cpu_time: Duration) {
        self.version.activity().last_tick = Some((self.thread, cpu_time));
    }

    fn tick(&self, debug: &mlua::debug::Debug<'_>) -> mlua::Result<VmState> {
        let now = cpu_time();
        let is_over_limit = now.saturating_sub(self.started.get()) > self.limit;
        if is_over_limit && self.runaway.borrow().is_none() {
            let place = match (debug.source().short_src, debug.current_line()) {
                (Some(file), Some(line)) if file != "retrohost" => format!("{file}:{line}: "),
                _ => String::new(),
            };
            self.runaway.replace(Some(format!(
                "{place}stopped after {:?} of computing without a pause; \
                 end the loop, or raise `cpu_limit` in [scripts]",
                self.limit
            )));
        }
        if let Some(reason) = self.stopping() {
            return Err(mlua::Error::runtime(reason));
        }
        self.note_tick(now);
        Ok(VmState::Continue)
    }
}

pub struct Sandbox {
    pub lua: Lua,
    pub watchdog: Rc<Watchdog>,
    /// Wraps a host function that returns `true, ...` or `false, message`.
    pub wrap: Function,
    memory_limit: u64,
}

impl Sandbox {
    pub fn new(version: &Arc<Version>, settings: &ScriptSettings) -> mlua::Result<Self> {
        let libraries = StdLib::COROUTINE
            | StdLib::TABLE
            | StdLib::STRING
            | StdLib::UTF8
            | StdLib::MATH
            | StdLib::OS;
        let lua = Lua::new_with(libraries, LuaOptions::default())?;

        let watchdog = Rc::new(Watchdog {
            version: version.clone(),
            thread: rustix::thread::gettid(),
            limit: settings.cpu_limit,
            started: Cell::new(cpu_time()),
            runaway: RefCell::default(),
        });

        let asked = watchdog.clone();
        let stopping = lua.create_function(move |_, ()| Ok(asked.stopping()))?;
        let wrap = lua
            .load(include_str!("prelude.lua"))
            .set_name("=retrohost")
            .call(stopping)?;
        // Only the global hook reaches into coroutines.
        let ticking = watchdog.clone();
        lua.set_global_hook(
            HookTriggers::new().every_nth_instruction(INSTRUCTIONS_PER_TICK),
            move |_, debug| ticking.tick(debug),
        )?;
        lua.set_memory_limit(usize::try_from(settings.memory_limit).unwrap_or(usize::MAX))?;
        Ok(Self {
            lua,
            watchdog,
            wrap,
            memory_limit: settings.memory_limit,
        })
    }

    /// Runs one piece of a script: its top level, or a handler.
    pub fn run(&self, body: impl FnOnce(&Lua) -> mlua::Result<()>) -> Result<()> {
        self.watchdog.renew();
        self.watchdog.note_tick(cpu_time());
        let outcome = body(&self.lua);
        self.watchdog.version.activity().last_tick = None;
        let runaway = self.watchdog.runaway.take();
        let Err(error) = outcome else { return Ok(()) };
        // What the failed code has left behind must not count against the next handler.
        let _ = self.lua.gc_collect();
        let message = runaway.unwrap_or_else(|| error_text(&error));
        Err(Error::other(self.with_advice(message)))
    }

    fn with_advice(&self, message: String) -> String {
        if message.ends_with("(global 'io')") || message.ends_with("(field 'execute')") {
            format!("{message}; scripts use rh.fs for files, and rh.exec for programs")
        } else if message.ends_with("(global 'rh')") {
            format!("{message}; begin with: local rh = require \"retrohost\"")
        } else if message.ends_with("not enough memory") {
            let limit = bytesize::ByteSize(self.memory_limit);
            format!(
                "{message}: a script may use {limit}; keep less, or raise `memory_limit` in [scripts]"
            )
        } else {
            message
        }
    }
}

/// An error's own words, without mlua's labels and traceback.
pub fn error_text(error: &mlua::Error) -> String {
    let message = match error {
        mlua::Error::CallbackError { cause, .. } => return error_text(cause),
        mlua::Error::SyntaxError { message, .. } if message.contains("near '<\\") => &format!(
            "{message}; the line has a curly quote, a special space or the like, so type it anew"
        ),
        mlua::Error::RuntimeError(message)
        | mlua::Error::MemoryError(message)
        | mlua::Error::SyntaxError { message, .. } => message,
        other => &other.to_string(),
    };
    text::shortened(
        message
            .split("\nstack traceback:")
            .next()
            .unwrap_or_default(),
        2000,
    )
}

/// Compiles a script or module as any editor may have saved it. Errors name `name` and the line.
pub fn compile(lua: &Lua, name: &str, source: &[u8]) -> mlua::Result<Function> {
    let mut source =
        text::decode(source).map_err(|error| mlua::Error::runtime(error.about(name)))?;
    if source.starts_with(b"#!") {
        source[..2].copy_from_slice(b"--");
    }
    lua.load(source)
        .set_name(format!("@{name}"))
        .set_mode(mlua::chunk::ChunkMode::Text)
        .into_function()
}
