//! The requests that a bridge makes to the server. Each is retried for as long as the board will
//! wait.

use crate::{Down, Server};
use core::time::Duration;
use retrohost_virtdisk_wire::{Command, Message, SECTOR, Status};

/// The stock master's last look at a report is after 512 ms.
const REPLY_TIMEOUT: Duration = Duration::from_millis(480);
/// It repeats a read or write after 1024 ms, so these may take until then.
const DATA_REPLY_TIMEOUT: Duration = Duration::from_millis(950);

fn request(command: Command, name: &[u8], offset: u32) -> Message {
    let mut request = Message::new(command, name);
    request.set_position(offset);
    request
}

fn is_success(reply: &Message) -> bool {
    reply.status() == Status::Ok as u8
}

/// Sends `requests` in a row, and starts again from the first whenever one gets no reply. Returns
/// the last reply, or the first that is a refusal, or `None` at the deadline.
async fn exchange_with_retries(
    server: &mut impl Server,
    requests: &[Message],
    deadline: Duration,
) -> Option<Message> {
    // TCP would take a second to repeat a lost packet, so the first try gets only half of the time.
    let mut try_deadline = deadline.saturating_sub(deadline.saturating_sub(server.now()) / 2);
    while server.now() < deadline {
        let mut latest = Err(Down);
        for request in requests {
            latest = server.exchange(request, try_deadline).await;
            if !latest.as_ref().is_ok_and(is_success) {
                break;
            }
        }
        if let Ok(reply) = latest {
            return Some(reply);
        }
        try_deadline = deadline;
    }
    None
}

/// Turns a refusal into `None`.
fn require_success(reply: &Message) -> Option<()> {
    if is_success(reply) { Some(()) } else { None }
}

/// Whether the server answers at all.
pub async fn is_reachable(server: &mut impl Server) -> bool {
    let deadline = server.now() + REPLY_TIMEOUT;
    let requests = [Message::new(Command::Status, &[])];
    exchange_with_retries(server, &requests, deadline)
        .await
        .is_some()
}

/// Returns `None` unless the file is there.
pub async fn find(server: &mut impl Server, name: &[u8], offset: u32) -> Option<()> {
    let deadline = server.now() + REPLY_TIMEOUT;
    let requests = [request(Command::SelectSector, name, offset)];
    require_success(&exchange_with_retries(server, &requests, deadline).await?)
}

/// Fills `sector`, or less of it at the end of the file, and returns the count.
pub async fn read(
    server: &mut impl Server,
    name: &[u8],
    offset: u32,
    sector: &mut [u8; SECTOR],
) -> Option<usize> {
    let deadline = server.now() + DATA_REPLY_TIMEOUT;
    let mut reply = exchange_with_retries(
        server,
        &[request(Command::ReadSector, name, offset)],
        deadline,
    )
    .await?;
    // That command reads only whole sectors. A plain read also gives the short one at the end of a
    // file.
    if reply.status() == Status::SectorReadError as u8 {
        let requests =
            [Command::SelectSector, Command::Read].map(|command| request(command, name, offset));
        reply = exchange_with_retries(server, &requests, deadline).await?;
    }
    require_success(&reply)?;
    let data = reply.data()?;
    sector[..data.len()].copy_from_slice(data);
    Some(data.len())
}

/// Returns `None` unless the server has confirmed the sector.
pub async fn write(
    server: &mut impl Server,
    name: &[u8],
    offset: u32,
    sector: &[u8; SECTOR],
) -> Option<()> {
    let mut write = request(Command::WriteSector, name, offset);
    let deadline = server.now() + DATA_REPLY_TIMEOUT;
    write.set_data(sector);
    require_success(&exchange_with_retries(server, &[write], deadline).await?)
}
