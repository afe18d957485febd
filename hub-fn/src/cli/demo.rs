//! `cairn demo`.

use std::{
    io::{Write, stderr, stdout},
    net::SocketAddr,
    path::Path,
    pin::pin,
};

use anyhow::{Context, ensure};
use tokio::{
    net::{TcpListener, lookup_host},
    runtime::Runtime,
};
use tracing::level_filters::LevelFilter;

use crate::{
    demo::{Demo, USUAL_HOSTS},
    logging,
    router::router,
    serve::{serve, stop_signal},
};

#[derive(clap::Args)]
pub struct Args {
    /// On loopback only
    #[arg(long, default_value = "127.0.0.1:8091", value_name = "ADDRESS:PORT")]
    listen: String,
    /// How many hosts to simulate, up to 1000
    #[arg(long, default_value_t = USUAL_HOSTS, value_parser = clap::value_parser!(u16).range(..=1000), value_name = "N")]
    hosts: u16,
}

pub fn run(args: &Args) -> anyhow::Result<()> {
    logging::init(LevelFilter::WARN);
    let scratch = tempfile::Builder::new().prefix("cairn-demo-").tempdir().context("cannot make a scratch store")?;
    let runtime = Runtime::new()?;
    let outcome = runtime.block_on(show(args, &scratch.path().join("store")));
    // The runtime ends first, since a write that is still under way would bring the folder back.
    drop(runtime);
    outcome.and(scratch.close().context("cannot remove the scratch store"))
}

async fn show(args: &Args, folder: &Path) -> anyhow::Result<()> {
    let mut stop = pin!(stop_signal()?);
    let address = loopback_address(&args.listen).await?;
    let listener = TcpListener::bind(address).await.with_context(|| format!("cannot listen on {address}"))?;
    writeln!(stderr(), "Simulating a fleet and its past...")?;
    let demo = tokio::select! {
        staged = Demo::stage(folder, args.hosts.into()) => staged.context("cannot simulate the fleet")?,
        () = &mut stop => return Ok(()),
    };
    let (address, password) = (listener.local_addr()?, demo.password.secret().expose());
    writeln!(stdout(), "URL: http://{address}\nUser: admin\nPassword: {password}")?;
    writeln!(stderr(), "Every host is simulated. Ctrl-C ends the demo and removes its store.")?;
    let router = router(demo.hub.clone());
    tokio::spawn(demo.go_on());
    serve(listener, None, router, stop).await;
    Ok(())
}

async fn loopback_address(listen: &str) -> anyhow::Result<SocketAddr> {
    let address = lookup_host(listen).await.ok().and_then(|mut addresses| addresses.next());
    let address = address.with_context(|| format!("--listen takes an address and a port, not {listen:?}"))?;
    ensure!(address.ip().is_loopback(), "the demo listens on loopback only, and {} is not that", address.ip());
    Ok(address)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn only_loopback_will_do() {
        assert!(loopback_address("[::1]:0").await.is_ok());
        assert!(loopback_address("0.0.0.0:0").await.unwrap_err().to_string().contains("loopback only"));
    }
}
