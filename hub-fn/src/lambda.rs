//! `cairn-lambda`: the router behind a Function URL. Settings come from the environment.

use std::process::ExitCode;

use clap::Parser;
use lambda_http::{Request, RequestExt, request::RequestContext};
use tower::ServiceExt;
use tracing::level_filters::LevelFilter;

use crate::{
    logging,
    router::{Peer, router},
    start::{self, Exposure, FrontArgs, StoreArgs},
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
