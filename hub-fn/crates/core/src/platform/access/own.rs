//! `/self`: what any caller may ask about its own credential.

use cairn_model::{ApiResult, Identity, access::account::AccountScope};
use cairn_protocol::credentials::Whoami;

use crate::platform::api::{Call, Json};

pub async fn show(call: Call, (): ()) -> ApiResult<Json<Whoami>> {
    let (caller, actor) = (&call.caller, call.caller.actor());
    let (role, customers) = match &caller.identity {
        Identity::User { role, .. } => (Some(role.name()), caller.reach.only()),
        Identity::Account(account) => (Some(account.scope.name()), None),
        Identity::Host { host, .. } | Identity::Guest { host, .. } => {
            (None, Some(std::slice::from_ref(host.id.customer())))
        }
        Identity::Execution(_) => (Some(AccountScope::ActionExecution.name()), None),
        Identity::ApiToken { .. } | Identity::Nobody => (None, caller.reach.only()),
    };
    Ok(Json(Whoami {
        kind: actor.kind,
        id: actor.id,
        name: actor.name,
        scopes: caller.scopes.iter().map(|scope| scope.name().to_owned()).collect(),
        role: role.map(str::to_owned),
        customers: customers.map(|customers| customers.iter().map(ToString::to_string).collect()),
        expires_at: caller.expires_at,
        issued_at: caller.issued_at,
        pending: caller.pending,
        now: call.now,
    }))
}
