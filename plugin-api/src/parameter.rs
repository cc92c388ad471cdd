//! Declared options and arguments, and the checking of values against them.

use crate::{Context, Error, Result, suggest};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use std::fmt;
use std::ops::RangeInclusive;

/// The type of a [`Parameter`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "lowercase")]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Kind {
    Text,
    /// Text that is never logged or shown.
    Secret,
    Boolean,
    Integer {
        min: i64,
        max: i64,
    },
    Number {
        min: f64,
        max: f64,
    },
    Choice {
        choices: Vec<String>,
    },
}

impl Kind {
    /// `value` as this type. Text is converted, since the command line has nothing else.
    fn convert(&self, value: &Value) -> Option<Value> {
        let text = match value {
            Value::String(text) => text.clone(),
            Value::Number(_) | Value::Bool(_) => value.to_string(),
            _ => return None,
        };
        match self {
            Self::Text | Self::Secret => Some(text.into()),
            Self::Boolean => match text.trim().to_ascii_lowercase().as_str() {
                "true" | "yes" | "on" | "1" => Some(true.into()),
                "false" | "no" | "off" | "0" => Some(false.into()),
                _ => None,
            },
            Self::Integer { min, max } => text
                .trim()
                .parse()
                .ok()
                .filter(|n: &i64| (min..=max).contains(&n))
                .map(Value::from),
            Self::Number { min, max } => text
                .trim()
                .parse()
                .ok()
                .filter(|n: &f64| (min..=max).contains(&n))
                .map(Value::from),
            Self::Choice { choices } => choices
                .iter()
                .find(|choice| choice.eq_ignore_ascii_case(text.trim()))
                .cloned()
                .map(Value::from),
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text | Self::Secret => f.write_str("text"),
            Self::Boolean => f.write_str("true or false"),
            Self::Integer { min, max } => write!(f, "a whole number from {min} to {max}"),
            Self::Number { min, max } => write!(f, "a number from {min} to {max}"),
            Self::Choice { choices } => write!(f, "one of {}", choices.join(", ")),
        }
    }
}

/// An option of a plugin or an argument of a method. Help and validation follow from it.
///
/// An option whose name ends in `.*` stands for a family: `folder.*` accepts `folder.ANYTHING`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Parameter {
    /// What users call it.
    pub name: String,
    /// One line of help.
    pub help: String,
    /// Its type.
    #[serde(flatten)]
    pub kind: Kind,
    /// The value when none is given, or null.
    #[serde(default)]
    pub default: Value,
    /// Whether a value must be given.
    #[serde(default)]
    pub required: bool,
}

impl Parameter {
    fn new(name: &str, help: &str, kind: Kind) -> Self {
        Self {
            name: name.into(),
            help: help.into(),
            kind,
            default: Value::Null,
            required: true,
        }
    }

    /// Any text.
    pub fn text(name: &str, help: &str) -> Self {
        Self::new(name, help, Kind::Text)
    }

    /// Text that is never logged or shown.
    pub fn secret(name: &str, help: &str) -> Self {
        Self::new(name, help, Kind::Secret)
    }

    /// True or false; false unless given.
    pub fn switch(name: &str, help: &str) -> Self {
        Self::new(name, help, Kind::Boolean).default(false)
    }

    /// A whole number within `range`.
    pub fn integer(name: &str, range: RangeInclusive<i64>, help: &str) -> Self {
        Self::new(
            name,
            help,
            Kind::Integer {
                min: *range.start(),
                max: *range.end(),
            },
        )
    }

    /// A number within `range`.
    pub fn number(name: &str, range: RangeInclusive<f64>, help: &str) -> Self {
        Self::new(
            name,
            help,
            Kind::Number {
                min: *range.start(),
                max: *range.end(),
            },
        )
    }

    /// One of a few words.
    pub fn choice(name: &str, choices: &[&str], help: &str) -> Self {
        Self::new(
            name,
            help,
            Kind::Choice {
                choices: choices.iter().map(|&word| word.into()).collect(),
            },
        )
    }

    /// Sets the value that applies when none is given.
    #[must_use]
    pub fn default(self, value: impl Into<Value>) -> Self {
        Self {
            default: value.into(),
            required: false,
            ..self
        }
    }

    /// Lets the value be absent. Read it as an `Option`.
    #[must_use]
    pub fn optional(self) -> Self {
        Self {
            required: false,
            ..self
        }
    }

    fn answers_to(&self, name: &str) -> bool {
        match self.name.strip_suffix('*') {
            Some(prefix) => name.len() > prefix.len() && name.starts_with(prefix),
            None => name == self.name,
        }
    }
}

