//! Events, and the bus that hands them to scripts and watchers.

use super::time;
use parking_lot::Mutex;
use serde_json::{Map, Value};
use std::path::PathBuf;
use std::sync::{Arc, Weak};

/// The events that the host itself raises.
pub const HOST_EVENTS: [&str; 8] = [
    "session.up",
    "session.down",
    "drive.mounted",
    "drive.ejected",
    "drive.idle",
    "backup.done",
    "backup.failed",
    "script.failed",
];

#[derive(Clone, Debug)]
pub struct Event {
    pub name: String,
    pub time: i64,
    /// Kept apart from the fields because it need not be UTF-8, and scripts must get it exactly.
    pub path: Option<PathBuf>,
    pub fields: Map<String, Value>,
    pub is_from_script: bool,
}

/// Roughly the memory that a value takes.
fn weight(value: &Value) -> usize {
    32 + match value {
        Value::String(text) => text.len(),
        Value::Array(items) => items.iter().map(weight).sum(),
        Value::Object(members) => members_weight(members),
        _ => 0,
    }
}

fn members_weight(members: &Map<String, Value>) -> usize {
    // Even the smallest map has room for eleven.
    640 + members
        .iter()
        .map(|(key, value)| 32 + key.len() + weight(value))
        .sum::<usize>()
}

impl Event {
    /// An event with the non-null members of the object `fields`.
    pub fn new(name: &str, fields: Value) -> Self {
        let mut fields = if let Value::Object(fields) = fields {
            fields
        } else {
            Map::new()
        };
        fields.retain(|_, value| !value.is_null());
        Self {
            name: name.into(),
            time: time::now(),
            path: None,
            fields,
            is_from_script: false,
        }
    }

    /// Roughly the memory that it takes.
    pub fn weight(&self) -> usize {
        members_weight(&self.fields)
    }

    pub fn at(self, path: PathBuf) -> Self {
        Self {
            path: Some(path),
            ..self
        }
    }

    pub fn to_json(&self) -> Value {
        let mut object = self.fields.clone();
        object.insert("event".into(), self.name.clone().into());
        object
            .entry("time")
            .or_insert_with(|| time::timestamp(self.time).to_string().into());
        object.extend(
            self.path
                .as_ref()
                .map(|path| ("path".into(), path.to_string_lossy().into())),
        );
        object.into()
    }
}

/// Hears events. It runs on the publisher's thread, which may be a machine's, so it must not block.
pub trait Listener: Send + Sync {
    fn hear(&self, event: &Arc<Event>);
}

#[derive(Clone, Default)]
pub struct Bus(Arc<Mutex<Vec<Weak<dyn Listener>>>>);

impl Bus {
    /// Lets `listener` hear every event until it is dropped.
    pub fn subscribe<L: Listener + 'static>(&self, listener: &Arc<L>) {
        let mut listeners = self.0.lock();
        listeners.retain(|listener| listener.strong_count() > 0);
        listeners.push(Arc::downgrade(listener) as Weak<dyn Listener>);
    }

    pub fn publish(&self, event: Event) {
        let event = Arc::new(event);
        let listeners: Vec<_> = self.0.lock().iter().filter_map(Weak::upgrade).collect();
        listeners.iter().for_each(|listener| listener.hear(&event));
    }
}
