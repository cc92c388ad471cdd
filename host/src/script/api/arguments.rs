//! A function's arguments, taken in order, with errors that say which is wrong.

use crate::base::time;
use crate::operations::UserPath;
use crate::script::convert;
use mlua::{Function, MultiValue, Table, Value as LuaValue};
use retrohost_plugin_api::{Context, Error, Result, suggest};
use serde_json::{Map, Value};
use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::time::Duration;

/// The most that options, an event or a call's argument may hold.
pub const MAX_ARGUMENT_SIZE: usize = 16 << 10;

pub struct Arguments(MultiValue);

fn mismatch(what: &str, wanted: &str, found: &LuaValue) -> Error {
    Error::invalid(format!(
        "the {what} must be {wanted}, not {}",
        found.type_name()
    ))
}

/// A string, or a number as Lua would write it.
pub fn bytes_of(value: &LuaValue, what: &str) -> Result<Vec<u8>> {
    match value {
        LuaValue::String(string) if string.as_bytes().len() <= MAX_ARGUMENT_SIZE => {
            Ok(string.as_bytes().to_vec())
        }
        LuaValue::String(_) => Err(Error::invalid(format!(
            "the {what} is longer than {MAX_ARGUMENT_SIZE} bytes"
        ))),
        LuaValue::Integer(number) => Ok(number.to_string().into()),
        LuaValue::Number(number) => Ok(number.to_string().into()),
        other => Err(mismatch(what, "a string", other)),
    }
}

pub fn path_of(value: &LuaValue, what: &str) -> Result<UserPath> {
    Ok(UserPath::from_script(OsString::from_vec(bytes_of(
        value, what,
    )?)))
}

/// A table with names for keys; nil counts as an empty one.
pub fn map_of(value: &LuaValue, what: &str) -> Result<Map<String, Value>> {
    match convert::to_json(value, MAX_ARGUMENT_SIZE).about(format_args!("the {what}"))? {
        Value::Null => Ok(Map::new()),
        Value::Object(map) if value.is_table() && !map.contains_key("$pairs") => Ok(map),
        _ => Err(Error::invalid(format!(
            "the {what} must be a table with names for keys, as in {{ name = value }}"
        ))),
    }
}

impl Arguments {
    pub fn new(values: MultiValue) -> Self {
        Self(values)
    }

    pub fn any(&mut self) -> LuaValue {
        self.0.pop_front().unwrap_or(LuaValue::Nil)
    }

    pub fn rest(self) -> Vec<LuaValue> {
        self.0.into_vec()
    }

    /// Takes the next argument by `take`, unless it is nil or missing.
    pub fn optional<T>(&mut self, take: impl FnOnce(&mut Self) -> Result<T>) -> Result<Option<T>> {
        if self.0.front().is_none_or(LuaValue::is_nil) {
            self.any();
            return Ok(None);
        }
        take(self).map(Some)
    }

    pub fn text(&mut self, what: &str) -> Result<String> {
        String::from_utf8(bytes_of(&self.any(), what)?)
            .map_err(|_| Error::invalid(format!("the {what} must be UTF-8")))
    }

    pub fn path(&mut self, what: &str) -> Result<UserPath> {
        path_of(&self.any(), what)
    }

    pub fn count(&mut self, what: &str) -> Result<u64> {
        let text = self.text(what).ok();
        text.and_then(|text| text.parse().ok())
            .ok_or_else(|| Error::invalid(format!("the {what} must be a whole number from 0")))
    }

    pub fn duration(&mut self) -> Result<Duration> {
        time::parse_duration(&self.text("duration")?)
    }

    pub fn function(&mut self) -> Result<Function> {
        let value = self.any();
        value
            .as_function()
            .cloned()
            .ok_or_else(|| mismatch("handler", "a function", &value))
    }

    pub fn table(&mut self, what: &str) -> Result<Table> {
        let value = self.any();
        value
            .as_table()
            .cloned()
            .ok_or_else(|| mismatch(what, "a table", &value))
    }

    /// An optional table whose keys are among `known`.
    pub fn options(&mut self, known: &[&str]) -> Result<Map<String, Value>> {
        let options = map_of(&self.any(), "options")?;
        match options.keys().find(|key| !known.contains(&key.as_str())) {
            Some(key) => Err(suggest::unknown("option", key, known.iter().copied())),
            None => Ok(options),
        }
    }
}
