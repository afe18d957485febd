//! `cairn-lambda`: the router behind a Function URL, or the sweep on a schedule. Settings come from the environment.

use std::{process::ExitCode, sync::Arc};

use clap::{Parser, ValueEnum};
use lambda_http::{
    Request, RequestExt,
    lambda_runtime::{self, LambdaEvent},
    request::RequestContext,
    service_fn,
};
use serde_json::Value;
use tower::ServiceExt;
use tracing::level_filters::LevelFilter;

use crate::{
    hub::Hub,
    logging,
    router::{Peer, router},
    start::{self, Exposure, FrontArgs, StoreArgs},
    sweep::{self, Part},
};

/// Cairn's hub as an AWS Lambda function
#[derive(Parser)]
#[command(name = "cairn-lambda", version)]
struct Args {
    #[command(flatten)]
    store: StoreArgs,
    #[command(flatten)]
    front: FrontArgs,
    #[arg(long, env = "CAIRN_LOG", default_value = "info")]
    log: LevelFilter,
    #[arg(long, env = "CAIRN_LAMBDA_ROLE", default_value = "http")]
    role: Role,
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
        start::variable("AWS_LAMBDA_RUNTIME_API")?.is_some(),
        "this runs on Lambda; elsewhere, use `cairn serve`"
    );
    let hub = start::open_for_serving(&args.store, args.front.front()?, Exposure::Lambda).await?;
    match args.role {
        Role::Http => serve(hub).await,
        Role::Sweep => {
            let on_schedule = service_fn(|event: LambdaEvent<Value>| sweep_once(hub.clone(), event.payload));
            lambda_runtime::run(on_schedule).await.map_err(anyhow::Error::from_boxed)
        }
    }
}

/// The event may be anything. `{"part": "2/4"}` takes a share of the shards.
async fn sweep_once(hub: Arc<Hub>, event: Value) -> Result<String, lambda_runtime::Error> {
    let part = event.get("part").cloned().map_or(Ok(Part::WHOLE), serde_json::from_value)?;
    Ok(sweep::sweep(&hub, part).await?.to_string())
}

async fn serve(hub: Arc<Hub>) -> anyhow::Result<()> {
    start::ensure_admin(&hub, Exposure::Lambda).await?;
    let service = router(hub).map_request(|mut request: Request| {
        let address = match request.request_context_ref() {
            Some(RequestContext::ApiGatewayV2(context)) => {
                context.http.source_ip.as_ref().and_then(|ip| ip.parse().ok())
            }
            _ => None,
        };
        request.extensions_mut().insert(Peer { address, https: true });
        request
    });
    lambda_http::run(service).await.map_err(anyhow::Error::from_boxed)
}
