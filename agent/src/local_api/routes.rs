//! What the local API answers. Nothing here can reach the gate, so nothing here is destructive.

use std::sync::{Arc, Mutex};

use cairn_protocol::{
    API_PREFIX, Timestamp,
    command::{Action, CLOCK_TOLERANCE_SECONDS, Command, MAX_ID_BYTES, Outcome, Refusal},
    local_api::{FILES_SCOPE, HOST_SCOPE, OTHER_AGENT, SELF_SCOPE},
    report::{Guest, Report},
};
use serde_json::{Value, json};

use super::{
    Readings,
    access::{self, Authenticator, Caller, Target, container_of, find_guest},
    http::{Reply, Request},
};
use crate::{
    VERSION, clock, log,
    manage::{
        commands::{Dispatcher, Ending, Origin},
        mailbox::Mailbox,
    },
    settings::Settings,
    threads::lock,
};

/// A command can take minutes, and keeps its connection's place meanwhile.
const MAX_COMMANDS: usize = 16;
const MAX_COMMANDS_EACH: usize = 4;

/// The caller's name for each command that is running.
static COMMANDING: Mutex<Vec<String>> = Mutex::new(Vec::new());

pub struct Api {
    pub authenticator: Authenticator,
    pub settings: Settings,
    pub mailbox: Arc<Mailbox>,
    pub readings: Readings,
}

impl Api {
    pub fn answer(&self, request: &Request) -> Reply {
        self.route(request, clock::now()).unwrap_or_else(|refusal| refusal)
    }

    fn route(&self, request: &Request, now: Timestamp) -> Result<Reply, Reply> {
        let (method, path) = (request.method.as_str(), request.path.split('?').next().unwrap_or_default());
        match (method, path) {
            ("GET", "/health") => return Ok(Reply::ok(json!({"status": "ok", "time": now}))),
            ("GET", "/version") => return Ok(Reply::ok(json!({"version": VERSION}))),
            _ => {}
        }
        let seen = self.mailbox.guests();
        let caller = self.authenticator.authenticate(request, seen.as_deref(), now)?;
        let authorise = |scope, target| caller.authorise(scope, target, seen.as_deref().unwrap_or_default());
        let parts: Vec<_> = path.strip_prefix(API_PREFIX).unwrap_or_default().split('/').collect();
        match (method, &parts[..]) {
            ("GET", ["", "self"]) => {
                authorise(SELF_SCOPE, Target::Host)?;
                let rights = &caller.rights;
                Ok(Reply::ok(json!({
                    "host": self.authenticator.host().ok(), "agent": self.authenticator.identity, "caller": caller.name,
                    "scopes": rights.scopes, "guest": rights.guest, "retiring": rights.is_retiring,
                })))
            }
            ("GET", ["", "status"]) => {
                authorise(HOST_SCOPE, Target::Host)?;
                Ok(as_reply(&self.mailbox.add_status_to((self.readings)())))
            }
            ("GET", ["", "guests", word]) => {
                authorise(FILES_SCOPE, Target::Guest(word))?;
                let guest = Guest { key_sha256: None, ..named(word, seen.as_deref())?.clone() };
                let mut reply = as_reply(&Report { guests: Some(vec![guest]), ..Report::default() });
                reply.body = reply.body["guests"][0].take();
                Ok(reply)
            }
            ("GET", ["", "guests", word, "log"]) => {
                authorise(FILES_SCOPE, Target::Guest(word))?;
                let lines = request.parameter("lines").map(|digits| digits.parse().unwrap_or(0));
                let container = Some(container(word, seen.as_deref())?);
                let command = Command { id: String::new(), requested_at: now, action: Action::Logs, container, lines };
                self.run(&command, None, &caller)
            }
            ("POST", ["", "commands"]) => self.command(request, &caller, seen.as_deref(), now),
            _ => Err(Reply::refusal(404, "not_found", "there is no such route")),
        }
    }

