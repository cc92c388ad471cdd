//! Running other programs, and paths in the repository.

use anyhow::{Context, Result, ensure};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

pub fn repository(path: impl AsRef<Path>) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name(path.as_ref())
}

/// A path in cargo's target folder, in which this program is `release/xtask`.
pub fn target(path: impl AsRef<Path>) -> PathBuf {
    let program = std::env::current_exe().expect("the program's own path");
    program
        .ancestors()
        .nth(2)
        .expect("a target folder")
        .join(path)
}

/// Runs a command, and returns its standard output if it succeeds. Its standard error goes to ours.
pub fn run(command: &mut Command) -> Result<String> {
    let name = command.get_program().to_string_lossy().into_owned();
    let output = command
        .stderr(Stdio::inherit())
        .output()
        .with_context(|| format!("cannot start {name}; is it installed?"))?;
    ensure!(output.status.success(), "{name} failed");
    Ok(String::from_utf8_lossy(&output.stdout).into())
}

/// What cargo knows of each crate that a workspace needs for a target.
pub fn packages(workspace: &str, target: &str) -> Result<Vec<serde_json::Value>> {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args([
        "metadata",
        "--locked",
        "--format-version=1",
        "--filter-platform",
        target,
    ]);
    let json = run(cargo.current_dir(repository(workspace)))?;
    let mut metadata: serde_json::Value = serde_json::from_str(&json)?;
    Ok(serde_json::from_value(metadata["packages"].take())?)
}
