//! `cairn serve`.

use std::{
    io::{Write, stdout},
    path::PathBuf,
    time::Duration,
};

use anyhow::{Context, bail};
use clap::builder::BoolishValueParser;
use tokio::net::{TcpListener, lookup_host};

use crate::{
    pulse,
    router::router,
    serve::{serve, stop_signal, tls_acceptor},
    start::{self, Exposure, FrontArgs, StoreArgs},
    sweep,
};

#[derive(clap::Args)]
pub struct Args {
    #[arg(long, env = "CAIRN_LISTEN", default_value = "127.0.0.1:8090", value_name = "ADDRESS:PORT")]
    listen: String,
    #[command(flatten)]
    store: StoreArgs,
    #[command(flatten)]
    front: FrontArgs,
    /// Seconds between sweeps; 0 leaves them to `cairn sweep`
    #[arg(long, env = "CAIRN_SWEEP_EVERY", default_value_t = 60, value_name = "SECONDS")]
    sweep_every: u32,
    /// Serve HTTPS with this PEM certificate chain
    #[arg(long, env = "CAIRN_TLS_CERT", requires = "tls_key", value_name = "FILE")]
    tls_cert: Option<PathBuf>,
    #[arg(long, env = "CAIRN_TLS_KEY", requires = "tls_cert", value_name = "FILE")]
    tls_key: Option<PathBuf>,
    /// Serve plain HTTP off loopback, as behind a proxy that does the TLS
    #[arg(long, env = "CAIRN_INSECURE_HTTP", value_parser = BoolishValueParser::new())]
    insecure_http: bool,
}

pub async fn run(args: Args) -> anyhow::Result<()> {
    let address = lookup_host(&args.listen).await.ok().and_then(|mut addresses| addresses.next());
    let address = address.with_context(|| format!("--listen takes an address and a port, not {:?}", args.listen))?;
    let tls =
        args.tls_cert.as_ref().zip(args.tls_key.as_ref()).map(|(cert, key)| tls_acceptor(cert, key)).transpose()?;
    let exposure = if address.ip().is_loopback() { Exposure::Loopback } else { Exposure::Network };
    if exposure == Exposure::Network && tls.is_none() && !args.insecure_http {
        bail!(
            "plain HTTP on {address} would expose tokens: give --tls-cert and --tls-key, or --insecure-http behind a proxy"
        );
    }
    let hub = start::open_for_serving(&args.store, args.front.front()?, exposure).await?;
    // Bound first: a password must not be made and shown by a start that then fails.
    let listener = TcpListener::bind(address).await.with_context(|| format!("cannot listen on {address}"))?;
    if let Some(password) = start::ensure_admin(&hub, exposure).await? {
        writeln!(stdout(), "Password for admin, shown this once: {}", password.secret().expose())?;
    }
    if args.sweep_every == 0 {
        pulse::note_return(&hub).await?;
    }
    let stop = stop_signal()?;
    let url = format!("{}://{}", if tls.is_some() { "https" } else { "http" }, listener.local_addr()?);
    tracing::info!(url, store = %args.store.store, version = crate::VERSION, "listening");
    writeln!(stdout(), "Listening on {url}")?;

    if args.sweep_every > 0 {
        // A sweep may die at any point, so it is not waited for.
        tokio::spawn(sweep::repeat(hub.clone(), Duration::from_secs(args.sweep_every.into())));
    }
    serve(listener, tls, router(hub), stop).await;
    Ok(())
}
