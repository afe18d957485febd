//! `cairn serve`.

use std::{
    io::{Write, stdout},
    path::PathBuf,
    time::Duration,
};

use anyhow::{Context, anyhow, bail};
use cairn_core::{
    platform::{
        heartbeat,
        hub::{BetweenSweeps, HubOptions},
    },
    sweep,
};
use cairn_protocol::{duration, mutual};
use clap::builder::BoolishValueParser;
use tokio::net::{TcpListener, lookup_host};

use crate::{
    serve::{Tls, serve, stop_signal},
    start::{self, Exposure, HubArgs, StoreArgs},
};

#[derive(clap::Args)]
pub struct Args {
    #[arg(long, env = "CAIRN_LISTEN", default_value = "127.0.0.1:8090", value_name = "ADDRESS:PORT")]
    listen: String,
    #[command(flatten)]
    store: StoreArgs,
    #[command(flatten)]
    options: HubArgs,
    /// Seconds between sweeps; 0 leaves them to `cairn sweep`
    #[arg(long, env = "CAIRN_SWEEP_EVERY", default_value_t = 60, value_name = "SECONDS")]
    #[arg(value_parser = |text: &str| duration::count(text, duration::SECONDS, 0..=u32::MAX))]
    sweep_every: u32,
    /// Serve HTTPS with this PEM certificate chain
    #[arg(long, env = "CAIRN_TLS_CERT", requires = "tls_key", value_name = "FILE")]
    tls_cert: Option<PathBuf>,
    #[arg(long, env = "CAIRN_TLS_KEY", requires = "tls_cert", value_name = "FILE")]
    tls_key: Option<PathBuf>,
    /// Require a client certificate from an authority in this file
    #[arg(long, env = "CAIRN_CLIENT_CA", requires = "tls_cert", value_name = "FILE")]
    client_ca: Option<PathBuf>,
    /// Of whom [default: everyone]
    #[arg(long, env = "CAIRN_CLIENT_CERT_FOR", requires = "client_ca", value_name = "WHOM")]
    client_cert_for: Option<Whom>,
    /// Serve plain HTTP off loopback, as behind a proxy that does the TLS
    #[arg(long, env = "CAIRN_INSECURE_HTTP", value_parser = BoolishValueParser::new())]
    insecure_http: bool,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Whom {
    Everyone,
    /// Whatever enrols or reports as a host. Browsers, the CLI and guests need none
    Hosts,
}

impl Args {
    fn tls(&self) -> anyhow::Result<Option<Tls>> {
        let Some((certificate, key)) = self.tls_cert.as_ref().zip(self.tls_key.as_ref()) else { return Ok(None) };
        let clients = self.client_ca.as_ref().map(|file| {
            let authorities = std::fs::read(file).with_context(|| format!("cannot read {}", file.display()))?;
            let clients = mutual::clients_of(&authorities, self.client_cert_for != Some(Whom::Hosts));
            clients.map_err(|fault| anyhow!("--client-ca {}: {fault}", file.display()))
        });
        Ok(Some(Tls::new(&start::identity(certificate, key)?, clients.transpose()?)?))
    }
}

pub async fn run(args: Args) -> anyhow::Result<()> {
    let address = lookup_host(&args.listen).await.ok().and_then(|mut addresses| addresses.next());
    let address = address.with_context(|| format!("--listen takes an address and a port, not {:?}", args.listen))?;
    let tls = args.tls()?;
    let exposure = if address.ip().is_loopback() { Exposure::Loopback } else { Exposure::Network };
    if exposure == Exposure::Network && tls.is_none() && !args.insecure_http {
        bail!(
            "plain HTTP on {address} would expose tokens: give --tls-cert and --tls-key, or --insecure-http behind a proxy"
        );
    }
    let between_sweeps = if args.sweep_every > 0 { BetweenSweeps::NewsAndSilence } else { BetweenSweeps::Nothing };
    let options = HubOptions { between_sweeps, ..args.options.options()? };
    let current = start::open_for_serving(&args.store, options, exposure).await?;
    // The port is bound first, so that a start that fails does not make and show the first password.
    let listener = TcpListener::bind(address).await.with_context(|| format!("cannot listen on {address}"))?;
    if let Some(password) = start::ensure_admin(&current.hub(), exposure).await? {
        writeln!(stdout(), "Password for admin, shown this once: {}", password.secret().expose())?;
    }
    heartbeat::note_start(&current.hub()).await;
    let stop = stop_signal()?;
    let url = format!("{}://{}", if tls.is_some() { "https" } else { "http" }, listener.local_addr()?);
    tracing::info!(url, store = %args.store.store, version = cairn_core::VERSION, "listening");
    writeln!(stdout(), "Listening on {url}")?;

    if args.sweep_every > 0 {
        let (one, other) = (current.clone(), current.clone());
        let (hub, confirmed) = (move || one.hub(), move || other.clone().confirmed_hub());
        // A sweep can safely stop at any point, so shutting down does not wait for it.
        tokio::spawn(sweep::repeat(confirmed.clone(), Duration::from_secs(args.sweep_every.into())));
        tokio::spawn(sweep::prompt::repeat(hub, confirmed));
    }
    let (watched, every) = (current.clone(), Duration::from_secs(args.sweep_every.into()));
    tokio::spawn(sweep::watch::keep(move || watched.hub(), (!every.is_zero()).then_some(every)));
    serve(listener, tls, current.router(), stop).await;
    Ok(())
}
