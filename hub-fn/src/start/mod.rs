//! From settings to a working [`Hub`], the same for every binary.

mod current;
mod secret;
mod store;

use std::{fs, net::IpAddr, path::Path, sync::Arc};

use anyhow::{Context, anyhow, bail};
use axum::http::HeaderName;
use cairn_client::environment::variable;
use cairn_core::platform::{
    Hub,
    access::users,
    hub::{DirectCalls, HubOptions},
    keyring,
    password::NewPassword,
};
use cairn_model::{keyring::HubSecret, layout::DAMAGE_POLICY};
use cairn_protocol::{base_url::BaseUrl, mutual::Identity};
use cairn_store::{
    Records, Store,
    ambient::{Clock, Entropy, System},
    format,
};
use clap::builder::BoolishValueParser;
use ipnet::IpNet;

use self::{current::Current, secret::from_environment as secret_from_environment};

pub use secret::{Exposure, from_environment, resolve};
pub use store::StoreArgs;

#[derive(clap::Args)]
pub struct HubArgs {
    /// The address at which people and agents reach the hub, with any sub-path
    #[arg(long, env = "CAIRN_PUBLIC_URL", value_name = "URL")]
    public_url: Option<String>,
    /// A proxy, by address or network, whose X-Forwarded-For is believed
    #[arg(long, env = "CAIRN_TRUSTED_PROXIES", value_name = "CIDR", value_delimiter = ',')]
    trusted_proxy: Vec<String>,
    /// Believe this header of a trusted proxy, which must set it outright, in place of X-Forwarded-For
    #[arg(long, env = "CAIRN_CLIENT_ADDRESS_HEADER", value_name = "NAME")]
    client_address_header: Option<String>,
    /// How often agents report, until the setting report_seconds is changed [default: 60]
    #[arg(long, env = "CAIRN_DEFAULT_REPORT_SECONDS", value_name = "SECONDS")]
    default_report_seconds: Option<String>,
    /// Call the agents that have an address, so that commands arrive at once. Needs CAIRN_DIRECT_KEY
    #[arg(long, env = "CAIRN_DIRECT_CALLS", value_parser = BoolishValueParser::new())]
    direct_calls: bool,
    /// Present this PEM certificate to agents that require one
    #[arg(long, env = "CAIRN_DIRECT_CLIENT_CERT", value_name = "FILE")]
    direct_client_cert: Option<String>,
    /// Its key, unless that is in the same file
    #[arg(long, env = "CAIRN_DIRECT_CLIENT_KEY", requires = "direct_client_cert", value_name = "FILE")]
    direct_client_key: Option<String>,
}

impl HubArgs {
    pub fn options(&self) -> anyhow::Result<HubOptions> {
        let public_url = self.public_url.iter().find(|url| !url.is_empty()).map(|url| url.parse::<BaseUrl>());
        let proxies = self.trusted_proxy.iter().map(|proxy| proxy.trim()).filter(|proxy| !proxy.is_empty());
        let network = |proxy: &str| {
            let parsed = proxy.parse::<IpAddr>().map(IpNet::from).or_else(|_| proxy.parse());
            parsed.with_context(|| format!("the trusted proxy {proxy:?} is not an address or a network"))
        };
        let interval = |text: &str| {
            serde_json::from_value(text.into()).map_err(|fault| anyhow!("CAIRN_DEFAULT_REPORT_SECONDS: {fault}"))
        };
        let report_seconds = self.default_report_seconds.as_deref().filter(|text| !text.is_empty());
        let header = self.client_address_header.as_deref().map(str::trim).filter(|name| !name.is_empty());
        Ok(HubOptions {
            client_address_header: header.map(address_header).transpose()?,
            default_report_seconds: report_seconds.map(interval).transpose()?,
            public_url: public_url.transpose().map_err(|fault| anyhow!("CAIRN_PUBLIC_URL: {fault}"))?,
            trusted_proxies: proxies.map(network).collect::<anyhow::Result<_>>()?,
            direct_calls: self.direct_calls.then(|| self.for_direct_calls()).transpose()?,
            ..HubOptions::default()
        })
    }

