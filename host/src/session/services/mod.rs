//! The host's side of the ABI. Every method here runs on the plugin's thread, inside a guard.

mod files;
mod link;

pub use files::{SharedUpload, lend_file, lend_scratch, lend_upload};

use super::call::{Call, Report};
use super::run::{self, Demand, Run};
use super::{Links, Session};
use crate::base::event::Event;
use crate::base::{cancel, time};
use crate::link::{Interrupt, MAX_SIDE_LINKS, Notice, deadline_in, earliest, has_passed};
use retrohost_plugin_api::abi::{self, FileBox, HostBox, LinkBox, Outcome, StoreBox, wake};
use retrohost_plugin_api::abi_stable::sabi_trait::TD_Opaque;
use retrohost_plugin_api::abi_stable::std_types::{RSlice, RStr, RString, RVec};
use retrohost_plugin_api::boundary::{self, guard};
use retrohost_plugin_api::path::normalize;
use retrohost_plugin_api::{Error, ErrorKind, Result};
use serde_json::Value;
use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// A machine that has left its files alone for this long is between two jobs.
const QUIET: Duration = Duration::from_secs(1);
const QUIET_CHECK: Duration = Duration::from_millis(100);
const MAX_REPORT_SIZE: usize = 16 << 10;
const MAX_DETAILS: usize = 256;
/// The machine is not served while a question is open.
const TIME_TO_CONFIRM: Duration = Duration::from_secs(600);

pub(super) fn host(session: Arc<Session>, run: Arc<Run>) -> HostBox {
    let context = Context {
        session,
        run,
        began: Instant::now(),
        call: RefCell::default(),
        cancel_told: Cell::default(),
    };
    HostBox::from_value(HostService(Rc::new(context)), TD_Opaque)
}

/// What the services of one run share.
struct Context {
    session: Arc<Session>,
    run: Arc<Run>,
    began: Instant,
    call: RefCell<Option<Arc<Call>>>,
    /// A cancelled call ends one wait only, so that the plugin can then tidy up on the link.
    cancel_told: Cell<bool>,
}

impl Context {
    fn is_cancelled(&self) -> bool {
        match &*self.call.borrow() {
            Some(call) => call.cancel.is_cancelled() || self.run.demand() >= Demand::Leaving,
            None => false,
        }
    }

    /// The reason, if any, for which a wait has to end now.
    fn interruption(&self) -> Result<()> {
        self.run.check(Demand::Now)?;
        if self.is_cancelled() && !self.cancel_told.replace(true) {
            Err(cancel::cancelled())
        } else {
            Ok(())
        }
    }

