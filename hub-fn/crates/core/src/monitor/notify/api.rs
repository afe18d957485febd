//! `/channels`.

use std::{
    sync::atomic::{AtomicBool, Ordering},
    time::Duration,
};

use axum::http::header;
use cairn_model::{
    ApiError, ApiResult, Label, RecordId, Scope,
    hidden::{HIDDEN, without_path},
};
use cairn_protocol::{Timestamp, base_url::BaseUrl};
use cairn_store::{Edit, StoreResult};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{
    channel::{self, Channel, MAX_CHANNELS},
    compose::Composer,
    edit,
    fields::{ChannelFields, Options, Secrets, names_set},
    first_channel,
    log::{Attempt, AttemptView},
    queue::{self, Queue},
    routing::Routing,
    schedule,
    send::send_within,
    services::{ChannelKind, split_credentials},
};
use crate::platform::{Call, Created, Hub, Json, List, NoContent, Paging, Query, audit, customers, outbound, quota};

/// A test must be answered before the CLI and Lambda give up, at 60 s.
const TEST_LIMIT: Duration = Duration::from_secs(50);

#[derive(Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "Channel")]
pub struct ChannelView {
    pub id: RecordId,
    pub name: Label,
    pub kind: ChannelKind,
    #[serde(flatten)]
    pub routing: Routing,
    #[serde(flatten)]
    pub options: Options,
    /// The names of the secret fields that are set.
    pub secrets: Vec<String>,
    /// The host in the secret `url`.
    pub url_host: Option<String>,
    /// The address of the hub in its messages. If this is null they have no links.
    pub links_to: Option<String>,
    pub created_at: Timestamp,
}

impl ChannelView {
    fn of(channel: &Channel, call: &Call) -> Self {
        let (hub, mut options) = (&call.hub, channel.options.clone());
        if !call.caller.holds(Scope::SettingsWrite) {
            // Some mail services take the API key as the user name too.
            options.username = options.username.and_then(|_| HIDDEN.parse().ok());
            options.base_url = options.base_url.and_then(|url| without_path(url.as_str()).parse().ok());
        }
        let secrets = channel.secrets(hub).unwrap_or_default();
        let url = secrets.url.as_ref().map(|url| split_credentials(url.as_str()).0);
        let origin = url.map(|url| outbound::check_url_with(&url, &channel.options.trust()));
        Self {
            id: channel.id.clone(),
            name: channel.name.clone(),
            kind: channel.kind,
            routing: channel.routing.clone(),
            options,
            secrets: names_set(&secrets),
            url_host: origin.and_then(Result::ok).map(|origin| origin.host().into()),
            links_to: channel.links_to(hub),
            created_at: channel.created_at,
        }
    }
}

pub async fn list(call: Call, Query(paging): Query<Paging>) -> ApiResult<Json<List<ChannelView>>> {
    let mut channels = channel::all(&call.hub).await?;
    channels.retain(|channel| Some(channel.id.as_str()) > paging.cursor.as_deref());
    channels.sort_by(|a, b| a.id.cmp(&b.id));
    let page = List::first_page(channels, paging.limit, |channel| channel.id.to_string());
    Ok(Json(page.map(|channel| ChannelView::of(&channel, &call))))
}

pub async fn create(call: Call, Json(fields): Json<ChannelFields>) -> ApiResult<Created<ChannelView>> {
    let (Some(name), Some(kind)) = (fields.name.0.clone(), fields.kind.0) else {
        return Err(ApiError::invalid("a channel needs `name` and `kind`"));
    };
    let mut channel = Channel {
        id: RecordId::random(&*call.hub.entropy),
        name,
        kind,
        routing: Routing::everything(),
        options: Options::default(),
        sealed: None,
        hub_url: None,
        revision: 0,
        created_at: call.now,
    };
    apply(&call, &fields, &mut channel)?;
    customers::check_reach(&call.hub, &channel.routing.customers).await?;
    let is_first = AtomicBool::new(false);
    let add = |channels: &mut Vec<Channel>| {
        quota::check_room(channels.len(), MAX_CHANNELS, "channels")?;
        is_first.store(channels.is_empty(), Ordering::Relaxed);
        channels.push(channel.clone());
        Ok(channel.clone())
    };
    let view = change(&call, "channel.create", add).await?;
    // The channel is stored, so this must not fail the request.
    if is_first.into_inner() && first_channel::tell_what_is_open(&call).await.is_err() {
        tracing::warn!("the first channel was not told of the alerts that are open");
    }
    Ok(Created(view))
}

