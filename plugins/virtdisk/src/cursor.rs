//! The selected file and the position in it. They belong to the session, and outlive a connection.

use crate::shelf::Shelf;
use retrohost_plugin_api::{Error, Host, Result, json};
use retrohost_virtdisk_wire::{Command, DISK, Message, SECTOR, Status};
use tracing::warn;

#[derive(Default)]
pub struct Cursor {
    name: String,
    /// Unknown after a restart or a failure. It is never taken to be 0, where the directory is.
    position: Option<u32>,
    /// The stock bridge calls every write a success. Only a seek without a reply shows CP/M an error.
    owes_error: bool,
}

impl Cursor {
    /// Carries out a request and makes it into its reply; false if none is to be sent.
    pub fn serve(&mut self, host: &Host, shelf: &mut Shelf, message: &mut Message) -> bool {
        let Some(command) = message.command() else {
            return false;
        };
        let name = String::from_utf8_lossy(message.name()).into_owned();
        let status = match command {
            Command::Status => Status::Ok,
            Command::Select => {
                self.name.clear();
                self.seek(host, shelf, name, 0)
            }
            Command::Seek if std::mem::take(&mut self.owes_error) => {
                self.position = None;
                return false;
            }
            Command::Seek
                if self.seek(host, shelf, name.clone(), message.offset()) != Status::Ok =>
            {
                return false;
            }
            Command::Seek => Status::Ok,
            Command::Read => self
                .read(host, shelf, &name, message)
                .map_or(Status::FileReadError, |_| Status::Ok),
            Command::Write => {
                let status = self.write(host, shelf, &name, message);
                self.owes_error |= status != Status::Ok;
                status
            }
            Command::SelectSector | Command::ReadSector | Command::WriteSector => self.by_sector(
                host,
                shelf,
                if name.is_empty() {
                    self.name.clone()
                } else {
                    name
                },
                message,
            ),
        };
        message.set_status(status);
        true
    }

    fn by_sector(
        &mut self,
        host: &Host,
        shelf: &mut Shelf,
        name: String,
        message: &mut Message,
    ) -> Status {
        self.position = None;
        // This is how our bridge selects, and a select shows the host's changes.
        if message.command() == Some(Command::SelectSector) && message.sector_offset() == Some(0) {
            self.name.clear();
        }
        let status = message
            .sector_offset()
            .map_or(Status::BadTrackOrSector, |offset| {
                self.seek(host, shelf, name.clone(), offset)
            });
        match (message.command(), status) {
            (Some(Command::WriteSector), Status::Ok) => self.write(host, shelf, &name, message),
            (Some(Command::ReadSector), Status::Ok)
                if self.read(host, shelf, &name, message) == Some(SECTOR) =>
            {
                Status::Ok
            }
            (Some(Command::ReadSector), status) => {
                message.set_data(&[]);
                if status == Status::Ok {
                    Status::SectorReadError
                } else {
                    status
                }
            }
            _ => status,
        }
    }

    /// Another name than the selected one selects it, since the bridge does not select again after our restart.
    fn seek(&mut self, host: &Host, shelf: &mut Shelf, name: String, offset: u32) -> Status {
        let is_new = name != self.name;
        let found = shelf.find(host, &name, is_new);
        if let Some(error) = found
            .as_ref()
            .err()
            .filter(|_| is_new || self.position.is_some())
        {
            warn!("cannot open {name}: {error}");
        }
        (self.name, self.position) = (name, found.is_ok().then_some(offset));
        found.map_or(Status::DiskNotFound, |()| Status::Ok)
    }

    fn take_position(&mut self, name: &str) -> Option<u32> {
        self.position.take().filter(|_| name == self.name)
    }

    fn read(
        &mut self,
        host: &Host,
        shelf: &mut Shelf,
        name: &str,
        message: &mut Message,
    ) -> Option<usize> {
        message.set_data(&[]);
        let (offset, mut sector) = (self.take_position(name)?, [0; SECTOR]);
        let length = shelf
            .read(host, name, offset, &mut sector)
            .inspect_err(|error| warn!("cannot read {name}: {error}"))
            .ok()?;
        message.set_data(&sector[..length]);
        self.position = offset.checked_add(length as u32);
        Some(length)
    }

    fn write(&mut self, host: &Host, shelf: &mut Shelf, name: &str, message: &Message) -> Status {
        let mut store = || -> Result<u32> {
            let offset = self
                .take_position(name)
                .ok_or_else(|| Error::other("the disk is missing, or no seek came first"))?;
            let sector = message
                .data()
                .and_then(|data| data.try_into().ok())
                .filter(|_| offset <= DISK - SECTOR as u32);
            let sector = sector
                .ok_or_else(|| Error::other("it is no whole sector, or lies beyond 8 MiB"))?;
            shelf
                .write(host, name, offset, sector)
                .map(|()| offset + SECTOR as u32)
        };
        match store() {
            Ok(next) => {
                self.position = Some(next);
                Status::Ok
            }
            Err(error) => {
                warn!("{name}: a sector was NOT written: {error}");
                // The log has it, if no script can.
                let _ = host.events.emit(
                    "refused",
                    json!({ "disk": name, "reason": error.to_string() }),
                );
                Status::SectorWriteError
            }
        }
    }
}
