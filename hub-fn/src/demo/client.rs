//! Calls the API through the router, with no socket in between.

use anyhow::ensure;
use axum::{
    Router,
    body::{Body, to_bytes},
    http::{HeaderMap, HeaderName, Request, header},
};
use cairn_core::{
    platform::{access::users::login::Credentials, password::NewPassword},
    routes::{self, Endpoint},
};
use cairn_protocol::{API_PREFIX, token::Token};
use serde::Serialize;
use serde_json::Value;
use tower::ServiceExt;

#[derive(Clone)]
pub struct Client {
    router: Router,
    credential: Option<(HeaderName, String)>,
}

impl Client {
    pub async fn log_in(router: Router, password: &NewPassword) -> anyhow::Result<Self> {
        let guest = Self { router, credential: None };
        let login = Credentials { username: "admin".into(), password: password.secret().clone() };
        let (headers, _) = guest.send(routes::LOG_IN, "", &login).await?;
        let lines = headers.get_all(header::SET_COOKIE).into_iter();
        let cookies: Vec<&str> = lines.filter_map(|line| line.to_str().ok()?.split(';').next()).collect();
        Ok(Self { credential: Some((header::COOKIE, cookies.join("; "))), ..guest })
    }

    pub fn with_token(&self, token: &Token) -> Self {
        let credential = Some((header::AUTHORIZATION, format!("Bearer {}", token.expose())));
        Self { router: self.router.clone(), credential }
    }

    pub async fn call<I, O>(&self, endpoint: &Endpoint<I, O>, body: &impl Serialize) -> anyhow::Result<Value> {
        self.call_on(endpoint, "", body).await
    }

    /// For an endpoint with `{id}` in its path.
    pub async fn call_on<I, O>(
        &self,
        endpoint: &Endpoint<I, O>,
        id: &str,
        body: &impl Serialize,
    ) -> anyhow::Result<Value> {
        Ok(self.send(endpoint, id, body).await?.1)
    }

    async fn send<I, O>(
        &self,
        endpoint: &Endpoint<I, O>,
        id: &str,
        body: &impl Serialize,
    ) -> anyhow::Result<(HeaderMap, Value)> {
        let (method, path) = (&endpoint.method, endpoint.path.replace("{id}", id));
        let mut request = Request::builder().method(method).uri(format!("{API_PREFIX}{path}"));
        if let Some((name, value)) = &self.credential {
            request = request.header(name, value);
        }
        let request = request.header(header::CONTENT_TYPE, "application/json");
        let request = request.body(Body::from(serde_json::to_vec(body)?))?;
        let (head, body) = self.router.clone().oneshot(request).await?.into_parts();
        let reply: Value = serde_json::from_slice(&to_bytes(body, usize::MAX).await?)?;
        ensure!(head.status.is_success(), "{method} {path} answered {}: {}", head.status, reply["error"]["message"]);
        Ok((head.headers, reply))
    }
}
