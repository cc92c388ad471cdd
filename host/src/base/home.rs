//! The folder with everything one daemon owns.

use super::disk;
use retrohost_plugin_api::{Context, Error, Result};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

const SYSTEM: &str = "/var/lib/retrohost";

#[derive(Clone, Debug)]
pub struct Home(PathBuf);

impl Home {
    /// The given home, or else the user's default one. It need not exist yet.
    pub fn locate(given: Option<&Path>) -> Result<Self> {
        let path = match given {
            Some(path) => path.to_owned(),
            None => data_folder()?.join("retrohost"),
        };
        disk::real_path(&path).map(Self)
    }

    /// The home of the package's daemon, if that is installed.
    pub fn of_system() -> Option<Self> {
        Path::new(SYSTEM).canonicalize().ok().map(Self)
    }

    /// Whether it belongs to another user, who shares it with a group. Its plugins are that user's
    /// to run.
    pub fn belongs_to_another_user(&self) -> bool {
        disk::is_shared(&self.0)
            && self
                .0
                .metadata()
                .is_ok_and(|home| home.uid() != rustix::process::geteuid().as_raw())
    }

    pub fn create_folders(&self) -> Result<()> {
        for folder in [
            self.files(),
            self.scripts(),
            self.plugins(),
            self.backups(),
            self.state(),
        ] {
            disk::create_folders(&folder)
                .about("cannot set up the home (choose another with --home)")?;
        }
        Ok(())
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    pub fn config(&self) -> PathBuf {
        self.0.join("retrohost.toml")
    }

    pub fn files(&self) -> PathBuf {
        self.0.join("files")
    }

    pub fn scripts(&self) -> PathBuf {
        self.0.join("scripts")
    }

    pub fn plugins(&self) -> PathBuf {
        self.0.join("plugins")
    }

    pub fn backups(&self) -> PathBuf {
        self.0.join("backups")
    }

    pub fn state(&self) -> PathBuf {
        self.0.join("state")
    }
}

/// Where this user's programs keep their data.
fn data_folder() -> Result<PathBuf> {
    if let Some(folder) = std::env::var_os("XDG_DATA_HOME").map(PathBuf::from)
        && folder.is_absolute()
    {
        return Ok(folder);
    }
    match std::env::home_dir() {
        Some(home) => Ok(home.join(".local/share")),
        None => Err(Error::invalid(
            "this user has no home folder; give --home DIR",
        )),
    }
}
