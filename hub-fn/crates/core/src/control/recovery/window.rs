//! Opens and closes a restore window: an operator's permission for one new machine to take a host over.
//!
//! The window is in the host's record, so the write that replaces the host's token also closes it.

use cairn_model::{
    ApiResult, Bounded, DAY, HOUR, Host, HostId,
    access::secrets::{Digest, mint},
    fields::Seconds,
    host::{
        self,
        restore_window::{Window, WindowView},
    },
};
use cairn_protocol::{
    base_url::BaseUrl,
    token::{Token, TokenKind},
};
use cairn_store::Edit;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::platform::{
    Call, Created, Json, NoContent,
    audit::{self, Audited},
    hosts,
};

const DEFAULT_SECONDS: i64 = 4 * HOUR;

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "OpenedRestoreWindow")]
pub struct Opened {
    pub host: HostId,
    #[serde(flatten)]
    pub view: WindowView,
    /// Shown once. It can only restore this host.
    pub token: Token,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "NewRestoreWindow")]
pub struct NewWindow {
    /// Four hours by default.
    pub ttl_seconds: Option<Seconds<60, { 7 * DAY as u32 }>>,
    /// True by default. False also admits the customer's passphrase and enrolment tokens.
    pub token_only: Option<bool>,
}

/// The host that a window's token names. The id of an ordinary enrolment token has no `~`.
pub fn host_of(token: &Token) -> Option<HostId> {
    token.parts().filter(|(kind, id)| *kind == TokenKind::Enrolment && id.contains('~'))?.1.parse().ok()
}

/// The command to run on the new machine. `verb` is `enrol` or `install`. A `BaseUrl` has no shell metacharacters.
pub fn command(verb: &str, hub: Option<&BaseUrl>) -> String {
    let consent = if hub.is_some_and(BaseUrl::is_exposed) { " --insecure-http" } else { "" };
    let url = hub.map_or("https://HUB".into(), BaseUrl::to_string);
    format!("sudo cairn-agent {verb} --restore --hub-url '{url}'{consent}")
}

/// Opens a window, replacing any earlier one. The host's own token works until the window is used.
pub async fn open(call: Call, Json(new): Json<NewWindow>) -> ApiResult<Created<Opened>> {
    let id = hosts::named(&call)?;
    let token = mint(TokenKind::Enrolment, &id.key(), &*call.hub.entropy);
    let seconds = new.ttl_seconds.map_or(DEFAULT_SECONDS, Bounded::wide);
    let window =
        Window::open(Digest::of(&token), new.token_only.unwrap_or(true), call.caller.actor(), call.now, seconds);
    let view = window.view(call.now);
    let apply = |host: &mut Host| {
        host.restore_window = Some(window.clone());
        Ok(json!({"expires_at": view.expires_at, "token_only": view.token_only}))
    };
    let host = hosts::change(&call, &id, "restore.open", apply).await?;
    Ok(Created(Opened { host: host.id, view, token }))
}

/// Closes the window, which also stops a machine that has used it from retrying. It is safe to repeat.
pub async fn close(call: Call, (): ()) -> ApiResult<NoContent> {
    audit::commit(&call.hub, &host::key(&hosts::named(&call)?), |host| {
        let mut host = hosts::live(host)?;
        if !host.restore_window.as_mut().is_some_and(|window| window.close(call.now)) {
            return Ok(Edit::keep(NoContent));
        }
        let event = call.event("restore.close", &host.id).under(host.id.customer());
        Ok(Edit::write(host, NoContent).audited(event))
    })
    .await
}
