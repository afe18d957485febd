//! Calls to Proxmox VE's API. A call that starts a task returns when the task has ended.

use std::{
    fmt::{Display, Write},
    thread,
    time::Duration,
};

use cairn_protocol::{pinned::Pinned, tls};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;
use ureq::{Agent, unversioned::resolver::DefaultResolver};

use crate::{
    clock::steady_ms,
    settings::{ProxmoxSettings, TokenSource, read_file},
};

const MAX_REPLY_BYTES: u64 = 16 << 20;
const LONGEST_TASK_MS: i64 = 24 * 3600 * 1000;
/// A task survives a restart of the API's server, so this many polls in a row may fail.
const MAX_BLIND_LOOKS: u32 = 8;

pub struct Api {
    agent: Agent,
    base: String,
    authorization: String,
    /// `/nodes/<node>`. A path that does not start with a slash is below it.
    node: String,
}

#[derive(Clone, Copy)]
pub enum Method {
    Get,
    Post,
    Put,
    Delete,
}

/// The parameters of a call.
#[derive(Default)]
pub struct Form(String);

impl Form {
    pub fn set(&mut self, name: &str, value: &dyn Display) -> &mut Self {
        let joint = if self.0.is_empty() { "" } else { "&" };
        let _ = write!(self.0, "{joint}{name}={}", escape(&value.to_string()));
        self
    }
}

impl Api {
    /// Reads the token and the CA file afresh, and makes no connection.
    pub fn open(settings: &ProxmoxSettings, timeout_seconds: u32) -> Result<Self, String> {
        let url = settings.url.as_ref().ok_or("manage.proxmox.url is not set")?;
        let node = settings.node.as_ref().ok_or("manage.proxmox.node is not set")?;
        let file = settings.token_file.clone().ok_or("manage.proxmox.token_file is not set")?;
        let token = TokenSource::File(file).read()?;
        let token = token.expose().trim_start_matches("PVEAPIToken=");
        if !['@', '!', '='].iter().all(|mark| token.contains(*mark)) {
            return Err("manage.proxmox.token_file should hold USER@REALM!TOKENID=SECRET".into());
        }
        let config = Agent::config_builder()
            .proxy(None)
            .timeout_global(Some(Duration::from_secs(timeout_seconds.into())))
            .max_redirects(0)
            .http_status_as_error(false)
            .input_buffer_size(16 << 10)
            .output_buffer_size(16 << 10)
            .max_response_header_size(16 << 10);
        let agent = match (&settings.ca_file, &settings.fingerprint) {
            (Some(path), None) => {
                let bytes = read_file(path).map_err(|error| error.to_string());
                let trust = bytes.and_then(|bytes| Ok(tls::private(&bytes)?));
                let trust = trust.map_err(|fault| format!("cannot use the CA file {}: {fault}", path.display()))?;
                cairn_protocol::ca_file::agent(config.tls_config(trust).build())
            }
            (None, Some(pin)) => Agent::with_parts(
                config.build(),
                Pinned::to(pin, "manage.proxmox.fingerprint", None)?,
                DefaultResolver::default(),
            ),
            _ => return Err("set one of manage.proxmox.ca_file and manage.proxmox.fingerprint".into()),
        };
        Ok(Self {
            agent,
            base: format!("{}/api2/json", url.to_string().trim_end_matches("/api2/json")),
            authorization: format!("PVEAPIToken={token}"),
            node: format!("/nodes/{node}"),
        })
    }

    pub fn get(&self, path: &str) -> Result<Value, String> {
        self.call(Method::Get, path, &Form::default())
    }

    pub fn list(&self, path: &str) -> Result<Vec<Value>, String> {
        match self.get(path)? {
            Value::Array(items) => Ok(items),
            _ => Err(format!("Proxmox did not answer {path} with a list")),
        }
    }

    /// Some calls start a task in one version of Proxmox, and finish at once in another.
    pub fn act(&self, method: Method, path: &str, form: &Form) -> Result<(), String> {
        match self.call(method, path, form)?.as_str().filter(|answer| answer.starts_with("UPID:")) {
            Some(task) => self.follow(task),
            None => Ok(()),
        }
    }

    /// Fails unless the token has this privilege. Call it before trusting a list, since Proxmox silently omits what the
    /// token may not see.
    pub fn prove(&self, privilege: &str, path: &str, below_too: bool) -> Result<(), String> {
        let lack = || format!("the API token needs {privilege} on {path}{}", if below_too { " and below" } else { "" });
        self.holds(privilege, path, below_too)?.then_some(()).ok_or_else(lack)
    }

