//! Turns a [`Protocol`] into the table of guarded functions that a library exports.

mod log;

use crate::abi::{FileBox, HostBox, Outcome, Plugin, PluginRef};
use crate::boundary::guard;
use crate::{Error, File, ImageFormat, Protocol, Result, protocol};
use abi_stable::library::{CheckTypeLayout, LibHeader, RootModuleResult};
use abi_stable::prefix_type::{PrefixRefTrait, PrefixTypeTrait};
use abi_stable::std_types::{ROk, RStr, RString};

/// Exports a [`Protocol`] under a name, as the static `PLUGIN`.
///
/// The library's file must be called `libretrohost_<name>.so`, so call the crate `retrohost-<name>`.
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
        image_info: image_info::<E::Protocol>,
        image_list: image_list::<E::Protocol>,
        image_extract: image_extract::<E::Protocol>,
        image_create: image_create::<E::Protocol>,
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

fn format_named<P: Protocol>(name: RStr<'_>) -> Result<&'static dyn ImageFormat> {
    let found = P::FORMATS
        .iter()
        .find(|format| format.describe().name == name.as_str());
    found
        .copied()
        .ok_or_else(|| Error::invalid(format!("no image format is called `{name}`")))
}

extern "C" fn image_info<P: Protocol>(format: RStr<'_>, image: FileBox) -> Outcome<RString> {
    guard(|| {
        Ok(
            serde_json::to_string(&format_named::<P>(format)?.recognise(&File::new(image))?)?
                .into(),
        )
    })
}

extern "C" fn image_list<P: Protocol>(format: RStr<'_>, image: FileBox) -> Outcome<RString> {
    guard(|| {
        Ok(serde_json::to_string(&format_named::<P>(format)?.list(&File::new(image))?)?.into())
    })
}

extern "C" fn image_extract<P: Protocol>(
    format: RStr<'_>,
    image: FileBox,
    path: RStr<'_>,
    out: FileBox,
) -> Outcome<()> {
    guard(|| format_named::<P>(format)?.extract(&File::new(image), &path, &File::new(out)))
}

extern "C" fn image_create<P: Protocol>(
    format: RStr<'_>,
    options: RStr<'_>,
    out: FileBox,
) -> Outcome<()> {
    guard(|| format_named::<P>(format)?.create(&serde_json::from_str(&options)?, &File::new(out)))
}
