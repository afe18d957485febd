//! `cairn login`, `logout`, `whoami` and `password`.

use cairn_core::platform::access::users::login::{COOKIE, Credentials, DEVICE_COOKIE, PasswordChange};
use cairn_protocol::{credentials::Whoami, login::SavedLogin, token::Token};
use ureq::http::{HeaderMap, header};

use crate::{api::Credential, prelude::*, saved};

/// A row is the hub's address and its answer.
const CALLER: &[Column<(String, Reply<Whoami>)>] = &[
    ("Hub", |(url, _)| text(url)),
    ("Name", |(_, caller)| text(field!(caller.name))),
    ("Kind", |(_, caller)| text(field!(caller.kind))),
    ("Role", |(_, caller)| text(field!(caller.role))),
    ("Scopes", |(_, caller)| text(field!(caller.scopes))),
    ("Customers", |(_, caller)| text_or(field!(caller.customers), "all")),
    ("Expires", |(_, caller)| time_or_never(field!(caller.expires_at))),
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

    let reply = api.send(routes::LOG_IN, None, &Credentials { username: user, password })?;
    let account = api.reply(routes::LOG_IN, &reply)?;
    let login = SavedLogin {
        hub_url: api.url.to_string(),
        ca_file: destination.ca_file.as_ref().map(std::path::absolute).transpose()?,
        client_cert: destination.client_cert.as_ref().map(std::path::absolute).transpose()?,
        client_key: destination.client_key.as_ref().map(std::path::absolute).transpose()?,
        insecure_http: api.url.is_exposed(),
        user: text(field!(account.username)),
        login: Some(cookie(reply.headers(), COOKIE).context("the hub's reply has no login cookie")?),
        device: cookie(reply.headers(), DEVICE_COOKIE),
    };
    saved::save(&login)?;
    if let Some(replaced) = last.and_then(|last| last.login) {
        // Ends the login that was just overwritten. If that fails, it has ended already or will expire.
        let _ = Api::new(&destination, Credential::Login(replaced))?.call(routes::LOG_OUT, ());
    }
    remark(&format!("Logged in to {} as {} ({}).", login.hub_url, login.user, field!(account.role)));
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
    match api.call(routes::LOG_OUT, ()) {
        Err(error) if Exit::of(&error) != Exit::Unauthenticated => return Err(error.context("still logged in")),
        _ => saved::save(&saved)?,
    }
    done(&format!("Logged out of {}.", api.url))
}

pub fn whoami(api: &Api, output: Output) -> Result<()> {
    let (url, caller) = (api.url.to_string(), api.call(routes::SHOW_SELF, ())?);
    output.either(&caller.clone().with("hub_url", url.as_str()), || fields(&(url, caller), CALLER))
}

pub fn change_password(api: &Api, args: &Password) -> Result<()> {
    let [current_password, new] = if args.password_stdin {
        input::piped_passwords()?
    } else {
        [input::typed_password("Current password")?, input::typed_new_password()?]
    };
    let new_password = checked("the new password", new)?;
    api.call(routes::CHANGE_PASSWORD, PasswordChange { current_password, new_password })?;
    done("The password is changed, and your other logins have ended.")
}

fn cookie(headers: &HeaderMap, name: &str) -> Option<Token> {
    let mut pairs = headers.get_all(header::SET_COOKIE).iter().filter_map(|line| line.to_str().ok()?.split(';').next());
    pairs.find(|pair| pair.split_once('=').is_some_and(|(found, _)| found == name)).map(Token::new)
}
