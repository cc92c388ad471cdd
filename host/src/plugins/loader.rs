//! Loads a library and checks its ABI.

use crate::base::disk;
use retrohost_plugin_api::abi::{LogSink, PluginRef};
use retrohost_plugin_api::abi_stable::StableAbi;
use retrohost_plugin_api::abi_stable::abi_stability::check_layout_compatibility;
use retrohost_plugin_api::abi_stable::library::{AbiHeaderRef, LibHeader, RootModule};
use retrohost_plugin_api::abi_stable::std_types::RStr;
use retrohost_plugin_api::{Context, Error, Result, boundary};
use rustix::fs::{MemfdFlags, memfd_create};
use sha2::{Digest, Sha256};
use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::IntoRawFd;

/// Far above a debug build.
const MAX_LIBRARY_SIZE: u64 = 128 << 20;

/// A private copy of a library, so that overwriting its file cannot crash us, and its checksum.
pub fn copy(file: &File, name: &str) -> Result<(File, [u8; 32])> {
    disk::require_at_most(file, MAX_LIBRARY_SIZE)?;
    let copy = memfd_create(format!("retrohost_{name}"), MemfdFlags::CLOEXEC)
        .map_err(std::io::Error::from);
    let mut copy = File::from(copy.about("cannot copy it")?);
    let mut source = file.take(MAX_LIBRARY_SIZE);
    let mut hasher = Sha256::new();
    let mut buffer = [0; 16 << 10];
    while let count @ 1.. = source.read(&mut buffer)? {
        hasher.update(&buffer[..count]);
        copy.write_all(&buffer[..count]).about("cannot copy it")?;
    }
    Ok((copy, hasher.finalize().into()))
}

/// Finds the plugin called `name` in a [`copy`]. Libraries are never unloaded: vtables and strings
/// point into them.
#[allow(unsafe_code)]
pub fn load(copy: File, name: &str) -> Result<PluginRef> {
    // The descriptor stays open for good: the loader would answer a reused number with this
    // library.
    let path = format!("/proc/self/fd/{}", copy.into_raw_fd());

    // SAFETY: loading runs the library's own code. Plugins are trusted like the daemon itself.
    let library = unsafe { libloading::Library::new(&path) }.map_err(|error| {
        let reason = std::error::Error::source(&error)
            .map(ToString::to_string)
            .unwrap_or_default();
        let reason = reason
            .replace(&format!("{path}: "), "")
            .replace(&path, "it");
        Error::invalid(format!(
            "it cannot be loaded ({reason}); build it on this system"
        ))
    })?;
    let symbol = format!("retrohost_plugin_{name}");
    // SAFETY: a symbol of this name is a `LibHeader`, which starts with the header that `upgrade`
    // checks.
    let header = unsafe {
        Box::leak(Box::new(library))
            .get::<AbiHeaderRef>(symbol.as_bytes())
            .map(|found| *found)
    };
    let header = header.map_err(|_| {
        Error::invalid(format!(
            "this is not a retrohost plugin called `{name}`; the file's name must match the name in `export_plugin!`"
        ))
    })?;
    let plugin = check_abi(header.upgrade().map_err(|_| incompatible())?)?;

    let max_level = tracing::level_filters::LevelFilter::current()
        .into_level()
        .map_or(0, boundary::level_number);
    plugin.init_log()(LogSink {
        write: log,
        max_level,
    });
    Ok(plugin)
}

/// The plugin behind a header, if this host has all that it needs.
#[allow(unsafe_code)]
pub fn check_abi(header: &'static LibHeader) -> Result<PluginRef> {
    let theirs = header.version_strings();
    let ours = PluginRef::VERSION_STRINGS;
    let (Ok(their_number), Ok(our_number)) = (theirs.parsed(), ours.parsed()) else {
        return Err(incompatible());
    };
    if (their_number.major, their_number.minor) > (our_number.major, our_number.minor) {
        return Err(Error::invalid(format!(
            "it needs a newer retrohost (plugin API {theirs}; this one has {ours}); upgrade retrohost"
        )));
    }
    // The plugin goes first. The usual order refuses an older plugin in a newer host, and admits a
    // newer one.
    let check =
        check_layout_compatibility(header.layout().ok_or_else(incompatible)?, PluginRef::LAYOUT);
    check.into_result().map_err(|details| {
        tracing::debug!("layouts differ: {details}");
        incompatible()
    })?;
    // SAFETY: the layout has just been checked.
    unsafe { header.unchecked_layout() }.map_err(|_| incompatible())
}

fn incompatible() -> Error {
    let ours = PluginRef::VERSION_STRINGS;
    Error::invalid(format!(
        "it does not fit plugin API {ours}; rebuild it against that, or use a newer retrohost"
    ))
}

extern "C" fn log(level: u8, text: RStr<'_>) {
    let _ = boundary::contain(|| {
        match level {
            1 => tracing::error!("{text}"),
            2 => tracing::warn!("{text}"),
            3 => tracing::info!("{text}"),
            4 => tracing::debug!("{text}"),
            _ => tracing::trace!("{text}"),
        }
        Ok(())
    });
}
