//! `lua`.

use super::Context;
use crate::base::{disk, text};
use crate::control::Request;
use crate::script::MAX_SOURCE_SIZE;
use retrohost_plugin_api::{Error, ErrorKind, Result};
use std::ffi::OsStr;
use std::path::{Path, PathBuf};

/// It has no line end, so that the lines after it keep their numbers.
const LOAD_API: &[u8] = b"local rh = require 'retrohost'; ";

pub fn run_line(context: &Context, code: &OsStr, arguments: Vec<String>) -> Result<()> {
    let source = text::hex(&[LOAD_API, code.as_encoded_bytes()].concat());
    context.ask(&Request::Lua {
        name: "(command line)".into(),
        source,
        arguments,
    })
}

pub fn run_file(context: &Context, name: &Path, arguments: Vec<String>) -> Result<()> {
    let file = find(name, &context.home.scripts())?;
    let source = text::hex(&disk::read_limited(&file, MAX_SOURCE_SIZE)?);
    let name = file
        .file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .into();
    context.ask(&Request::Lua {
        name,
        source,
        arguments,
    })
}

fn find(name: &Path, scripts: &Path) -> Result<PathBuf> {
    let in_home = scripts.join(name);
    let mut with_ending = in_home.clone();
    with_ending.as_mut_os_string().push(".lua");
    for place in [name.into(), in_home, with_ending] {
        if place.exists() && !place.is_dir() {
            return Ok(place);
        }
    }
    let message = format!(
        "there is no script {} in the working folder or in {}",
        name.display(),
        scripts.display()
    );
    Err(Error::new(ErrorKind::NotFound, message))
}
