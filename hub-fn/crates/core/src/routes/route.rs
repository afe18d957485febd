//! One row of the route table, and the steps that every API request goes through.

use std::sync::Arc;

use axum::{
    extract::{FromRequestParts, RawPathParams, Request},
    http::{Method, header},
    response::{IntoResponse, Response},
};
use cairn_model::{
    access::Scope,
    caller::Identity,
    error::{ApiError, ApiResult},
    guard::Guard,
};
use cairn_protocol::{API_PREFIX, token::TokenKind};
use futures_util::future::BoxFuture;
use schemars::SchemaGenerator;

use super::{Peer, front};
use crate::{
    platform::{
        access::{self, Use},
        api::{Call, Input, InputShape, Output, OutputShape, body},
        hub::Hub,
    },
    routes,
};

type Handler = Box<dyn Fn(Call, &str, &[u8]) -> ApiResult<BoxFuture<'static, ApiResult<Response>>> + Send + Sync>;

pub struct Route {
    pub method: Method,
    pub path: String,
    pub guard: Guard,
    pub summary: &'static str,
    pub input: fn(&mut SchemaGenerator) -> InputShape,
    pub output: fn(&mut SchemaGenerator) -> OutputShape,
    usage: Use,
    handler: Handler,
}

impl Route {
    /// There is no way to make a route without naming its guard.
    pub(super) fn new<I: Input, O: Output, F: Future<Output = ApiResult<O>> + Send + 'static>(
        method: Method,
        path: &str,
        guard: Guard,
        handler: fn(Call, I) -> F,
        summary: &'static str,
    ) -> Self {
        let handler: Handler = Box::new(move |call, query, body| {
            let answer = handler(call, I::parse(query, body)?);
            Ok(Box::pin(async move { answer.await.map(O::respond) }))
        });
        let path = format!("{API_PREFIX}{path}");
        Self { method, path, guard, summary, input: I::shape, output: O::shape, usage: Use::Real, handler }
    }

    pub(super) fn at_root(self) -> Self {
        Self { path: self.path.replacen(API_PREFIX, "", 1), ..self }
    }

    /// The route does not count as a new token's first use.
    pub(super) fn trial(self) -> Self {
        Self { usage: Use::Trial, ..self }
    }

    pub async fn serve(&self, hub: Arc<Hub>, request: Request) -> Response {
        self.try_serve(hub, request).await.unwrap_or_else(IntoResponse::into_response)
    }

    async fn try_serve(&self, hub: Arc<Hub>, request: Request) -> ApiResult<Response> {
        let (mut parts, content) = request.into_parts();
        let mut call = routes::begin(hub, &parts);
        // An id that is not even text names nothing, and its handler says so once the caller is known.
        let params = RawPathParams::from_request_parts(&mut parts, &()).await.ok();
        call.id = params.iter().flatten().next().map(|(_, id)| id.to_owned()).unwrap_or_default();

        // No byte of a body is kept for a caller who would be refused.
        let lacks_certificate = parts.extensions.get::<Peer>().is_some_and(|peer| peer.lacks_certificate);
        if let Err(refusal) = self.admit(&mut call, lacks_certificate).await {
            body::discard(content).await;
            return Err(refusal);
        }
        let rooms = &call.hub.rooms;
        let customer = call.caller.customer().map(|id| id.as_str());
        let room =
            &if self.guard == Guard::Public { rooms.for_anyone.clone() } else { rooms.for_known_caller(customer) };
        let (bytes, place) = body::read(content, call.header(header::CONTENT_ENCODING), room).await?;
        // A slow upload must not date what it brings from when it began.
        call.now = call.hub.clock.now();
        let answer = (self.handler)(call, parts.uri.query().unwrap_or_default(), &bytes)?;
        drop(bytes);
        let answer = async move {
            let _place = place;
            answer.await
        };
        // On its own task, a change runs to its end even if the client hangs up.
        tokio::spawn(tracing::Instrument::in_current_span(answer)).await.map_err(ApiError::internal)?
    }

    fn is_as_a_host(&self, call: &Call) -> bool {
        let is_hosts_token = call.header(header::AUTHORIZATION).is_some_and(|it| it.contains(TokenKind::Host.prefix()));
        let is_enrolment = self.guard == Guard::Public && self.path.contains("/enrol");
        let is_report = matches!(self.guard, Guard::HostToken | Guard::Scope(Scope::HostReport | Scope::DockerReport));
        is_hosts_token || is_enrolment || is_report
    }

    async fn admit(&self, call: &mut Call, lacks_certificate: bool) -> ApiResult<()> {
        // Before the token is used, which could retire the one that the real host has.
        if lacks_certificate && self.is_as_a_host(call) {
            return Err(ApiError::forbidden("certificate_required", "a host needs a client certificate at this hub"));
        }
        if self.guard != Guard::Public {
            call.caller = access::authenticate(call, self.usage).await?;
            let actor = call.caller.actor();
            tracing::Span::current().record("caller", format!("{}:{}", actor.kind, actor.id));
        }
        // A browser adds cookies by itself, and never a token.
        if !self.method.is_safe() && matches!(call.caller.identity, Identity::User { .. } | Identity::Nobody) {
            routes::check_same_origin(call)?;
            if matches!(call.caller.identity, Identity::User { .. }) {
                front::check_not_a_form(call)?;
            }
        }
        self.guard.check(&call.caller)
    }
}