    fn with_links<T>(
        &self,
        body: impl FnOnce(&mut Links, &Interrupt<'_>) -> Result<T>,
    ) -> Result<T> {
        self.run.check(Demand::Revoked)?;
        let interrupt = Interrupt {
            waker: &self.session.waker,
            check: &|| self.interruption(),
        };
        self.run.waiting(|| {
            body(
                self.session
                    .links
                    .lock()
                    .as_mut()
                    .ok_or_else(run::stopped)?,
                &interrupt,
            )
        })
    }

    fn is_quiet(&self) -> bool {
        let quiet = QUIET.max(Duration::from_millis(
            self.run.plugin.description.disk_change_quiet_ms,
        ));
        let activity = self.run.activity.lock();
        activity.open_files == 0
            && activity
                .files_used
                .is_none_or(|used| used.elapsed() >= QUIET)
            && self.session.drives.unused_for() >= quiet
    }

    fn wait(&self, timeout: Duration) -> Result<u32> {
        let deadline = deadline_in(timeout);
        self.with_links(|Links { main, sides }, interrupt| {
            loop {
                let is_leaving = self.run.demand() == Demand::WhenQuiet;
                self.run.check(if is_leaving && self.is_quiet() {
                    Demand::WhenQuiet
                } else {
                    Demand::AtNextWait
                })?;
                match main.take_notice() {
                    Some(Notice::Connected) => return Ok(wake::CONNECTED),
                    Some(Notice::Disconnected) => return Ok(wake::DISCONNECTED),
                    None => {}
                }
                if let Some(call) = self.session.calls.advance() {
                    self.call.replace(Some(call));
                    self.cancel_told.set(false);
                    return Ok(wake::CALL);
                }
                let look_again = is_leaving.then(|| Instant::now() + QUIET_CHECK);
                if main.await_input(sides, interrupt.waker, earliest(deadline, look_again)) {
                    return Ok(wake::INPUT);
                } else if has_passed(deadline) {
                    return Ok(wake::TIMEOUT);
                }
            }
        })
    }

    fn confirm(&self, text: &str) -> Result<()> {
        let call = self
            .call
            .borrow()
            .clone()
            .filter(|_| text.len() <= MAX_REPORT_SIZE)
            .ok_or_else(|| {
                Error::invalid(format!(
                    "a question needs a call, and holds at most {MAX_REPORT_SIZE} bytes"
                ))
            })?;
        call.report(Report::Question(text.into()));
        let deadline = deadline_in(TIME_TO_CONFIRM);
        self.run.waiting(|| {
            while self
                .interruption()
                .and_then(|()| call.cancel.check())
                .map(|()| call.is_asking())?
            {
                if has_passed(deadline) {
                    return Err(Error::other(
                        "no go-ahead came for ten minutes; run the command again",
                    ));
                }
                self.session.waker.sleep(deadline);
            }
            Ok(())
        })
    }

    fn emit(&self, name: &str, path: &std::path::Path, fields: &str) -> Result<()> {
        self.run.check(Demand::Revoked)?;
        let mut event = Event::new(
            &self.run.plugin.description.event_name(name)?,
            parse_report(fields)?,
        );
        event
            .fields
            .insert("session".into(), self.session.name().into());
        event.path = (!path.as_os_str().is_empty())
            .then(|| normalize(path))
            .transpose()?
            .map(|path| self.session.root.label(&path));

        let subject = path.display();
        let text = |key| {
            event
                .fields
                .get(key)
                .and_then(Value::as_str)
                .unwrap_or_default()
        };
        match name {
            "file.received" | "file.sent" | "file.removed" => {
                tracing::info!("{} {subject}", name.trim_start_matches("file."))
            }
            "transfer.failed" => {
                tracing::warn!("the transfer of {subject} failed: {}", text("error"))
            }
            "transfer.suspect" => {
                tracing::warn!("the copy of {subject} may be bad: {}", text("reason"))
            }
            _ => {}
        }
        let mut health = self.session.health.lock();
        match name {
            "transfer.suspect" => health.suspect = Some(event.to_json()),
            "transfer.progress" if event.fields.get("done") != event.fields.get("total") => {
                health.transfer = Some(event.to_json())
            }
            "transfer.progress" | "transfer.failed" | "file.received" | "file.sent" => {
                health.transfer = None
            }
            _ => {}
        }
        drop(health);
        self.call
            .borrow()
            .iter()
            .for_each(|call| call.report(Report::Event(event.clone())));
        self.session.environment.bus.publish(event);
        Ok(())
    }
}

fn parse_report(json: &str) -> Result<Value> {
    if json.len() > MAX_REPORT_SIZE {
        return Err(Error::invalid(format!(
            "an event or status holds at most {MAX_REPORT_SIZE} bytes"
        )));
    }
    Ok(serde_json::from_str(json)?)
}

struct HostService(Rc<Context>);

impl abi::Host for HostService {
    fn options(&self) -> Outcome<RString> {
        guard(|| Ok(serde_json::to_string(&self.0.run.options)?.into()))
    }

    fn wait(&self, timeout: u64) -> Outcome<u32> {
        self.0.run.activity.lock().has_waited = true;
        guard(|| self.0.wait(Duration::from_nanos(timeout)))
    }

    fn take_call(&self) -> Outcome<RString> {
        guard(|| {
            self.0
                .call
                .borrow()
                .as_ref()
                .map(|call| call.request.as_str().into())
                .ok_or_else(|| Error::invalid("no call waits"))
        })
    }

