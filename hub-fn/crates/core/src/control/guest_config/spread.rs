//! Takes a changed document to the hosts whose guests use it, by publishing their desired states again.

use axum::http::StatusCode;
use cairn_model::{ApiResult, CustomerId, host};
use cairn_store::{Entry, ObjectKey};
use futures_util::{StreamExt, stream};

use crate::{
    control::{desired, ops::Author},
    platform::{
        Call,
        pending::{self, Work},
    },
};

const HOSTS_AT_ONCE: usize = 16;

/// Runs `change` on a customer's document, or on the defaults for `None`, then republishes every host that uses it. If
/// the request dies first, the sweep does the rest.
pub async fn spreading<T>(
    call: &Call,
    customer: Option<&CustomerId>,
    change: impl Future<Output = ApiResult<T>>,
) -> ApiResult<T> {
    let note = pending::note(&call.hub, &Work::SpreadConfig { customer: customer.cloned() }).await?;
    let changed = change.await?;
    spread(Author::of(call), customer).await?;
    pending::done(&call.hub, &note).await;
    Ok(changed)
}

pub async fn spread(author: Author<'_>, customer: Option<&CustomerId>) -> ApiResult<()> {
    let prefix = format!("{}{}", host::PREFIX, customer.map(|id| format!("{id}~")).unwrap_or_default());
    let entries = author.hub.records.list_all(&prefix).await?;
    let refresh = |entry: Entry| desired::refresh_config(author.clone(), ObjectKey::new(entry.key));
    let passes: Vec<_> = entries.into_iter().map(refresh).collect();
    let mut outcomes = stream::iter(passes).buffer_unordered(HOSTS_AT_ONCE);
    let mut failure = None;
    while let Some(outcome) = outcomes.next().await {
        // A host that is damaged, or was deleted meanwhile, must not hold up the others.
        let error = outcome.err().filter(|it| it.status != StatusCode::NOT_FOUND && it.code != "store_corrupt");
        failure = failure.or(error);
    }
    failure.map_or(Ok(()), Err)
}
