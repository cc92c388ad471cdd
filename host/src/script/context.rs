//! What the Lua functions of one version work on. It stays on that version's thread.

use super::sandbox::{Sandbox, Watchdog};
use super::shared::Script;
use super::triggers::Triggers;
use super::version::Version;
use crate::base::cancel::Cancel;
use crate::operations::Operations;
use mlua::Function;
use retrohost_plugin_api::ErrorKind;
use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::Arc;

const MAX_RECENT_ERRORS: usize = 64;
/// An error is known by its start, since it can quote a long argument.
const REMEMBERED_ERROR_LENGTH: usize = 1000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stream {
    Print,
    Log,
}

/// Where a script's lines go, if somebody is waiting for them.
pub type Output = Box<dyn Fn(&str, Stream) + Send>;

pub struct Context {
    pub script: Arc<Script>,
    pub version: Arc<Version>,
    pub triggers: RefCell<Triggers>,
    pub watchdog: Rc<Watchdog>,
    /// See [`Sandbox::wrap`].
    pub wrap: Function,
    output: Option<Output>,
    /// Newest first. An error that reaches Lua is a plain string, so its kind is kept here.
    recent_errors: RefCell<VecDeque<(String, ErrorKind)>>,
}

impl Context {
    pub fn new(
        script: Arc<Script>,
        version: Arc<Version>,
        sandbox: &Sandbox,
        output: Option<Output>,
    ) -> Rc<Self> {
        Rc::new(Self {
            script,
            version,
            triggers: RefCell::default(),
            watchdog: sandbox.watchdog.clone(),
            wrap: sandbox.wrap.clone(),
            output,
            recent_errors: RefCell::default(),
        })
    }

    /// False if nobody is waiting for the script's lines.
    pub fn say(&self, line: &str, stream: Stream) -> bool {
        let Some(output) = &self.output else {
            return false;
        };
        output(line, stream);
        true
    }

    pub fn operations(&self) -> &Arc<Operations> {
        &self.script.services.operations
    }

    /// Waits for something that may rightly take hours. The script then has a fresh allowance.
    pub fn waiting<T>(&self, wait: impl FnOnce(&Cancel) -> T) -> T {
        let result = self.working(wait);
        self.watchdog.renew();
        result
    }

    /// Does long work for the script. That does not count against it, but is not a pause either.
    pub fn working<T>(&self, work: impl FnOnce(&Cancel) -> T) -> T {
        if self.version.count_wait_after_retirement() {
            self.script.report(
                "a replaced version was still looping, and has been stopped",
                None,
            );
            self.version.stop();
        }
        self.watchdog.uncounted(|| work(&self.version.cancel))
    }

    /// The most that one string from a file may hold.
    pub fn read_limit(&self) -> u64 {
        self.script.services.settings.lock().memory_limit / 4 * 3
    }

    pub fn remember_error(&self, message: &str, kind: ErrorKind) {
        let start = &message[..message.floor_char_boundary(REMEMBERED_ERROR_LENGTH)];
        let mut errors = self.recent_errors.borrow_mut();
        errors.retain(|(known, _)| known != start);
        errors.push_front((start.into(), kind));
        errors.truncate(MAX_RECENT_ERRORS);
    }

    /// The kind of the error that `message` tells of. Lua puts the file and line in front of an
    /// error, and a script may add more.
    pub fn kind_of_error(&self, message: &str) -> Option<ErrorKind> {
        let errors = self.recent_errors.borrow();
        let found = errors.iter().find(|(known, _)| message.contains(known));
        found.map(|&(_, kind)| kind)
    }
}
