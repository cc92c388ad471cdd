//! What goes under a prefix such as `/usr`.

use super::notices;
use crate::shell::{self, repository};
use anyhow::{Context, Result};
use retrohost_harness::fleet::PLUGINS;
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

const DOCS: &str = "share/doc/retrohost";

/// Writes a file and its folders, with the same modes under any umask.
pub fn put(top: &Path, path: &str, contents: impl AsRef<[u8]>, mode: u32) -> Result<()> {
    let file = top.join(path);
    fs::create_dir_all(file.with_file_name(""))?;
    fs::write(&file, contents)?;
    for (place, mode) in file
        .ancestors()
        .take_while(|place| place.starts_with(top))
        .zip([mode].into_iter().chain([0o755; 16]))
    {
        fs::set_permissions(place, Permissions::from_mode(mode))?;
    }
    Ok(())
}

/// Copies a file, or a folder with all in it.
pub fn copy(top: &Path, path: &str, from: &Path, mode: u32) -> Result<()> {
    if !from.is_dir() {
        return put(
            top,
            path,
            fs::read(from).with_context(|| from.display().to_string())?,
            mode,
        );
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
    copy(prefix, "bin/retrohost", &built.join("retrohost"), 0o755)?;
    for library in PLUGINS.map(|name| format!("libretrohost_{name}.so")) {
        copy(
            prefix,
            &format!("lib/retrohost/plugins/{library}"),
            &built.join(library),
            0o644,
        )?;
    }
    copy(
        prefix,
        "share/retrohost/scripts",
        &repository("scripts"),
        0o644,
    )?;
    for name in ["README.md", "docs", "LICENSE-MIT"] {
        copy(prefix, &format!("{DOCS}/{name}"), &repository(name), 0o644)?;
    }
    put(
        prefix,
        &format!("{DOCS}/copyright"),
        notices::collect(triple)?,
        0o644,
    )?;
    for (path, words) in [
        ("share/man/man1/retrohost.1", "manual"),
        (
            "share/bash-completion/completions/retrohost",
            "completions bash",
        ),
        ("share/zsh/vendor-completions/_retrohost", "completions zsh"),
        (
            "share/fish/vendor_completions.d/retrohost.fish",
            "completions fish",
        ),
    ] {
        put(
            prefix,
            path,
            shell::run(Command::new(native).args(words.split(' ')))?,
            0o644,
        )?;
    }
    shell::run(
        Command::new("gzip")
            .arg("-9n")
            .arg(prefix.join("share/man/man1/retrohost.1")),
    )
    .map(drop)
}
