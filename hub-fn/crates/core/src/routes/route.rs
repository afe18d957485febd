//! One row of the route table, and the steps that every API request goes through.

use std::sync::Arc;

use axum::{
    extract::{FromRequestParts, RawPathParams, Request},
    http::{Method, header},
    response::{IntoResponse, Response},
};
use cairn_model::{ApiError, ApiResult, Guard, Identity, Scope};
use cairn_protocol::{API_PREFIX, token::TokenKind};
use futures_util::future::BoxFuture;
use schemars::SchemaGenerator;

use super::{Peer, origin};
use crate::{
    platform::{
        Call, Hub,
        access::{self, Use},
        api::{Input, InputShape, Output, OutputShape, body},
    },
    routes,
};

type Handler = Box<dyn Fn(Call, &str, &[u8]) -> ApiResult<BoxFuture<'static, ApiResult<Response>>> + Send + Sync>;

/// An endpoint without its types, as the router and the OpenAPI file need it.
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

/// A route with its types. Pages and the client name one of these, so the compiler checks what they send and read.
pub struct Endpoint<I, O> {
    pub method: Method,
    /// Below the API's prefix, with `{id}` where the path has one.
    pub path: &'static str,
    pub guard: Guard,
    pub(super) summary: &'static str,
    pub(super) marks: &'static [Mark],
    pub(super) handler: fn(Call, I) -> BoxFuture<'static, ApiResult<O>>,
}

#[derive(PartialEq)]
pub(super) enum Mark {
    /// The path is not below the API's prefix.
    AtRoot,
    /// A call does not count as a new token's first use.
    Trial,
}

/// Declares an [`Endpoint`] for each row, and `all()`, which lists them all. A row cannot leave out its guard.
macro_rules! endpoints {
    ($($name:ident = $method:ident $path:literal, $guard:expr, $summary:literal $(, $mark:ident)*;
       $($handler:ident)::+: $input:ty => $output:ty;)*) => {
        $(
            #[doc = $summary]
            pub static $name: &$crate::routes::Endpoint<$input, $output> = &$crate::routes::Endpoint {
                method: axum::http::Method::$method,
                path: $path,
                guard: $guard,
                summary: $summary,
                marks: &[$($crate::routes::route::Mark::$mark),*],
                handler: |call, input| Box::pin($($handler)::+(call, input)),
            };
        )*

        pub fn all() -> Vec<$crate::routes::Route> {
            vec![$($name.route()),*]
        }
    };
}
pub(super) use endpoints;

impl<I: Input, O: Output> Endpoint<I, O> {
    /// Runs the handler within this process, for a caller who is already known, if the guard admits them.
    pub async fn call(&self, call: Call, input: I) -> ApiResult<O> {
        self.guard.check(&call.caller)?;
        (self.handler)(call, input).await
    }

    /// The path from the hub's root.
    pub fn full_path(&self) -> String {
        format!("{}{}", if self.marks.contains(&Mark::AtRoot) { "" } else { API_PREFIX }, self.path)
    }

    pub(super) fn route(&'static self) -> Route {
        let handler: Handler = Box::new(|call, query, body| {
            let answer = (self.handler)(call, I::parse(query, body)?);
            Ok(Box::pin(async move { answer.await.map(O::respond) }))
        });
        Route {
            method: self.method.clone(),
            path: self.full_path(),
            guard: self.guard,
            summary: self.summary,
            input: I::shape,
            output: O::shape,
            usage: if self.marks.contains(&Mark::Trial) { Use::Trial } else { Use::Real },
            handler,
        }
    }
}

impl Route {
    pub async fn serve(&self, hub: Arc<Hub>, request: Request) -> Response {
        self.try_serve(hub.clone(), request).await.unwrap_or_else(|refusal| {
            let is_report = self.guard == Guard::Scope(Scope::HostReport);
            if is_report && matches!(refusal.code, "store_unavailable" | "busy") {
                hub.presence.note_refusal(hub.clock.now());
            }
            refusal.into_response()
        })
    }

    async fn try_serve(&self, hub: Arc<Hub>, request: Request) -> ApiResult<Response> {
        let (mut parts, content) = request.into_parts();
        let mut call = routes::begin(hub, &parts);
        // An id that is not UTF-8 is left empty. The handler then answers 404, after authentication.
        let params = RawPathParams::from_request_parts(&mut parts, &()).await.ok();
        call.id = params.iter().flatten().next().map(|(_, id)| id.to_owned()).unwrap_or_default();

        // Authenticate before reading the body, so that a refused caller takes no memory.
        let lacks_certificate = parts.extensions.get::<Peer>().is_some_and(|peer| peer.lacks_certificate);
        if let Err(refusal) = self.admit(&mut call, lacks_certificate).await {
            body::discard(content).await;
            return Err(refusal);
        }
        let body_budgets = &call.hub.body_budgets;
        let customer = call.caller.customer().map(|id| id.as_str());
        let budget = &if self.guard == Guard::Public {
            body_budgets.for_anyone.clone()
        } else {
            body_budgets.for_known_caller(customer)
        };
        let (bytes, reservation) = body::read(content, call.header(header::CONTENT_ENCODING), budget).await?;
        // Read the clock again, so that a slow upload is dated from its end.
        call.now = call.hub.clock.now();
        let answer = (self.handler)(call, parts.uri.query().unwrap_or_default(), &bytes)?;
        drop(bytes);
        let answer = async move {
            let _reservation = reservation;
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
        // Check this before using the token, since its first use could retire the one that the real host has.
        if lacks_certificate && self.is_as_a_host(call) {
            return Err(ApiError::forbidden("certificate_required", "a host needs a client certificate at this hub"));
        }
        if self.guard != Guard::Public {
            call.caller = access::authenticate(call, self.usage).await?;
            let actor = call.caller.actor();
            tracing::Span::current().record("caller", format!("{}:{}", actor.kind, actor.id));
        }
        // Browsers add cookies on their own but never a token, so only calls without a token need the origin check.
        if !self.method.is_safe() && matches!(call.caller.identity, Identity::User { .. } | Identity::Nobody) {
            routes::check_same_origin(call)?;
            if matches!(call.caller.identity, Identity::User { .. }) {
                origin::check_not_a_form(call)?;
            }
        }
        self.guard.check(&call.caller)
    }
}
