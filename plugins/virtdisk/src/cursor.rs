//! Executes requests. It holds the selected file and the position in it, which belong to the
//! session and outlive a connection.

use crate::disk_table::DiskTable;
use retrohost_plugin_api::{Error, Host, Result, json};
use retrohost_virtdisk_wire::{Command, DISK, Message, SECTOR, Status};
use tracing::warn;

const LAST_SECTOR_OFFSET: u32 = DISK - SECTOR as u32;

#[derive(Default)]
pub struct Cursor {
    /// The name of the selected file.
    selected: String,
    /// Unknown after a restart or a failure. It never defaults to 0, where the directory is.
    position: Option<u32>,
    /// Set after a failed write. The stock bridge reports every write as a success, so the only way
    /// to show CP/M an error is to leave the next SEEK unanswered.
    must_fail_next_seek: bool,
}

impl Cursor {
    /// Executes a request and turns `message` into its reply. Returns whether to send that.
    pub fn serve(&mut self, host: &Host, disks: &mut DiskTable, message: &mut Message) -> bool {
        let Some(command) = message.command() else {
            return false;
        };
        let name = String::from_utf8_lossy(message.name()).into_owned();
        let status = match command {
            Command::Status => Status::Ok,
            Command::Select => {
                // Selecting the same file again must show the host's changes too.
                self.selected.clear();
                self.seek(host, disks, name, 0)
            }
            Command::Seek => {
                if self.must_fail_next_seek {
                    self.must_fail_next_seek = false;
                    self.position = None;
                    return false;
                }
                if self.seek(host, disks, name, message.offset()) != Status::Ok {
                    return false;
                }
                Status::Ok
            }
            Command::Read => match self.read(host, disks, &name, message) {
                Some(_) => Status::Ok,
                None => Status::FileReadError,
            },
            Command::Write => {
                let status = self.write(host, disks, &name, message);
                if status != Status::Ok {
                    self.must_fail_next_seek = true;
                }
                status
            }
            Command::SelectSector | Command::ReadSector | Command::WriteSector => {
                let name = if name.is_empty() {
                    self.selected.clone()
                } else {
                    name
                };
                self.serve_sector_command(host, disks, command, &name, message)
            }
        };
        message.set_status(status);
        true
    }

    /// Executes one of the commands that carry their own track and sector.
    fn serve_sector_command(
        &mut self,
        host: &Host,
        disks: &mut DiskTable,
        command: Command,
        name: &str,
        message: &mut Message,
    ) -> Status {
        self.position = None;
        // This is how our own bridge selects a file, and a select shows the host's changes.
        if command == Command::SelectSector && message.sector_offset() == Some(0) {
            self.selected.clear();
        }
        let seek_status = match message.sector_offset() {
            Some(offset) => self.seek(host, disks, name.to_owned(), offset),
            None => Status::BadTrackOrSector,
        };
        if seek_status != Status::Ok {
            if command == Command::ReadSector {
                message.set_data(&[]);
            }
            return seek_status;
        }
        match command {
            Command::WriteSector => self.write(host, disks, name, message),
            Command::ReadSector => {
                if self.read(host, disks, name, message) == Some(SECTOR) {
                    return Status::Ok;
                }
                message.set_data(&[]);
                Status::SectorReadError
            }
            _ => Status::Ok,
        }
    }

    /// A name other than the selected one selects that file, because the bridge does not select
    /// again after retrohost restarts.
    fn seek(&mut self, host: &Host, disks: &mut DiskTable, name: String, offset: u32) -> Status {
        let is_select = name != self.selected;
        self.selected = name;
        if let Err(error) = disks.prepare(host, &self.selected, is_select) {
            // Repeated failures on one file are logged only once.
            if is_select || self.position.is_some() {
                warn!("cannot open {}: {error}", self.selected);
            }
            self.position = None;
            return Status::DiskNotFound;
        }
        self.position = Some(offset);
        Status::Ok
    }

    /// Returns the position if `name` is the selected file. Either way the position becomes
    /// unknown, until an access succeeds.
    fn take_position(&mut self, name: &str) -> Option<u32> {
        let position = self.position.take();
        if name == self.selected {
            position
        } else {
            None
        }
    }

    /// Reads into `message`. Returns the number of bytes read, or `None` on failure.
    fn read(
        &mut self,
        host: &Host,
        disks: &mut DiskTable,
        name: &str,
        message: &mut Message,
    ) -> Option<usize> {
        message.set_data(&[]);
        let offset = self.take_position(name)?;
        let mut sector = [0; SECTOR];
        let length = match disks.read(host, name, offset, &mut sector) {
            Ok(length) => length,
            Err(error) => {
                warn!("cannot read {name}: {error}");
                return None;
            }
        };
        message.set_data(&sector[..length]);
        self.position = offset.checked_add(length as u32);
        Some(length)
    }

    fn write(
        &mut self,
        host: &Host,
        disks: &mut DiskTable,
        name: &str,
        message: &Message,
    ) -> Status {
        let Err(error) = self.try_write(host, disks, name, message) else {
            return Status::Ok;
        };
        warn!("{name}: a sector was NOT written: {error}");
        // If the event cannot be raised, the log still has the failure.
        let _ = host.events.emit(
            "refused",
            json!({ "disk": name, "reason": error.to_string() }),
        );
        Status::SectorWriteError
    }

    fn try_write(
        &mut self,
        host: &Host,
        disks: &mut DiskTable,
        name: &str,
        message: &Message,
    ) -> Result<()> {
        let Some(offset) = self.take_position(name) else {
            return Err(Error::other("the disk is missing, or no seek came first"));
        };
        let data = message.data().unwrap_or_default();
        let sector = match <&[u8; SECTOR]>::try_from(data) {
            Ok(sector) if offset <= LAST_SECTOR_OFFSET => sector,
            _ => {
                return Err(Error::other(
                    "it is not a whole sector, or lies beyond 8 MiB",
                ));
            }
        };
        disks.write(host, name, offset, sector)?;
        self.position = Some(offset + SECTOR as u32);
        Ok(())
    }
}
