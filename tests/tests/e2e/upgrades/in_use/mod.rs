//! A baseline's folder `in-use`: a hub and its hosts as a release left them, in the middle of their work.
//!
//! Only programs write it and only programs read it, so these tests do not care how the code is arranged.

mod agents;
mod record;
mod record_agents;
mod store;

use std::{net::TcpListener, path::PathBuf};

use cairn_protocol::{
    Timestamp,
    digest::{keyed, sha256},
};
use cairn_tests::{Client, Machine, Mock, MockReply, Place, Reply, TestHub, World, eventually, text};
use serde_json::{Value, json};

use super::{baselines, copy_tree, read_json};
use crate::geo::cloudflare::Cloudflare;

/// The store holds sealed addresses of outside services, so those are always here. `free_port` never gives this port.
const SERVICES: &str = "127.0.0.1:11999";
const SERVICE_KEY: &str = "the-services-own-key";
const DIRECT_KEY: &str = "the-key-of-a-hub-that-calls-agents-00";
const LOCAL_TOKEN: &str = "a-static-token-for-the-local-api-000";
const HMAC_KEY: &str = "a-key-that-signs-local-requests-00000";
const DOMAIN: &str = "acme.example.com";
const BACKUPS: &str = "pbs:pbs.example.com:main";
const IMAGE: &str = "localhost:1/cairn-baseline:1";

/// Today's hub on a copy of the store, at the time that it was left.
struct InUse {
    hub: TestHub,
    facts: Value,
    folder: PathBuf,
}

impl InUse {
    fn all() -> impl Iterator<Item = Self> {
        baselines().into_iter().map(|baseline| {
            let (folder, place) = (baseline.join("in-use"), Place::directory());
            copy_tree(&folder.join("store"), &place.path());
            let (world, facts) = (World::on(place, Default::default()), read_json(folder.join("facts.json")));
            world.set_time(time(&facts["time"]));
            // A login would change the store.
            let admin = world.guest.with_token(&text(&facts["tokens"]["api"]));
            Self { hub: TestHub::of(admin, world), facts, folder }
        })
    }
}

fn time(value: &Value) -> Timestamp {
    text(value).parse().unwrap()
}

/// Cloudflare, and a receiver for every other request. It waits for any other test that has the address.
fn services() -> (Mock, Cloudflare) {
    let cloudflare = Cloudflare::start();
    cloudflare.account().add_zone("example.com");
    let behind = Client::new(&cloudflare.mock.url).with_header("content-type", "application/json");
    let front = Mock::on(eventually(SERVICES, || TcpListener::bind(SERVICES).ok()), move |request| {
        if !request.path.starts_with("/client/v4") {
            return Some(MockReply::new(200, json!({"ok": true})));
        }
        let holder = behind.with_header("authorization", request.header("authorization"));
        let reply = holder.send(&request.method, &request.path, &request.body);
        Some(MockReply::new(reply.status, reply.text))
    });
    (front, cloudflare)
}

/// A machine whose agent sees nothing of the real one, and has no container engine unless it is given one.
fn machine(name: &str, hub_url: &str) -> Machine {
    let mut machine = Machine::blank(hub_url);
    machine.write("root/etc/os-release", "ID=debian\n");
    machine.write("root/proc/meminfo", "MemTotal: 4000000 kB\nMemFree: 1000000 kB\nMemAvailable: 3000000 kB\n");
    machine.set("CAIRN_DISABLED_COLLECTORS", "cpu,load,disks,disk_io,network,processes,failed_units,containers");
    machine.set("CAIRN_HOST_NAME", name);
    machine.set("CAIRN_ROOT", "root");
    machine.set("CAIRN_CONTAINER_SOCKET", "no.sock");
    machine
}

/// The settings of the host `works`. Each action notes its name in the file `runs`, and `wipe` needs a signed op.
fn configure_works(machine: &Machine, port: u16, commands: &str, more: &str) {
    let action = |(name, rest): (&str, &str)| {
        let script = format!("cd '{}'; echo {name} >> runs; {rest}", machine.folder().display());
        let declared = json!({"program": "/bin/sh", "args": ["-c", script], "needs_signature": name == "wipe"});
        (name.to_owned(), declared)
    };
    let actions =
        [("told", ""), ("ended", "echo hello"), ("wipe", ""), ("hang", "while [ -e runs ]; do sleep 1; done")];
    machine.write("actions.yaml", Value::from_iter(actions.map(action)).to_string());
    machine.write("tokens", LOCAL_TOKEN);
    machine.write("keys", HMAC_KEY);
    machine.configure(&format!(
        "operator_keys_file: operator.pub\n\
         local_api:\n  listen: 127.0.0.1:{port}\n  tokens_file: tokens\n  hmac_keys_file: keys\n  hub_token: true\n\
         manage:\n  commands: [{commands}]\n  actions_file: actions.yaml\n{more}"
    ));
}

fn configure_docker(machine: &mut Machine) {
    machine.set("CAIRN_CONTAINER_SOCKET", cairn_tests::DOCKER_HOST);
    machine.configure("manage:\n  docker:\n    images: ['localhost:1/cairn-baseline']\n    network: none\n");
}

/// Gives the machine a copy of the agent to replace, so that the one which other tests run is not at stake.
fn allow_updates(machine: &mut Machine) {
    machine.write("copy", "mkdir bin && cp \"$(command -v cairn-agent)\" bin");
    machine.run_program("sh copy").succeeded();
    let path = format!("{}:/usr/bin:/bin", machine.path("bin").display());
    machine.set("PATH", path);
    machine.configure("operator_keys_file: operator.pub\nmanage:\n  updates: true\n");
}

/// Asks the local API of `works` for its status, with an HMAC of this date.
fn signed_request(api: &Client, at: i64) -> Reply {
    let message = format!("cairn-hmac-v1\nworks\nGET\n/api/v1/status\n{at}\n1\n\nhost:read\n{}\n", sha256(b""));
    let api =
        api.with_header("authorization", &format!("Cairn-HMAC {}", keyed(HMAC_KEY.as_bytes(), message.as_bytes())));
    let headers = [("timestamp", &*at.to_string()), ("nonce", "1"), ("target", ""), ("scope", "host:read")]
        .into_iter()
        .fold(api, |api, (name, value)| api.with_header(&format!("cairn-{name}"), value));
    headers.get("/status")
}

fn as_guest(machine: &mut Machine, hub_url: &str, key: &str) {
    machine.set("CAIRN_GUEST_HUB_URL", hub_url);
    machine.set("CAIRN_GUEST_KEY", key);
}
