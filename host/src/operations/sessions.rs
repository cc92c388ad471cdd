//! What users do with a session that runs: look at it, change its disks, and call its plugin.

use super::Operations;
use super::path::{Origin, UserPath};
use super::resolve::resolve_in_session;
use crate::base::cancel::Cancel;
use crate::base::task::Task;
use crate::drives::{DriveSpec, DriveStatus};
use crate::link::Traced;
use crate::plugins::PluginList;
use crate::session::SessionStatus;
use retrohost_plugin_api::Result;
use serde_json::{Map, Value};
use std::path::Path;

impl Operations {
    pub fn plugins(&self) -> PluginList {
        self.environment.plugins.list()
    }

    pub fn session_statuses(&self) -> Vec<SessionStatus> {
        self.sessions
            .all()
            .iter()
            .map(|session| session.status())
            .collect()
    }

    pub fn session_status(&self, session: &str) -> Result<SessionStatus> {
        Ok(self.sessions.get(session)?.status())
    }

    /// The latest bytes on a session's link.
    pub fn trace(&self, session: &str) -> Result<Vec<Traced>> {
        Ok(self.sessions.get(session)?.trace())
    }

    /// Puts an image in a drive as soon as that is safe, and gives all drives as they are then.
    pub fn mount(
        &self,
        session: &str,
        drive: u8,
        image: &UserPath,
        read_only: bool,
        cancel: &Cancel,
    ) -> Result<Vec<DriveStatus>> {
        if *image.origin() == Origin::Page {
            self.require_no_code_in_root(session)?;
        }
        let session = self.sessions.get(session)?;
        let file = resolve_in_session(&session, image)?;
        session.mount(drive, DriveSpec { file, read_only }, cancel)?;
        Ok(session.drives.status())
    }

    /// Empties a drive as soon as that is safe, and gives all drives as they are then.
    pub fn eject(&self, session: &str, drive: u8, cancel: &Cancel) -> Result<Vec<DriveStatus>> {
        let session = self.sessions.get(session)?;
        session.eject(drive, cancel)?;
        Ok(session.drives.status())
    }

    /// Calls a method of a session's plugin. `options` apply to this call alone.
    pub fn call(
        &self,
        session: &str,
        method: &str,
        arguments: &[Value],
        options: &Map<String, Value>,
        task: &mut Task<'_>,
    ) -> Result<Value> {
        self.sessions
            .get(session)?
            .call(method, arguments, options, task)
    }

    /// Fails if a session could write scripts or plugins, in which case the page must not steer it.
    pub fn require_no_code_in_root(&self, session: &str) -> Result<()> {
        self.sessions
            .get(session)?
            .root
            .require_no_code(Path::new(""))
    }
}
