//! Replacing a token, the same for a host's and for an API token.

use anyhow::Result;
use cairn_core::{platform::Json, routes::Endpoint};
use cairn_model::access::secrets::{RotationMode, RotationRequest};
use cairn_protocol::credentials::Rotated;

use crate::{api::Api, flags::checked, input::Consent, output::Output, reply::field, times::Length};

type Rotate = Endpoint<Json<RotationRequest>, Json<Rotated>>;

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
    pub fn run(&self, api: &Api, output: Output, endpoint: &Rotate, id: &str, owner: &str) -> Result<()> {
        let mode = match self.grace {
            Some(_) => RotationMode::Graceful,
            None if self.staged => RotationMode::Staged,
            None => {
                self.consent.ask(&format!("Replace the token of {owner}? The old one stops working at once."))?;
                RotationMode::Immediate
            }
        };
        let grace_seconds = checked("--grace, in seconds", self.grace.map(|grace| grace.seconds))?;
        let rotated = api.call_on(endpoint, id, RotationRequest { mode: Some(mode), grace_seconds })?;
        output.secret(&rotated, field!(rotated.token), &format!("Rotated {owner}."))
    }
}