pub async fn show(call: Call, (): ()) -> ApiResult<Json<ChannelView>> {
    Ok(Json(ChannelView::of(&named(&call).await?, &call)))
}

pub async fn patch(call: Call, Json(fields): Json<ChannelFields>) -> ApiResult<Json<ChannelView>> {
    if let Some(reach) = &fields.customers.0 {
        customers::check_reach(&call.hub, reach).await?;
    }
    let edit = |channels: &mut Vec<Channel>| {
        let at = position(channels, &call.id)?;
        apply(&call, &fields, &mut channels[at])?;
        Ok(channels[at].clone())
    };
    let view = change(&call, "channel.update", edit).await?;
    wake_queue(&call.hub, &view.id).await;
    Ok(Json(view))
}

pub async fn delete(call: Call, (): ()) -> ApiResult<NoContent> {
    let remove = |channels: &mut Vec<Channel>| position(channels, &call.id).map(|at| channels.remove(at));
    wake_queue(&call.hub, &change(&call, "channel.delete", remove).await?.id).await;
    Ok(NoContent)
}

/// Makes one attempt at once, bypassing the queue. A failed attempt is still a 200, with the cause in its body.
pub async fn test(call: Call, (): ()) -> ApiResult<Json<AttemptView>> {
    let (hub, channel) = (&call.hub, named(&call).await?);
    audit::append(hub, &call.event("channel.test", &channel.id)).await?;
    let message = Composer { hub, channel: &channel, id: &hub.entropy.id(), now: call.now }.test();
    let sent = send_within(hub, &channel, &message, channel.kind.service().patience().min(TEST_LIMIT)).await;
    let attempt = Attempt::of(&message, 1, call.now, &sent);
    let record = |queue: Option<Queue>| {
        let mut queue = queue.unwrap_or_default();
        if sent.is_ok() {
            queue.passed_test();
        }
        let logged = queue.log.add(attempt.clone());
        StoreResult::Ok(Edit::write(queue, logged))
    };
    let attempt = hub.records.update(&queue::key(&channel.id), record).await?;
    wake_queue(hub, &channel.id).await;
    Ok(Json(AttemptView::of(&channel, attempt)))
}

/// The address at which the caller reached the hub, if a phone could use it too. A header is anybody's to choose, so
/// only that of someone who may change the channel is believed.
fn reached_at(call: &Call) -> Option<String> {
    let by_host = || Some(format!("http{}://{}", if call.https { "s" } else { "" }, call.header(header::HOST)?));
    let url: BaseUrl = call.header(header::ORIGIN).map(Into::into).or_else(by_host)?.parse().ok()?;
    (!url.is_loopback() && outbound::check_host(url.host()).is_ok()).then(|| url.origin())
}

fn apply(call: &Call, fields: &ChannelFields, channel: &mut Channel) -> ApiResult<()> {
    let hub = &call.hub;
    channel.hub_url = reached_at(call).or(channel.hub_url.take());
    let mut secrets: Secrets = channel.secrets(hub).unwrap_or_default();
    edit::apply(fields, channel, &mut secrets).map_err(ApiError::invalid)?;
    channel.seal(hub, &secrets);
    channel.revision += 1;
    Ok(())
}

/// `edit` answers with the channel that it touched.
async fn change(
    call: &Call,
    action: &str,
    edit: impl Fn(&mut Vec<Channel>) -> ApiResult<Channel>,
) -> ApiResult<ChannelView> {
    audit::change(&call.hub, &channel::key(), |stored| {
        let view = ChannelView::of(&edit(&mut stored.channels)?, call);
        let event = call.event(action, &view.id).with(json!(view));
        Ok((view, event))
    })
    .await
}

/// A failure is only logged: the change is already stored, and the queue will see it when it is next due.
async fn wake_queue(hub: &Hub, id: &RecordId) {
    if let Err(error) = schedule::wake(hub, std::slice::from_ref(id)).await {
        tracing::warn!(%error, "a channel's queue was not told of a change");
    }
}

async fn named(call: &Call) -> ApiResult<Channel> {
    let mut channels = channel::all(&call.hub).await?;
    position(&channels, &call.id).map(|at| channels.swap_remove(at))
}

fn position(channels: &[Channel], id: &str) -> ApiResult<usize> {
    channels.iter().position(|channel| channel.id.as_str() == id).ok_or_else(|| ApiError::not_found("channel"))
}
