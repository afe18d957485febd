//! Logging in and out. A login is a random token in a cookie; its hash is in the user's record, so logout ends it.

use cairn_model::{
    Actor, ApiError, ApiResult, Caller, Identity,
    access::{
        refusal,
        secrets::{Digest, mint},
        user::UserName,
    },
};
use cairn_protocol::token::{Token, TokenKind};
use cairn_store::Edit;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;
use subtle::ConstantTimeEq;

use super::{Login, User, UserView, key, live};
use crate::platform::{
    access::throttle::{self, Limiter},
    api::{Call, Json, NoContent, WithCookies},
    audit::{self, Audited},
    password::{self, NewPassword, PasswordHash},
};

pub const COOKIE: &str = "cairn_login";
/// Marks a browser in which a user has logged in with their current password. It grants only a separate limit on login
/// attempts.
pub const DEVICE_COOKIE: &str = "cairn_device";
const LOGIN_SECONDS: i64 = 14 * 86_400;
const DEVICE_SECONDS: i64 = 400 * 86_400;
const MAX_LOGINS: usize = 50;

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Credentials {
    pub username: String,
    pub password: Token,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct PasswordChange {
    pub current_password: Token,
    pub new_password: NewPassword,
}

pub async fn authenticate(call: &Call, cookie: &Token) -> ApiResult<Caller> {
    let Some((TokenKind::Login, name)) = cookie.parts() else { return Err(refusal::unknown()) };
    let name: UserName = name.parse().map_err(|_| refusal::unknown())?;
    let digest = Digest::of(cookie);
    // The error is the same whether or not the user exists.
    let user = call.hub.records.read(&key(&name)).await?.ok_or_else(refusal::revoked)?;
    let login = user.logins.iter().find(|login| login.sha256 == digest).ok_or_else(refusal::revoked)?;
    if login.expires_at <= call.now {
        return Err(refusal::expired());
    }
    let identity = Identity::User { name, role: user.role, login: digest };
    Ok(Caller { expires_at: Some(login.expires_at), ..Caller::new(identity, user.role.scopes(), user.customers) })
}

pub async fn log_in(call: Call, Json(credentials): Json<Credentials>) -> ApiResult<WithCookies<Json<UserView>>> {
    let wrong = || ApiError::unauthorized("invalid_credentials", "the user name or the password is wrong");
    let name = credentials.username.trim().to_lowercase();
    let limiters = match known_device(&call, &name).await? {
        Some(device) => vec![Limiter::client(&format!("device {device}"))],
        None => vec![Limiter::source("login", call.source), Limiter::target(&format!("user {name}"))],
    };
    let checked = check_password(&call, &limiters, &name, &credentials.password).await?.ok_or_else(wrong)?;

    let cookie = mint(TokenKind::Login, &name, &*call.hub.entropy);
    let view = audit::commit(&call.hub, &key(&checked.name), |user| {
        // The password may have been changed while it was being checked.
        let mut user = user.filter(|user| user.password == checked.password).ok_or_else(wrong)?;
        user.logins.drain(..user.logins.len().saturating_sub(MAX_LOGINS - 1));
        let expires_at = call.now.plus_seconds(LOGIN_SECONDS);
        user.logins.push(Login { sha256: Digest::of(&cookie), expires_at });
        user.last_login_at = Some(call.now);
        let view = UserView::of(&user);
        Ok(Edit::write(user, view).audited(call.event("login.succeeded", &name).by(Actor::new("user", &name, &name))))
    })
    .await?;
    let cookies = vec![call.set_cookie(COOKIE, cookie.expose(), LOGIN_SECONDS), mark_device(&call, &checked)];
    Ok(WithCookies(Json(view), cookies))
}

pub async fn log_out(call: Call, (): ()) -> ApiResult<WithCookies<NoContent>> {
    let (name, own) = own_login(&call)?;
    audit::commit(&call.hub, &key(name), |user| {
        let mut user = live(user)?;
        user.logins.retain(|login| login.sha256 != own);
        Ok(Edit::write(user, ()).audited(call.event("login.ended", name)))
    })
    .await?;
    Ok(WithCookies(NoContent, vec![call.set_cookie(COOKIE, "", 0)]))
}

/// Changes the caller's password, and ends their other logins.
pub async fn change_password(call: Call, Json(change): Json<PasswordChange>) -> ApiResult<WithCookies<NoContent>> {
    let wrong = || ApiError::forbidden("invalid_credentials", "the current password is wrong");
    let (name, own) = own_login(&call)?;
    let limiters = [Limiter::client(&format!("password change by {name}"))];
    let checked = check_password(&call, &limiters, name.as_str(), &change.current_password).await?.ok_or_else(wrong)?;
    let hash = password::hash(change.new_password.secret(), &*call.hub.entropy).await?;
    audit::commit(&call.hub, &key(name), |user| {
        let mut user = user.filter(|user| user.password == checked.password).ok_or_else(wrong)?;
        user.password = Some(hash.clone());
        user.logins.retain(|login| login.sha256 == own);
        let answer = WithCookies(NoContent, vec![mark_device(&call, &user)]);
        Ok(Edit::write(user, answer).audited(call.event("user.change_password", name)))
    })
    .await
}

async fn check_password(call: &Call, limiters: &[Limiter], name: &str, password: &Token) -> ApiResult<Option<User>> {
    let guess = async {
        let user = find(call, name).await?;
        if password::verify(password, user.as_ref().and_then(|user| user.password.as_ref())).await? {
            return Ok(user);
        }
        // An unknown name is not logged: it may be a password typed into the wrong box.
        let (target, cause) = if user.is_some() { (name, "wrong password") } else { ("", "unknown user") };
        audit::append(&call.hub, &call.event("login.failed", target).with(json!({"cause": cause}))).await?;
        Ok(None)
    };
    throttle::attempt(call, limiters, guess).await
}

async fn find(call: &Call, name: &str) -> ApiResult<Option<User>> {
    let Ok(name) = name.parse() else { return Ok(None) };
    Ok(call.hub.records.read(&key(&name)).await?.filter(User::is_live))
}

fn own_login(call: &Call) -> ApiResult<(&UserName, Digest)> {
    match &call.caller.identity {
        Identity::User { name, login, .. } => Ok((name, *login)),
        _ => Err(refusal::missing()),
    }
}

/// The cookie is bound to the password. Otherwise someone who once knew it could collect cookies, and use their limits
/// to guess the next one.
fn device_cookie(call: &Call, user: &User, device: &str) -> String {
    let password = user.password.as_ref().map_or("", PasswordHash::as_str);
    let signature = call.hub.keys.sign_cookie(&format!("device {device} of {} under {password}", user.name));
    format!("{device}.{}", hex::encode(signature))
}

fn mark_device(call: &Call, user: &User) -> String {
    call.set_cookie(DEVICE_COOKIE, &device_cookie(call, user, &call.hub.entropy.id()), DEVICE_SECONDS)
}

async fn known_device<'a>(call: &'a Call, name: &str) -> ApiResult<Option<&'a str>> {
    let cookie = call.cookie(DEVICE_COOKIE).unwrap_or_default();
    let Some((device, _)) = cookie.split_once('.') else { return Ok(None) };
    let is_genuine = |user: User| device_cookie(call, &user, device).as_bytes().ct_eq(cookie.as_bytes()).into();
    Ok(find(call, name).await?.is_some_and(is_genuine).then_some(device))
}
