//! The licences of what is linked in, which must go with it.

use crate::shell::{self, repository};
use anyhow::Result;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;
use std::fs;
use std::path::Path;
use std::process::Command;

const HEAD: &str =
    "retrohost is licensed under MIT (see LICENSE-MIT) or Apache-2.0 (see below), at your choice.
It holds Lua (Copyright Lua.org, PUC-Rio; MIT), Rust's standard library (MIT or Apache-2.0), and the following
crates, whose source is on crates.io.\n\n";

const LICENCE_FILE_PREFIXES: [&str; 3] = ["LICEN", "COPY", "NOTICE"];

/// One line for each crate that is linked in, which begins with its name and version.
fn linked_crates(triple: &str) -> Result<String> {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args([
        "tree",
        "--locked",
        "--edges=normal,no-proc-macro",
        "--prefix=none",
        "--target",
        triple,
    ]);
    shell::run(cargo.current_dir(repository("")))
}

fn licence_texts(crate_folder: &Path) -> Result<Vec<String>> {
    let mut texts = Vec::new();
    for entry in fs::read_dir(crate_folder)?.flatten() {
        let name = entry.file_name().to_string_lossy().to_uppercase();
        let is_licence = LICENCE_FILE_PREFIXES
            .iter()
            .any(|prefix| name.starts_with(prefix));
        if is_licence && let Ok(text) = fs::read_to_string(entry.path()) {
            texts.push(text);
        }
    }
    Ok(texts)
}

/// A list of the crates, and then each distinct licence text once.
pub fn collect(triple: &str) -> Result<String> {
    let linked = linked_crates(triple)?;
    let mut notices = HEAD.to_owned();
    let mut crates_by_text = BTreeMap::<String, BTreeSet<String>>::new();
    for package in shell::packages("", triple)? {
        let field = |key: &str| package[key].as_str().unwrap_or_default();
        let name = field("name");
        let version = field("version");
        let is_ours = package["source"].is_null();
        let is_linked = linked
            .lines()
            .any(|line| line.split(' ').take(2).eq([name, &format!("v{version}")]));
        if is_ours || !is_linked {
            continue;
        }
        writeln!(notices, "{name} {version}: {}", field("license"))?;
        let folder = Path::new(field("manifest_path")).with_file_name("");
        for text in licence_texts(&folder)? {
            crates_by_text.entry(text).or_default().insert(name.into());
        }
    }
    for (text, names) in crates_by_text {
        let names = Vec::from_iter(names).join(", ");
        write!(notices, "\n==== {names} ====\n\n{text}")?;
    }
    Ok(notices)
}
