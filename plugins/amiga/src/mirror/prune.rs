//! For `sync` with `delete`: removes local files that are no longer on the Amiga.

use super::{names, sidecar};
use crate::remote::{Amiga, Node};
use retrohost_amigados::text::fold;
use retrohost_plugin_api::{ErrorKind, Result, json};
use std::collections::HashSet;
use std::path::Path;

/// Deletes everything in `folder` but the copies of `nodes` and their sidecars. Adds the number
/// of deleted files, without sidecars, to `deleted`.
pub fn delete_extraneous(
    amiga: &mut Amiga,
    nodes: &[Node],
    folder: &Path,
    deleted: &mut u64,
) -> Result<()> {
    let root = &amiga.host().root;
    let present = root.names(folder)?;
    let present_spellings: HashSet<_> = present.iter().map(|name| name.to_string_lossy()).collect();

    let mut keep_exact = HashSet::new();
    let mut keep_folded = HashSet::new();
    for node in nodes {
        let copy_name = names::escape(&node.entry.name);
        for name in [sidecar::name_for(&copy_name), copy_name] {
            if present_spellings.contains(name.as_str()) {
                keep_exact.insert(name);
            } else if root.exists(folder.join(&name)) {
                // The host ignores case, and has this file under an older spelling.
                keep_folded.insert(fold(&name));
            }
        }
    }

    for name in &present {
        let spelling = name.to_string_lossy();
        if !keep_exact.contains(spelling.as_ref()) && !keep_folded.contains(&fold(&spelling)) {
            delete_recursively(amiga, &folder.join(name), deleted)?;
        }
    }
    Ok(())
}

fn delete_recursively(amiga: &mut Amiga, path: &Path, deleted: &mut u64) -> Result<()> {
    amiga.check_cancel()?;
    // A link to a folder, or a dangling link, is the user's own. It stays, and so do the folders
    // above it.
    let Ok(metadata) = amiga.host().root.metadata(path) else {
        return Ok(());
    };
    if metadata.is_linked_folder {
        return Ok(());
    }
    if metadata.is_folder {
        for name in amiga.host().root.names(path)? {
            delete_recursively(amiga, &path.join(name), deleted)?;
        }
        return match amiga.host().root.remove_folder(path) {
            Err(error) if error.is(ErrorKind::NotEmpty) => Ok(()),
            other => other,
        };
    }
    let host = amiga.host();
    host.root.remove_file(path)?;
    if sidecar::is_sidecar(&path.to_string_lossy()) {
        return Ok(());
    }
    *deleted += 1;
    host.events.emit_about("file.removed", path, json!({}))
}
