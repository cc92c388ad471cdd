//! The page's password, of which only an Argon2id hash is stored.

use crate::base::home::Home;
use crate::base::state;
use argon2::{Argon2, PasswordHash, PasswordHasher, PasswordVerifier};
use retrohost_plugin_api::{Error, Result};
use std::path::PathBuf;

const MIN_LENGTH: usize = 8;
pub const MAX_LENGTH: usize = 1024;

fn file(home: &Home) -> PathBuf {
    home.state().join("password.json")
}

pub fn load(home: &Home) -> Result<Option<String>> {
    state::load(&file(home))
}

pub fn store(home: &Home, password: Option<&str>) -> Result<()> {
    if password.is_some_and(|password| {
        password.chars().count() < MIN_LENGTH || password.len() > MAX_LENGTH
    }) {
        return Err(Error::invalid(format!(
            "a password has {MIN_LENGTH} to {MAX_LENGTH} characters; nothing is changed"
        )));
    }
    let hash = password
        .map(|password| Argon2::default().hash_password(password.as_bytes()))
        .transpose();
    let hash = hash.map_err(|error| Error::other(format!("cannot hash the password: {error}")))?;
    state::save_secret(&file(home), &hash.map(|hash| hash.to_string()))
}

/// It takes 19 MiB, for about a second on a small Pi.
pub fn matches(password: &str, hash: &str) -> bool {
    PasswordHash::new(hash).is_ok_and(|hash| {
        Argon2::default()
            .verify_password(password.as_bytes(), &hash)
            .is_ok()
    })
}
