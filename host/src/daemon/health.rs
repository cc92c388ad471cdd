//! Keeps the health up to date. Disks are checked apart, so that one that stalls holds up no event.

use crate::base::cancel::Cancel;
use crate::operations::Operations;
use std::sync::Arc;
use std::time::Duration;
use tokio::task::spawn_blocking;
use tokio::time::sleep;

const DISK_CHECK_INTERVAL: Duration = Duration::from_secs(60);
const ANNOUNCE_INTERVAL: Duration = Duration::from_secs(2);

pub async fn check_disks(operations: Arc<Operations>) {
    // Reading every file's name would slow the start, when the first snapshots are made.
    let mut is_start = true;
    loop {
        let operations = operations.clone();
        let _ = spawn_blocking(move || {
            operations.check_disks();
            if !is_start {
                operations.check_coverage_if_due(&Cancel::default());
            }
        })
        .await;
        is_start = false;
        sleep(DISK_CHECK_INTERVAL).await;
    }
}

pub async fn announce_changes(operations: Arc<Operations>) {
    loop {
        sleep(ANNOUNCE_INTERVAL).await;
        let operations = operations.clone();
        let _ = spawn_blocking(move || operations.announce_health()).await;
    }
}
