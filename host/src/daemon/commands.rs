//! Answers the control socket's requests.

use super::Daemon;
use crate::base::event::{Event, Listener};
use crate::base::text;
use crate::control::server::Responder;
use crate::control::{Reply, Request};
use crate::plugins::{Refusal, Registry};
use crate::script::ScriptStatus;
use crate::session::{Report, SessionStatus};
use retrohost_plugin_api::{Error, Result};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json, to_value};
use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

#[derive(Serialize, Deserialize)]
pub struct Status {
    pub version: String,
    pub home: String,
    pub backups: String,
    pub sessions: Vec<SessionStatus>,
    pub scripts: Vec<ScriptStatus>,
    /// Why the configuration on disk is not the one in force.
    pub config_error: Option<String>,
    pub refused_plugins: Vec<Refusal>,
    pub web: Option<crate::web::WebStatus>,
}

#[derive(Serialize, Deserialize)]
pub struct PluginList {
    pub plugins: Vec<Value>,
    pub refused: Vec<Refusal>,
}

impl PluginList {
    pub fn of(registry: &Registry) -> Self {
        Self {
            plugins: registry
                .all()
                .iter()
                .map(|plugin| plugin.to_json())
                .collect(),
            refused: registry.refusals(),
        }
    }
}

/// A report of a call, as its caller is told it.
pub fn report_of(report: &Report) -> Reply {
    let event = match report {
        Report::Event(event) => event,
        Report::Question(text) => return Reply::Question(text.clone()),
    };
    let number = |key| event.fields.get(key).and_then(Value::as_u64);
    match number("done").filter(|_| event.name == "transfer.progress") {
        Some(done) => {
            let subject = event
                .path
                .as_ref()
                .map(|path| path.display().to_string())
                .unwrap_or_default();
            Reply::Progress {
                subject,
                done,
                total: number("total"),
            }
        }
        None => Reply::Event(event.to_json()),
    }
}

/// A client of `retrohost events`. One that falls behind is told how much it has missed.
struct Watcher {
    responder: Responder,
    missed: AtomicU64,
}

impl Listener for Watcher {
    fn hear(&self, event: &Arc<Event>) {
        let missed = self.missed.swap(0, Ordering::Relaxed);
        let notice =
            || Reply::Event(Event::new("events.missed", json!({ "count": missed })).to_json());
        if missed > 0 && !self.responder.offer(notice()) {
            self.missed.fetch_add(missed + 1, Ordering::Relaxed);
        } else if !self.responder.offer(Reply::Event(event.to_json())) {
            self.missed.fetch_add(1, Ordering::Relaxed);
        }
    }
}

impl Daemon {
    pub fn status(&self) -> Status {
        let operations = &self.operations;
        Status {
            version: env!("CARGO_PKG_VERSION").into(),
            home: operations.home.path().display().to_string(),
            backups: operations.backups.folder().display().to_string(),
            sessions: operations
                .sessions
                .all()
                .iter()
                .map(|session| session.status())
                .collect(),
            scripts: self.scripts.status(),
            config_error: self.configuration.as_ref().and_then(|configuration| {
                configuration.error.lock().as_ref().map(Error::to_string)
            }),
            refused_plugins: operations.environment.plugins.refusals(),
            web: self
                .configuration
                .as_ref()
                .and_then(|configuration| configuration.web.status()),
        }
    }

    pub(super) fn handle(&self, request: Request, responder: &Responder) -> Result<Value> {
        let (operations, cancel) = (&self.operations, &responder.cancel);
        let paths = |names: Vec<OsString>| names.into_iter().map(PathBuf::from).collect::<Vec<_>>();
        let drives_of =
            |session: &str| Ok(to_value(operations.sessions.get(session)?.drives.status())?);
        match request {
            Request::Status => Ok(to_value(self.status())?),
            Request::Plugins => Ok(to_value(PluginList::of(&operations.environment.plugins))?),
            Request::Reload => self.reload().and_then(|()| Ok(to_value(self.status())?)),
            Request::Trace { session } => Ok(to_value(operations.sessions.get(&session)?.trace())?),
            Request::Events => {
                let watcher = Arc::new(Watcher {
                    responder: responder.clone(),
                    missed: 0.into(),
                });
                operations.environment.bus.subscribe(&watcher);
                responder.send(Reply::Output {
                    line: "waiting for events; Ctrl-C ends this".into(),
                    is_log: true,
                });
                while cancel.sleep(Duration::from_secs(3600)).is_ok() {}
                Ok(Value::Null)
            }
            Request::Mount {
                session,
                drive,
                names,
                read_only,
            } => operations
                .mount(&session, drive, &paths(names), read_only, cancel)
                .and_then(|()| drives_of(&session)),
            Request::Eject { session, drive } => operations
                .sessions
                .get(&session)?
                .change_disk(drive, None, cancel)
                .and_then(|()| drives_of(&session)),
            Request::Call {
                session,
                method,
                arguments,
                options,
            } => {
                let report = &mut |report: &Report| match report_of(report) {
                    Reply::Question(text) => responder.ask(text),
                    reply => _ = responder.offer(reply),
                };
                operations
                    .sessions
                    .get(&session)?
                    .call(&method, &arguments, &options, cancel, report)
            }
            Request::Backup {
                name,
                paths: names,
                keep,
            } => {
                crate::base::yield_to_machines();
                let mut next_report = Instant::now();
                let progress = &mut |done, total| {
                    if Instant::now() >= next_report {
                        next_report = Instant::now() + Duration::from_millis(100);
                        responder.offer(Reply::Progress {
                            subject: name.clone(),
                            done,
                            total: Some(total),
                        });
                    }
                };
                Ok(to_value(operations.back_up(
                    &name,
                    &paths(names),
                    keep,
                    cancel,
                    progress,
                )?)?)
            }
            Request::Lua {
                name,
                source,
                arguments,
            } => {
                let source =
                    text::unhex(&source).ok_or_else(|| Error::invalid("the script is garbled"))?;
                let client = responder.clone();
                let print = move |line: &str, is_log| {
                    client.send(Reply::Output {
                        line: line.into(),
                        is_log,
                    })
                };
                self.scripts
                    .run_once(&name, source, arguments, cancel, print)
                    .map(|()| Value::Null)
            }
        }
    }
}
