//! The raw interface between the daemon and a plugin. Plugin authors do not need it.
//!
//! Rules for changing this file:
//! - Append only, after the member marked `last_prefix_field`, and never move that mark.
//! - Names of types, fields and methods are part of the layout. `#[repr(C)]` structs are frozen.
//! - What may grow is a number with named constants, or JSON text whose unknown keys are ignored.
//! - A panic that leaves any function here ends the process, so each body runs inside a guard.
//!
//! Durations are nanoseconds, `u64::MAX` meaning for ever. Times are nanoseconds since 1970, UTC.
//! Paths are bytes, relative to their store, with `/` between the parts.

// The code that abi_stable generates needs these.
#![allow(
    missing_docs,
    non_local_definitions,
    unsafe_code,
    clippy::undocumented_unsafe_blocks,
    clippy::pedantic
)]

use abi_stable::library::RootModule;
use abi_stable::sabi_types::VersionStrings;
use abi_stable::std_types::{RBox, ROption, RResult, RSlice, RSliceMut, RStr, RString, RVec};
use abi_stable::{StableAbi, sabi_trait};

/// An error on its way across. `kind` is the number of an `ErrorKind`.
#[repr(C)]
#[derive(StableAbi)]
pub struct Fault {
    pub kind: u32,
    pub message: RString,
}

pub type Outcome<T> = RResult<T, Fault>;
pub type HostBox = Host_TO<'static, RBox<()>>;
pub type LinkBox = Link_TO<'static, RBox<()>>;
pub type StoreBox = Store_TO<'static, RBox<()>>;
pub type FileBox = File_TO<'static, RBox<()>>;
pub type VolumeBox = Volume_TO<'static, RBox<()>>;

