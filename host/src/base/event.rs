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

/// The events for what scripts, commands and the page do to files.
pub const FILE_CHANGED: &str = "file.changed";
pub const FILE_RENAMED: &str = "file.renamed";
pub const FILE_DELETED: &str = "file.deleted";
pub const FILE_CHANGE_EVENTS: [&str; 3] = [FILE_CHANGED, FILE_RENAMED, FILE_DELETED];

pub const BACKUP_DELETED: &str = "backup.deleted";
pub const HEALTH_CHANGED: &str = "health.changed";

/// The events that 0.1.0 did not have.
pub const NEWER_EVENTS: [&str; 5] = [
    FILE_CHANGED,
    FILE_RENAMED,
    FILE_DELETED,
    BACKUP_DELETED,
    HEALTH_CHANGED,
];

pub const TRANSFER_PROGRESS: &str = "transfer.progress";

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
fn memory_size(value: &Value) -> usize {
    32 + match value {
        Value::String(text) => text.len(),
        Value::Array(items) => items.iter().map(memory_size).sum(),
        Value::Object(members) => object_memory_size(members),
        _ => 0,
    }
}

fn object_memory_size(members: &Map<String, Value>) -> usize {
    // Even the smallest map has room for eleven.
    640 + members
        .iter()
        .map(|(key, value)| 32 + key.len() + memory_size(value))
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
    pub fn memory_size(&self) -> usize {
        object_memory_size(&self.fields)
    }

    /// Whether it tells of a new snapshot, and not of one that was not needed.
    pub fn is_new_snapshot(&self) -> bool {
        self.name == "backup.done" && self.fields.get("changed") == Some(&Value::Bool(true))
    }

    pub fn at(self, path: PathBuf) -> Self {
        Self {
            path: Some(path),
            ..self
        }
    }

    pub fn to_json(&self) -> Value {
        self.to_object().into()
    }

    pub fn to_object(&self) -> Map<String, Value> {
        let mut object = self.fields.clone();
        object.insert("event".into(), self.name.clone().into());
        object
            .entry("time")
            .or_insert_with(|| time::timestamp(self.time).to_string().into());
        if let Some(path) = &self.path {
            object.insert("path".into(), path.to_string_lossy().into());
        }
        object
    }
}

/// Receives events. It runs on the publisher's thread, which may be a machine's, so it must not
/// block.
pub trait Listener: Send + Sync {
    fn on_event(&self, event: &Arc<Event>);
}

#[derive(Clone, Default)]
pub struct Bus(Arc<Mutex<Vec<Weak<dyn Listener>>>>);

impl Bus {
    /// Gives `listener` every event until it is dropped.
    pub fn subscribe<L: Listener + 'static>(&self, listener: &Arc<L>) {
        let mut listeners = self.0.lock();
        listeners.retain(|listener| listener.strong_count() > 0);
        listeners.push(Arc::downgrade(listener) as Weak<dyn Listener>);
    }

    pub fn publish(&self, event: Event) {
        let event = Arc::new(event);
        let listeners: Vec<_> = self.0.lock().iter().filter_map(Weak::upgrade).collect();
        for listener in listeners {
            listener.on_event(&event);
        }
    }
}
