//! Applies a request to a channel, and checks that the result is valid.

use cairn_model::hidden::check_is_real;
use serde_json::json;

use super::{
    channel::Channel,
    fields::{ChannelFields, Field, Secrets, names_set},
    services::split_credentials,
};
use crate::platform::outbound;

pub fn apply(request: &ChannelFields, channel: &mut Channel, secrets: &mut Secrets) -> Result<(), String> {
    if request.kind.0.is_some_and(|kind| kind != channel.kind) {
        return Err("a channel's kind cannot change: create another channel".into());
    }
    let given = json!(request);
    // A caller who may only read sees these masked, and must not be able to store the mask by sending it back.
    for field in Field::ALL.iter().filter(|it| it.is_secret() || matches!(it, Field::BaseUrl | Field::Username)) {
        check_is_real(field.name(), given[field.name()].as_str().unwrap_or_default())?;
    }
    let before = (channel.destination(), secrets.url.clone());
    request.name.apply_to(&mut channel.name);
    request.copy_to(&mut channel.routing, &mut channel.options, secrets);
    if before != (channel.destination(), secrets.url.clone())
        && let Some(name) = names_set(secrets).iter().find(|name| given.get(name).is_none())
    {
        return Err(format!("the destination changes, so give `{name}` again, or null to drop it"));
    }
    check_fields(channel, secrets)?;
    check_addresses(channel, secrets)
}

fn check_fields(channel: &Channel, secrets: &Secrets) -> Result<(), String> {
    let (options, kind) = (&channel.options, json!(channel.kind));
    let mut set = [names_set(options), names_set(secrets)].concat();
    set.retain(|name| !secrets.newer.contains_key(name));
    let known = Vec::from_iter(channel.kind.fields().map(|it| it.field.name()));
    if let Some(name) = set.iter().find(|name| !known.contains(&name.as_str())) {
        return Err(format!("a {kind} channel has no `{name}`; its fields are {}", known.join(", ")));
    }
    let mut needed = channel.kind.fields().filter(|it| it.is_needed).map(|it| it.field.name());
    if let Some(name) = needed.find(|name| !set.iter().any(|set| set == name)) {
        return Err(format!("a {kind} channel needs `{name}`"));
    }
    if !channel.serves_operators() && !options.for_customers {
        return Err("a mail channel needs addresses in `to`, or `for_customers`".into());
    }
    if options.username.is_some() != secrets.password.is_some() {
        return Err("give `username` and `password` together".into());
    }
    if channel.kind.service().is_http() {
        check_authorization(channel, secrets)?;
    }
    if channel.routing.kinds.as_ref().is_some_and(|kinds| kinds.is_empty()) {
        return Err("kinds is empty: name at least one, or give null for all".into());
    }
    Ok(())
}

fn check_authorization(channel: &Channel, secrets: &Secrets) -> Result<(), String> {
    let username = channel.options.username.as_ref();
    if username.is_some_and(|name| name.as_str().contains(':')) {
        return Err("username: Basic authentication allows no ':' in a user name".into());
    }
    let ways = [
        ("`username`", username.is_some()),
        ("`token`", secrets.token.is_some()),
        ("a user name in `url`", secrets.url.as_ref().is_some_and(|url| split_credentials(url.as_str()).1.is_some())),
        ("an Authorization header", secrets.headers.as_ref().is_some_and(|it| it.0.contains_key("authorization"))),
    ];
    match Vec::from_iter(ways.iter().filter(|way| way.1).map(|way| way.0))[..] {
        [one, other, ..] => Err(format!("give {one} or {other}, and not both")),
        _ => Ok(()),
    }
}

fn check_addresses(channel: &Channel, secrets: &Secrets) -> Result<(), String> {
    let options = &channel.options;
    let url = secrets.url.as_ref().map(|url| split_credentials(url.as_str()).0);
    for (name, url) in [("url", url), ("base_url", options.base_url.as_ref().map(ToString::to_string))] {
        if let Some(url) = url {
            outbound::check_url_with(&url, &options.trust()).map_err(|fault| format!("{name}: {fault}"))?;
        }
    }
    if options.base_url.as_ref().is_some_and(|url| url.as_str().contains('?')) {
        return Err("base_url: the address must not have a query".into());
    }
    if let Some(pem) = &options.ca_pem {
        outbound::authorities(pem.as_str())?;
    }
    channel.kind.service().check(options)
}
