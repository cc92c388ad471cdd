//! MMCE: files for a PlayStation 2, through its memory card slot.
//!
//! The console's protocol is in `retrohost-mmce-core`. With `sio2` framing that runs here, on raw
//! transfers; with `bridge` framing it runs in an adapter. Either way `files` serves the requests.

#![forbid(unsafe_code)]

mod bridge;
mod files;
mod listing;
mod saved;
mod sio2;
mod table;

use files::Files;
use retrohost_mmce_core::Device;
use retrohost_plugin_api::{
    Description, Error, Host, LinkKind, Parameter, Protocol, Result, export_plugin,
};

export_plugin!("mmce", Mmce);

enum Mmce {
    Sio2(Box<Device<Files>>),
    Bridge(Box<bridge::Server>),
}

impl Protocol for Mmce {
    fn describe() -> Description {
        let framing = "What is on the link: an adapter (the default on a serial port), or raw transfers (on TCP)";
        Description::new("PlayStation 2: files through the memory card slot (MMCE)")
            .option(Parameter::choice("framing", &["bridge", "sio2"], framing).optional())
            .option(Parameter::switch(
                "read_only",
                "Lets the console change nothing, so games cannot save",
            ))
            .event("game", "A game is starting: id")
    }

    fn start(host: &mut Host) -> Result<Self> {
        let files = Files::new(host)?;
        let framing = host.options.get::<Option<String>>("framing")?;
        match (framing.as_deref(), host.link.kind()) {
            (_, LinkKind::Udp) => Err(Error::invalid(
                "mmce needs a serial port or TCP; change the link",
            )),
            (Some("sio2"), _) | (None, LinkKind::Tcp) => {
                Ok(Self::Sio2(Box::new(Device::new(files, 0))))
            }
            _ => Ok(Self::Bridge(Box::new(bridge::Server::new(host, files)))),
        }
    }

    fn serve(&mut self, host: &mut Host) -> Result<()> {
        match self {
            Self::Sio2(device) => sio2::serve(device, &mut host.link),
            Self::Bridge(server) => server.serve(host),
        }
    }

    /// An adapter can be unplugged from the host while its game goes on, so only raw transfers end
    /// with their link.
    fn disconnected(&mut self, _: &mut Host) -> Result<()> {
        if let Self::Sio2(device) = self {
            retrohost_mmce_core::poll_once(device.reset());
        }
        Ok(())
    }

    fn alarm(&mut self, host: &mut Host) -> Result<()> {
        self.save_open_files(host);
        Ok(())
    }

    fn stop(&mut self, host: &mut Host) -> Result<()> {
        self.save_open_files(host);
        Ok(())
    }
}

impl Mmce {
    fn save_open_files(&mut self, host: &Host) {
        if let Self::Bridge(server) = self {
            server.save(host);
        }
    }
}
