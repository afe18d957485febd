//! `/geo`, and `/customers/{id}/geo`.

use cairn_model::{ApiError, ApiResult, CustomerId, fields::is_word};
use cairn_protocol::{base_url::BaseUrl, text, token::Token};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{
    cloudflare::{self, Cloudflare},
    connection::Connection,
    domain::{self, RuleDomain},
    notes::Note,
    pass,
    state::{self, GeoState, Hold},
    view::{CustomerGeo, Overview, Removal, RuleView},
};
use crate::platform::{
    Call, Json, List, NoContent, Paging, Query, audit,
    customers::{self, Domain},
    outbound,
};

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct CloudflareToken {
    /// An API token that can read the zones and edit their WAF. It is never shown again.
    pub token: Token,
    /// In place of Cloudflare's own. It can only be given together with a token.
    pub base_url: Option<String>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Disconnection {
    /// Forget the token even though rules are in place. They go on blocking.
    #[serde(default)]
    pub leave_rules: bool,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct GeoDomain {
    /// By default, what the customer's `domain` is now.
    pub domain: Option<Domain>,
}

pub async fn show(call: Call, (): ()) -> ApiResult<Json<Overview>> {
    Ok(Json(Overview::of(&state::read(&call.hub).await?, &call.caller.reach)))
}

pub async fn list(call: Call, Query(paging): Query<Paging>) -> ApiResult<Json<List<RuleView>>> {
    let mut items = RuleView::all(&state::read(&call.hub).await?, None);
    items.retain(|it| call.caller.reach.covers(&it.customer) && Some(it.domain.as_str()) > paging.cursor.as_deref());
    Ok(Json(List::first_page(items, paging.limit, |rule| rule.domain.to_string())))
}

/// Saves a Cloudflare token. It is tested first, so a wrong one does not replace one that works.
pub async fn connect(call: Call, Json(given): Json<CloudflareToken>) -> ApiResult<Json<Overview>> {
    if call.hub.options.is_demo {
        return Err(ApiError::conflict("demo", "a simulated fleet is never connected to Cloudflare"));
    }
    let token = Token::new(text::trim(given.token.expose()));
    if !is_word(token.expose(), 256, b"_-.") {
        return Err(ApiError::invalid("token: a Cloudflare API token is 1 to 256 letters, digits or _ - ."));
    }
    let base_url = base_url(given.base_url.as_deref()).map_err(|it| ApiError::invalid(format!("base_url: {it}")))?;
    let connection = Connection::new(&call.hub, &base_url, &token, call.now);
    let refused = |cause: &str| ApiError::conflict("cloudflare_refused", format!("the token was not saved: {cause}"));
    let zones = Cloudflare::new(&call.hub, &connection).zones().await.map_err(|failure| refused(&failure.cause))?;
    if zones.is_empty() {
        return Err(refused("it sees no active zone, so it may lack the permission Zone Read"));
    }
    let edit = |state: &mut GeoState| {
        (state.connection, state.paused_until) = (Some(connection.clone()), None);
        state.recheck(None);
        Ok(json!({"base_url": connection.base_url, "zones": zones.len()}))
    };
    Ok(Json(Overview::of(&change(&call, "geo.connect", None, edit).await?, &call.caller.reach)))
}

fn base_url(given: Option<&str>) -> Result<BaseUrl, String> {
    let url: BaseUrl = given.unwrap_or(cloudflare::BASE_URL).parse()?;
    if url.is_exposed() {
        return Err("plain HTTP is refused off loopback: use https://".into());
    }
    outbound::check_url(&url.to_string()).map(|()| url)
}

pub async fn disconnect(call: Call, Query(how): Query<Disconnection>) -> ApiResult<NoContent> {
    let edit = |state: &mut GeoState| {
        state.connection.take().ok_or_else(|| ApiError::not_found("Cloudflare token"))?;
        let left: Vec<&RuleDomain> = state.placements.iter().filter(|it| it.1.may_have_rule()).map(|it| it.0).collect();
        if let Some(first) = left.first().filter(|_| !how.leave_rules) {
            let advice = "remove all, and let a sweep confirm it; or say leave_rules, and they go on blocking";
            let message = format!("rules may still be in place, such as the one for {first}: {advice}");
            return Err(ApiError::conflict("rules_in_place", message));
        }
        Ok(json!({"rules_left": left}))
    };
    change(&call, "geo.disconnect", None, edit).await.map(|_| NoContent)
}

pub async fn of_customer(call: Call, (): ()) -> ApiResult<Json<CustomerGeo>> {
    let id = customers::read_named(&call).await?.id;
    Ok(Json(CustomerGeo::of(&state::read(&call.hub).await?, &id)))
}

/// Turns a customer's geo rule on. The rule stores its own domain, since a limited caller can edit the customer's.
pub async fn turn_on(call: Call, Json(given): Json<GeoDomain>) -> ApiResult<Json<CustomerGeo>> {
    let customer = customers::read_named(&call).await?;
    let missing = || ApiError::invalid("the customer has no domain: give one as `domain`");
    let (id, domain) = (customer.id, RuleDomain::of(&given.domain.or(customer.domain).ok_or_else(missing)?)?);
    domain::check_covers_no_other(&call, &id, &domain).await?;
    let edit = |state: &mut GeoState| state.turn_on(&id, &domain).map(|()| json!({"domain": domain}));
    Ok(Json(CustomerGeo::of(&change(&call, "geo.enable", Some(&id), edit).await?, &id)))
}

pub async fn turn_off(call: Call, (): ()) -> ApiResult<NoContent> {
    let id = customers::read_named(&call).await?.id;
    let edit = |state: &mut GeoState| {
        state.turn_off(&id).map(|site| json!({"domain": site.domain})).ok_or_else(|| ApiError::not_found("geo rule"))
    };
    change(&call, "geo.disable", Some(&id), edit).await.map(|_| NoContent)
}

pub async fn hold_fleet(call: Call, (): ()) -> ApiResult<Json<Removal>> {
    hold(&call, None).await
}

pub async fn hold_customer(call: Call, (): ()) -> ApiResult<Json<Removal>> {
    hold(&call, Some(&customers::read_named(&call).await?.id)).await
}

/// Removes rules and keeps them off. The hold is stored first, so it stands even if Cloudflare fails.
async fn hold(call: &Call, customer: Option<&CustomerId>) -> ApiResult<Json<Removal>> {
    let edit = |state: &mut GeoState| {
        let hold = Hold { by: call.caller.actor().name, at: call.now };
        match customer {
            Some(id) => drop(state.holds.insert(id.clone(), hold)),
            None => state.hold = Some(hold),
        }
        state.recheck(customer);
        Ok(Value::Null)
    };
    let state = change(call, "geo.remove_all", customer, edit).await?;
    let domains = state.domains_of(customer);
    Ok(Json(Removal::of(&pass::remove(&call.hub, state, &domains).await?, customer)))
}

/// Lifts the hold on the whole fleet. Holds on single customers stay.
pub async fn lift_fleet(call: Call, (): ()) -> ApiResult<NoContent> {
    let edit = |state: &mut GeoState| {
        state.hold.take().ok_or_else(|| ApiError::not_found("hold on the whole fleet"))?;
        state.recheck(None);
        Ok(Value::Null)
    };
    change(&call, "geo.lift", None, edit).await.map(|_| NoContent)
}

pub async fn lift_customer(call: Call, (): ()) -> ApiResult<NoContent> {
    let id = customers::read_named(&call).await?.id;
    let edit = |state: &mut GeoState| match state.holds.remove(&id) {
        Some(_) => {
            state.recheck(Some(&id));
            Ok(Value::Null)
        }
        None if state.hold.is_some() => {
            Err(ApiError::conflict("fleet_hold", "the hold is on the whole fleet, and is lifted only as a whole"))
        }
        None => Err(ApiError::not_found("hold")),
    };
    change(&call, "geo.lift", Some(&id), edit).await.map(|_| NoContent)
}

/// Edits the geo state, and leaves a note for the sweep. `edit` returns the detail for the audit log.
async fn change(
    call: &Call,
    action: &str,
    customer: Option<&CustomerId>,
    edit: impl Fn(&mut GeoState) -> ApiResult<Value>,
) -> ApiResult<GeoState> {
    // A refusal should cost no write.
    edit(&mut state::read(&call.hub).await?)?;
    Note::now(customer, call.hub.clock.now()).write(&call.hub).await?;
    audit::change(&call.hub, &state::key(), |state| {
        let event = call.event(action, customer.map_or("geo", CustomerId::as_str)).under(customer).with(edit(state)?);
        Ok((state.clone(), event))
    })
    .await
}
