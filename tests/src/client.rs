//! A blocking client that notes each secret it sees, for the leak check.

use serde_json::{Value, json};
use ureq::http::{HeaderMap, Request};

use crate::leaks;

#[derive(Clone)]
pub struct Client {
    pub url: String,
    headers: Vec<(String, String)>,
    http: ureq::Agent,
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
}

impl Client {
    pub fn new(url: &str) -> Self {
        let config = ureq::Agent::config_builder()
            .http_status_as_error(false)
            .max_redirects(0)
            .max_idle_connections(0)
            .proxy(None)
            .timeout_global(Some(std::time::Duration::from_secs(90)));
        Self { url: url.into(), headers: Vec::new(), http: config.build().into() }
    }

    /// The same credential, at another instance.
    pub fn at(&self, url: &str) -> Self {
        Self { url: url.into(), ..self.clone() }
    }

    pub fn with_header(&self, name: &str, value: &str) -> Self {
        let mut client = self.clone();
        client.headers.retain(|(known, _)| known != name);
        client.headers.push((name.into(), value.into()));
        client
    }

    /// A client with this token and no other credential.
    pub fn with_token(&self, token: &str) -> Self {
        Self::new(&self.url).with_header("authorization", &format!("Bearer {token}"))
    }

    /// A client with the `token` of this reply.
    pub fn as_holder_of(&self, reply: &Value) -> Self {
        self.with_token(reply["token"].as_str().unwrap())
    }

    pub fn log_in(&self, username: &str, password: &str) -> Self {
        let reply = self.post("/login", json!({"username": username, "password": password}));
        reply.expect(200);
        self.with_header("cookie", &reply.cookies().join("; "))
    }

    /// `path` is below `/api/v1`, as in `post`, `patch`, `put` and `delete`.
    pub fn get(&self, path: &str) -> Reply {
        self.call("GET", path, None)
    }

    pub fn post(&self, path: &str, body: Value) -> Reply {
        self.call("POST", path, Some(body))
    }

    pub fn patch(&self, path: &str, body: Value) -> Reply {
        self.call("PATCH", path, Some(body))
    }

    pub fn put(&self, path: &str, body: Value) -> Reply {
        self.call("PUT", path, Some(body))
    }

    pub fn delete(&self, path: &str) -> Reply {
        self.call("DELETE", path, None)
    }

    pub fn items(&self, path: &str) -> Vec<Value> {
        self.get(path).expect(200)["items"].as_array().unwrap().clone()
    }

    /// One field of each item of a list.
    pub fn column(&self, path: &str, field: &str) -> Vec<String> {
        self.items(path).iter().map(|item| item[field].as_str().unwrap().to_owned()).collect()
    }

    /// `path` is from the root.
    pub fn send(&self, method: &str, path: &str, body: &[u8]) -> Reply {
        self.try_send(method, path, body).unwrap_or_else(|error| panic!("{method} {path}: {error}"))
    }

    pub fn try_send(&self, method: &str, path: &str, body: &[u8]) -> Result<Reply, ureq::Error> {
        let mut request = Request::builder().method(method).uri(format!("{}{path}", self.url));
        for (name, value) in &self.headers {
            request = request.header(name, value);
        }
        let mut response = match method {
            "GET" | "DELETE" => self.http.run(request.body(())?)?,
            _ => self.http.run(request.body(body)?)?,
        };
        let text = response.body_mut().with_config().limit(64 << 20).lossy_utf8(true).read_to_string()?;
        let reply = Reply { status: response.status().as_u16(), headers: response.headers().clone(), text };
        if reply.status < 300 {
            leaks::note_secrets_in(&serde_json::from_slice(body).unwrap_or_default());
            leaks::note_secrets_in(&serde_json::from_str(&reply.text).unwrap_or_default());
        }
        reply.cookies().iter().filter_map(|cookie| cookie.strip_prefix("cairn_login=")).for_each(leaks::note_secret);
        Ok(reply)
    }

    fn call(&self, method: &str, path: &str, body: Option<Value>) -> Reply {
        let bytes = body.map(|body| body.to_string()).unwrap_or_default();
        self.with_header("content-type", "application/json").send(method, &format!("/api/v1{path}"), bytes.as_bytes())
    }
}

impl Reply {
    /// The JSON body, or null, of a reply that must have this status.
    #[track_caller]
    pub fn expect(&self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", self.text);
        serde_json::from_str(&self.text).unwrap_or_default()
    }

    /// The message of a reply that must be this refusal.
    #[track_caller]
    pub fn refused(&self, status: u16, code: &str) -> String {
        let error = &self.expect(status)["error"];
        assert_eq!(error["code"], code, "{}", self.text);
        error["message"].as_str().unwrap().into()
    }

    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    /// As `name=value`.
    pub fn cookies(&self) -> Vec<String> {
        let lines = self.headers.get_all("set-cookie").into_iter();
        lines.map(|line| line.to_str().unwrap().split(';').next().unwrap().to_owned()).collect()
    }
}
