//! `cairn login`, `logout`, `whoami` and `password`.

use anyhow::{Context, Result};
use cairn_core::platform::access::users::login::{COOKIE, DEVICE_COOKIE};
use cairn_protocol::{login::SavedLogin, token::Token};
use serde_json::json;
use ureq::http::{HeaderMap, Method, header};

use crate::{
    api::{Api, Credential},
    cells::{text, text_or, time_or_never},
    failure::Exit,
    input,
    options::Options,
    output::{Column, Output, remark},
    saved,
};

const CALLER: &[Column] = &[
    ("Hub", |caller| text(&caller["hub_url"])),
    ("Name", |caller| text(&caller["name"])),
    ("Kind", |caller| text(&caller["kind"])),
    ("Role", |caller| text(&caller["role"])),
    ("Scopes", |caller| text(&caller["scopes"])),
    ("Customers", |caller| text_or(&caller["customers"], "all")),
    ("Expires", |caller| time_or_never(&caller["expires_at"])),
];

#[derive(clap::Args)]
pub struct Login {
    /// The hub, such as https://hub.example [default: that of the last login]
    #[arg(conflicts_with = "hub_url")]
    url: Option<String>,
    /// [default: that of the last login, or admin]
    #[arg(long, short, visible_alias = "username")]
    user: Option<String>,
    /// Read the password from standard input instead of asking
    #[arg(long)]
    password_stdin: bool,
    #[command(flatten)]
    options: Options,
}

#[derive(clap::Args)]
pub struct Password {
    /// Read the current password and then the new one from standard input, a line each
    #[arg(long)]
    password_stdin: bool,
    #[command(flatten)]
    pub options: Options,
}

pub fn log_in(Login { url, user, password_stdin, mut options }: Login) -> Result<()> {
    options.hub_url = url.or(options.hub_url);
    let saved = saved::load()?;
    let destination = options.destination(saved.as_ref())?;
    let last = saved.filter(|saved| saved.is_for(&destination.url));
    let user = user.or(last.as_ref().map(|last| last.user.clone())).unwrap_or_else(|| "admin".into());
    let api = Api::new(&destination, Credential::Device(last.as_ref().and_then(|last| last.device.clone())))?;
    let [password] = if password_stdin {
        input::piped_passwords()?
    } else {
        [input::typed_password(&format!("Password for {user} at {}", api.url))?]
    };

    let reply = api.send(Method::POST, "/login", Some(json!({"username": user, "password": password})))?;
    let account = api.json(&reply)?;
    let login = SavedLogin {
        hub_url: api.url.to_string(),
        ca_file: destination.ca_file.as_ref().map(std::path::absolute).transpose()?,
        client_cert: destination.client_cert.as_ref().map(std::path::absolute).transpose()?,
        client_key: destination.client_key.as_ref().map(std::path::absolute).transpose()?,
        insecure_http: api.url.is_exposed(),
        user: text(&account["username"]),
        login: Some(cookie(reply.headers(), COOKIE).context("the hub's reply has no login cookie")?),
        device: cookie(reply.headers(), DEVICE_COOKIE),
    };
    saved::save(&login)?;
    if let Some(replaced) = last.and_then(|last| last.login) {
        // Nothing holds it any longer. If this fails, it has ended already or will expire.
        let _ = Api::new(&destination, Credential::Login(replaced))?.post("/logout", json!({}));
    }
    remark(&format!("Logged in to {} as {} ({}).", login.hub_url, login.user, text(&account["role"])));
    if !matches!(options.token(), Ok(None)) {
        remark("While CAIRN_TOKEN or CAIRN_TOKEN_FILE is set, commands use that token and not this login.");
    }
    options.output().either(&account, String::new)
}

/// The login stays saved if the hub cannot be told, so that ending it can be tried again.
pub fn log_out(mut options: Options) -> Result<()> {
    let Some((cookie, saved)) = saved::load()?.and_then(|mut saved| Some((saved.login.take()?, saved))) else {
        remark("Not logged in.");
        return Ok(());
    };
    options.hub_url = Some(saved.hub_url.clone());
    let api = Api::new(&options.destination(Some(&saved))?, Credential::Login(cookie))?;
    match api.post("/logout", json!({})) {
        Err(error) if Exit::of(&error) != Exit::Unauthenticated => return Err(error.context("still logged in")),
        _ => saved::save(&saved)?,
    }
    remark(&format!("Logged out of {}.", api.url));
    Ok(())
}

pub fn whoami(api: &Api, output: Output) -> Result<()> {
    let mut caller = api.get("/self")?;
    caller["hub_url"] = api.url.to_string().into();
    output.one(&caller, CALLER)
}

pub fn change_password(api: &Api, args: &Password) -> Result<()> {
    let [current, new] = if args.password_stdin {
        input::piped_passwords()?
    } else {
        [input::typed_password("Current password")?, input::typed_new_password()?]
    };
    api.post("/self/password", json!({"current_password": current, "new_password": new}))?;
    remark("The password is changed, and your other logins have ended.");
    Ok(())
}

fn cookie(headers: &HeaderMap, name: &str) -> Option<Token> {
    let mut pairs = headers.get_all(header::SET_COOKIE).iter().filter_map(|line| line.to_str().ok()?.split(';').next());
    pairs.find(|pair| pair.split_once('=').is_some_and(|(found, _)| found == name)).map(Token::new)
}
