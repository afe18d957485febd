//! `cairn users`.

use cairn_core::{
    platform::{access::users::UserView, password::NewPassword},
    workflows::users::{Deletion, NewUser, UserPatch},
};
use cairn_model::access::{
    credentials::{Credential, Kind},
    user::Role,
};
use cairn_store::ambient::System;

use crate::{prelude::*, reach::Reach};

const COLUMNS: Columns<UserView> = &[
    ("User", |user| text(field!(user.username))),
    ("Role", |user| text(field!(user.role))),
    ("Customers", |user| text_or(field!(user.customers), "all")),
    ("Last login", |user| time_or_never(field!(user.last_login_at))),
];

const CREDENTIALS: Columns<Credential> = &[
    ("Credential", |credential| text(field!(credential.kind))),
    ("Id", |credential| text(field!(credential.id))),
    ("Name", |credential| text(field!(credential.name))),
    ("Customer", |credential| text(field!(credential.customer))),
];

#[derive(Default, Subcommand)]
pub enum Command {
    /// List users
    #[default]
    List,
    /// Show a user
    Show { user: String },
    /// Create a user
    Create {
        user: String,
        #[arg(long, value_parser = words::<Role>())]
        role: Role,
        #[command(flatten)]
        reach: Reach,
        #[command(flatten)]
        password: PasswordSource,
    },
    /// Change a user's role or customers
    Edit {
        user: String,
        #[arg(long, value_parser = words::<Role>())]
        role: Option<Role>,
        #[command(flatten)]
        reach: Reach,
    },
    /// Give another user a new password, and end their logins
    SetPassword {
        user: String,
        #[command(flatten)]
        password: PasswordSource,
        #[command(flatten)]
        consent: Consent,
    },
    /// List the tokens and other credentials that a user made
    Credentials { user: String },
    /// Delete a user, and revoke the credentials that they made
    Delete {
        user: String,
        /// Leave those credentials working
        #[arg(long)]
        keep_credentials: bool,
        #[command(flatten)]
        consent: Consent,
    },
}

#[derive(clap::Args)]
pub struct PasswordSource {
    /// Read the password from standard input instead of asking
    #[arg(long)]
    password_stdin: bool,
    /// Make a password up, and print it
    #[arg(long, conflicts_with = "password_stdin")]
    random_password: bool,
}

impl PasswordSource {
    fn read(&self) -> Result<NewPassword> {
        let [password] = match self {
            Self { random_password: true, .. } => return Ok(NewPassword::random(&System)),
            Self { password_stdin: true, .. } => input::piped_passwords()?,
            _ => [input::typed_new_password()?],
        };
        checked("password", password)
    }

    fn show(&self, output: Output, user: Reply<UserView>, password: &NewPassword, done: &str) -> Result<()> {
        if !self.random_password {
            remark(done);
            return output.either(&user, String::new);
        }
        output.named_secret(&user.with("password", password.secret().expose()), "password", password.secret(), done)
    }
}

pub fn run(command: Command, api: &Api, output: Output) -> Result<()> {
    match command {
        Command::List => output.list(&api.all(routes::LIST_USERS)?, COLUMNS),
        Command::Show { user } => output.one(&api.call_on(routes::SHOW_USER, &user, ())?, COLUMNS),
        Command::Create { user, role, reach, password: source } => {
            let (username, customers) = (checked("username", &user)?, reach.given()?.0.unwrap_or_default());
            let password = source.read()?;
            let made =
                api.call(routes::CREATE_USER, NewUser { username, password: password.clone(), role, customers })?;
            source.show(output, made, &password, &format!("Created the user {user}."))
        }
        Command::Edit { user, role, reach } => {
            let patch = UserPatch { role: Given(role), customers: reach.given()?, ..UserPatch::default() };
            let before = api.call_on(routes::SHOW_USER, &user, ())?;
            let after = api.call_on(routes::EDIT_USER, &user, patch)?;
            output.one(&after, COLUMNS)?;
            if has_lost_power(&before, &after) {
                tell_of_credentials(api, &user);
            }
            Ok(())
        }
        Command::SetPassword { user, password: source, consent } => {
            consent.ask(&format!("Replace the password of {user}, and end their logins?"))?;
            let password = source.read()?;
            let patch = UserPatch { password: Given(Some(password.clone())), ..UserPatch::default() };
            let changed = api.call_on(routes::EDIT_USER, &user, patch)?;
            source.show(output, changed, &password, &format!("Set the password of {user}."))
        }
        Command::Credentials { user } => {
            output.list(&api.call_on(routes::LIST_USER_CREDENTIALS, &user, ())?, CREDENTIALS)
        }
        Command::Delete { user, keep_credentials, consent } => {
            let made = api.call_on(routes::LIST_USER_CREDENTIALS, &user, ())?;
            let fate = match (made.items().is_empty(), keep_credentials) {
                (true, _) => "",
                (false, true) => " These credentials of theirs go on working.",
                (false, false) => " That revokes these credentials of theirs.",
            };
            if !fate.is_empty() || output.json {
                output.list(&made, CREDENTIALS)?;
            }
            consent.ask(&format!("Delete the user {user}?{fate}"))?;
            api.call_on(routes::DELETE_USER, &user, Deletion { keep_credentials })?;
            remark(&format!("Deleted the user {user}.{fate}"));
            remark(&format!(
                "The users that they made, and the tokens that they got for hosts, go on working. To find those, run \
                 `cairn audit --actor {user} --action user`, and the same with `--action host`."
            ));
            Ok(())
        }
    }
}

fn has_lost_power(before: &Reply<UserView>, after: &Reply<UserView>) -> bool {
    let rank = |user: &Reply<UserView>| {
        [Role::Admin, Role::Operator, Role::Viewer].into_iter().position(|it| field!(user.role).is(it))
    };
    let [had, kept] = [before, after].map(|user| field!(user.customers).get().unwrap_or_default());
    let loses_a_customer = had.only().map_or(kept.only().is_some(), |had| !had.iter().all(|it| kept.covers(it)));
    rank(after) > rank(before) || loses_a_customer
}

/// The user has been changed by now, so a failure here is not the command's.
fn tell_of_credentials(api: &Api, user: &str) {
    let Ok(made) = api.call_on(routes::LIST_USER_CREDENTIALS, user, ()) else {
        return remark(&format!("What {user} made keeps its power. List it with `cairn users credentials {user}`."));
    };
    let made = made.items();
    if made.is_empty() {
        return;
    }
    remark(&format!("These credentials that {user} made keep their power:"));
    let columns = [CREDENTIALS, &[("To revoke it", revocation)]].concat();
    table(&made, &columns).lines().for_each(remark);
}

fn revocation(credential: &Reply<Credential>) -> String {
    let Some(kind) = field!(credential.kind).get() else { return String::new() };
    let command = match kind {
        Kind::ApiToken => "tokens delete",
        Kind::RotatedApiToken => "tokens rotate",
        Kind::ServiceAccount | Kind::RenewedServiceAccount => "service-accounts delete",
        Kind::EnrolmentToken => "enrolment-tokens delete",
        Kind::Passphrase => "customers passphrase --remove",
        Kind::RestoreWindow => "recovery close",
        Kind::StagedHostToken => "hosts rotate",
    };
    format!("cairn {command} {}", field!(credential.id))
}
