//! The token in use: following its file, and replacing it when it is old.

use std::path::Path;

use cairn_protocol::{credentials::Whoami, token::Token};

use crate::{
    hub::Client,
    log::{self, WarnOnce},
    settings::{TokenSource, token},
    state,
};

const HOUR_MS: i64 = 3_600_000;
const DAY_MS: i64 = 24 * HOUR_MS;

pub struct Credentials {
    pub token: Token,
    pub is_refused: bool,
    source: TokenSource,
    trouble: WarnOnce,
    max_age_ms: Option<i64>,
    /// When to ask the hub next how old the token is.
    review_at: i64,
    rotation_trouble: WarnOnce,
}

impl Credentials {
    pub fn read(source: &TokenSource) -> Result<Self, String> {
        Ok(Self {
            token: source.read()?,
            is_refused: false,
            source: source.clone(),
            trouble: WarnOnce::default(),
            max_age_ms: None,
            review_at: 0,
            rotation_trouble: WarnOnce::default(),
        })
    }

    pub fn rotate_every(&mut self, days: u32) {
        self.max_age_ms = Some(i64::from(days) * DAY_MS);
    }

    /// Returns whether the token changed. A file caught half-way through its replacement leaves the old one in use.
    pub fn refresh(&mut self) -> bool {
        let read = self.source.read().map_err(|fault| self.trouble.raise(format!("{fault}; keeping the last token")));
        let Ok(token) = read else { return false };
        self.trouble.clear();
        if token == self.token {
            return false;
        }
        log::info(&format!("the token file has changed; now using {token}"));
        self.token = token;
        true
    }

    /// A failure costs nothing but a warning, and is tried again in an hour.
    pub fn rotate_if_due(&mut self, client: &Client, now: i64) {
        let Some(max_age_ms) = self.max_age_ms.filter(|_| now >= self.review_at) else { return };
        match self.review(client, max_age_ms) {
            Ok(wait_ms) => {
                self.rotation_trouble.clear();
                self.review_at = now + wait_ms.min(DAY_MS);
            }
            Err(fault) => {
                self.rotation_trouble.raise(format!("cannot rotate the token: {fault}"));
                self.review_at = now + HOUR_MS;
            }
        }
    }

    /// Returns how long the token then in use may stay.
    fn review(&mut self, client: &Client, max_age_ms: i64) -> Result<i64, String> {
        let TokenSource::File(path) = self.source.clone() else {
            return Err("a new one could not be saved: give the token in token_file".into());
        };
        let holder = client.whoami(&self.token).map_err(|fault| fault.message)?;
        match time_left_ms(&holder, max_age_ms)? {
            ..=0 => self.rotate(client, &path).map(|()| max_age_ms),
            left_ms => Ok(left_ms),
        }
    }

    /// The old token works until the last step, and by then the new one is on disk.
    fn rotate(&mut self, client: &Client, path: &Path) -> Result<(), String> {
        state::check_writable(path).map_err(|error| format!("{} cannot be replaced: {error}", token::shown(path)))?;
        let fresh = client.stage_token(&self.token).map_err(|fault| fault.message)?.token;
        client.whoami(&fresh).map_err(|fault| fault.message)?;
        // An operator's rotation that overtook this one may be about to retire the token that was staged here.
        if self.refresh() {
            return Ok(());
        }
        token::save(path, &fresh)?;
        log::info(&format!("rotated the token; now using {fresh}"));
        self.token = fresh;
        // If this is lost, the next report does the same.
        let _ = client.confirm(&self.token);
        Ok(())
    }
}

/// How long the token may still be used. It goes by the hub's clock, so that neither a restart nor a wrong clock here
/// changes it.
fn time_left_ms(holder: &Whoami, max_age_ms: i64) -> Result<i64, &'static str> {
    match holder.issued_at {
        Some(issued_at) if holder.kind == "host" => Ok(max_age_ms - holder.now.millis_since(issued_at)),
        _ => Err("only a host's own token can replace itself, and this one is shared"),
    }
}
