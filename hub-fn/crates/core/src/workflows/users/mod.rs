//! `/users`: creates, changes and deletes users.

mod credentials;

use cairn_model::{
    ApiError, ApiResult, Given, Identity, Reach,
    access::{
        credentials::Credential,
        user::{Role, UserName},
    },
};
use cairn_store::Edit;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use self::credentials::Intent;
use crate::platform::{
    Call, Created, Json, List, NoContent, Paging, Query,
    access::users::{PREFIX, User, UserView, key, live},
    api::paging::list_records,
    audit::{self, Audited},
    customers,
    password::{self, NewPassword},
};

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewUser {
    pub username: UserName,
    pub password: NewPassword,
    pub role: Role,
    #[serde(default)]
    pub customers: Reach,
}

#[serde_with::apply(Given => #[serde(skip_serializing_if = "Given::is_absent")])]
#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct UserPatch {
    pub role: Given<Role>,
    pub customers: Given<Reach>,
    /// Ends the user's logins.
    pub password: Given<NewPassword>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Deletion {
    /// Leave the tokens and other credentials that the user made working. By default they are revoked.
    #[serde(default)]
    pub keep_credentials: bool,
}

pub async fn list(call: Call, Query(paging): Query<Paging>) -> ApiResult<Json<List<UserView>>> {
    let show = |user: User| user.is_live().then(|| UserView::of(&user));
    list_records(&call.hub.records, PREFIX, &paging, show).await.map(Json)
}

pub async fn create(call: Call, Json(new): Json<NewUser>) -> ApiResult<Created<UserView>> {
    customers::check_reach(&call.hub, &new.customers).await?;
    let hash = password::hash(new.password.secret(), &*call.hub.entropy).await?;
    let user = User::new(new.username, new.role, new.customers, hash, call.now);
    check_role(&user)?;
    audit::commit(&call.hub, &key(&user.name), |existing| {
        if existing.is_some_and(|user| user.is_live()) {
            return Err(ApiError::conflict("already_exists", format!("the user {} exists already", user.name)));
        }
        let event = call.event("user.create", &user.name).with(json!({"role": user.role, "customers": user.customers}));
        Ok(Edit::write(user.clone(), Created(UserView::of(&user))).audited(event))
    })
    .await
}

pub async fn show(call: Call, (): ()) -> ApiResult<Json<UserView>> {
    Ok(Json(UserView::of(&live(call.hub.records.read(&key(&named(&call)?)).await?)?)))
}

pub async fn patch(call: Call, Json(patch): Json<UserPatch>) -> ApiResult<Json<UserView>> {
    let name = named(&call)?;
    if patch.role.0.is_some_and(|role| role != Role::Admin) || patch.password.0.is_some() {
        check_not_self(&call, &name, "demote yourself, or set your own password without the current one")?;
    }
    customers::check_reach(&call.hub, patch.customers.0.as_ref().unwrap_or(&Reach::FLEET)).await?;
    let hash = match &patch.password.0 {
        Some(password) => Some(password::hash(password.secret(), &*call.hub.entropy).await?),
        None => None,
    };
    audit::commit(&call.hub, &key(&name), |user| {
        let mut user = live(user)?;
        patch.role.apply_to(&mut user.role);
        patch.customers.apply_to(&mut user.customers);
        if hash.is_some() {
            user.set_password(hash.clone());
        }
        check_role(&user)?;
        let detail = json!({"role": user.role, "customers": user.customers, "password_set": hash.is_some()});
        let view = Json(UserView::of(&user));
        Ok(Edit::write(user, view).audited(call.event("user.update", &name).with(detail)))
    })
    .await
}

/// Lists the credentials that a user has created, on one page.
pub async fn list_credentials(call: Call, (): ()) -> ApiResult<Json<List<Credential>>> {
    let user = live(call.hub.records.read(&key(&named(&call)?)).await?)?;
    Ok(Json(List::whole(credentials::search(&call, &user, Intent::Show).await?)))
}

/// Deletes a user. Their credentials are revoked first, so an interrupted deletion can simply be repeated.
pub async fn delete(call: Call, Query(how): Query<Deletion>) -> ApiResult<NoContent> {
    let name = named(&call)?;
    check_not_self(&call, &name, "delete yourself")?;
    let user = live(call.hub.records.read(&key(&name)).await?)?;
    let (intent, outcome) = if how.keep_credentials { (Intent::Show, "kept") } else { (Intent::Revoke, "revoked") };
    let detail = json!({outcome: credentials::search(&call, &user, intent).await?});
    audit::commit(&call.hub, &key(&name), |user| {
        let mut user = live(user)?;
        user.set_password(None);
        Ok(Edit::write(user, ()).audited(call.event("user.delete", &name).with(detail.clone())))
    })
    .await?;
    if intent == Intent::Revoke {
        // Search again, since the user could still create credentials during the first search.
        credentials::search(&call, &user, intent).await?;
    }
    Ok(NoContent)
}

fn named(call: &Call) -> ApiResult<UserName> {
    call.id.to_lowercase().parse().map_err(|_| ApiError::not_found("user"))
}

/// Refuses an action on the caller's own user. That is what ensures that an admin always remains.
fn check_not_self(call: &Call, target: &UserName, act: &str) -> ApiResult<()> {
    match &call.caller.identity {
        Identity::User { name, .. } if name == target => {
            Err(ApiError::conflict("own_user", format!("you cannot {act}")))
        }
        _ => Ok(()),
    }
}

fn check_role(user: &User) -> ApiResult<()> {
    if user.role == Role::Admin && user.customers != Reach::FLEET {
        return Err(ApiError::invalid("an admin could lift any limit to some customers: use the role operator"));
    }
    Ok(())
}
