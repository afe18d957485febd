//! Whether a host's last report still describes the host. If not, the host counts as neither converged nor ready.

use cairn_model::{Host, calendar::in_words, host::status::Status, settings::Tolerance};
use cairn_protocol::Timestamp;
use serde::{Deserialize, Serialize};

use super::head::Latest;

/// When a host's machine, and its token, were last replaced. An earlier report may be from an agent that is gone.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct LastReplaced {
    #[serde(skip_serializing_if = "Option::is_none")]
    restored_at: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    token_issued_at: Option<Timestamp>,
}

/// Why the last report cannot be relied on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum NotCurrent {
    /// Another machine has taken the host over, and any report is from the one that was lost.
    TakenOver,
    NoReport,
    /// The token is newer than the report, so the agent that sent it may be locked out.
    NewToken,
    /// Nothing but heartbeats has come since the report of this time.
    Silent(Timestamp),
    TwoMachines,
}

impl LastReplaced {
    pub fn of(host: &Host) -> Self {
        Self { restored_at: host.restored_at, token_issued_at: host.secrets.issued_at() }
    }
}

impl NotCurrent {
    pub fn of(
        latest: Option<&Latest>,
        last_replaced: LastReplaced,
        tolerance: Tolerance,
        now: Timestamp,
    ) -> Option<Self> {
        let of_this_machine = latest.filter(|latest| latest.restored_at >= last_replaced.restored_at);
        let Some((latest, report_at)) = of_this_machine.and_then(|latest| Some((latest, latest.report_at?))) else {
            return Some(if last_replaced.restored_at.is_some() { Self::TakenOver } else { Self::NoReport });
        };
        // Ignore a token dated in the future: the clock was ahead, and no report could be newer.
        if Some(report_at) < last_replaced.token_issued_at.filter(|at| *at <= now) {
            Some(Self::NewToken)
        } else if tolerance.status(Some(report_at), now) != Status::Up {
            Some(Self::Silent(report_at))
        } else {
            latest.runs.conflict().then_some(Self::TwoMachines)
        }
    }

    pub fn is_waiting_for_agent(self) -> bool {
        matches!(self, Self::TakenOver | Self::NoReport | Self::NewToken)
    }

    pub fn words(self) -> String {
        match self {
            Self::TakenOver => {
                "another machine has taken the host over, and the hub is waiting for the new agent".into()
            }
            Self::NoReport => "the hub is waiting for the agent's first report".into(),
            Self::NewToken => "the host has a new token, and the hub is waiting for an agent to report with it".into(),
            Self::Silent(at) => format!("the host has not said how it is since {}", in_words(at)),
            Self::TwoMachines => "two machines are reporting with the host's token".into(),
        }
    }
}
