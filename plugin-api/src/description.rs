//! What a plugin declares about itself. It crosses the ABI as JSON, so it can grow.

use crate::{Error, Parameter, Result, Values, suggest};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use std::ops::RangeInclusive;
use std::time::Duration;

/// The events that any plugin may raise, through [`Events`](crate::Events) and
/// [`Transfer`](crate::Transfer).
pub const STANDARD_EVENTS: [&str; 7] = [
    "drive.idle",
    "file.received",
    "file.sent",
    "file.removed",
    "transfer.progress",
    "transfer.failed",
    "transfer.suspect",
];

/// Flow control on a serial line.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Flow {
    /// None.
    #[default]
    None,
    /// By the RTS and CTS wires.
    RtsCts,
    /// By the bytes XON and XOFF, which then cannot be data.
    XonXoff,
}

/// A plugin's options, methods, events and needs. Help, validation and Lua all follow from it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Description {
    /// The protocol's name, as given to [`export_plugin!`](crate::export_plugin).
    pub name: String,
    /// The version of the plugin's crate.
    pub version: String,
    /// One line on what it does.
    pub summary: String,
    /// The default for the `baud` option.
    pub baud: u32,
    /// The default for the `flow` option.
    pub flow: Flow,
    /// The link that a new home listens on, for protocols in which the machine connects.
    pub listen: Option<String>,
    /// Whether a new TCP connection replaces the present one. Otherwise it waits its turn.
    pub newest_connection_wins: bool,
    /// The lowest and highest drive number.
    pub drives: Option<(u8, u8)>,
    /// Milliseconds for which a drive must be left alone before its disk is changed.
    pub disk_change_quiet_ms: u64,
    /// Milliseconds that a stopping session may take to leave its machine in order.
    pub stop_grace_ms: u64,
    /// Its own options.
    pub options: Vec<Parameter>,
    /// What can be called.
    pub methods: Vec<Method>,
    /// Its own events.
    pub events: Vec<EventInfo>,
    /// The image formats that it knows.
    pub formats: Vec<FormatInfo>,
    /// Whether it offers those alone, and no protocol. Since 1.1.
    pub formats_only: bool,
}

impl Description {
    /// A plugin with nothing to declare yet, at 115200 baud.
    pub fn new(summary: &str) -> Self {
        Self {
            summary: summary.into(),
            baud: 115_200,
            ..Self::default()
        }
    }

    /// Sets the default baud rate.
    #[must_use]
    pub fn baud(self, baud: u32) -> Self {
        Self { baud, ..self }
    }

    /// Sets the default flow control.
    #[must_use]
    pub fn flow(self, flow: Flow) -> Self {
        Self { flow, ..self }
    }

    /// Names the usual link of a protocol in which the machine connects, such as
    /// `tcp-listen:12345`.
    #[must_use]
    pub fn listen(self, link: &str) -> Self {
        Self {
            listen: Some(link.into()),
            ..self
        }
    }

    /// Lets a new TCP connection replace the present one, for machines that vanish without closing.
    #[must_use]
    pub fn newest_connection_wins(self) -> Self {
        Self {
            newest_connection_wins: true,
            ..self
        }
    }

    /// Declares the drives, and how long one must be left alone before its disk is changed.
    #[must_use]
    pub fn drives(self, numbers: RangeInclusive<u8>, quiet_before_change: Duration) -> Self {
        let disk_change_quiet_ms = quiet_before_change.as_millis() as u64;
        Self {
            drives: Some(numbers.into_inner()),
            disk_change_quiet_ms,
            ..self
        }
    }

    /// Asks for up to `grace` (at most 5 s) more to finish an exchange when the session stops. The
    /// link works for that long, also in [`Protocol::stop`](crate::Protocol::stop). A call that is
    /// under way is cancelled, so that it can tidy up. Since 1.1.
    #[must_use]
    pub fn stop_grace(self, grace: Duration) -> Self {
        Self {
            stop_grace_ms: grace.as_millis() as u64,
            ..self
        }
    }

    /// Declares an option.
    #[must_use]
    pub fn option(mut self, option: Parameter) -> Self {
        self.options.push(option);
        self
    }

