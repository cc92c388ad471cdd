//! Small JSON files that say which format they are in.

use super::disk;
use retrohost_plugin_api::{Context, Error, Result};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use std::fs::Permissions;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

/// What this release writes, and the newest that it reads.
const FORMAT: u32 = 1;
const MAX_FILE_SIZE: u64 = 16 << 20;

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    format: u32,
    data: T,
}

/// A missing file gives the default.
pub fn load<T: DeserializeOwned + Default>(path: &Path) -> Result<T> {
    let Some(bytes) = disk::if_present(disk::read_limited(path, MAX_FILE_SIZE))? else {
        return Ok(T::default());
    };
    let damaged = |error| {
        Error::invalid(format!(
            "{} is damaged ({error}); repair or delete it",
            path.display()
        ))
    };
    refuse_newer(path, &bytes)?;
    let stored: Versioned<Value> = serde_json::from_slice(&bytes).map_err(damaged)?;
    serde_json::from_value(stored.data).map_err(damaged)
}

pub fn save(path: &Path, data: &impl Serialize) -> Result<()> {
    disk::write_whole(path, &encode(path, data)?)
}

/// As [`save`], but only this user and group can read it.
pub fn save_secret(path: &Path, data: &impl Serialize) -> Result<()> {
    let staged = disk::stage_whole(path, &encode(path, data)?)?;
    // FAT has no modes.
    let _ = staged.file().set_permissions(Permissions::from_mode(0o640));
    staged.commit(true).about(path.display())
}

/// The bytes to store at `path`, unless what is there now is in a newer format.
fn encode(path: &Path, data: &impl Serialize) -> Result<Vec<u8>> {
    let existing = disk::read_limited(path, MAX_FILE_SIZE).unwrap_or_default();
    refuse_newer(path, &existing)?;
    let versioned = Versioned {
        format: FORMAT,
        data,
    };
    Ok(serde_json::to_vec(&versioned)?)
}

fn refuse_newer(path: &Path, bytes: &[u8]) -> Result<()> {
    #[derive(Deserialize)]
    struct Head {
        format: u32,
    }
    if serde_json::from_slice(bytes).is_ok_and(|head: Head| head.format > FORMAT) {
        return Err(Error::invalid(format!(
            "{} was written by a newer retrohost; upgrade",
            path.display()
        )));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_newer_format_is_neither_read_nor_overwritten() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let newer = r#"{"format": 2, "other": 1}"#;
        std::fs::write(&file, newer).unwrap();
        for refusal in [
            load::<u8>(file.path()).map(drop),
            save(file.path(), &1),
            save_secret(file.path(), &1),
        ] {
            assert!(refusal.unwrap_err().to_string().contains("newer retrohost"));
        }
        assert_eq!(std::fs::read_to_string(&file).unwrap(), newer);
    }
}
