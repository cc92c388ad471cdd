//! Readiness and the watchdog, as sd_notify(3) has them. Without systemd, these do nothing.

use crate::operations::Operations;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::sync::Arc;
use std::time::Duration;

/// The `sd-notify` crate cannot reach an abstract socket.
pub fn notify(state: &str) {
    let Ok(name) = std::env::var("NOTIFY_SOCKET") else {
        return;
    };
    let send = || {
        let address = name.strip_prefix('@').map_or_else(
            || SocketAddr::from_pathname(&name),
            SocketAddr::from_abstract_name,
        )?;
        let socket = UnixDatagram::unbound()?;
        socket.set_write_timeout(Some(Duration::from_secs(1)))?;
        socket.send_to_addr(state.as_bytes(), &address)
    };
    if let Err(error) = send() {
        tracing::warn!("cannot reach systemd: {error}");
    }
}

/// Alive means that a command would be answered. A hung plugin is no reason to take the other
/// machines' disks away.
pub async fn feed_watchdog(operations: Arc<Operations>) {
    let number = |name| std::env::var(name).ok()?.parse::<u64>().ok();
    let is_for_us =
        number("WATCHDOG_PID").is_none_or(|process| process == u64::from(std::process::id()));
    let Some(microseconds) =
        number("WATCHDOG_USEC").filter(|&microseconds| is_for_us && microseconds > 0)
    else {
        return;
    };
    loop {
        let operations = operations.clone();
        if tokio::task::spawn_blocking(move || drop(operations.status()))
            .await
            .is_ok()
        {
            notify("WATCHDOG=1");
        }
        tokio::time::sleep(Duration::from_micros(microseconds) / 3).await;
    }
}
