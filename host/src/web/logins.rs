//! Who has given the password. A restart or a new password signs everybody out.

use super::password;
use crate::base::text;
use parking_lot::Mutex;
use retrohost_plugin_api::{Error, Result};
use sha2::{Digest, Sha256};
use std::collections::VecDeque;
use std::time::{Duration, Instant};

pub const LOGIN_LIFETIME: Duration = Duration::from_secs(30 * 24 * 3600);
const MAX_TOKENS: usize = 64;
const PAUSE_AFTER_MISS: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Logins {
    known: Mutex<Known>,
    /// One guess at a time bounds both the memory and the rate.
    guessing: Mutex<()>,
}

#[derive(Default)]
struct Known {
    hash: Option<String>,
    /// Digests of the tokens, so that the time of a comparison gives none away.
    tokens: VecDeque<([u8; 32], Instant)>,
}

pub enum Attempt {
    Token(String),
    Wrong,
    TooSoon,
}

impl Logins {
    pub fn set_hash(&self, hash: Option<String>) {
        let mut known = self.known.lock();
        if known.hash != hash {
            *known = Known {
                hash,
                tokens: VecDeque::new(),
            };
        }
    }

    pub fn are_needed(&self) -> bool {
        self.known.lock().hash.is_some()
    }

    /// Whether one of `tokens` is valid, or none is needed.
    pub fn is_signed_in<'a>(&self, tokens: impl Iterator<Item = &'a str>) -> bool {
        let known = self.known.lock();
        let is_valid = |digest| {
            known
                .tokens
                .iter()
                .any(|(token, issued)| digest == *token && issued.elapsed() < LOGIN_LIFETIME)
        };
        known.hash.is_none() || tokens.map(Sha256::digest).any(is_valid)
    }

    pub fn sign_in(&self, password: &str) -> Result<Attempt> {
        let Some(_sole) = self.guessing.try_lock() else {
            return Ok(Attempt::TooSoon);
        };
        let hash = self.known.lock().hash.clone();
        if !hash
            .as_ref()
            .is_some_and(|hash| password::matches(password, hash))
        {
            std::thread::sleep(PAUSE_AFTER_MISS);
            return Ok(Attempt::Wrong);
        }
        let mut random = [0; 32];
        getrandom::fill(&mut random).map_err(|error| Error::other(error.to_string()))?;
        let token = text::hex(&random);
        let mut known = self.known.lock();
        if known.hash != hash {
            return Ok(Attempt::Wrong);
        }
        known
            .tokens
            .push_front((Sha256::digest(&token).into(), Instant::now()));
        known.tokens.truncate(MAX_TOKENS);
        Ok(Attempt::Token(token))
    }

    pub fn sign_out(&self, token: &str) {
        self.known
            .lock()
            .tokens
            .retain(|(known, _)| Sha256::digest(token) != *known);
    }
}
