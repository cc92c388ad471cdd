//! A plugin that is ready for use.

use retrohost_plugin_api::abi::PluginRef;
use retrohost_plugin_api::{Context, Description, Error, Kind, Result, boundary};
use serde_json::Value;
use std::path::PathBuf;

/// The options that every session has, and that belong to its link.
pub const LINE_OPTIONS: [&str; 2] = ["baud", "flow"];

pub struct Plugin {
    pub entry: PluginRef,
    pub description: Description,
    /// The library's file; none for a built-in.
    pub path: Option<PathBuf>,
}

impl Plugin {
    pub(super) fn new(entry: PluginRef, path: Option<PathBuf>) -> Result<Self> {
        let text = boundary::result(entry.describe()()).about("it cannot describe itself")?;
        let description: Description =
            serde_json::from_str(&text).about("its description makes no sense")?;
        if let Some(option) = description
            .options
            .iter()
            .find(|option| LINE_OPTIONS.contains(&option.name.as_str()))
        {
            return Err(Error::invalid(format!(
                "it declares the option `{}`, which belongs to the link",
                option.name
            )));
        }
        Ok(Self {
            entry,
            description,
            path,
        })
    }

    pub fn name(&self) -> &str {
        &self.description.name
    }

    /// All that it declares, and where it came from.
    pub fn to_json(&self) -> Value {
        let mut description = self.description.clone();
        description.options = description.all_options();
        let secrets = description
            .options
            .iter_mut()
            .filter(|option| option.kind == Kind::Secret);
        secrets.for_each(|secret| secret.default = Value::Null);
        let mut json = serde_json::to_value(description).unwrap_or_default();
        json["path"] = self.path.as_ref().map(|path| path.to_string_lossy()).into();
        json
    }
}
