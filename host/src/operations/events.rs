//! Listening for events, and raising them.

use super::Operations;
use super::path::{Origin, UserPath};
use crate::base::event::{Bus, Event, HOST_EVENTS, Listener, NEWER_EVENTS};
use crate::store::Located;
use retrohost_plugin_api::STANDARD_EVENTS;
use serde_json::Value;
use std::sync::Arc;

impl Operations {
    /// Gives `listener` every event until it is dropped.
    pub fn subscribe<L: Listener + 'static>(&self, listener: &Arc<L>) {
        self.bus().subscribe(listener);
    }

    pub fn publish(&self, event: Event) {
        self.bus().publish(event);
    }

    /// Every event that the host or a plugin can raise.
    pub fn event_names(&self) -> Vec<String> {
        let fixed = HOST_EVENTS
            .into_iter()
            .chain(STANDARD_EVENTS)
            .chain(NEWER_EVENTS);
        let mut names: Vec<String> = fixed.map(String::from).collect();
        for plugin in self.environment.plugins.all() {
            for event in &plugin.description().events {
                names.push(format!("{}.{}", plugin.name(), event.name));
            }
        }
        names
    }

    fn bus(&self) -> &Bus {
        &self.environment.bus
    }

    /// Raises an event about a change to `file`, which was asked for as `path`.
    pub(super) fn announce(&self, name: &str, path: &UserPath, file: &Located, fields: Value) {
        let mut event = Event::new(name, fields).at(file.label());
        // A script that writes in a loop must not crowd the machines' events out of any queue.
        event.is_from_script = *path.origin() == Origin::Script;
        self.publish(event);
    }
}
