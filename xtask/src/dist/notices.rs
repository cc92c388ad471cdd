//! The licences of what is linked in, which must go with it.

use crate::shell::{self, repository};
use anyhow::Result;
use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;
use std::process::Command;

const HEAD: &str =
    "retrohost is licensed under MIT (see LICENSE-MIT) or Apache-2.0 (see below), at your choice.
It holds Lua (Copyright Lua.org, PUC-Rio; MIT), Rust's standard library (MIT or Apache-2.0), and the following
crates, whose source is on crates.io.\n\n";

pub fn collect(triple: &str) -> Result<String> {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args([
        "tree",
        "--locked",
        "--edges=normal,no-proc-macro",
        "--prefix=none",
        "--target",
        triple,
    ]);
    let linked = shell::run(cargo.current_dir(repository("")))?;
    let (mut list, mut texts) = (String::new(), BTreeMap::<String, BTreeSet<String>>::new());
    for package in shell::packages("", triple)?
        .iter()
        .filter(|package| !package["source"].is_null())
    {
        let [name, version, licence, manifest] = ["name", "version", "license", "manifest_path"]
            .map(|key| package[key].as_str().unwrap_or_default());
        if !linked
            .lines()
            .any(|line| line.split(' ').take(2).eq([name, &format!("v{version}")]))
        {
            continue;
        }
        list += &format!("{name} {version}: {licence}\n");
        for entry in fs::read_dir(Path::new(manifest).with_file_name(""))?.flatten() {
            let file = entry.file_name().to_string_lossy().to_uppercase();
            if ["LICEN", "COPY", "NOTICE"]
                .iter()
                .any(|start| file.starts_with(start))
                && let Ok(text) = fs::read_to_string(entry.path())
            {
                texts.entry(text).or_default().insert(name.into());
            }
        }
    }
    let texts = texts
        .into_iter()
        .map(|(text, names)| format!("\n==== {} ====\n\n{text}", Vec::from_iter(names).join(", ")));
    Ok(format!("{HEAD}{list}{}", texts.collect::<String>()))
}
