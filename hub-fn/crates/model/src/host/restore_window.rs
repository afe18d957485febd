//! The restore window: an operator's permission for one new machine to take a host over.

use cairn_protocol::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    access::{credentials::Maker, secrets::Digest},
    actor::Actor,
    calendar::HOUR,
    error::{ApiError, ApiResult},
};

pub const CLOSED: &str = "restore_window_closed";
const EXPIRED: &str = "restore_window_expired";
/// A machine that took the host over in the window's last moment still has this long to retry a lost reply.
const RETRY_SECONDS: i64 = HOUR;
/// How far the clocks of two instances of the hub may differ.
const SKEW_SECONDS: i64 = 300;

#[derive(Clone, Serialize, Deserialize)]
pub struct Window {
    sha256: Digest,
    token_only: bool,
    /// False for a window that version 0.1.0 opened, where `token_only: false` was only the default.
    #[serde(default)]
    is_chosen: bool,
    opened_at: Timestamp,
    opened_by: Actor,
    expires_at: Timestamp,
    /// When an operator closed it.
    closed_at: Option<Timestamp>,
    /// When a machine took the host over.
    used_at: Option<Timestamp>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "RestoreWindowState")]
pub enum State {
    Open,
    Used,
    Closed,
    Expired,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "RestoreWindow")]
pub struct WindowView {
    pub state: State,
    pub token_only: bool,
    pub opened_at: Timestamp,
    pub opened_by: Actor,
    pub expires_at: Timestamp,
}

impl Window {
    pub fn open(sha256: Digest, token_only: bool, opened_by: Actor, now: Timestamp, seconds: i64) -> Self {
        let (opened_at, expires_at) = (now, now.plus_seconds(seconds));
        Self { sha256, token_only, is_chosen: true, opened_at, opened_by, expires_at, closed_at: None, used_at: None }
    }

    pub fn has_token(&self, digest: Digest) -> bool {
        self.sha256 == digest
    }

    pub(super) fn mark_used(&mut self, now: Timestamp) -> ApiResult<()> {
        self.check_open(now)?;
        self.used_at = Some(now);
        Ok(())
    }

    pub fn view(&self, now: Timestamp) -> WindowView {
        let (state, opened_at, expires_at) = (self.state(now), self.opened_at, self.expires_at);
        let token_only = if state == State::Open { self.is_token_only() } else { self.token_only };
        WindowView { state, token_only, opened_at, opened_by: self.opened_by.clone(), expires_at }
    }

    pub fn is_token_only(&self) -> bool {
        self.token_only || !self.is_chosen
    }

    /// Closes the window, and returns true, if it could admit a machine now or later.
    pub fn close(&mut self, now: Timestamp) -> bool {
        let could_admit = self.closed_at.is_none() && now < self.ends_at();
        self.closed_at = self.closed_at.or(could_admit.then_some(now));
        could_admit
    }

    /// Closes it if it is unused and this maker opened it. True if so.
    pub(super) fn close_if_from(&mut self, maker: &Maker, now: Timestamp) -> bool {
        self.used_at.is_none() && maker.was(Some(&self.opened_by), self.opened_at) && self.close(now)
    }

    pub fn check_open(&self, now: Timestamp) -> ApiResult<()> {
        let (code, why) = match self.state(now) {
            State::Open => return Ok(()),
            State::Used => (CLOSED, "has been used".into()),
            State::Closed => (CLOSED, "was closed by an operator".into()),
            State::Expired if self.is_ahead(now) => (EXPIRED, "was opened while the hub's clock was ahead".into()),
            State::Expired => (EXPIRED, format!("expired at {}", self.expires_at)),
        };
        Err(ApiError::conflict(code, format!("the restore window {why}: an operator can open another")))
    }

    /// Whether the machine that used it may still ask again.
    pub fn allows_retry(&self, now: Timestamp) -> bool {
        self.closed_at.is_none() && self.used_at.is_some() && now < self.ends_at() && !self.is_ahead(now)
    }

    fn ends_at(&self) -> Timestamp {
        self.used_at.map_or(self.expires_at, |at| self.expires_at.max(at.plus_seconds(RETRY_SECONDS)))
    }

    /// Whether the clock has been set back since the window was opened, which would keep it open for too long.
    fn is_ahead(&self, now: Timestamp) -> bool {
        self.opened_at.seconds_since(now) > SKEW_SECONDS
    }

    fn state(&self, now: Timestamp) -> State {
        match (self.used_at, self.closed_at) {
            (Some(_), _) => State::Used,
            (None, Some(_)) => State::Closed,
            (None, None) if self.expires_at <= now || self.is_ahead(now) => State::Expired,
            (None, None) => State::Open,
        }
    }
}
