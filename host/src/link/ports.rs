//! The serial ports that a user can choose from.

use retrohost_plugin_api::{Error, Result};
use rustix::fs::Access;
use serde::Serialize;
use serialport::{SerialPortInfo, SerialPortType, UsbPortInfo};
use std::path::{Path, PathBuf};

#[derive(Serialize)]
pub struct PortInfo {
    pub path: PathBuf,
    /// A name that does not depend on the order in which adapters are found.
    pub stable_path: Option<PathBuf>,
    pub description: String,
    /// Whether this user may open it.
    pub accessible: bool,
}

pub fn ports() -> Result<Vec<PortInfo>> {
    // serialport panics without this folder.
    if !Path::new("/sys/class/tty").is_dir() {
        return Ok(Vec::new());
    }
    let found = serialport::available_ports()
        .map_err(|error| Error::other(format!("cannot list ports: {error}")))?;
    let mut ports: Vec<_> = found
        .into_iter()
        .map(describe)
        .filter(|port| port.path.exists())
        .collect();
    ports.sort_by(|one, other| one.path.cmp(&other.path));
    Ok(ports)
}

fn describe(port: SerialPortInfo) -> PortInfo {
    let path = PathBuf::from(port.port_name);
    let usb = match &port.port_type {
        SerialPortType::UsbPort(usb) => Some(usb),
        _ => None,
    };
    // Two adapters without serial numbers would share one name by id, so those go by their sockets.
    let is_unique = usb.is_some_and(|usb| usb.serial_number.is_some());
    let folder = if is_unique {
        "/dev/serial/by-id"
    } else {
        "/dev/serial/by-path"
    };
    let links = crate::base::disk::entries(folder.as_ref()).unwrap_or_default();
    let stable_path = links
        .into_iter()
        .find(|link| link.canonicalize().is_ok_and(|real| real == path));
    PortInfo {
        stable_path,
        description: usb.map(describe_adapter).unwrap_or_default(),
        accessible: rustix::fs::access(&path, Access::READ_OK | Access::WRITE_OK).is_ok(),
        path,
    }
}

fn describe_adapter(usb: &UsbPortInfo) -> String {
    let id = format!("(USB {:04x}:{:04x})", usb.vid, usb.pid);
    let parts = [
        usb.manufacturer.as_deref(),
        usb.product.as_deref(),
        Some(&id),
    ];
    let known: Vec<&str> = parts.into_iter().flatten().collect();
    known.join(" ")
}