/// Receives a loaded library's log. Levels run from 1 (error) to 5 (trace).
#[repr(C)]
#[derive(Clone, Copy, StableAbi)]
pub struct LogSink {
    pub write: extern "C" fn(level: u8, text: RStr<'_>),
    pub max_level: u8,
}

/// What a plugin exports.
#[repr(C)]
#[derive(StableAbi)]
#[sabi(kind(Prefix(prefix_ref = PluginRef, prefix_fields = PluginPrefix)))]
#[sabi(missing_field(option))]
pub struct Plugin {
    /// A `Description` as JSON.
    pub describe: extern "C" fn() -> Outcome<RString>,
    /// Called once for a loaded library, which has its own copy of `tracing`.
    pub init_log: extern "C" fn(sink: LogSink),
    /// Runs one session until it is stopped or fails.
    pub run: extern "C" fn(host: HostBox) -> Outcome<()>,
    /// A JSON object about the image, or `null` when it is not of this format.
    pub image_info: extern "C" fn(format: RStr<'_>, image: FileBox) -> Outcome<RString>,
    /// A JSON array of `ImageEntry`.
    pub image_list: extern "C" fn(format: RStr<'_>, image: FileBox) -> Outcome<RString>,
    pub image_extract: extern "C" fn(
        format: RStr<'_>,
        image: FileBox,
        path: RStr<'_>,
        out: FileBox,
    ) -> Outcome<()>,
    /// `options` is a JSON object.
    #[sabi(last_prefix_field)]
    pub image_create:
        extern "C" fn(format: RStr<'_>, options: RStr<'_>, out: FileBox) -> Outcome<()>,

    /// Since 1.1. Opens an image once for all that is to be read from it; none when it is not of
    /// this format. Without it, the host uses `image_info`, `image_list` and `image_extract`.
    pub image_open: extern "C" fn(format: RStr<'_>, image: FileBox) -> Outcome<ROption<VolumeBox>>,
}

impl RootModule for PluginRef {
    abi_stable::declare_root_module_statics! {PluginRef}
    const BASE_NAME: &'static str = "retrohost_plugin";
    const NAME: &'static str = "retrohost_plugin";
    const VERSION_STRINGS: VersionStrings = abi_stable::package_version_strings!();
}

/// Why `Host::wait` returned. A plugin ignores numbers that it does not know.
pub mod wake {
    pub const TIMEOUT: u32 = 0;
    pub const INPUT: u32 = 1;
    pub const CALL: u32 = 2;
    pub const CONNECTED: u32 = 3;
    pub const DISCONNECTED: u32 = 4;
}

#[sabi_trait]
pub trait Host {
    /// The checked options, defaults included, as a JSON object.
    fn options(&self) -> Outcome<RString>;
    /// Idles until something happens; see [`wake`]. The host may end the session here unnoticed.
    fn wait(&self, timeout: u64) -> Outcome<u32>;
    /// The call that `wait` announced: `{"method", "arguments": {}, "options": {}}`.
    fn take_call(&self) -> Outcome<RString>;
    fn call_cancelled(&self) -> Outcome<bool>;
    /// Shows `text` to the caller and waits for a go-ahead. A refusal cancels the call.
    fn confirm(&self, text: RStr<'_>) -> Outcome<()>;
    /// Answers the present call with JSON or an error.
    fn finish_call(&self, result: Outcome<RString>) -> Outcome<()>;

    fn sleep(&self, duration: u64) -> Outcome<()>;
    /// A clock that never jumps.
    fn elapsed(&self) -> Outcome<u64>;
    fn now(&self) -> Outcome<i64>;
    /// Seconds by which local time is ahead of UTC at `time`.
    fn utc_offset(&self, time: i64) -> Outcome<i32>;

    fn link(&self) -> Outcome<LinkBox>;
    /// A second TCP listener, `port_offset` above the link's port.
    fn side_link(&self, port_offset: u16) -> Outcome<LinkBox>;
    fn root(&self) -> Outcome<StoreBox>;
    fn state(&self) -> Outcome<StoreBox>;
    fn mounted_drives(&self) -> Outcome<RVec<u8>>;
    fn drive(&self, number: u8) -> Outcome<FileBox>;

    /// `path` is empty or in the root; `fields` is a JSON object.
    fn emit(&self, event: RStr<'_>, path: RSlice<'_, u8>, fields: RStr<'_>) -> Outcome<()>;
    /// Shows a JSON value in the session's status; `null` removes it.
    #[sabi(last_prefix_field)]
    fn set_status(&self, key: RStr<'_>, value: RStr<'_>) -> Outcome<()>;

    /// Since 1.1. The machine is at work, as if a file had just been used.
    fn mark_busy(&self) -> Outcome<()>;
    /// Since 1.1. Whether a drive has been given an image, even one that cannot be opened now.
    fn drive_is_assigned(&self, number: u8) -> Outcome<bool>;
}

pub mod link_kind {
    pub const SERIAL: u32 = 0;
    pub const TCP: u32 = 1;
    pub const UDP: u32 = 2;
}

pub mod flow {
    pub const NONE: u32 = 0;
    pub const RTS_CTS: u32 = 1;
    pub const XON_XOFF: u32 = 2;
}

#[sabi_trait]
pub trait Link {
    fn kind(&self) -> Outcome<u32>;
    /// Waits until there is a connection, and makes it the one that the calls below use.
    fn connect(&self, timeout: u64) -> Outcome<()>;
    fn disconnect(&self) -> Outcome<()>;
    /// At least one byte, and on UDP exactly one datagram; 0 when the time is up.
    fn receive(&self, buffer: RSliceMut<'_, u8>, timeout: u64) -> Outcome<usize>;
    /// All of `data`, and on UDP as one datagram. A `secret` is left out of the trace.
    fn send(&self, data: RSlice<'_, u8>, secret: bool) -> Outcome<()>;
    /// Waits until the output has left the port.
    fn drain(&self) -> Outcome<()>;
    /// The rate in force; 0 where there is none.
    fn baud(&self) -> Outcome<u32>;
    fn set_baud(&self, baud: u32) -> Outcome<()>;
    fn set_flow(&self, flow: u32) -> Outcome<()>;
    /// Reports received bytes that made no sense.
    #[sabi(last_prefix_field)]
    fn noise(&self, bytes: usize) -> Outcome<()>;

    /// Since 1.1. How long ago the newest input reached this computer.
    fn input_age(&self) -> Outcome<u64>;
}

/// Facts about a file or folder. `flags` holds bits of [`stat`].
#[repr(C)]
#[derive(Clone, Copy, Default, StableAbi)]
pub struct Stat {
    pub flags: u64,
    pub size: u64,
    pub device: u64,
    pub inode: u64,
    pub created: i64,
    pub accessed: i64,
    pub modified: i64,
    pub changed: i64,
}

pub mod stat {
    pub const FOLDER: u64 = 1;
    pub const READ_ONLY: u64 = 2;
    pub const LINKED_FOLDER: u64 = 4;
}

/// Bits for `Store::open`. With none, the file is opened for reading.
pub mod open {
    pub const WRITE: u32 = 1;
    pub const CREATE: u32 = 2;
    pub const EXCLUSIVE: u32 = 4;
}

#[sabi_trait]
pub trait Store {
    /// `path` as the store spells it, ignoring case. Among several spellings, none of them exact,
    /// `first_wins` takes the lowest; otherwise that is an error.
    fn find(&self, path: RSlice<'_, u8>, first_wins: bool) -> Outcome<RVec<u8>>;
    fn stat(&self, path: RSlice<'_, u8>) -> Outcome<Stat>;
    /// The names in a folder, sorted.
    fn names(&self, folder: RSlice<'_, u8>) -> Outcome<RVec<RVec<u8>>>;
    fn open(&self, path: RSlice<'_, u8>, flags: u32) -> Outcome<FileBox>;
    /// An empty file that appears at `path` only when it is committed.
    fn stage(&self, path: RSlice<'_, u8>) -> Outcome<FileBox>;
    fn create_folder(&self, path: RSlice<'_, u8>) -> Outcome<()>;
    fn remove_file(&self, path: RSlice<'_, u8>) -> Outcome<()>;
    fn remove_folder(&self, path: RSlice<'_, u8>) -> Outcome<()>;
    fn rename(&self, from: RSlice<'_, u8>, to: RSlice<'_, u8>) -> Outcome<()>;
    fn set_modified(&self, path: RSlice<'_, u8>, time: i64) -> Outcome<()>;
    #[sabi(last_prefix_field)]
    fn set_read_only(&self, path: RSlice<'_, u8>, read_only: bool) -> Outcome<()>;
}

#[sabi_trait]
pub trait File {
    fn path(&self) -> Outcome<RVec<u8>>;
    /// Here `READ_ONLY` means that this handle cannot write.
    fn stat(&self) -> Outcome<Stat>;
    /// Fills `buffer`, or less only at the end of the file.
    fn read_at(&self, offset: u64, buffer: RSliceMut<'_, u8>) -> Outcome<usize>;
    /// Unless the file is staged, `data` is on stable storage when this returns.
    fn write_at(&self, offset: u64, data: RSlice<'_, u8>) -> Outcome<()>;
    /// Dates a staged file.
    fn set_modified(&self, time: i64) -> Outcome<()>;
    /// Puts a staged file in place, durably. Dropping one without this discards it.
    #[sabi(last_prefix_field)]
    fn commit(&self, replace: bool) -> Outcome<()>;

    /// Since 1.1. As `write_at`, but in the private state `data` may wait for the next `sync`.
    fn write_unsynced(&self, offset: u64, data: RSlice<'_, u8>) -> Outcome<()>;
    /// Since 1.1. Puts all that has been written on stable storage.
    fn sync(&self) -> Outcome<()>;
}

/// Since 1.1. An open image. The plugin implements this one, so a method that is appended needs a
/// default body, which the host runs for older plugins.
#[sabi_trait]
pub trait Volume {
    /// A JSON object about the image.
    fn info(&mut self) -> Outcome<RString>;
    /// A JSON array of `ImageEntry`.
    fn list(&mut self) -> Outcome<RString>;
    #[sabi(last_prefix_field)]
    fn extract(&mut self, path: RStr<'_>, out: FileBox) -> Outcome<()>;
}
