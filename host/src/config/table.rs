//! Walks a TOML document, so that every error can name its line.

use crate::base::time;
use retrohost_plugin_api::{Error, Result, suggest};
use serde_json::Value;
use std::path::Path;
use std::time::Duration;
use toml::de::{DeTable, DeValue};

#[derive(Clone, Copy)]
pub struct Source<'a> {
    pub file: &'a Path,
    pub text: &'a str,
}

impl Source<'_> {
    pub fn error_at(self, offset: usize, message: impl std::fmt::Display) -> Error {
        let line = 1 + self
            .text
            .bytes()
            .take(offset)
            .filter(|&byte| byte == b'\n')
            .count();
        Error::other(format!("{}, line {line}: {message}", self.file.display()))
    }
}

/// A key and its value.
#[derive(Clone, Copy)]
pub struct Item<'a> {
    pub key: &'a str,
    value: &'a DeValue<'a>,
    offset: usize,
    source: Source<'a>,
}

/// The items of a table, in the file's order.
pub struct Table<'a>(pub Vec<Item<'a>>);

impl<'a> Table<'a> {
    pub fn new(table: &'a DeTable<'a>, source: Source<'a>) -> Self {
        let item = |(key, value): (&'a toml::Spanned<_>, &'a toml::Spanned<_>)| {
            let name: &'a std::borrow::Cow<'a, str> = key.get_ref();
            Item {
                key: name,
                value: value.get_ref(),
                offset: key.span().start,
                source,
            }
        };
        let mut items: Vec<_> = table.iter().map(item).collect();
        items.sort_by_key(|item| item.offset);
        Self(items)
    }

    /// The item for each of `keys`. Any other key is an error.
    pub fn pick<const N: usize>(&self, keys: [&str; N]) -> Result<[Option<Item<'a>>; N]> {
        match self.0.iter().find(|item| !keys.contains(&item.key)) {
            Some(item) => Err(item.error(suggest::unknown("key", item.key, keys))),
            None => Ok(keys.map(|key| self.0.iter().find(|item| item.key == key).copied())),
        }
    }
}

impl<'a> Item<'a> {
    pub fn error(self, message: impl std::fmt::Display) -> Error {
        self.source.error_at(self.offset, message)
    }

    /// Puts this item's line on an error.
    pub fn locate<T>(self, result: Result<T>) -> Result<T> {
        result.map_err(|error| self.error(error))
    }

    fn must_be(self, wanted: &str) -> Error {
        self.error(format!("`{}` must be {wanted}", self.key))
    }

    pub fn table(self) -> Result<Table<'a>> {
        self.value
            .as_table()
            .map(|table| Table::new(table, self.source))
            .ok_or_else(|| {
                self.must_be(if self.key == "session" {
                    "tables like [session.NAME]"
                } else {
                    "a table"
                })
            })
    }

    pub fn text(self) -> Result<&'a str> {
        self.value
            .as_str()
            .ok_or_else(|| self.must_be("text in quotes"))
    }

    pub fn parse<T>(self, parse: impl FnOnce(&'a str) -> Result<T>) -> Result<T> {
        self.locate(parse(self.text()?))
    }

    /// The items of a list. A single value counts as a list of one.
    pub fn list(self) -> Vec<Self> {
        let member = |value: &'a toml::Spanned<DeValue<'a>>| Self {
            value: value.get_ref(),
            offset: value.span().start,
            ..self
        };
        self.value
            .as_array()
            .map_or(vec![self], |list| list.iter().map(member).collect())
    }

    pub fn boolean(self) -> Result<bool> {
        self.value
            .as_bool()
            .ok_or_else(|| self.must_be("true or false, without quotes"))
    }

    pub fn duration(self) -> Result<Duration> {
        let text = self
            .value
            .as_str()
            .ok_or_else(|| self.must_be("a duration in quotes, such as \"30d\""))?;
        let duration = self.locate(time::parse_duration(text))?;
        if duration.is_zero() {
            return Err(self.must_be("greater than zero"));
        }
        Ok(duration)
    }

    /// A number of bytes. A bare number is refused: `500` is likelier to mean megabytes than bytes.
    pub fn size(self, min: u64) -> Result<u64> {
        let size = self
            .value
            .as_str()
            .filter(|text| text.ends_with(char::is_alphabetic))
            .and_then(|text| text.parse::<bytesize::ByteSize>().ok());
        let size = size
            .ok_or_else(|| self.must_be("a size in quotes, such as \"512 MiB\""))?
            .as_u64();
        if size < min {
            return Err(self.must_be(&format!("at least {}", bytesize::ByteSize(min))));
        }
        Ok(size)
    }

    pub fn scalar(self) -> Result<Value> {
        let scalar = match self.value {
            DeValue::String(text) => Some(text.as_ref().into()),
            DeValue::Boolean(truth) => Some((*truth).into()),
            DeValue::Integer(number) => i64::from_str_radix(number.as_str(), number.radix())
                .ok()
                .map(Value::from),
            DeValue::Float(number) => number.as_str().parse::<f64>().ok().map(Value::from),
            _ => None,
        };
        scalar.ok_or_else(|| self.must_be("text, a number, true or false"))
    }

    /// The values in and below this table, with their dotted names.
    pub fn flatten(self) -> Result<Vec<(String, Self)>> {
        let mut flat = Vec::new();
        for item in self.table()?.0 {
            if let DeValue::Table(_) = item.value {
                for (name, inner) in item.flatten()? {
                    flat.push((format!("{}.{name}", item.key), inner));
                }
            } else {
                flat.push((item.key.into(), item));
            }
        }
        Ok(flat)
    }
}
