//! Whether a host's last report still says how the host is. Nothing is converged or ready on one that does not.

use cairn_model::{
    calendar::in_words,
    host::{Host, status::Status},
    settings::Tolerance,
};
use cairn_protocol::Timestamp;
use serde::{Deserialize, Serialize};

use super::head::Latest;

/// Since when the agent that may report for a host has been the one that may.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct LastReplaced {
    #[serde(skip_serializing_if = "Option::is_none")]
    restored_at: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    token_issued_at: Option<Timestamp>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum NotCurrent {
    /// Any report that there is comes from the machine that was lost.
    TakenOver,
    NoReport,
    /// The agent that sent the report may be locked out.
    NewToken,
    /// Since this report, nothing has come but perhaps heartbeats.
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
        // No report could be newer than a token that was issued while the clock was ahead.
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
