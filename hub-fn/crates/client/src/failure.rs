//! Failures that a script can tell apart by the exit code.

use std::fmt;

/// The manual lists these, and scripts rely on the numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    Failed = 1,
    /// The same as for a bad command line.
    Invalid = 2,
    Unauthenticated = 3,
    Forbidden = 4,
    NotFound = 5,
    Conflict = 6,
    Unavailable = 7,
    /// What was asked about is not well: the fleet, or a host that is not converged or not ready.
    Unhealthy = 8,
}

#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Failure {
    exit: Exit,
    message: String,
}

impl Exit {
    pub fn of_status(status: u16) -> Self {
        match status {
            401 => Self::Unauthenticated,
            403 => Self::Forbidden,
            404 => Self::NotFound,
            409 | 412 => Self::Conflict,
            408 | 429 | 500.. => Self::Unavailable,
            400.. => Self::Invalid,
            _ => Self::Failed,
        }
    }

    pub fn of(error: &anyhow::Error) -> Self {
        error.downcast_ref::<Failure>().map_or(Self::Failed, |failure| failure.exit)
    }

    pub fn because(self, cause: impl fmt::Display) -> anyhow::Error {
        Failure { exit: self, message: cause.to_string() }.into()
    }
}

pub fn invalid(cause: impl fmt::Display) -> anyhow::Error {
    Exit::Invalid.because(cause)
}
