//! Signs the open commands as they leave for the host. A token exists nowhere but in that reply.

use cairn_model::{
    host::{Host, commands::Entry},
    ids::HostId,
};
use cairn_protocol::{
    Timestamp,
    command::{Claims, ISSUER, LIFETIME_SECONDS, SignedCommand},
    digest::sha256,
};

use crate::platform::hub::Hub;

/// Only for a reply to the host's own token.
pub fn for_delivery(hub: &Hub, host: &Host, now: Timestamp) -> Vec<SignedCommand> {
    host.commands.open(now).filter_map(|entry| sign(hub, &host.id, entry, now)).collect()
}

fn sign(hub: &Hub, host: &HostId, entry: &Entry, now: Timestamp) -> Option<SignedCommand> {
    let command = entry.command(host)?;
    let body = serde_json::to_string(&command).ok()?;
    let claims = Claims {
        iss: ISSUER.into(),
        aud: Claims::audience(&entry.agent),
        host: host.to_string(),
        vmid: command.target().into(),
        scope: command.action.scope().into(),
        iat: now.seconds(),
        exp: now.seconds() + LIFETIME_SECONDS,
        jti: command.id.clone(),
        body_sha256: sha256(body.as_bytes()),
    };
    // A failure has been logged, and must not cost the host its receipt.
    let token = hub.keys.commands.sign_jwt(&claims).ok()?;
    Some(SignedCommand { id: command.id, body, token })
}
