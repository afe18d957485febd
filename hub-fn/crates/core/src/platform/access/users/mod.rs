//! The record of a user: a person who logs in.

pub mod login;

use cairn_model::{
    ApiError, ApiResult, Prefix, Reach,
    access::{
        secrets::Digest,
        user::{Role, UserName},
    },
};
use cairn_protocol::Timestamp;
use cairn_store::{Edit, ObjectKey, StoreResult};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::throttle::Limiter;
use crate::platform::{
    audit::{self, Audited, Event},
    hub::Hub,
    password::{self, NewPassword, PasswordHash},
};

pub const PREFIX: &str = Prefix::Users.as_str();

#[derive(Clone, Serialize, Deserialize)]
pub struct User {
    pub name: UserName,
    pub role: Role,
    pub customers: Reach,
    /// `None` once the user is deleted. The record stays, so that a restart does not make a new `admin`.
    password: Option<PasswordHash>,
    logins: Vec<Login>,
    pub created_at: Timestamp,
    last_login_at: Option<Timestamp>,
}

#[derive(Clone, Serialize, Deserialize)]
struct Login {
    sha256: Digest,
    expires_at: Timestamp,
}

impl User {
    pub fn new(name: UserName, role: Role, customers: Reach, password: PasswordHash, now: Timestamp) -> Self {
        let (password, logins) = (Some(password), Vec::new());
        Self { name, role, customers, password, logins, created_at: now, last_login_at: None }
    }

    pub fn is_live(&self) -> bool {
        self.password.is_some()
    }

    /// Sets the password, and ends every login.
    pub fn set_password(&mut self, password: Option<PasswordHash>) {
        self.password = password;
        self.logins.clear();
    }
}

pub fn key(name: &UserName) -> ObjectKey<User> {
    ObjectKey::new(format!("{PREFIX}{name}.json"))
}

pub fn live(user: Option<User>) -> ApiResult<User> {
    user.filter(User::is_live).ok_or_else(|| ApiError::not_found("user"))
}

pub async fn has_had_admin(hub: &Hub) -> StoreResult<bool> {
    // A record that is damaged, or was set aside, counts: the hub must start, and must not make a new admin.
    Ok(hub.records.store().get(key(&UserName::admin()).as_str()).await?.is_some())
}

/// Creates the user `admin`. False if it exists, as when another instance started at the same moment.
pub async fn create_first_admin(hub: &Hub, password: &NewPassword) -> ApiResult<bool> {
    let hash = password::hash(password.secret(), &*hub.entropy).await?;
    let admin = User::new(UserName::admin(), Role::Admin, Reach::FLEET, hash, hub.clock.now());
    audit::commit(hub, &key(&admin.name), |existing| {
        let created = Edit::write(admin.clone(), true).audited(Event::of_store_holder(hub, "user.create", &admin.name));
        Ok(if existing.is_some() { Edit::keep(false) } else { created })
    })
    .await
}

/// Resets a password from the command line, with direct access to the store. `admin` is restored as an admin even if it
/// was deleted or demoted.
pub async fn reset_password(hub: &Hub, name: &UserName, password: &NewPassword) -> ApiResult<()> {
    let hash = password::hash(password.secret(), &*hub.entropy).await?;
    audit::commit(hub, &key(name), |user| {
        let mut user = if *name == UserName::admin() {
            let fresh = || User::new(name.clone(), Role::Admin, Reach::FLEET, hash.clone(), hub.clock.now());
            User { role: Role::Admin, customers: Reach::FLEET, ..user.unwrap_or_else(fresh) }
        } else {
            live(user)?
        };
        user.set_password(Some(hash.clone()));
        Ok(Edit::write(user, ()).audited(Event::of_store_holder(hub, "user.reset_password", name)))
    })
    .await?;
    Ok(Limiter::target(&format!("user {name}")).clear(&hub.records).await?)
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "User")]
pub struct UserView {
    /// The same as `username`.
    pub id: UserName,
    pub username: UserName,
    pub role: Role,
    pub customers: Reach,
    pub created_at: Timestamp,
    pub last_login_at: Option<Timestamp>,
}

impl UserView {
    pub fn of(user: &User) -> Self {
        Self {
            id: user.name.clone(),
            username: user.name.clone(),
            role: user.role,
            customers: user.customers.clone(),
            created_at: user.created_at,
            last_login_at: user.last_login_at,
        }
    }
}
