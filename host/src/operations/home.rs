//! Backing up the whole home, and rebuilding one from its backups.

use super::Operations;
use super::backups::reporter;
use crate::backup::{
    CONFIG_FILE, Created, FILES_FOLDER, HOME_BACKUP, IDENTITY_FILE, Keep, NewHome, ROOTS_FOLDER,
    Recovered, SavedHome, Scope, Source, ensure_identity,
};
use crate::base::task::Task;
use crate::base::{disk, owner};
use crate::session::SessionConfig;
use crate::store::{Located, Root};
use retrohost_plugin_api::{Context, Error, Result};
use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// What a home needs of its own to carry on. The history and the web page's password are not
/// among these.
const OWN_PARTS: [&str; 7] = [
    IDENTITY_FILE,
    CONFIG_FILE,
    "scripts",
    "plugins",
    "state/sessions",
    "state/roots",
    "state/scripts",
];

fn top_of(root: Arc<Root>) -> Located {
    Located {
        root,
        path: PathBuf::new(),
    }
}

impl Operations {
    /// Takes a snapshot of the files, the roots, and what retrohost needs to serve them.
    pub fn back_up_home(&self, keep: Keep, task: &mut Task<'_>) -> Result<Created> {
        let scope = ensure_identity(self.home.path()).and_then(|()| self.home_scope());
        let created = self.backups.create(
            HOME_BACKUP,
            scope,
            keep,
            task.cancel,
            &mut reporter(HOME_BACKUP, task),
        );
        self.health.expire_coverage();
        created
    }

    pub(super) fn home_scope(&self) -> Result<Scope> {
        if self.base.path() != self.home.files() {
            return Err(Error::invalid(
                "`serve` knows only its own root; run `retrohost backup home` instead",
            ));
        }
        let mut scope = Scope {
            is_home: true,
            ..Scope::default()
        };
        scope.sources.push(Source {
            found: top_of(self.base.clone()),
            stored: FILES_FOLDER.into(),
        });
        self.add_roots(&mut scope)?;
        for part in OWN_PARTS {
            // Any of them may be a link to somewhere else.
            let real = disk::real_path(&self.home.path().join(part))?;
            if let (Some(folder), Some(name)) = (real.parent(), real.file_name())
                && real.exists()
            {
                let found = top_of(Root::unfenced(self.storage(), folder.into())).join(name);
                scope.sources.push(Source {
                    found,
                    stored: part.into(),
                });
            }
        }
        Ok(scope)
    }

    /// Adds each root that is not within the home's files, or within another.
    fn add_roots(&self, scope: &mut Scope) -> Result<()> {
        let mut roots = Vec::new();
        for config in self.session_configs() {
            roots.push((disk::real_path(&config.root)?, config));
        }
        // A folder sorts before what is in it.
        roots.sort_by(|(one, _), (other, _)| one.cmp(other));
        let mut covered = vec![self.base.real_path()?];
        for (real, config) in roots {
            if covered.iter().any(|folder| real.starts_with(folder)) {
                continue;
            }
            let root = Root::new(self.storage(), config.root, config.root_label, None);
            let stored = Path::new(ROOTS_FOLDER).join(config.name);
            if root
                .names(Path::new(""))
                .is_ok_and(|names| !names.is_empty())
            {
                scope.sources.push(Source {
                    found: top_of(root),
                    stored,
                });
                covered.push(real);
            } else {
                scope.absent_roots.push(stored);
            }
        }
        Ok(())
    }

    /// Makes only the folder itself: a missing one above it is likely a disk that is not mounted.
    fn create_root(&self, root: &Path) -> io::Result<()> {
        if !root.is_dir() {
            fs::create_dir(root)?;
            // Under `sudo`, the daemon could not write there otherwise.
            owner::inherit(&File::open(root)?, &File::open(self.home.path())?);
        }
        Ok(())
    }

    /// This home, with the roots of these `sessions`.
    pub(super) fn home_with_roots(&self, sessions: &[SessionConfig]) -> NewHome {
        let files = top_of(self.base.clone());
        let mut roots = BTreeMap::new();
        for SessionConfig {
            name,
            root,
            root_label,
            ..
        } in sessions
        {
            let place = if root_label.is_relative() {
                files.join(root_label)
            } else {
                top_of(Root::new(
                    self.storage(),
                    root.clone(),
                    root_label.clone(),
                    None,
                ))
            };
            roots.insert(name.into(), place);
        }
        let own = top_of(Root::unfenced(self.storage(), self.home.path().into()));
        NewHome { own, files, roots }
    }

    /// Fills this home from `saved`, whose configuration has these `sessions`. No daemon may be
    /// running in it.
    pub fn recover_home(
        &self,
        saved: &SavedHome,
        sessions: &[SessionConfig],
        task: &mut Task<'_>,
    ) -> Result<Recovered> {
        self.home.create_folders()?;
        for SessionConfig {
            name,
            root,
            root_label,
            ..
        } in sessions
        {
            if root_label.is_absolute() {
                self.create_root(root).about(format_args!("nothing was recovered; mount the disk of {name}'s root {}, or make that folder", root.display()))?;
            }
        }
        saved.recover(
            &self.home_with_roots(sessions),
            task.cancel,
            &mut reporter("recovering", task),
        )
    }
}
