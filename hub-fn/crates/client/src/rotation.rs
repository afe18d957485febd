//! Replacing a token, the same for a host's and for an API token.

use anyhow::Result;
use serde_json::json;

use crate::{api::Api, input::Consent, output::Output, times::Length};

#[derive(clap::Args)]
pub struct Rotation {
    /// Let the old token work until the new one is first used, for this long at most, such as 24h
    #[arg(long, value_name = "LENGTH")]
    grace: Option<Length>,
    /// Let the old token work until the new one is first used, however long that takes
    #[arg(long, conflicts_with = "grace")]
    staged: bool,
    #[command(flatten)]
    consent: Consent,
}

impl Rotation {
    pub fn run(&self, api: &Api, output: Output, path: &str, owner: &str) -> Result<()> {
        let request = match self.grace {
            Some(grace) => json!({"mode": "graceful", "grace_seconds": grace.seconds}),
            None if self.staged => json!({"mode": "staged"}),
            None => {
                self.consent.ask(&format!("Replace the token of {owner}? The old one stops working at once."))?;
                json!({"mode": "immediate"})
            }
        };
        output.secret(&api.post(&format!("{path}/rotate"), request)?, "token", &format!("Rotated {owner}."))
    }
}
