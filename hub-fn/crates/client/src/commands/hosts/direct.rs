//! `cairn hosts direct` and `cairn hosts check`.

use std::path::PathBuf;

use anyhow::Result;
use serde_json::{Value, json};

use super::HOSTS;
use crate::{
    api::{Api, given, member},
    cells::text,
    failure::Exit,
    input,
    output::{Column, Output, grid, items, remark},
};

const ADDRESS: &[Column] = &[
    ("Address", |address| text(&address["url"])),
    ("Credential", |address| text(&address["credential"])),
    ("Trusts", |address| match (address["ca_pem"].is_string(), address["fingerprint"].as_str()) {
        _ if text(&address["url"]).starts_with("http:") => "plain HTTP".into(),
        (_, Some(fingerprint)) => format!("the certificate {fingerprint}"),
        (true, _) => "a private authority".into(),
        _ => "the public authorities".into(),
    }),
];

#[derive(clap::Args)]
pub struct Args {
    /// A name, or customer~name
    host: String,
    /// Its agent's local API. Without this, show what is set
    url: Option<String>,
    /// Have the hub send the static token in this file [default: its command token]
    #[arg(long, value_name = "FILE", requires = "url", conflicts_with = "hmac_key_file")]
    agent_token_file: Option<PathBuf>,
    /// Have it sign with the HMAC key in this file
    #[arg(long, value_name = "FILE", requires = "url")]
    hmac_key_file: Option<PathBuf>,
    /// The authority of the agent's certificate
    #[arg(long, value_name = "FILE", requires = "url")]
    agent_ca_file: Option<PathBuf>,
    /// Or that certificate's SHA-256
    #[arg(long, value_name = "HEX", requires = "url")]
    fingerprint: Option<String>,
    /// Allow plain HTTP from the hub to this agent
    #[arg(long, requires = "url")]
    agent_insecure_http: bool,
    /// Forget the address and its secret
    #[arg(long, conflicts_with = "url")]
    off: bool,
}

pub fn run(args: Args, api: &Api, output: Output) -> Result<()> {
    let path = format!("{}/direct", member(HOSTS, &args.host)?);
    if args.off {
        api.delete(&path)?;
        remark(&format!("Commands reach {} by its poll alone.", args.host));
        return Ok(());
    }
    let Some(url) = args.url else { return output.one(&api.get(&path)?, ADDRESS) };
    let secret = args.agent_token_file.map(|file| ("token", file)).or(args.hmac_key_file.map(|file| ("hmac", file)));
    let (credential, file) = secret.unzip();
    let body = json!({
        "url": url, "credential": credential, "secret": file.as_deref().map(input::secret).transpose()?,
        "ca_pem": args.agent_ca_file.as_deref().map(input::text).transpose()?,
        "fingerprint": args.fingerprint, "insecure_http": args.agent_insecure_http,
    });
    output.one(&api.put(&path, given(body))?, ADDRESS)
}

pub fn check(mut hosts: Vec<String>, api: &Api, output: Output) -> Result<()> {
    if hosts.is_empty() {
        hosts = items(&api.list(HOSTS)?["items"]).iter().map(|host| text(&host["id"])).collect();
    }
    let checked = hosts.iter().map(|host| api.get(&format!("{}/check", member(HOSTS, host)?)));
    let checked = checked.collect::<Result<Vec<_>>>()?;
    let rows = |host: &Value| {
        let row = |name: String, message: String| vec![text(&host["host"]), name, message];
        let basis = if host["direct"] == true { "by its report and a direct call" } else { "by its report" };
        match items(&host["troubles"]) {
            [] => vec![row("ok".into(), basis.into())],
            troubles => troubles.iter().map(|it| row(text(&it["name"]), text(&it["message"]))).collect(),
        }
    };
    output.either(&json!({"items": checked}), || grid(checked.iter().flat_map(rows)))?;
    match checked.iter().filter(|host| !items(&host["troubles"]).is_empty()).count() {
        0 => Ok(()),
        failing => Err(Exit::Unhealthy.because(format!("hosts in trouble: {failing} of {}", checked.len()))),
    }
}
