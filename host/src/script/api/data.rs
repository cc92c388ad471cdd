//! `json`, `sha256` and `now`.

use super::arguments::Arguments;
use super::module::{LuaResultExt, Module};
use crate::base::{text, time};
use crate::script::convert;
use mlua::{Lua, LuaString, Value as LuaValue};
use retrohost_plugin_api::{Error, Result};
use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};
use sha2::{Digest, Sha256};

const MAX_ENCODED_SIZE: usize = 1 << 20;

/// Builds Lua values as it reads, so that the script's memory limit bounds them.
#[derive(Clone, Copy)]
struct Decoder<'a>(&'a Lua);

impl<'de> DeserializeSeed<'de> for Decoder<'_> {
    type Value = LuaValue;

    fn deserialize<D: de::Deserializer<'de>>(self, deserializer: D) -> Result<LuaValue, D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Decoder<'_> {
    type Value = LuaValue;

    fn expecting(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("a JSON value")
    }

    fn visit_unit<E>(self) -> Result<LuaValue, E> {
        Ok(LuaValue::Nil)
    }

    fn visit_bool<E>(self, truth: bool) -> Result<LuaValue, E> {
        Ok(LuaValue::Boolean(truth))
    }

    fn visit_i64<E>(self, number: i64) -> Result<LuaValue, E> {
        Ok(LuaValue::Integer(number))
    }

    fn visit_u64<E>(self, number: u64) -> Result<LuaValue, E> {
        Ok(i64::try_from(number).map_or(LuaValue::Number(number as f64), LuaValue::Integer))
    }

    fn visit_f64<E>(self, number: f64) -> Result<LuaValue, E> {
        Ok(LuaValue::Number(number))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<LuaValue, E> {
        self.0
            .create_string(text)
            .map(LuaValue::String)
            .map_err(E::custom)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<LuaValue, A::Error> {
        let table = self.0.create_table().map_err(de::Error::custom)?;
        let mut index = 0;
        while let Some(item) = items.next_element_seed(self)? {
            index += 1;
            table.raw_set(index, item).map_err(de::Error::custom)?;
        }
        Ok(LuaValue::Table(table))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<LuaValue, A::Error> {
        let table = self.0.create_table().map_err(de::Error::custom)?;
        while let Some((key, value)) = members.next_entry_seed(self, self)? {
            table.raw_set(key, value).map_err(de::Error::custom)?;
        }
        Ok(LuaValue::Table(table))
    }
}

fn decode(lua: &Lua, text: &LuaString) -> serde_json::Result<LuaValue> {
    let bytes = text.as_bytes();
    let mut reader = serde_json::Deserializer::from_slice(
        bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes),
    );
    let value = Decoder(lua).deserialize(&mut reader)?;
    reader.end()?;
    Ok(value)
}

/// A string of any length.
pub fn long_text(lua: &Lua, arguments: &mut Arguments, what: &str) -> Result<LuaString> {
    let text = lua.coerce_string(arguments.any()).into_ours()?;
    text.ok_or_else(|| Error::invalid(format!("the {what} must be a string")))
}

pub fn register(module: &Module<'_>) -> mlua::Result<()> {
    let json = module.child("json")?;
    json.add("encode", |_, _, mut arguments| {
        Ok(convert::to_plain_json(&arguments.any(), MAX_ENCODED_SIZE)?.to_string())
    })?;
    json.add("decode", |lua, _, mut arguments| {
        let text = long_text(lua, &mut arguments, "text")?;
        decode(lua, &text)
            .map_err(|error| Error::invalid(format!("cannot read this as JSON: {error}")))
    })?;
    module.add("sha256", |lua, _, mut arguments| {
        let text = long_text(lua, &mut arguments, "text")?;
        Ok(text::hex(&Sha256::digest(&*text.as_bytes())))
    })?;
    module.add("now", |_, _, _| Ok(time::now() as f64 / 1e9))
}