    fn command(
        &self,
        request: &Request,
        caller: &Caller,
        seen: Option<&[Guest]>,
        now: Timestamp,
    ) -> Result<Reply, Reply> {
        let body = serde_json::from_slice(&request.body).ok().filter(Value::is_object);
        let mut body = body.ok_or_else(|| Reply::invalid("the body is not a JSON object"))?;
        let (is_hubs, has_id) = (!body["requested_at"].is_null(), !body["id"].is_null());
        let guest = body.as_object_mut().filter(|_| !is_hubs).and_then(|fields| fields.remove("guest"));
        let word = guest.map(|word| word.as_str().map_or_else(|| word.to_string(), Into::into));
        if !is_hubs {
            body["requested_at"] = now.to_string().into();
            if !has_id {
                body["id"] = "".into();
            }
        }
        let parsed = serde_json::from_slice(body.to_string().as_bytes());
        let mut command: Command = parsed.map_err(|fault| Reply::invalid(&format!("this is no command: {fault}")))?;
        let target = match (&word, &command.container) {
            (None, None) => Target::Host,
            (Some(word), None) => Target::Guest(word),
            (None, Some(name)) => Target::Container(name.as_str()),
            _ => return Err(Reply::invalid("name a guest or a container, not both")),
        };
        caller.authorise(command.action.scope(), target, seen.unwrap_or_default())?;
        if has_id && !(1..=MAX_ID_BYTES).contains(&command.id.len()) {
            return Err(Reply::invalid("an id is 1 to 200 bytes"));
        }
        if caller.grant.as_ref().is_some_and(|grant| !is_hubs || grant.id() != command.id) {
            return Err(access::refused_token(&Refusal::OtherId));
        }
        if let Some(word) = &word {
            command.container = Some(container(word, seen)?);
        }
        if is_hubs {
            self.check_hubs(request, caller, &command, now)?;
        }
        self.run(&command, has_id.then_some(if is_hubs { Origin::Hub } else { Origin::Local }), caller)
    }

    /// Checks a command that has the hub's `requested_at`. It goes in the same log as polled commands, where a false
    /// date could get others refused.
    fn check_hubs(&self, request: &Request, caller: &Caller, command: &Command, now: Timestamp) -> Result<(), Reply> {
        if caller.rights.guest.is_some() {
            return Err(Reply::refusal(403, "insufficient_permissions", "requested_at is for the hub: leave it out"));
        }
        // The command must be meant for this agent. A token from the hub proves that by its `aud`.
        if caller.grant.is_none() && request.parameter("agent") != Some(&self.authenticator.identity) {
            return Err(Reply::refusal(401, OTHER_AGENT, "requested_at needs ?agent= with this agent's identity"));
        }
        access::check_clock(command.requested_at.seconds_since(now).max(0), 2 * CLOCK_TOLERANCE_SECONDS)
    }

    fn run(&self, command: &Command, origin: Option<Origin>, caller: &Caller) -> Result<Reply, Reply> {
        command.check_shape().map_err(|fault| Reply::invalid(&fault))?;
        let mut names = lock(&COMMANDING);
        if names.len() >= MAX_COMMANDS || names.iter().filter(|it| **it == caller.name).count() >= MAX_COMMANDS_EACH {
            return Err(Reply::refusal(429, "rate_limited", "4 commands run at once for a caller, and 16 in all"));
        }
        names.push(caller.name.clone());
        drop(names);

        let (action, target) = (command.action, command.target());
        let dispatcher =
            Dispatcher { settings: &self.settings, identity: &self.authenticator.identity, mailbox: &self.mailbox };
        let Ending { outcome, message, log } = match origin {
            None => dispatcher.run(command),
            Some(Origin::Hub) => dispatcher.run_once(command, Origin::Hub),
            // The id is prefixed with what the caller is authorised for, or one caller could use up or look up
            // another's id.
            Some(origin) => dispatcher
                .run_once(&Command { id: format!("{action} {target} {}", command.id), ..command.clone() }, origin),
        };
        let mut names = lock(&COMMANDING);
        if let Some(own) = names.iter().position(|name| *name == caller.name) {
            names.remove(own);
        }
        drop(names);
        log::info(&format!("{action} for {} {}: {message:.400}", caller.name, outcome.name()));
        let status = match outcome {
            Outcome::Succeeded => 200,
            Outcome::Refused => 409,
            Outcome::Failed => 502,
        };
        Ok(Reply { status, body: json!({"id": command.id, "outcome": outcome.name(), "message": message, "log": log}) })
    }
}

fn named<'a>(word: &str, seen: Option<&'a [Guest]>) -> Result<&'a Guest, Reply> {
    let found = find_guest(word, seen.ok_or_else(access::unseen)?);
    found.ok_or_else(|| Reply::refusal(404, "not_found", "no guest has that name or number, or more than one has"))
}

fn container(word: &str, seen: Option<&[Guest]>) -> Result<cairn_protocol::command::ContainerName, Reply> {
    let name = container_of(named(word, seen)?).and_then(|name| name.try_into().ok());
    name.ok_or_else(|| Reply::refusal(409, "not_a_container", "commands and logs are for guests on Docker"))
}

fn as_reply(report: &Report) -> Reply {
    Reply::ok(crate::hub::report_json::value(report).unwrap_or_default())
}