    fn call_cancelled(&self) -> Outcome<bool> {
        guard(|| Ok(self.0.is_cancelled() || self.0.run.demand() >= Demand::Now))
    }

    fn confirm(&self, text: RStr<'_>) -> Outcome<()> {
        guard(|| self.0.confirm(&text))
    }

    fn finish_call(&self, answer: Outcome<RString>) -> Outcome<()> {
        guard(|| {
            let call = self
                .0
                .call
                .take()
                .ok_or_else(|| Error::invalid("no call is under way"))?;
            self.0.session.health.lock().transfer = None;
            call.answer(match boundary::result(answer) {
                Ok(json) => serde_json::from_str(&json).map_err(Error::from),
                // The caller did not ask for this, and should hear who did.
                Err(error) if error.is(ErrorKind::Cancelled) && !call.cancel.is_cancelled() => {
                    Err(Error::other(format!("the session was stopped: {error}")))
                }
                Err(error) => Err(error),
            });
            Ok(())
        })
    }

    fn sleep(&self, duration: u64) -> Outcome<()> {
        let deadline = deadline_in(Duration::from_nanos(duration));
        guard(|| {
            self.0.run.waiting(|| {
                while self.0.interruption().map(|()| !has_passed(deadline))? {
                    self.0.session.waker.sleep(deadline);
                }
                Ok(())
            })
        })
    }

    fn elapsed(&self) -> Outcome<u64> {
        guard(|| Ok(boundary::nanos(self.0.began.elapsed())))
    }

    fn now(&self) -> Outcome<i64> {
        guard(|| Ok(time::now()))
    }

    fn utc_offset(&self, moment: i64) -> Outcome<i32> {
        guard(|| Ok(time::local(moment).offset().seconds()))
    }

    fn link(&self) -> Outcome<LinkBox> {
        guard(|| Ok(link::lend(self.0.clone(), None)))
    }

    fn side_link(&self, port_offset: u16) -> Outcome<LinkBox> {
        guard(|| {
            self.0.with_links(|Links { main, sides }, _| {
                if sides.len() == MAX_SIDE_LINKS {
                    return Err(Error::invalid(format!(
                        "a session has at most {MAX_SIDE_LINKS} side links"
                    )));
                }
                sides.push(main.beside(port_offset)?);
                Ok(link::lend(self.0.clone(), Some(sides.len() - 1)))
            })
        })
    }

    fn root(&self) -> Outcome<StoreBox> {
        guard(|| Ok(files::lend_store(self.0.clone(), false)))
    }

    fn state(&self) -> Outcome<StoreBox> {
        guard(|| Ok(files::lend_store(self.0.clone(), true)))
    }

    fn mounted_drives(&self) -> Outcome<RVec<u8>> {
        guard(|| Ok(self.0.session.drives.mounted().into()))
    }

    fn drive(&self, number: u8) -> Outcome<FileBox> {
        guard(|| {
            let disk = self
                .0
                .run
                .use_files(|| self.0.session.drives.disk(number))?;
            Ok(files::lend_disk(self.0.run.clone(), disk))
        })
    }

    fn emit(&self, event: RStr<'_>, path: RSlice<'_, u8>, fields: RStr<'_>) -> Outcome<()> {
        guard(|| self.0.emit(&event, boundary::path(path), &fields))
    }

    fn set_status(&self, key: RStr<'_>, value: RStr<'_>) -> Outcome<()> {
        guard(|| {
            let (value, mut details) = (parse_report(&value)?, self.0.run.details.lock());
            details.remove(key.as_str());
            if details.len() == MAX_DETAILS {
                return Err(Error::invalid(format!(
                    "a status holds at most {MAX_DETAILS} keys"
                )));
            }
            details.extend((!value.is_null()).then(|| (key.to_string(), value)));
            Ok(())
        })
    }

    fn mark_busy(&self) -> Outcome<()> {
        guard(|| self.0.run.use_files(|| Ok(())))
    }

    fn drive_is_assigned(&self, number: u8) -> Outcome<bool> {
        guard(|| Ok(self.0.session.drives.is_assigned(number)))
    }
}
