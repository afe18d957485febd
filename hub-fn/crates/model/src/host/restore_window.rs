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
    pub sha256: Digest,
    pub token_only: bool,
    /// False in a window of version 0.1.0, where `token_only: false` was the default and nobody's choice.
    #[serde(default)]
    pub is_chosen: bool,
    pub opened_at: Timestamp,
    pub opened_by: Actor,
    pub expires_at: Timestamp,
    /// By an operator.
    pub closed_at: Option<Timestamp>,
    /// When a machine took the host over.
    pub used_at: Option<Timestamp>,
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
    pub fn view(&self, now: Timestamp) -> WindowView {
        let (state, opened_at, expires_at) = (self.state(now), self.opened_at, self.expires_at);
        let token_only = if state == State::Open { self.is_token_only() } else { self.token_only };
        WindowView { state, token_only, opened_at, opened_by: self.opened_by.clone(), expires_at }
    }

    pub fn is_token_only(&self) -> bool {
        self.token_only || !self.is_chosen
    }

    /// Closes it if it could still admit anyone, now or when the clock has caught up with it. True if so.
    pub fn close(&mut self, now: Timestamp) -> bool {
        let could_admit = self.closed_at.is_none() && now < self.ends_at();
        self.closed_at = self.closed_at.or(could_admit.then_some(now));
        could_admit
    }

    /// Closes it if it is unused and this maker opened it. True if so.
    pub fn close_if_from(&mut self, maker: &Maker, now: Timestamp) -> bool {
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

    /// It was opened by a clock that has since been set back, and would last longer than it was meant to.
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
