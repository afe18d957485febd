//! `cairn hosts direct` and `cairn hosts check`.

use cairn_core::control::direct::{Kind, api::NewDirect, check::Checked};
use cairn_model::host::direct::Address;

use crate::prelude::*;

const ADDRESS: Columns<Address> = &[
    ("Address", |address| text(field!(address.url))),
    ("Credential", |address| text(field!(address.credential))),
    ("Trusts", |address| match (!field!(address.ca_pem).is_null(), field!(address.fingerprint?).get()) {
        _ if text(field!(address.url)).starts_with("http:") => "plain HTTP".into(),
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
    if args.off {
        api.call_on(routes::DELETE_DIRECT, &args.host, ())?;
        remark(&format!("Commands reach {} by its poll alone.", args.host));
        return Ok(());
    }
    let Some(url) = args.url else { return output.one(&api.call_on(routes::SHOW_DIRECT, &args.host, ())?, ADDRESS) };
    let (credential, file) = match (args.agent_token_file, args.hmac_key_file) {
        (None, None) => (Kind::CommandToken, None),
        (None, file) => (Kind::Hmac, file),
        (file, _) => (Kind::Token, file),
    };
    let direct = NewDirect {
        url,
        credential,
        secret: file.as_deref().map(input::secret).transpose()?,
        ca_pem: args.agent_ca_file.as_deref().map(input::text).transpose()?,
        fingerprint: args.fingerprint,
        insecure_http: args.agent_insecure_http,
    };
    output.one(&api.call_on(routes::SET_DIRECT, &args.host, direct)?, ADDRESS)
}

pub fn check(mut hosts: Vec<String>, api: &Api, output: Output) -> Result<()> {
    if hosts.is_empty() {
        hosts = api.all(routes::LIST_HOSTS)?.items().iter().map(|host| text(field!(host.view.id))).collect();
    }
    let checked = hosts.iter().map(|host| api.call_on(routes::CHECK_HOST, host, ())).collect::<Result<Vec<_>>>()?;
    let rows = |host: &Reply<Checked>| {
        let row = |name: String, message: String| vec![text(field!(host.host)), name, message];
        let basis = if field!(host.direct).is(true) { "by its report and a direct call" } else { "by its report" };
        let troubles = field!(host.troubles).map(|it| row(text(field!(it.name)), text(field!(it.message))));
        if troubles.is_empty() { vec![row("ok".into(), basis.into())] } else { troubles }
    };
    output.either(&Items { items: &checked }, || grid(checked.iter().flat_map(rows)))?;
    match checked.iter().filter(|host| !field!(host.troubles).each().is_empty()).count() {
        0 => Ok(()),
        failing => Err(Exit::Unhealthy.because(format!("hosts in trouble: {failing} of {}", checked.len()))),
    }
}