/// Checked values by name: a session's options, or a call's arguments.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Values(Map<String, Value>);

impl Values {
    /// The value called `name`. One that may be absent is read as an `Option`.
    pub fn get<T: DeserializeOwned>(&self, name: &str) -> Result<T> {
        let absent = |_| {
            Error::invalid(format!(
                "`{name}` has no value; declare it with a default, or read it as an `Option`"
            ))
        };
        match self.0.get(name) {
            Some(value) => T::deserialize(value).about(format_args!("`{name}`")),
            None => T::deserialize(&Value::Null).map_err(absent),
        }
    }

    /// The members of the family `prefix.*`, without the prefix.
    pub fn family<T: DeserializeOwned>(&self, prefix: &str) -> Result<Vec<(String, T)>> {
        let mut members = Vec::new();
        for key in self.0.keys() {
            if let Some(member) = key
                .strip_prefix(prefix)
                .and_then(|rest| rest.strip_prefix('.'))
            {
                members.push((member.to_owned(), self.get(key)?));
            }
        }
        Ok(members)
    }

    /// Checks one value against what is `declared`, and stores it. `what` is "option" or the like.
    pub fn set(
        &mut self,
        what: &str,
        declared: &[Parameter],
        name: &str,
        value: &Value,
    ) -> Result<()> {
        let Some(parameter) = declared.iter().find(|parameter| parameter.answers_to(name)) else {
            return Err(suggest::unknown(
                what,
                name,
                declared.iter().map(|known| known.name.as_str()),
            ));
        };
        let converted = parameter.kind.convert(value).ok_or_else(|| {
            let given = if parameter.kind == Kind::Secret {
                String::new()
            } else {
                format!(", not {value}")
            };
            Error::invalid(format!("{what} `{name}` must be {}{given}", parameter.kind))
        })?;
        self.0.insert(name.to_owned(), converted);
        Ok(())
    }

    /// Fills in the defaults, and fails if a required value is missing.
    pub fn complete(mut self, what: &str, declared: &[Parameter]) -> Result<Self> {
        for parameter in declared
            .iter()
            .filter(|parameter| !parameter.name.ends_with('*'))
        {
            let Parameter {
                name,
                help,
                default,
                required,
                ..
            } = parameter;
            if self.0.contains_key(name) {
                continue;
            }
            if *required {
                return Err(Error::invalid(format!(
                    "{what} `{name}` is missing ({help})"
                )));
            }
            if !default.is_null() {
                self.0.insert(name.clone(), default.clone());
            }
        }
        Ok(self)
    }

    /// Checks all of `given` and fills in the defaults.
    pub fn check<'a>(
        what: &str,
        declared: &[Parameter],
        given: impl IntoIterator<Item = (&'a String, &'a Value)>,
    ) -> Result<Self> {
        let mut values = Self::default();
        for (name, value) in given {
            values.set(what, declared, name, value)?;
        }
        values.complete(what, declared)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use serde_json::json;

    fn check(given: &Value) -> Result<Values> {
        let declared = [
            Parameter::integer("retries", 0..=9, "Resends").default(5),
            Parameter::switch("overwrite", "Replace files"),
            Parameter::choice("framing", &["sio2", "bridge"], "Framing").optional(),
            Parameter::secret("password", "Password").optional(),
            Parameter::text("folder.*", "A folder as a disk"),
        ];
        Values::check("option", &declared, given.as_object().unwrap())
    }

    #[test]
    fn text_is_converted_and_defaults_fill_the_rest() {
        let values =
            check(&json!({"overwrite": "Yes", "framing": "SIO2", "folder.A.DSK": "work"})).unwrap();
        assert_eq!(values.get::<u8>("retries").unwrap(), 5);
        assert!(values.get::<bool>("overwrite").unwrap());
        assert_eq!(values.get::<String>("framing").unwrap(), "sio2");
        assert_eq!(values.get::<Option<String>>("password").unwrap(), None);
        assert_eq!(
            values.family::<String>("folder").unwrap(),
            [("A.DSK".into(), "work".into())]
        );
    }

    #[test]
    fn mistakes_are_explained_and_secrets_are_not_repeated() {
        let message = |given| check(&given).err().unwrap().to_string();
        assert_eq!(
            message(json!({"retires": 1})),
            "unknown option `retires`; did you mean `retries`?"
        );
        assert_eq!(
            message(json!({"retries": 10})),
            "option `retries` must be a whole number from 0 to 9, not 10"
        );
        assert_eq!(
            message(json!({"password": ["hunter2"]})),
            "option `password` must be text"
        );
    }
}
