//! ADTPro's bootstrap files. They hold Apple's and GPL code, so the user supplies them.

use retrohost_plugin_api::{Error, ErrorKind, Result, Store, Tie};
use std::io::Read;

const FOLDER: &str = "boot";
const FOLDER_IN_JAR: &str = "org/adtpro/resources/";
const MAX_FILE_SIZE: usize = 1 << 20;
const MAX_JAR_SIZE: usize = 16 << 20;

/// A file from the root's `boot` folder, or else from a jar there: the one whose name sorts last.
pub fn read(root: &Store, name: &str) -> Result<Vec<u8>> {
    let path = root.find(format!("{FOLDER}/{name}"), Tie::FirstWins)?;
    if root.exists(&path) {
        return root.read(path, MAX_FILE_SIZE);
    }
    let folder = root.find(FOLDER, Tie::FirstWins)?;
    let candidates = root.names(&folder).unwrap_or_default();
    for candidate in candidates.into_iter().rev() {
        let jar = folder.join(candidate);
        let extension = jar.extension().unwrap_or_default();
        if !extension.eq_ignore_ascii_case("jar") {
            continue;
        }
        match extract(&root.read(&jar, MAX_JAR_SIZE)?, name) {
            Ok(Some(bytes)) => return Ok(bytes),
            Ok(None) => {}
            Err(error) => {
                return Err(Error::other(format!(
                    "{} is damaged ({error}); copy it again",
                    jar.display()
                )));
            }
        }
    }
    let message = format!(
        "{FOLDER}/{name} is missing; put ADTPro's jar (lib/ADTPro-VERSION.jar) in the root's folder `{FOLDER}`"
    );
    Err(Error::new(ErrorKind::NotFound, message))
}

/// `None` if the jar has no such file.
fn extract(jar: &[u8], name: &str) -> Result<Option<Vec<u8>>, Box<dyn std::error::Error>> {
    let archive = rawzip::ZipArchive::from_slice(jar)?;
    let wanted = format!("{FOLDER_IN_JAR}{name}");
    let mut entries = archive.entries();
    while let Some(entry) = entries.next_entry()? {
        if entry.file_path().as_ref() != wanted.as_bytes() {
            continue;
        }
        let stored = archive.get_entry(entry.wayfinder())?;
        let data: Box<dyn Read> = match entry.compression_method() {
            rawzip::CompressionMethod::STORE => Box::new(stored.data()),
            _ => Box::new(flate2::bufread::DeflateDecoder::new(stored.data())),
        };
        let mut bytes = Vec::new();
        stored
            .verifying_reader(data)
            .take(MAX_FILE_SIZE as u64 + 1)
            .read_to_end(&mut bytes)?;
        if bytes.len() > MAX_FILE_SIZE {
            return Err(format!("{name} is too large").into());
        }
        return Ok(Some(bytes));
    }
    Ok(None)
}
