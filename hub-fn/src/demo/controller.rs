//! The controllers of some simulated guests, which report for themselves.

use cairn_core::routes;
use cairn_model::access::secrets::mint;
use cairn_protocol::{
    Timestamp,
    digest::sha256,
    guest,
    report::Report,
    token::{Token, TokenKind},
};
use cairn_store::ambient::System;
use serde_json::{Value, json};

use super::{
    Machine,
    client::Client,
    machine::GIB,
    noise::{daytime, rounded},
};

/// The guest's name, and its apps' names and versions.
const CONTROLLED: [(&str, &[(&str, &str)]); 3] = [
    ("shop", &[("storefront", "4.2.1"), ("postgres", "17.2"), ("mailer", "1.9.0")]),
    ("files", &[("nextcloud", "30.0.4"), ("postgres", "16.6")]),
    ("app", &[("storefront", "4.2.1")]),
];
/// The app, the level and the message, in which `#` becomes a number.
const TROUBLES: [(&str, &str, &str); 4] = [
    ("mailer", "error", "ERROR delivery # failed: relay.example timed out"),
    ("storefront", "warning", "WARN slow request: GET /basket took # ms"),
    ("postgres", "error", "ERROR: deadlock detected in process #"),
    ("nextcloud", "warning", "WARN preview of file # could not be made"),
];

pub struct Controller {
    guest: &'static str,
    apps: &'static [(&'static str, &'static str)],
    key: Token,
}

impl Controller {
    /// One for each guest of these names that the machine may turn out to have.
    pub fn all_of(machine: &Machine) -> Vec<Self> {
        let key = |name| mint(TokenKind::Guest, &guest::id(&machine.id(), name), &System);
        CONTROLLED.into_iter().map(|(guest, apps)| Self { guest, apps, key: key(guest) }).collect()
    }

    /// Puts its key's hash in its host's report. False if the host has no such guest.
    pub fn enter_in(&self, report: &mut Report) -> bool {
        let own = report.guests.iter_mut().flatten().find(|guest| guest.name.as_deref() == Some(self.guest));
        own.map(|guest| guest.key_sha256 = Some(sha256(self.key.expose().as_bytes()))).is_some()
    }

    pub async fn report(&self, client: &Client, machine: &Machine, now: Timestamp) -> anyhow::Result<()> {
        let noise = machine.noise().of(self.guest);
        let busy = |name: &str| (0.3 + daytime(now)) * (2.0 + 10.0 * noise.of(name).nth(now.seconds()).unit());
        let memory = |name: &str| ((0.1 + noise.of(name).unit()) * GIB as f64) as u64;
        let app = |&(name, version): &(&str, &str)| {
            json!({
                "name": name, "version": version, "state": "running", "cpu_pct": rounded(busy(name)),
                "memory_bytes": memory(name), "metrics": {"connections": (3.0 * busy(name)).round()},
            })
        };
        let issue = |(app, level, message): (&str, &str, &str)| {
            let draw = noise.of(message).nth(now.seconds()).bits();
            let is_logged = draw.is_multiple_of(3) && self.apps.iter().any(|(name, _)| *name == app);
            let message = message.replace('#', &(1000 + draw % 9000).to_string());
            is_logged.then(|| json!({"app": app, "level": level, "message": message, "count": 1 + draw % 7}))
        };
        let report = json!({
            "controller_version": "1.4.0",
            "cpu": {"used_pct": rounded(self.apps.iter().map(|(name, _)| busy(name)).sum()), "cores": 4},
            "memory": {"total_bytes": 4 * GIB, "used_bytes": self.apps.iter().map(|(name, _)| memory(name)).sum::<u64>()},
            "apps": self.apps.iter().map(app).collect::<Value>(),
            "issues": TROUBLES.into_iter().filter_map(issue).collect::<Value>(),
        });
        client.with_token(&self.key).call(routes::REPORT_GUEST, &report).await.map(drop)
    }
}
