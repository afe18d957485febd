//! Signs open commands with the command key as they are delivered. The signed tokens are never stored.

use cairn_model::{Host, HostId, host::commands::Entry};
use cairn_protocol::{
    Timestamp,
    command::{Claims, ISSUER, LIFETIME_SECONDS, SignedCommand},
    digest::sha256,
};

use crate::platform::Hub;

/// The host's open commands, signed. Use this only in a reply to the host's own token.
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
    // A failure is already logged. Skip the command, so that the host still gets its receipt.
    let token = hub.keys.commands.sign_jwt(&claims).ok()?;
    Some(SignedCommand { id: command.id, body, token })
}
