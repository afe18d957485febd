//! `cairn-lambda`: the router behind a Function URL, or the sweep on a schedule. Settings come from the environment.

mod http;

use std::{process::ExitCode, sync::Arc};

use axum::{Router, http::StatusCode};
use cairn_client::environment;
use cairn_core::{
    platform::{
        Hub,
        hub::{BetweenSweeps, HubOptions},
    },
    sweep::{self, Part},
};
use cairn_model::ApiError;
use clap::{Parser, ValueEnum, builder::BoolishValueParser};
use lambda_http::{
    lambda_runtime::{self, LambdaEvent},
    service_fn,
};
use serde::Deserialize;
use serde_json::Value;
use tracing::level_filters::LevelFilter;

use crate::{
    logging,
    start::{self, Exposure, HubArgs, StoreArgs},
};

pub use http::on_request;

/// Cairn's hub as an AWS Lambda function
#[derive(Parser)]
#[command(name = "cairn-lambda", version)]
struct Args {
    #[command(flatten)]
    store: StoreArgs,
    #[command(flatten)]
    options: HubArgs,
    #[arg(long, env = "CAIRN_LOG", default_value = "info")]
    log: LevelFilter,
    #[arg(long, env = "CAIRN_LAMBDA_ROLE", default_value = "http")]
    role: Role,
    /// Leave the store alone, so that a hub can be imported into it
    #[arg(long, env = "CAIRN_PAUSED", value_parser = BoolishValueParser::new())]
    paused: bool,
}

/// The sweep is a function of its own, so that nothing that comes in by the URL can start one.
#[derive(Clone, Copy, ValueEnum)]
enum Role {
    Http,
    Sweep,
}

pub async fn main() -> ExitCode {
    let args = Args::parse();
    logging::init(args.log);
    match run(&args).await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            tracing::error!("{error:#}");
            ExitCode::FAILURE
        }
    }
}

async fn run(args: &Args) -> anyhow::Result<()> {
    anyhow::ensure!(
        environment::variable("AWS_LAMBDA_RUNTIME_API")?.is_some(),
        "this runs on Lambda; elsewhere, use `cairn serve`"
    );
    let options = HubOptions { between_sweeps: BetweenSweeps::News, ..args.options.options()? };
    if args.paused {
        return stand_by(args.role).await.map_err(anyhow::Error::from_boxed);
    }
    if !options.trusted_proxies.is_empty() && options.client_address_header.is_none() {
        tracing::warn!("all clients of the proxy count as one until CAIRN_CLIENT_ADDRESS_HEADER is set");
    }
    let current = start::open_for_serving(&args.store, options, Exposure::Lambda).await?;
    let ended = match args.role {
        Role::Http => {
            start::ensure_admin(&current.hub(), Exposure::Lambda).await?;
            let (current, router) = (&current, &current.clone().router());
            let answer = |request| async move {
                let answer = on_request(router.clone(), request).await;
                // The function is frozen once it has answered.
                sweep::prompt::catch_up(&current.hub()).await;
                answer
            };
            lambda_http::run(service_fn(answer)).await
        }
        Role::Sweep => {
            let current = &current;
            let sweep = |event: LambdaEvent<Value>| async move {
                let hub = current.clone().confirmed_hub().await;
                match &hub {
                    Ok(hub) => sweep::watch::keep_channels_at_hand(hub).await,
                    Err(_) => sweep::watch::look_at_store(&current.hub()).await,
                }
                on_schedule(hub.map_err(|refusal| refusal.message)?, event.payload).await
            };
            lambda_runtime::run(service_fn(sweep)).await
        }
    };
    ended.map_err(anyhow::Error::from_boxed)
}

/// Answers everything with an error while paused. Agents treat a 503 as an outage, and keep their samples.
async fn stand_by(role: Role) -> Result<(), lambda_runtime::Error> {
    const PAUSED: &str = "the hub is paused";
    match role {
        Role::Http => {
            let refuse = async || ApiError::new(StatusCode::SERVICE_UNAVAILABLE, "paused", PAUSED);
            let router = Router::new().fallback(refuse);
            lambda_http::run(service_fn(|request| on_request(router.clone(), request))).await
        }
        Role::Sweep => lambda_runtime::run(service_fn(async |_: LambdaEvent<Value>| Err::<(), _>(PAUSED))).await,
    }
}

/// Sweeps once. An error fails the invocation, which is what the alarm counts.
pub async fn on_schedule(hub: Arc<Hub>, event: Value) -> Result<String, lambda_runtime::Error> {
    let swept = async { Ok(sweep::sweep(&hub, part_of(&event)?).await?.to_string()) }.await;
    match &swept {
        Ok(said) => tracing::info!("{said}"),
        Err(error) => tracing::error!(%error, "the sweep failed"),
    }
    swept
}

/// `{"part": "2/4"}` takes a share of the shards, and any other event all of them.
fn part_of(event: &Value) -> Result<Part, lambda_runtime::Error> {
    // Every HTTP event has this field, so a URL that was attached to the wrong function starts no sweep.
    if event.get("requestContext").is_some() {
        return Err("this function sweeps on a schedule, and takes no HTTP request".into());
    }
    Ok(event.get("part").map_or(Ok(Part::WHOLE), Part::deserialize)?)
}
