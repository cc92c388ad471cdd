//! `password`.

use super::Context;
use super::output::say;
use crate::control::Request;
use crate::control::client::Client;
use crate::web::password;
use retrohost_plugin_api::{Error, Result};
use std::io::{BufRead, IsTerminal, Read};

pub fn change(context: &Context, remove: bool) -> Result<()> {
    let new_password = if remove { None } else { Some(ask()?) };
    password::store(&context.home, new_password.as_deref())?;
    // The daemon would find it by itself, but only after a moment in which the old one still works.
    if let Some(daemon) = Client::daemon(&context.home)? {
        let _: Result<serde_json::Value> = context.ask_of(daemon, &Request::Reload);
    }
    context.show(&serde_json::json!({ "password": !remove }), |_| {
        say(if remove {
            "The web page has no password now."
        } else {
            "The web page's password is set."
        });
    });
    Ok(())
}

fn ask() -> Result<String> {
    if !std::io::stdin().is_terminal() {
        let mut line = Vec::new();
        std::io::stdin()
            .lock()
            .take(2 * password::MAX_LENGTH as u64)
            .read_until(b'\n', &mut line)?;
        let line =
            String::from_utf8(line).map_err(|_| Error::invalid("the password is not UTF-8"))?;
        return Ok(line
            .trim_start_matches('\u{feff}')
            .trim_end_matches(['\r', '\n'])
            .into());
    }
    let first = rpassword::prompt_password("New password: ")?;
    if first == rpassword::prompt_password("Once more: ")? {
        Ok(first)
    } else {
        Err(Error::other("the two differ, so nothing is changed"))
    }
}