    fn for_direct_calls(&self) -> anyhow::Result<DirectCalls> {
        let key = secret_from_environment("CAIRN_DIRECT_KEY")?.context(
            "a hub that calls agents needs CAIRN_DIRECT_KEY, which encrypts their credentials: 32 characters or more",
        )?;
        let [certificate, its_key] = [&self.direct_client_cert, &self.direct_client_key]
            .map(|file| file.as_deref().filter(|file| !file.is_empty()).map(Path::new));
        let identity = certificate.map(|file| identity(file, its_key.unwrap_or(file))).transpose()?;
        Ok(DirectCalls { key, identity })
    }
}

fn address_header(name: &str) -> anyhow::Result<HeaderName> {
    let header: HeaderName =
        name.parse().map_err(|_| anyhow!("CAIRN_CLIENT_ADDRESS_HEADER: {name:?} is not the name of a header"))?;
    if header == "x-forwarded-for" || header == "forwarded" {
        bail!("CAIRN_CLIENT_ADDRESS_HEADER: a proxy only adds to {name}; name a header that it sets outright");
    }
    Ok(header)
}

/// A certificate and its key, from their PEM files.
pub fn identity(certificate: &Path, key: &Path) -> anyhow::Result<Identity> {
    let read = |what, file: &Path| fs::read(file).with_context(|| format!("cannot read the {what} {}", file.display()));
    let parsed = Identity::parse(&read("certificate", certificate)?, &read("key", key)?);
    parsed.map_err(|fault| anyhow!("{} and {} are unusable: {fault}", certificate.display(), key.display()))
}

/// Opens a hub on a store, and sets the store up if it is new.
pub async fn open(
    store: Arc<dyn Store>,
    secret: &HubSecret,
    options: HubOptions,
    clock: Arc<dyn Clock>,
    entropy: Arc<dyn Entropy>,
) -> anyhow::Result<Arc<Hub>> {
    format::adopt(&*store, &*entropy).await?;
    let records = Records::mending(store, entropy.clone(), clock.clone(), DAMAGE_POLICY);
    let keys = keyring::open_or_create(&records, secret, &*entropy).await?;
    Ok(Arc::new(Hub::new(records, keys, options, clock, entropy)))
}

pub async fn open_for_serving(
    args: &StoreArgs,
    options: HubOptions,
    exposure: Exposure,
) -> anyhow::Result<Arc<Current>> {
    let secret = secret::required_at(exposure)?;
    let store = args.open().await?;
    let secret = match secret {
        Some(secret) => secret,
        None => secret::local(&args.store, has_keys(&store).await?)?,
    };
    let opened = Current::open(store, secret, options).await;
    opened.with_context(|| format!("cannot start on {} (`cairn doctor` can say more)", args.store))
}

/// Opens a hub that must exist already, so that a command with a mistyped path does not start a new one.
pub async fn open_existing(args: &StoreArgs, options: HubOptions) -> anyhow::Result<Arc<Hub>> {
    let store = args.open_existing().await?;
    if format::read(&*store).await?.is_none() {
        bail!("no hub has started on {}", args.store);
    }
    open(store, &secret::resolve(&args.store)?, options, Arc::new(System), Arc::new(System)).await
}

/// Makes the first admin. Answers with the password if it was made up here, for the caller to show once.
pub async fn ensure_admin(hub: &Hub, exposure: Exposure) -> anyhow::Result<Option<NewPassword>> {
    if users::has_had_admin(hub).await? {
        return Ok(None);
    }
    match variable("CAIRN_ADMIN_PASSWORD")? {
        Some(given) => {
            let given = NewPassword::try_from(given).map_err(|fault| anyhow!("CAIRN_ADMIN_PASSWORD: {fault}"))?;
            users::create_first_admin(hub, &given).await?;
            Ok(None)
        }
        None if exposure == Exposure::Lambda => {
            bail!("set CAIRN_ADMIN_PASSWORD for the first start: a password made here would end up in the logs")
        }
        None => {
            let made = NewPassword::random(&*hub.entropy);
            Ok(users::create_first_admin(hub, &made).await?.then_some(made))
        }
    }
}

async fn has_keys(store: &Arc<dyn Store>) -> anyhow::Result<bool> {
    // Refuse an unfinished copy first. Its keys are yet to come, so no new secret may be generated for it.
    format::read(&**store).await.context("cannot start (`cairn doctor` can say more)")?;
    let found = keyring::exists(&**store).await;
    found.context("cannot start (`cairn doctor` can say more)")
}