    pub fn holds(&self, privilege: &str, path: &str, below_too: bool) -> Result<bool, String> {
        let propagates = number(&self.get(&format!("/access/permissions?path={}", escape(path)))?[path][privilege]);
        Ok(propagates.is_some_and(|propagates| propagates == 1 || !below_too))
    }

    /// Waits for a task. A failed backup's status says little, so the error also quotes the first error in the task's
    /// log.
    fn follow(&self, task: &str) -> Result<(), String> {
        let status = self.wait_for(task)?;
        if status == "OK" || status.starts_with("WARNINGS:") {
            return Ok(());
        }
        let log = self.list(&format!("tasks/{}/log?limit=5000", escape(task))).unwrap_or_default();
        let cause = log.iter().find_map(|line| text(&line["t"]).strip_prefix("ERROR: "));
        let cause = cause.map(|cause| format!(" ({cause:.200})")).unwrap_or_default();
        Err(format!("Proxmox's task {} failed: {status:.200}{cause}", task.split(':').nth(5).unwrap_or_default()))
    }

    /// Returns how the task ended.
    pub fn wait_for(&self, task: &str) -> Result<String, String> {
        let (path, deadline) = (format!("tasks/{}/status", escape(task)), steady_ms() + LONGEST_TASK_MS);
        let (mut pause, mut blind_looks) = (Duration::from_millis(20), 0);
        while steady_ms() < deadline {
            match self.get(&path) {
                Ok(seen) if text(&seen["status"]) == "stopped" => return Ok(text(&seen["exitstatus"]).to_owned()),
                Ok(_) => blind_looks = 0,
                Err(fault) if blind_looks == MAX_BLIND_LOOKS => return Err(format!("lost sight of a task: {fault}")),
                Err(_) => blind_looks += 1,
            }
            thread::sleep(pause);
            pause = (pause * 2).min(Duration::from_secs(2));
        }
        Err(format!("the task {task:.120} is still running after a day"))
    }

    fn call(&self, method: Method, path: &str, form: &Form) -> Result<Value, String> {
        let url = match path.starts_with('/') {
            true => format!("{}{path}", self.base),
            false => format!("{}{}/{path}", self.base, self.node),
        };
        let (agent, token) = (&self.agent, &self.authorization);
        let sent = match method {
            Method::Get => agent.get(url).header("authorization", token).call(),
            // Proxmox refuses a DELETE that has a body.
            Method::Delete if form.0.is_empty() => agent.delete(url).header("authorization", token).call(),
            Method::Delete => agent.delete(format!("{url}?{}", form.0)).header("authorization", token).call(),
            Method::Post | Method::Put => {
                let request = if matches!(method, Method::Post) { agent.post(url) } else { agent.put(url) };
                let request = request.header("authorization", token);
                request.content_type("application/x-www-form-urlencoded").send(form.0.as_bytes())
            }
        };
        let read = sent.and_then(|mut response| {
            Ok((response.status().as_u16(), response.body_mut().with_config().limit(MAX_REPLY_BYTES).read_to_vec()?))
        });
        let (status, body) = read.map_err(|error| {
            let cause = tls::explain(&error).replace("--ca-file", "manage.proxmox.ca_file");
            format!("cannot reach Proxmox at {}: {cause}", self.base)
        })?;
        let mut reply: Value = serde_json::from_slice(&body).unwrap_or_default();
        match (status, reply.get_mut("data")) {
            (200, Some(data)) => Ok(data.take()),
            (401, _) => Err("Proxmox does not accept the API token".into()),
            _ => Err(refusal(status, path, &reply)),
        }
    }
}

fn refusal(status: u16, path: &str, reply: &Value) -> String {
    let mut said = text(&reply["message"]).trim().to_owned();
    for (parameter, fault) in reply["errors"].as_object().into_iter().flatten() {
        let _ = write!(said, " {parameter}: {}", text(fault).trim());
    }
    match said.as_str() {
        "" => format!("Proxmox answered {path:.100} with status {status}, and no reason"),
        said => format!("Proxmox says: {said:.300}"),
    }
}

/// The value as text, which is empty if the value is absent.
pub fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

/// Proxmox sends some numbers as strings.
pub fn decimal(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| value.as_str()?.parse().ok()).or(value.as_bool().map(f64::from))
}

pub fn number(value: &Value) -> Option<u64> {
    decimal(value).map(|number| number as u64)
}

pub fn is_set(value: &Value) -> bool {
    number(value) == Some(1)
}

/// Percent-encodes a segment of a path, or a parameter's value.
pub fn escape(text: &str) -> String {
    const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_');
    utf8_percent_encode(text, ESCAPED).to_string()
}
