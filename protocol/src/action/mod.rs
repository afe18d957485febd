//! Actions: programs that an agent's local settings declare, and that the hub can only name.

mod mask;

pub use mask::Mask;
use serde::{Deserialize, Serialize};

use crate::{
    signed::{Intent, OpKind},
    text::is_plain,
    token::Token,
};

/// Of one host.
pub const MAX_OPEN_EXECUTIONS: usize = 32;
pub const MAX_PARAMETER_BYTES: usize = 16 << 10;
pub const MAX_OUTPUT_BYTES: usize = 16 << 10;
pub const MAX_TIMEOUT_SECONDS: u32 = 86_400;
pub const NAME_RULE: &str = "a name is 1 to 64 letters, digits, '-', '_' or '.', and starts with a letter or digit";

/// An execution, as its host is told of it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "ExecutionOrder"))]
pub struct Order {
    pub id: String,
    pub action: String,
    /// JSON, as text: the program reads the very bytes that were signed.
    pub parameters: String,
}

#[derive(Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "StartedExecution"))]
pub struct Started {
    /// For the program.
    pub token: Token,
    /// The values of the keys that the token can read, to be masked in the output.
    pub secrets: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "ExecutionEnding"))]
pub struct Ending {
    pub outcome: Outcome,
    #[serde(default)]
    pub message: String,
    pub exit_code: Option<i32>,
    /// The end of standard output and standard error, as they were interleaved.
    #[serde(default)]
    pub output: String,
    #[serde(default)]
    pub output_is_cut: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "ExecutionOutcome"))]
pub enum Outcome {
    Succeeded,
    Failed,
    TimedOut,
    /// Nothing was run.
    Refused,
}

impl Order {
    /// What an op must say to let this run.
    pub fn intent(&self) -> Intent {
        OpKind::RunAction { action: self.action.clone(), parameters: self.parameters.clone() }.on(&self.id)
    }
}

impl Ending {
    pub fn without_output(outcome: Outcome, message: String) -> Self {
        Self { outcome, message, exit_code: None, output: String::new(), output_is_cut: false }
    }
}

/// Whether it can name an action or a key.
pub fn is_name(text: &str) -> bool {
    text.len() <= 64 && text.starts_with(|first: char| first.is_ascii_alphanumeric()) && is_plain(text, b"-_.")
}
