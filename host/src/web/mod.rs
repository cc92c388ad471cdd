//! The web page: a listener that follows the configuration, a guard, and routes to the operations.

mod api;
mod assets;
mod guard;
mod logins;
pub mod password;
mod reply;
mod server;

use crate::base::event::{Event, Listener, TRANSFER_PROGRESS};
use crate::operations::{Operations, WebStatus};
use logins::Logins;
use parking_lot::Mutex;
use retrohost_plugin_api::{Error, Result};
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

/// What the routes share.
struct Site {
    operations: Arc<Operations>,
    settings: Mutex<WebSettings>,
    logins: Logins,
    /// Counts events, so that the page knows when to read its lists again.
    changes: AtomicU32,
    /// The event of the latest snapshot, or of the failure to take one.
    latest_backup: Mutex<Option<Arc<Event>>>,
}

impl Listener for Site {
    fn on_event(&self, event: &Arc<Event>) {
        if event.name != TRANSFER_PROGRESS {
            self.changes.fetch_add(1, Ordering::Relaxed);
        }
        if event.name == "backup.failed" || event.is_new_snapshot() {
            *self.latest_backup.lock() = Some(event.clone());
        }
    }
}

pub struct Web {
    site: Arc<Site>,
    serving: Mutex<Serving>,
    /// Apart from `serving`, so that reading it never waits.
    status: Mutex<Option<WebStatus>>,
}

#[derive(Default)]
struct Serving {
    /// What the configuration asks for.
    wanted: Option<WebSettings>,
    server: Option<Server>,
}

impl Web {
    pub fn new(operations: &Arc<Operations>) -> Self {
        let site = Arc::new(Site {
            operations: operations.clone(),
            settings: Mutex::default(),
            logins: Logins::default(),
            changes: AtomicU32::new(0),
            latest_backup: Mutex::default(),
        });
        operations.subscribe(&site);
        Self {
            site,
            serving: Mutex::default(),
            status: Mutex::default(),
        }
    }

    pub fn status(&self) -> Option<WebStatus> {
        self.status.lock().clone()
    }

    /// Serves the page so, or with `None` not at all, under the present tokio runtime.
    pub fn configure(&self, settings: Option<WebSettings>) {
        self.serving.lock().wanted = settings;
        self.follow();
    }

    /// Takes up a changed password, and tries again for an address that was taken or absent.
    pub fn follow(&self) {
        let Serving { wanted, server } = &mut *self.serving.lock();
        let Some(settings) = wanted else {
            *server = None;
            *self.status.lock() = None;
            return;
        };
        let mut status = WebStatus::default();
        match self.serve(settings, server) {
            Ok(address) => status.address = Some(address.to_string()),
            Err(error) => {
                *server = None;
                status.error = Some(error.about("the web page").to_string());
            }
        }
        let before = self.status.lock().replace(status.clone());
        if before.as_ref() == Some(&status) {
            return;
        }
        if let Some(address) = status.address {
            tracing::info!("the web page is at http://{address}/");
        }
        if let Some(error) = status.error {
            tracing::warn!("{error}");
        }
    }

    fn serve(&self, settings: &WebSettings, server: &mut Option<Server>) -> Result<SocketAddr> {
        let hash = password::load(self.site.operations.home())?;
        settings.check_password(hash.is_some())?;
        // A listener that is open to others must be gone before the password is.
        server.take_if(|server| server.asked != settings.listen);
        *self.site.settings.lock() = settings.clone();
        self.site.logins.set_hash(hash);
        if let Some(server) = server {
            return Ok(server.address);
        }
        let started = Server::start(settings.listen, router(&self.site))?;
        Ok(server.insert(started).address)
    }
}

fn router(site: &Arc<Site>) -> axum::Router {
    let guard = axum::middleware::from_fn_with_state(site.clone(), guard::check);
    assets::routes()
        .nest("/api", api::routes())
        .layer(guard)
        .with_state(site.clone())
}
