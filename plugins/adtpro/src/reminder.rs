//! Keeps a disk that has to be sent again in the status, since the Apple may have said COMPLETE.

use crate::upload::{Naming, Upload};
use retrohost_plugin_api::{Host, Value, json};
use std::path::PathBuf;

#[derive(Default)]
pub struct Reminder {
    /// The file whose arrival clears the reminder. Without one, any disk that is sent by name does.
    awaited: Option<PathBuf>,
}

impl Reminder {
    /// `failed` is `None` for an upload that began before the session did.
    pub fn show(&mut self, host: &Host, failed: Option<&Upload>, message: &str) {
        let Some(upload) = failed else {
            self.set(host, None, json!(message));
            return;
        };
        let path = upload.path.display();
        if upload.naming == Naming::Batch {
            // The next disk of the batch takes this number, so that file's arrival proves nothing.
            let status = format!("the disk that would have been {path}: {message}");
            self.set(host, None, json!(status));
        } else {
            let status = format!("{path}: {message}");
            self.set(host, Some(upload.path.clone()), json!(status));
        }
    }

    /// Clears the reminder if `saved` is the disk that it asks for.
    pub fn clear_for(&mut self, host: &Host, saved: &Upload) {
        let is_awaited = self.awaited.as_ref().is_none_or(|path| *path == saved.path);
        if is_awaited && saved.naming != Naming::Batch {
            self.set(host, None, Value::Null);
        }
    }

    fn set(&mut self, host: &Host, awaited: Option<PathBuf>, status: Value) {
        self.awaited = awaited;
        // A failure can be ignored, since the log has the same message.
        let _ = host.events.set_status("problem", status);
    }
}
