//! Lua values to JSON and back.
//!
//! What JSON lacks is tagged, so that it comes back as it went: `{"$bytes": hex}` for a string
//! that is not UTF-8, and `{"$pairs": [[key, value]]}` for a table with keys that are not names.

use crate::base::text;
use mlua::{Lua, Table, Value as LuaValue};
use retrohost_plugin_api::{Error, Result};
use serde_json::{Value, json};

/// Tagging triples the depth, and serde_json reads 128 levels.
const MAX_DEPTH: usize = 32;

/// Converts a value that takes at most about `limit` bytes.
pub fn to_json(value: &LuaValue, limit: usize) -> Result<Value> {
    Encoder {
        limit,
        left: limit,
        may_tag: true,
    }
    .value(value, 0)
}

/// As [`to_json`], for other programs to read: what JSON lacks is an error.
pub fn to_plain_json(value: &LuaValue, limit: usize) -> Result<Value> {
    Encoder {
        limit,
        left: limit,
        may_tag: false,
    }
    .value(value, 0)
}

struct Encoder {
    limit: usize,
    left: usize,
    may_tag: bool,
}

impl Encoder {
    fn value(&mut self, value: &LuaValue, depth: usize) -> Result<Value> {
        let cost = if value.is_table() { 64 } else { 4 }
            + value
                .as_string()
                .map_or(0, |string| string.as_bytes().len());
        self.left = self.left.checked_sub(cost).ok_or_else(|| {
            Error::invalid(format!("the value is larger than {} KiB", self.limit >> 10))
        })?;
        Ok(match value {
            LuaValue::Nil => Value::Null,
            LuaValue::Boolean(truth) => json!(truth),
            LuaValue::Integer(number) => json!(number),
            LuaValue::Number(number) if number.is_finite() => json!(number),
            LuaValue::Number(_) => {
                return Err(Error::invalid(
                    "an infinite number or NaN cannot be passed on",
                ));
            }
            LuaValue::String(string) => match str::from_utf8(&string.as_bytes()) {
                Ok(string) => json!(string),
                Err(_) if self.may_tag => json!({ "$bytes": text::hex(&string.as_bytes()) }),
                Err(_) => {
                    return Err(Error::invalid(
                        "JSON cannot hold a string that is not UTF-8",
                    ));
                }
            },
            LuaValue::Table(table) if depth < MAX_DEPTH => self.table(table, depth + 1)?,
            LuaValue::Table(_) => {
                return Err(Error::invalid(format!(
                    "the table holds itself, or is over {MAX_DEPTH} levels deep"
                )));
            }
            other => {
                return Err(Error::invalid(format!(
                    "a {} cannot be passed on; use text, numbers, booleans and tables",
                    other.type_name()
                )));
            }
        })
    }

    fn table(&mut self, table: &Table, depth: usize) -> Result<Value> {
        let mut pairs = Vec::new();
        for pair in table.pairs::<LuaValue, LuaValue>() {
            let (key, value) = pair.map_err(|error| Error::other(error.to_string()))?;
            pairs.push((self.value(&key, depth)?, self.value(&value, depth)?));
        }
        pairs.sort_by_key(|(key, _)| key.as_i64());
        let is_name = |key: &Value| {
            key.as_str()
                .is_some_and(|key| !(self.may_tag && key.starts_with('$')))
        };
        if pairs.iter().all(|(key, _)| is_name(key)) {
            let named = pairs
                .into_iter()
                .map(|(key, value)| (key.as_str().unwrap_or_default().into(), value));
            return Ok(Value::Object(named.collect()));
        }
        let is_sequence = pairs
            .iter()
            .zip(1..)
            .all(|((key, _), index)| key.as_i64() == Some(index));
        if is_sequence {
            return Ok(pairs.into_iter().map(|(_, value)| value).collect());
        }
        if !self.may_tag {
            return Err(Error::invalid(
                "for JSON, a table must be a list, or have only strings for keys",
            ));
        }
        Ok(json!({ "$pairs": pairs }))
    }
}

pub fn to_lua(lua: &Lua, value: &Value) -> mlua::Result<LuaValue> {
    if let Some(bytes) = value["$bytes"].as_str().and_then(text::unhex) {
        return lua.create_string(bytes).map(LuaValue::String);
    }
    if let Some(pairs) = value["$pairs"].as_array() {
        return table_of(lua, pairs.iter().map(|pair| (pair[0].clone(), &pair[1])));
    }
    match value {
        Value::Null => Ok(LuaValue::Nil),
        Value::Bool(truth) => Ok(LuaValue::Boolean(*truth)),
        Value::Number(number) => match number.as_i64() {
            Some(integer) => Ok(LuaValue::Integer(integer)),
            None => Ok(LuaValue::Number(number.as_f64().unwrap_or_default())),
        },
        Value::String(string) => lua.create_string(string).map(LuaValue::String),
        Value::Array(items) => table_of(lua, (1..).map(Value::from).zip(items)),
        Value::Object(members) => table_of(
            lua,
            members
                .iter()
                .map(|(key, value)| (key.as_str().into(), value)),
        ),
    }
}

fn table_of<'a>(
    lua: &Lua,
    pairs: impl Iterator<Item = (Value, &'a Value)>,
) -> mlua::Result<LuaValue> {
    let table = lua.create_table()?;
    for (key, value) in pairs {
        table.raw_set(to_lua(lua, &key)?, to_lua(lua, value)?)?;
    }
    Ok(LuaValue::Table(table))
}
