//! A long operation as its caller sees it: what it reports on the way, and how it is cancelled.

use super::cancel::Cancel;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Progress {
    /// The file or backup that is being worked on.
    pub subject: String,
    /// In bytes.
    pub done: u64,
    pub total: Option<u64>,
}

/// What a caller is told before the result.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Report {
    Progress(Progress),
    /// One or more lines for the user.
    Note(String),
    /// The work goes on once the observer returns, unless it has cancelled the task.
    Question(String),
}

pub struct Task<'a> {
    pub cancel: &'a Cancel,
    observer: Option<&'a mut dyn FnMut(Report)>,
}

impl<'a> Task<'a> {
    pub fn new(cancel: &'a Cancel, observer: &'a mut dyn FnMut(Report)) -> Self {
        Self {
            cancel,
            observer: Some(observer),
        }
    }

    /// Its reports go nowhere, so every question is answered with yes.
    pub fn unobserved(cancel: &'a Cancel) -> Self {
        Self {
            cancel,
            observer: None,
        }
    }

    pub fn report(&mut self, report: Report) {
        if let Some(observer) = &mut self.observer {
            observer(report);
        }
    }
}
