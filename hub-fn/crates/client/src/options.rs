//! Which hub to call, and as whom.

use std::path::PathBuf;

use anyhow::Result;
use cairn_protocol::{
    login::{Destination, Fault, Flags, SavedLogin},
    token::Token,
};

use crate::{
    api::{Api, Credential},
    environment::variable,
    failure::{Exit, invalid},
    input,
    output::Output,
    saved,
};

// Clap does not read the variables. It would repeat their values in help and errors, and take an empty one as set.
#[derive(clap::Args)]
#[command(next_help_heading = "Common options", next_display_order = 100)]
pub struct Options {
    /// Print JSON instead of a table
    #[arg(long, global = true)]
    json: bool,
    /// The hub, if not that of the saved login [env: CAIRN_HUB_URL]
    #[arg(long, global = true, value_name = "URL")]
    pub hub_url: Option<String>,
    /// Use the token in this file instead of the saved login [env: CAIRN_TOKEN_FILE, or CAIRN_TOKEN]
    #[arg(long, global = true, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// Trust these certificates in place of the public ones [env: CAIRN_CA_FILE]
    #[arg(long, global = true, value_name = "FILE")]
    ca_file: Option<PathBuf>,
    /// Present this certificate, to a hub that requires one [env: CAIRN_CLIENT_CERT]
    #[arg(long, global = true, value_name = "FILE")]
    client_cert: Option<PathBuf>,
    /// Its key, unless that is in the same file [env: CAIRN_CLIENT_KEY]
    #[arg(long, global = true, value_name = "FILE")]
    client_key: Option<PathBuf>,
    /// Allow plain HTTP to a hub that is not on this machine [env: CAIRN_INSECURE_HTTP]
    #[arg(long, global = true)]
    insecure_http: bool,
}

impl Options {
    pub fn output(&self) -> Output {
        Output { json: self.json }
    }

    pub fn connect(&self) -> Result<Api> {
        let (token, saved) = (self.token()?, saved::load()?);
        let destination = self.destination(saved.as_ref())?;
        let login = saved.filter(|saved| saved.is_for(&destination.url)).and_then(|saved| saved.login);
        let credential = token.map(Credential::Bearer).or(login.map(Credential::Login)).ok_or_else(|| {
            let url = &destination.url;
            Exit::Unauthenticated
                .because(format!("not logged in to {url}: run `cairn login`, or set CAIRN_TOKEN or CAIRN_TOKEN_FILE"))
        })?;
        Api::new(&destination, credential)
    }

    pub fn destination(&self, saved: Option<&SavedLogin>) -> Result<Destination> {
        let flags = Flags {
            hub_url: self.hub_url.clone(),
            ca_file: self.ca_file.clone(),
            client_cert: self.client_cert.clone(),
            client_key: self.client_key.clone(),
            insecure_http: self.insecure_http,
        };
        flags.destination(&|name| variable(name).map_err(|fault| fault.to_string()), saved).map_err(|fault| match fault
        {
            Fault::NoHub => Exit::Unauthenticated.because(fault),
            Fault::Invalid(cause) => invalid(cause),
        })
    }

    pub fn token(&self) -> Result<Option<Token>> {
        if let Some(path) = &self.token_file {
            return input::secret(path).map(Some);
        }
        match (variable("CAIRN_TOKEN")?, variable("CAIRN_TOKEN_FILE")?) {
            (Some(_), Some(_)) => Err(invalid("CAIRN_TOKEN and CAIRN_TOKEN_FILE are both set: unset one")),
            (Some(token), None) => {
                input::one_line(&token).map(Some).map_err(|fault| invalid(format!("CAIRN_TOKEN: {fault}")))
            }
            (None, path) => path.map(|path| input::secret(path.as_ref())).transpose(),
        }
    }
}
