//! Calls the API through the router, with no socket in between.

use anyhow::{Context, ensure};
use axum::{
    Router,
    body::{Body, to_bytes},
    http::{HeaderMap, HeaderName, Method, Request, header},
};
use cairn_core::platform::password::NewPassword;
use cairn_protocol::API_PREFIX;
use serde::Serialize;
use serde_json::{Value, json};
use tower::ServiceExt;

#[derive(Clone)]
pub struct Client {
    router: Router,
    credential: Option<(HeaderName, String)>,
}

impl Client {
    pub async fn log_in(router: Router, password: &NewPassword) -> anyhow::Result<Self> {
        let guest = Self { router, credential: None };
        let login = json!({"username": "admin", "password": password.secret().expose()});
        let (headers, _) = guest.call(Method::POST, "/login", &login).await?;
        let lines = headers.get_all(header::SET_COOKIE).into_iter();
        let cookies: Vec<&str> = lines.filter_map(|line| line.to_str().ok()?.split(';').next()).collect();
        Ok(Self { credential: Some((header::COOKIE, cookies.join("; "))), ..guest })
    }

    /// A client with the `token` of this reply.
    pub fn as_holder_of(&self, reply: &Value) -> anyhow::Result<Self> {
        let token = reply["token"].as_str().context("the reply has no token")?;
        Ok(Self { router: self.router.clone(), credential: Some((header::AUTHORIZATION, format!("Bearer {token}"))) })
    }

    pub async fn post(&self, path: &str, body: &impl Serialize) -> anyhow::Result<Value> {
        Ok(self.call(Method::POST, path, body).await?.1)
    }

    pub async fn get(&self, path: &str) -> anyhow::Result<Value> {
        Ok(self.call(Method::GET, path, &json!({})).await?.1)
    }

    pub async fn put(&self, path: &str, body: &impl Serialize) -> anyhow::Result<Value> {
        Ok(self.call(Method::PUT, path, body).await?.1)
    }

    pub async fn patch(&self, path: &str, body: &impl Serialize) -> anyhow::Result<Value> {
        Ok(self.call(Method::PATCH, path, body).await?.1)
    }

    async fn call(&self, method: Method, path: &str, body: &impl Serialize) -> anyhow::Result<(HeaderMap, Value)> {
        let mut request = Request::builder().method(&method).uri(format!("{API_PREFIX}{path}"));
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
