//! From a new session to one that is supervised.

use super::Session;
use crate::base::cancel::Cancel;
use crate::drives::{self, Mounts};
use crate::link::{Line, LinkSpec};
use crate::plugins::Plugin;
use retrohost_plugin_api::{Context, Error, ErrorKind, Result, Values};
use std::sync::Arc;

impl Session {
    /// Starts even if something is missing, and keeps looking for that. `problem` is known to stand
    /// in the way.
    pub fn start(self: &Arc<Self>, problem: Option<Error>) {
        let runtime = tokio::runtime::Handle::current();
        self.run_on_root_regardless(move |session| {
            session.reconcile_drives();
            let opened = match problem {
                Some(problem) => Err(problem),
                None => session.check().and_then(|()| session.open_link()),
            };
            if let Err(error) = opened {
                session.warn_once(&error);
            }
            let _runtime = runtime.enter();
            session.supervise();
        });
    }

    /// Starts only if the options, the root, the disks and the link are all in order.
    pub fn start_or_fail(self: &Arc<Self>, drives: &Mounts) -> Result<()> {
        self.check()?;
        for (&number, spec) in drives {
            self.mount(number, spec.clone(), &Cancel::default())
                .about(format_args!("drive {number}"))?;
        }
        self.open_link()?;
        self.supervise();
        Ok(())
    }

    /// Fails if the options or the root are wrong.
    fn check(&self) -> Result<()> {
        let plugin = self.plugin()?;
        let options = self.config.options_for(&*plugin)?;
        self.check_drives_and_root(&*plugin)?;
        self.set_up_link(&*plugin, &options)
    }

    /// Opens the link now instead of in the background, to learn whether it can be.
    fn open_link(&self) -> Result<()> {
        // Looking a name up can take long, and the machine may well be off.
        if matches!(self.config.link, LinkSpec::Tcp { .. }) {
            return Ok(());
        }
        match &mut *self.links.lock() {
            Some(links) => links.main.open(),
            None => Ok(()),
        }
    }

    /// A dead disk can make this slow.
    pub(super) fn check_drives_and_root(&self, plugin: &dyn Plugin) -> Result<()> {
        for number in self.drives.specs().into_keys() {
            drives::check_number(plugin.description(), number)?;
        }
        if !self.root.path().is_dir() {
            let message = format!(
                "there is no folder {}; make it, mount its disk, or name another root",
                self.root.path().display()
            );
            return Err(Error::new(ErrorKind::NotFound, message));
        }
        self.root.real_path()?;
        Ok(())
    }

    /// Undoes whatever an earlier run has done to the link.
    pub(super) fn set_up_link(&self, plugin: &dyn Plugin, options: &Values) -> Result<()> {
        let line = Line {
            baud: options.get("baud")?,
            flow: options.get("flow")?,
        };
        if let Some(links) = &mut *self.links.lock() {
            links.sides.clear();
            links
                .main
                .reset_for_plugin(line, plugin.description().newest_connection_wins);
        }
        Ok(())
    }
}
