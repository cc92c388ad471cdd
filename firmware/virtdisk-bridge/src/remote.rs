//! What a bridge asks of the server, tried again for as long as the board will wait.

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

/// The last reply once all of `requests` have been answered in a row, or the first that is a refusal.
async fn persist(
    server: &mut impl Server,
    requests: &[Message],
    deadline: Duration,
) -> Option<Message> {
    // TCP would take a second to repeat a lost packet, so the first try gets only half of the time.
    let mut first = Some(deadline - deadline.saturating_sub(server.now()) / 2);
    while server.now() < deadline {
        let (mut latest, deadline) = (Err(Down), first.take().unwrap_or(deadline));
        for request in requests {
            latest = server.exchange(request, deadline).await;
            if !latest
                .as_ref()
                .is_ok_and(|reply| reply.status() == Status::Ok as u8)
            {
                break;
            }
        }
        if let Ok(reply) = latest {
            return Some(reply);
        }
    }
    None
}

fn succeeded(reply: Option<Message>) -> Option<Message> {
    reply.filter(|reply| reply.status() == Status::Ok as u8)
}

pub async fn answers(server: &mut impl Server) -> bool {
    let deadline = server.now() + REPLY_TIMEOUT;
    persist(server, &[Message::new(Command::Status, &[])], deadline)
        .await
        .is_some()
}

/// Whether the file is there.
pub async fn find(server: &mut impl Server, name: &[u8], offset: u32) -> Option<()> {
    let deadline = server.now() + REPLY_TIMEOUT;
    succeeded(
        persist(
            server,
            &[request(Command::SelectSector, name, offset)],
            deadline,
        )
        .await,
    )
    .map(drop)
}

/// Fills `sector`, or less of it at the end of the file.
pub async fn read(
    server: &mut impl Server,
    name: &[u8],
    offset: u32,
    sector: &mut [u8; SECTOR],
) -> Option<usize> {
    let deadline = server.now() + DATA_REPLY_TIMEOUT;
    let mut reply = persist(
        server,
        &[request(Command::ReadSector, name, offset)],
        deadline,
    )
    .await?;
    if reply.status() == Status::SectorReadError as u8 {
        let short =
            [Command::SelectSector, Command::Read].map(|command| request(command, name, offset));
        reply = persist(server, &short, deadline).await?;
    }
    let reply = succeeded(Some(reply))?;
    let data = reply.data()?;
    sector[..data.len()].copy_from_slice(data);
    Some(data.len())
}

pub async fn write(
    server: &mut impl Server,
    name: &[u8],
    offset: u32,
    sector: &[u8; SECTOR],
) -> Option<()> {
    let (mut write, deadline) = (
        request(Command::WriteSector, name, offset),
        server.now() + DATA_REPLY_TIMEOUT,
    );
    write.set_data(sector);
    succeeded(persist(server, &[write], deadline).await).map(drop)
}
