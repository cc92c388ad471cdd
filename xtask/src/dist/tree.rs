//! What goes under a prefix such as `/usr`.

use super::notices;
use crate::shell::{self, repository};
use anyhow::{Context, Result};
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

/// The libraries that a package has. A plugin of formats alone belongs here too.
const SHIPPED_PLUGINS: [&str; 5] = ["adtpro", "amiga", "fdc", "mmce", "virtdisk"];

pub const PLAIN: u32 = 0o644;
pub const EXECUTABLE: u32 = 0o755;
const DOCS: &str = "share/doc/retrohost";
const MANUAL: &str = "share/man/man1/retrohost.1";
/// The files that the program writes itself, and the command for each.
const GENERATED: [(&str, &str); 4] = [
    (MANUAL, "manual"),
    (
        "share/bash-completion/completions/retrohost",
        "completions bash",
    ),
    ("share/zsh/vendor-completions/_retrohost", "completions zsh"),
    (
        "share/fish/vendor_completions.d/retrohost.fish",
        "completions fish",
    ),
];

/// Writes a file and its folders, with the same modes under any umask.
pub fn put(top: &Path, path: &str, contents: impl AsRef<[u8]>, mode: u32) -> Result<()> {
    let file = top.join(path);
    fs::create_dir_all(file.with_file_name(""))?;
    fs::write(&file, contents)?;
    fs::set_permissions(&file, Permissions::from_mode(mode))?;
    for folder in file.ancestors().skip(1) {
        if !folder.starts_with(top) {
            break;
        }
        fs::set_permissions(folder, Permissions::from_mode(EXECUTABLE))?;
    }
    Ok(())
}

/// Copies a file, or a folder with all in it.
pub fn copy(top: &Path, path: &str, from: &Path, mode: u32) -> Result<()> {
    if !from.is_dir() {
        let contents = fs::read(from).with_context(|| from.display().to_string())?;
        return put(top, path, contents, mode);
    }
    for entry in fs::read_dir(from)? {
        let name = entry?.file_name();
        copy(
            top,
            &format!("{path}/{}", name.display()),
            &from.join(name),
            mode,
        )?;
    }
    Ok(())
}

/// `native` is the program as it runs here.
pub fn lay_out(prefix: &Path, built: &Path, native: &Path, triple: &str) -> Result<()> {
    copy(
        prefix,
        "bin/retrohost",
        &built.join("retrohost"),
        EXECUTABLE,
    )?;
    for library in SHIPPED_PLUGINS.map(|name| format!("libretrohost_{name}.so")) {
        copy(
            prefix,
            &format!("lib/retrohost/plugins/{library}"),
            &built.join(library),
            PLAIN,
        )?;
    }
    copy(
        prefix,
        "share/retrohost/scripts",
        &repository("scripts"),
        PLAIN,
    )?;
    for name in ["README.md", "docs", "LICENSE-MIT"] {
        copy(prefix, &format!("{DOCS}/{name}"), &repository(name), PLAIN)?;
    }
    put(
        prefix,
        &format!("{DOCS}/copyright"),
        notices::collect(triple)?,
        PLAIN,
    )?;
    for (path, words) in GENERATED {
        let text = shell::run(Command::new(native).args(words.split(' ')))?;
        put(prefix, path, text, PLAIN)?;
    }
    shell::run(Command::new("gzip").arg("-9n").arg(prefix.join(MANUAL)))?;
    Ok(())
}
