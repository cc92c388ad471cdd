//! Answers the control socket's requests.

use super::Daemon;
use crate::base::event::{Event, Listener};
use crate::base::task::Task;
use crate::base::{self, text};
use crate::control::server::Responder;
use crate::control::{Reply, Request};
use crate::operations::UserPath;
use crate::script::Stream;
use retrohost_plugin_api::{Error, Result};
use serde::Serialize;
use serde_json::{Value, json};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

/// A client of `retrohost events`. One that falls behind is told how much it has missed.
struct EventClient {
    responder: Responder,
    missed: AtomicU64,
}

impl EventClient {
    fn try_send(&self, event: &Event) -> bool {
        self.responder.try_send(Reply::Event(event.to_json()))
    }
}

impl Listener for EventClient {
    fn on_event(&self, event: &Arc<Event>) {
        let missed = self.missed.swap(0, Ordering::Relaxed);
        if missed > 0 && !self.try_send(&Event::new("events.missed", json!({ "count": missed }))) {
            self.missed.fetch_add(missed + 1, Ordering::Relaxed);
        } else if !self.try_send(event) {
            self.missed.fetch_add(1, Ordering::Relaxed);
        }
    }
}

fn to_json(value: impl Serialize) -> Result<Value> {
    Ok(serde_json::to_value(value)?)
}

impl Daemon {
    pub(super) fn handle(&self, request: Request, responder: &Responder) -> Result<Value> {
        let operations = &self.operations;
        let cancel = &responder.cancel;
        let mut forward = |report| responder.report(report);
        let task = &mut Task::new(cancel, &mut forward);
        match request {
            Request::Status => to_json(operations.status()),
            Request::Health => to_json(operations.check_health(cancel)),
            Request::Plugins => to_json(operations.plugins()),
            Request::Reload => {
                self.reload()?;
                to_json(operations.status())
            }
            Request::Trace { session } => to_json(operations.trace(&session)?),
            Request::Events => {
                self.send_events(responder);
                Ok(Value::Null)
            }
            Request::Mount {
                session,
                drive,
                image,
                read_only,
            } => to_json(operations.mount(&session, drive, &image, read_only, cancel)?),
            Request::Eject { session, drive } => {
                to_json(operations.eject(&session, drive, cancel)?)
            }
            Request::Call {
                session,
                method,
                arguments,
                options,
            } => operations.call(&session, &method, &arguments, &options, task),
            Request::Backup { name, paths, keep } => {
                base::yield_to_machines();
                let paths: Vec<_> = paths.into_iter().map(UserPath::from_script).collect();
                to_json(operations.back_up(&name, &paths, keep, task)?)
            }
            Request::BackupHome { keep } => {
                base::yield_to_machines();
                to_json(operations.back_up_home(keep, task)?)
            }
            Request::Lua {
                name,
                source,
                arguments,
            } => {
                let source =
                    text::unhex(&source).ok_or_else(|| Error::invalid("the script is garbled"))?;
                let client = responder.clone();
                let output = Box::new(move |line: &str, stream| match stream {
                    Stream::Print => client.send(Reply::Output(line.into())),
                    Stream::Log => client.send(Reply::Log(line.into())),
                });
                self.scripts
                    .run_once(&name, source, arguments, cancel, output)?;
                Ok(Value::Null)
            }
        }
    }

    /// Returns when the client goes away.
    fn send_events(&self, responder: &Responder) {
        let client = Arc::new(EventClient {
            responder: responder.clone(),
            missed: AtomicU64::new(0),
        });
        self.operations.subscribe(&client);
        responder.send(Reply::Log("waiting for events; Ctrl-C ends this".into()));
        while responder.cancel.sleep(Duration::from_secs(3600)).is_ok() {}
    }
}
