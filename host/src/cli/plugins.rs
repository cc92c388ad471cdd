//! `plugins`.

use super::Context;
use super::output::{cell, complain, say, table};
use crate::control::Request;
use crate::control::client::Client;
use crate::plugins::{PluginInfo, PluginList};
use retrohost_plugin_api::{FormatInfo, Parameter, Result, suggest};

/// A name, and its help.
type Row = [String; 2];

pub fn show(context: &Context, name: Option<&str>) -> Result<()> {
    let list: PluginList = match Client::daemon(&context.home)? {
        Some(daemon) if context.plugin_folders.is_empty() => {
            context.ask_of(daemon, &Request::Plugins)?
        }
        _ => context.load_plugins()?.list(),
    };
    for refused in &list.refused {
        complain(&format!("{}: {}", refused.path, refused.error));
    }
    let Some(name) = name else {
        context.show(&list.plugins, |plugins| print_all(plugins));
        return Ok(());
    };
    let Some(plugin) = list
        .plugins
        .iter()
        .find(|plugin| plugin.description.name == name)
    else {
        let known = list
            .plugins
            .iter()
            .map(|plugin| plugin.description.name.as_str());
        return Err(suggest::unknown("plugin", name, known));
    };
    context.show(plugin, print_one);
    Ok(())
}

fn origin(plugin: &PluginInfo) -> &str {
    plugin.path.as_deref().unwrap_or("built in")
}

fn print_all(plugins: &[PluginInfo]) {
    let row = |plugin: &PluginInfo| {
        let about = &plugin.description;
        [
            about.name.clone(),
            about.version.clone(),
            about.summary.clone(),
            origin(plugin).into(),
        ]
    };
    table(
        &["PLUGIN", "VERSION", "FOR", "FROM"],
        plugins.iter().map(row),
    );
}

fn print_one(plugin: &PluginInfo) {
    let about = &plugin.description;
    say(&format!(
        "{} {}: {} ({})",
        about.name,
        about.version,
        about.summary,
        origin(plugin)
    ));
    if let Some((first, last)) = about.drives {
        say(&format!("Drives {first} to {last}"));
    }

    let options = about
        .options
        .iter()
        .map(|option| parameter_row(option.name.clone(), option));
    print_section("OPTIONS", options.collect());

    let mut methods = Vec::new();
    for method in &about.methods {
        methods.push([method.usage(), method.help.clone()]);
        for argument in &method.arguments {
            methods.push(parameter_row(
                format!("  {}", argument.name.to_uppercase()),
                argument,
            ));
        }
    }
    print_section("METHODS", methods);

    let mut events = Vec::new();
    for event in &about.events {
        events.push([format!("{}.{}", about.name, event.name), event.help.clone()]);
    }
    print_section("EVENTS", events);
    print_section("IMAGE FORMATS", format_rows(&about.formats));
}

pub fn print_formats(formats: &[FormatInfo]) {
    table(&["FORMAT", ""], format_rows(formats));
}

fn format_rows(formats: &[FormatInfo]) -> Vec<Row> {
    let mut rows = Vec::new();
    for format in formats {
        rows.push([format.name.clone(), format.help.clone()]);
        for option in &format.options {
            rows.push(parameter_row(format!("  {}", option.name), option));
        }
    }
    rows
}

fn print_section(title: &str, rows: Vec<Row>) {
    if !rows.is_empty() {
        say("");
        table(&[title, ""], rows);
    }
}

fn parameter_row(name: String, parameter: &Parameter) -> Row {
    let Parameter {
        help,
        kind,
        default,
        ..
    } = parameter;
    if default.is_null() {
        [name, format!("{help} ({kind})")]
    } else {
        [name, format!("{help} ({kind}; default {})", cell(default))]
    }
}
