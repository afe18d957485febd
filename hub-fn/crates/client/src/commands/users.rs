//! `cairn users`.

use anyhow::Result;
use cairn_core::platform::password::NewPassword;
use cairn_protocol::token::Token;
use cairn_store::ambient::System;
use clap::Subcommand;
use serde_json::{Value, json};

use crate::{
    api::{Api, given, member},
    cells::{text, text_or, time_or_never},
    input::{self, Consent},
    output::{Column, Output, items, remark, table},
    reach::Reach,
};

const USERS: &str = "/users";
const ROLES: [&str; 3] = ["admin", "operator", "viewer"];

const COLUMNS: &[Column] = &[
    ("User", |user| text(&user["username"])),
    ("Role", |user| text(&user["role"])),
    ("Customers", |user| text_or(&user["customers"], "all")),
    ("Last login", |user| time_or_never(&user["last_login_at"])),
];

const CREDENTIALS: &[Column] = &[
    ("Credential", |credential| text(&credential["kind"])),
    ("Id", |credential| text(&credential["id"])),
    ("Name", |credential| text(&credential["name"])),
    ("Customer", |credential| text(&credential["customer"])),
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
        #[arg(long, value_parser = ROLES)]
        role: String,
        #[command(flatten)]
        reach: Reach,
        #[command(flatten)]
        password: PasswordSource,
    },
    /// Change a user's role or customers
    Edit {
        user: String,
        #[arg(long, value_parser = ROLES)]
        role: Option<String>,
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
    fn read(&self) -> Result<Token> {
        match self {
            Self { random_password: true, .. } => Ok(NewPassword::random(&System).secret().clone()),
            Self { password_stdin: true, .. } => input::piped_passwords().map(|[password]| password),
            _ => input::typed_new_password(),
        }
    }

    fn show(&self, output: Output, mut user: Value, password: &Token, done: &str) -> Result<()> {
        if !self.random_password {
            remark(done);
            return output.either(&user, String::new);
        }
        user["password"] = json!(password);
        output.secret(&user, "password", done)
    }
}

pub fn run(command: Command, api: &Api, output: Output) -> Result<()> {
    match command {
        Command::List => output.list(&api.list(USERS)?, COLUMNS),
        Command::Show { user } => output.one(&api.get(&member(USERS, &user)?)?, COLUMNS),
        Command::Create { user, role, reach, password: source } => {
            let password = source.read()?;
            let mut new = json!({"username": user, "role": role, "password": password});
            reach.add_to(&mut new);
            source.show(output, api.post(USERS, new)?, &password, &format!("Created the user {user}."))
        }
        Command::Edit { user, role, reach } => {
            let mut changes = given(json!({"role": role}));
            reach.add_to(&mut changes);
            let path = member(USERS, &user)?;
            let (before, after) = (api.get(&path)?, api.patch(&path, changes)?);
            output.one(&after, COLUMNS)?;
            if has_lost_power(&before, &after) {
                tell_of_credentials(api, &user);
            }
            Ok(())
        }
        Command::SetPassword { user, password: source, consent } => {
            consent.ask(&format!("Replace the password of {user}, and end their logins?"))?;
            let password = source.read()?;
            let changed = api.patch(&member(USERS, &user)?, json!({"password": password}))?;
            source.show(output, changed, &password, &format!("Set the password of {user}."))
        }
        Command::Credentials { user } => output.list(&credentials(api, &user)?, CREDENTIALS),
        Command::Delete { user, keep_credentials, consent } => {
            let made = credentials(api, &user)?;
            let fate = match (items(&made["items"]).is_empty(), keep_credentials) {
                (true, _) => "",
                (false, true) => " These credentials of theirs go on working.",
                (false, false) => " That revokes these credentials of theirs.",
            };
            if !fate.is_empty() || output.json {
                output.list(&made, CREDENTIALS)?;
            }
            consent.ask(&format!("Delete the user {user}?{fate}"))?;
            api.delete(&format!("{}?keep_credentials={keep_credentials}", member(USERS, &user)?))?;
            remark(&format!("Deleted the user {user}.{fate}"));
            remark(&format!(
                "The users that they made, and the tokens that they got for hosts, go on working. To find those, run \
                 `cairn audit --actor {user} --action user`, and the same with `--action host`."
            ));
            Ok(())
        }
    }
}

fn credentials(api: &Api, user: &str) -> Result<Value> {
    api.get(&format!("{}/credentials", member(USERS, user)?))
}

fn has_lost_power(before: &Value, after: &Value) -> bool {
    let rank = |user: &Value| ROLES.iter().position(|role| user["role"] == *role);
    let loses_one = |kept: &Vec<Value>| {
        before["customers"].as_array().is_none_or(|had| had.iter().any(|customer| !kept.contains(customer)))
    };
    rank(after) > rank(before) || after["customers"].as_array().is_some_and(loses_one)
}

/// The user has been changed by now, so a failure here is not the command's.
fn tell_of_credentials(api: &Api, user: &str) {
    let Ok(made) = credentials(api, user) else {
        return remark(&format!("What {user} made keeps its power. List it with `cairn users credentials {user}`."));
    };
    let made = items(&made["items"]);
    if made.is_empty() {
        return;
    }
    remark(&format!("These credentials that {user} made keep their power:"));
    let columns = [CREDENTIALS, &[("To revoke it", revocation)]].concat();
    table(made, &columns).lines().for_each(remark);
}

fn revocation(credential: &Value) -> String {
    let command = match credential["kind"].as_str().unwrap_or_default() {
        "api_token" => "tokens delete",
        "rotated_api_token" => "tokens rotate",
        "service_account" | "renewed_service_account" => "service-accounts delete",
        "enrolment_token" => "enrolment-tokens delete",
        "passphrase" => "customers passphrase --remove",
        "restore_window" => "recovery close",
        "staged_host_token" => "hosts rotate",
        _ => return String::new(),
    };
    format!("cairn {command} {}", text(&credential["id"]))
}
