//! Turns a [`Protocol`] into the table of guarded functions that a library exports.

mod images;
mod log;

use crate::abi::{HostBox, Outcome, Plugin, PluginRef};
use crate::boundary::guard;
use crate::{Error, ErrorKind, Protocol, protocol};
use abi_stable::library::{CheckTypeLayout, LibHeader, RootModuleResult};
use abi_stable::prefix_type::{PrefixRefTrait, PrefixTypeTrait};
use abi_stable::std_types::{ROk, RString};

/// Exports a [`Protocol`] under a name, as the static `PLUGIN`.
///
/// The library's file must be called `libretrohost_<name>.so`, so call the crate
/// `retrohost-<name>`.
#[macro_export]
macro_rules! export_plugin {
    ($name:literal, $protocol:ty) => {
        /// The entry point that retrohost loads.
        #[unsafe(export_name = concat!("retrohost_plugin_", $name))]
        pub static PLUGIN: $crate::abi_stable::library::LibHeader = {
            struct ThisExport;
            impl $crate::Exported for ThisExport {
                type Protocol = $protocol;
                const NAME: &'static str = $name;
                const VERSION: &'static str = env!("CARGO_PKG_VERSION");
            }
            $crate::header::<ThisExport>()
        };
    };
}

/// Exports image formats with no protocol, as the static `PLUGIN`. Since 1.1.
///
/// ```
/// # use retrohost_plugin_api::{FormatInfo, ImageFormat, export_formats};
/// # struct D64;
/// # impl ImageFormat for D64 {
/// #     fn describe(&self) -> FormatInfo { FormatInfo::new("d64", "A 1541 disk") }
/// # }
/// export_formats!("commodore", "Commodore disk images", &[&D64]);
/// # fn main() {}
/// ```
#[macro_export]
macro_rules! export_formats {
    ($name:literal, $summary:literal, $formats:expr) => {
        struct FormatsOnly;

        impl $crate::Protocol for FormatsOnly {
            const FORMATS: &'static [&'static dyn $crate::ImageFormat] = $formats;

            fn describe() -> $crate::Description {
                let mut description = $crate::Description::new($summary);
                description.formats_only = true;
                description
            }

            fn start(_: &mut $crate::Host) -> $crate::Result<Self> {
                Err($crate::refuse_session($name))
            }
        }

        $crate::export_plugin!($name, FormatsOnly);
    };
}

/// The error for a session whose plugin has no protocol.
pub fn refuse_session(plugin: &str) -> Error {
    let message = format!(
        "the plugin `{plugin}` has only image formats; `retrohost plugins` lists the protocols"
    );
    Error::new(ErrorKind::Unsupported, message)
}

/// What [`export_plugin!`] knows at the place where it is written.
pub trait Exported {
    /// The plugin's type.
    type Protocol: Protocol;
    /// The protocol's name.
    const NAME: &'static str;
    /// The version of the plugin's crate.
    const VERSION: &'static str;
}

/// The header that [`export_plugin!`] exports.
#[allow(unsafe_code)]
pub const fn header<E: Exported>() -> LibHeader {
    // SAFETY: `construct` returns a `PluginRef`, which is the type that the header is told of.
    unsafe { LibHeader::from_constructor::<PluginRef>(construct::<E>, CheckTypeLayout::Yes) }
}

#[allow(unsafe_code)]
extern "C" fn construct<E: Exported>() -> RootModuleResult {
    let plugin = Plugin {
        describe: describe::<E>,
        init_log: log::init,
        run: run::<E::Protocol>,
        image_info: images::info::<E::Protocol>,
        image_list: images::list::<E::Protocol>,
        image_extract: images::extract::<E::Protocol>,
        image_create: images::create::<E::Protocol>,
        image_open: images::open::<E::Protocol>,
    };
    // SAFETY: this only erases the type; the host restores it after checking the layout.
    ROk(unsafe { plugin.leak_into_prefix().to_prefix_ref().cast() })
}

extern "C" fn describe<E: Exported>() -> Outcome<RString> {
    guard(|| {
        let mut description = E::Protocol::describe();
        description.name = E::NAME.into();
        description.version = E::VERSION.into();
        description.formats = E::Protocol::FORMATS
            .iter()
            .map(|format| format.describe())
            .collect();
        Ok(serde_json::to_string(&description)?.into())
    })
}

extern "C" fn run<P: Protocol>(host: HostBox) -> Outcome<()> {
    guard(|| protocol::run::<P>(host))
}