    /// Declares a method.
    #[must_use]
    pub fn method(mut self, method: Method) -> Self {
        self.methods.push(method);
        self
    }

    /// Declares an event. Scripts know it as `<protocol>.<name>`.
    #[must_use]
    pub fn event(mut self, name: &str, help: &str) -> Self {
        self.events.push(EventInfo {
            name: name.into(),
            help: help.into(),
        });
        self
    }

    /// The plugin's options, after the two that every link has.
    pub fn all_options(&self) -> Vec<Parameter> {
        if self.formats_only {
            return Vec::new();
        }
        let flow = serde_json::to_value(self.flow).unwrap_or_default();
        let link = [
            Parameter::integer("baud", 50..=12_000_000, "Speed of a serial link")
                .default(self.baud),
            Parameter::choice(
                "flow",
                &["none", "rtscts", "xonxoff"],
                "Flow control of a serial link",
            )
            .default(flow),
        ];
        link.into_iter()
            .chain(self.options.iter().cloned())
            .collect()
    }

    /// The method called `name`.
    pub fn find_method(&self, name: &str) -> Result<&Method> {
        self.methods
            .iter()
            .find(|method| method.name == name)
            .ok_or_else(|| {
                let known = self.methods.iter().map(|method| method.name.as_str());
                suggest::unknown(&format!("{} method", self.name), name, known)
            })
    }

    /// The public name of an event that this plugin raises. Undeclared ones are an error.
    pub fn event_name(&self, name: &str) -> Result<String> {
        if STANDARD_EVENTS.contains(&name) {
            Ok(name.to_owned())
        } else if self.events.iter().any(|event| event.name == name) {
            Ok(format!("{}.{name}", self.name))
        } else {
            Err(suggest::unknown(
                "event",
                name,
                self.events.iter().map(|event| event.name.as_str()),
            ))
        }
    }
}

/// Something that the command line and Lua can call.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Method {
    /// What users call it.
    pub name: String,
    /// One line of help.
    pub help: String,
    /// Its arguments, in order.
    pub arguments: Vec<Parameter>,
}

impl Method {
    /// A method without arguments.
    pub fn new(name: &str, help: &str) -> Self {
        Self {
            name: name.into(),
            help: help.into(),
            ..Self::default()
        }
    }

    /// Adds an argument. Optional ones come last.
    #[must_use]
    pub fn argument(mut self, argument: Parameter) -> Self {
        self.arguments.push(argument);
        self
    }

    /// The method as it is typed, such as `attr PATH FLAGS [COMMENT]`.
    pub fn usage(&self) -> String {
        let mut words = vec![self.name.clone()];
        for argument in &self.arguments {
            let name = argument.name.to_uppercase();
            words.push(if argument.required {
                name
            } else {
                format!("[{name}]")
            });
        }
        words.join(" ")
    }

    /// Checks positional arguments and names them. A null one counts as not given.
    pub fn bind(&self, given: &[Value]) -> Result<Values> {
        let named = self
            .arguments
            .iter()
            .map(|argument| &argument.name)
            .zip(given);
        let bound = if given.len() > self.arguments.len() {
            Err(Error::invalid("too many arguments"))
        } else {
            Values::check(
                "argument",
                &self.arguments,
                named.filter(|(_, value)| !value.is_null()),
            )
        };
        bound.map_err(|error| Error::invalid(format!("{error}; usage: {}", self.usage())))
    }
}

/// A declared event.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct EventInfo {
    /// Its name, without the protocol's.
    pub name: String,
    /// One line on when it is raised, and its fields.
    pub help: String,
}

/// A declared image format.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct FormatInfo {
    /// What users call it.
    pub name: String,
    /// One line of help.
    pub help: String,
    /// The options of a new blank image.
    pub options: Vec<Parameter>,
}

impl FormatInfo {
    /// A format whose blank images take no options.
    pub fn new(name: &str, help: &str) -> Self {
        Self {
            name: name.into(),
            help: help.into(),
            options: Vec::new(),
        }
    }

    /// Declares an option of a new blank image.
    #[must_use]
    pub fn option(mut self, option: Parameter) -> Self {
        self.options.push(option);
        self
    }
}
