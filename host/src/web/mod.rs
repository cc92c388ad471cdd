//! The web page: a listener that follows the configuration, a guard, and routes to the operations.

mod api;
mod assets;
mod guard;
mod logins;
pub mod password;
mod reply;
mod server;

use crate::base::event::{Event, Listener};
use crate::operations::Operations;
use logins::Logins;
use parking_lot::Mutex;
use retrohost_plugin_api::{Error, Result};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use server::Server;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

#[derive(Clone, PartialEq)]
pub struct WebSettings {
    pub listen: SocketAddr,
    /// More names under which the page may be asked for.
    pub names: Vec<String>,
    pub max_upload: u64,
    /// Shown at the top of the page.
    pub notice: Option<String>,
}

impl Default for WebSettings {
    fn default() -> Self {
        // Room for a dual-layer DVD.
        Self {
            listen: (Ipv4Addr::LOCALHOST, 8086).into(),
            names: Vec::new(),
            max_upload: 10 << 30,
            notice: None,
        }
    }
}

impl WebSettings {
    /// Fails if others can reach the page, and it has no password.
    pub fn check_password(&self, has_password: bool) -> Result<()> {
        if has_password || (self.listen.ip().is_loopback() && self.names.is_empty()) {
            return Ok(());
        }
        Err(Error::other(
            "other computers could reach it, so it stays off until you run `retrohost password`",
        ))
    }
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct WebStatus {
    pub address: Option<String>,
    /// Why it is not served.
    pub error: Option<String>,
}

/// What the routes share.
struct Site {
    operations: Arc<Operations>,
    /// As the command's JSON.
    status: Box<dyn Fn() -> Value + Send + Sync>,
    settings: Mutex<WebSettings>,
    logins: Logins,
    /// Counts events, so that the page knows when to read its lists again.
    changes: AtomicU32,
    /// The event of the latest snapshot, or of the failure to take one.
    latest_backup: Mutex<Option<Arc<Event>>>,
}

impl Listener for Site {
    fn hear(&self, event: &Arc<Event>) {
        self.changes.fetch_add(
            (event.name != "transfer.progress").into(),
            Ordering::Relaxed,
        );
        if event.name == "backup.failed"
            || event.name == "backup.done" && event.fields.get("changed") == Some(&true.into())
        {
            *self.latest_backup.lock() = Some(event.clone());
        }
    }
}

pub struct Web {
    site: Arc<Site>,
    /// What the configuration asks for, and the listener.
    state: Mutex<(Option<WebSettings>, Option<Server>)>,
    status: Mutex<Option<WebStatus>>,
}

impl Web {
    pub fn new(
        operations: &Arc<Operations>,
        status: impl Fn() -> Value + Send + Sync + 'static,
    ) -> Self {
        let (settings, logins, changes, latest_backup) = Default::default();
        let site = Arc::new(Site {
            operations: operations.clone(),
            status: Box::new(status),
            settings,
            logins,
            changes,
            latest_backup,
        });
        operations.environment.bus.subscribe(&site);
        Self {
            site,
            state: Mutex::default(),
            status: Mutex::default(),
        }
    }

    pub fn status(&self) -> Option<WebStatus> {
        self.status.lock().clone()
    }

    /// Serves the page so, or with `None` not at all, under the present tokio runtime.
    pub fn configure(&self, settings: Option<WebSettings>) {
        self.state.lock().0 = settings;
        self.follow();
    }

    /// Takes up a changed password, and tries again for an address that was taken or absent.
    pub fn follow(&self) {
        let (settings, server) = &mut *self.state.lock();
        let outcome = settings
            .as_ref()
            .map(|settings| self.serve(settings, server));
        if !matches!(outcome, Some(Ok(_))) {
            *server = None;
        }
        let status = outcome.map(|outcome| WebStatus {
            address: outcome.as_ref().ok().map(SocketAddr::to_string),
            error: outcome
                .err()
                .map(|error| error.about("the web page").to_string()),
        });
        if std::mem::replace(&mut *self.status.lock(), status.clone()) != status {
            let WebStatus { address, error } = status.unwrap_or_default();
            address.inspect(|address| tracing::info!("the web page is at http://{address}/"));
            error.inspect(|error| tracing::warn!("{error}"));
        }
    }

    fn serve(&self, settings: &WebSettings, server: &mut Option<Server>) -> Result<SocketAddr> {
        let hash = password::load(&self.site.operations.home)?;
        settings.check_password(hash.is_some())?;
        // A listener that is open to others must be gone before the password is.
        server.take_if(|server| server.asked != settings.listen);
        *self.site.settings.lock() = settings.clone();
        self.site.logins.set_hash(hash);
        match server {
            Some(server) => Ok(server.address),
            None => Ok(server
                .insert(Server::start(settings.listen, router(&self.site))?)
                .address),
        }
    }
}

fn router(site: &Arc<Site>) -> axum::Router {
    let guard = axum::middleware::from_fn_with_state(site.clone(), guard::check);
    assets::routes()
        .nest("/api", api::routes())
        .layer(guard)
        .with_state(site.clone())
}
