//! Finds the credentials that a user has made, to show them or to end them with the user.

use axum::http::StatusCode;
use cairn_model::{
    ApiError, ApiResult, Host,
    access::{
        account::{self, Account},
        credentials::{Credential, HoldsCredentials, Maker},
    },
    host,
};
use cairn_store::{Edit, damaged::read_undamaged};
use serde_json::json;

use crate::{
    platform::{
        Call,
        access::{
            tokens::{self, ApiToken},
            users::User,
        },
        audit::{self, Audited},
        customers::{self, Customer},
        settings,
    },
    workflows::{
        enrolment::{self, tokens::EnrolmentToken},
        migration,
    },
};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Intent {
    Show,
    Revoke,
}

/// API tokens are handled first: once revoked, they cannot create a credential that the rest of the search would miss.
pub(super) async fn search(call: &Call, user: &User, intent: Intent) -> ApiResult<Vec<Credential>> {
    if !migration::advance(&call.hub, &*settings::fresh(&call.hub).await?).await? {
        let message = "the hub is still learning from its audit log who made each credential: try again";
        return Err(ApiError::new(StatusCode::SERVICE_UNAVAILABLE, "busy", message));
    }
    let mut maker = Maker { user: user.name.clone(), since: user.created_at, tokens: Vec::new() };
    let api_tokens = all::<ApiToken>(call, tokens::PREFIX).await?;
    maker.tokens = api_tokens.iter().filter(|it| it.is_made_by(&maker)).map(|it| it.id.to_string()).collect();
    let mut found = among(call, api_tokens, &maker, intent).await?;
    found.extend(among(call, all::<Account>(call, account::PREFIX).await?, &maker, intent).await?);
    found.extend(among(call, all::<EnrolmentToken>(call, enrolment::tokens::PREFIX).await?, &maker, intent).await?);
    found.extend(among(call, all::<Customer>(call, customers::PREFIX).await?, &maker, intent).await?);
    found.extend(among(call, all::<Host>(call, host::PREFIX).await?, &maker, intent).await?);
    Ok(found)
}

/// Reads a folder's records. A damaged one authenticates nobody, so it is skipped.
async fn all<T: HoldsCredentials>(call: &Call, prefix: &str) -> ApiResult<Vec<T>> {
    Ok(read_undamaged(&call.hub.records, &call.hub.records.list_all(prefix).await?).await?)
}

async fn among<T: HoldsCredentials>(
    call: &Call,
    all: Vec<T>,
    maker: &Maker,
    intent: Intent,
) -> ApiResult<Vec<Credential>> {
    let mut found = Vec::new();
    for mut record in all {
        let theirs = record.revoke_from(maker, call.now);
        if intent == Intent::Revoke && !theirs.is_empty() {
            audit::commit(&call.hub, &record.key(), |stored| Ok(revoking(call, stored, maker))).await?;
        }
        found.extend(theirs);
    }
    Ok(found)
}

fn revoking<T: HoldsCredentials>(call: &Call, mut stored: Option<T>, maker: &Maker) -> Edit<T, ()> {
    let ended = stored.as_mut().map(|record| record.revoke_from(maker, call.now)).unwrap_or_default();
    let Some(record) = stored.filter(|_| !ended.is_empty()) else { return Edit::keep(()) };
    ended.into_iter().fold(Edit::write(record, ()), |edit, Credential { kind, id, name, customer }| {
        let event = call.event(kind.action(), id).with(json!({"name": name, "deleted_user": maker.user}));
        edit.audited(event.under(&customer))
    })
}
