//! Writes the folder. docs/upgrades.md says when.

use std::{
    collections::BTreeMap,
    fs,
    sync::atomic::{AtomicBool, Ordering},
    thread,
};

use cairn_protocol::digest::sha256;
use cairn_tests::{
    Client, HubProcess, Place, PlayedHost, Process, Terminal, id, now,
    played_host::{db, reported_guest, web},
    repository, text, with,
};
use serde_json::{Value, json};

use super::{DIRECT_KEY, DOMAIN, SERVICE_KEY, SERVICES, record_agents, services};
use crate::{
    geo::cloudflare::TOKEN,
    upgrades::{
        copy_tree,
        record::{answers, furnish},
    },
};

const GUEST_KEY: &str = "crn_g_acme~shop.app_aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa";

fn sweep(place: &Place) {
    Process::run(place.command("cairn").arg("sweep")).succeeded();
}

fn add_channels(admin: &Client) {
    let url = format!("http://{SERVICES}");
    let channels = [
        json!({"kind": "slack", "url": format!("{url}/services/{SERVICE_KEY}")}),
        json!({"kind": "discord", "url": format!("{url}/api/webhooks/1/{SERVICE_KEY}")}),
        json!({"kind": "ntfy", "base_url": url, "topic": "a-topic", "token": SERVICE_KEY}),
        json!({"kind": "telegram", "base_url": url, "token": format!("12:{SERVICE_KEY}"), "chat_id": "-100"}),
        json!({"kind": "resend", "base_url": url, "api_key": SERVICE_KEY, "from": "hub@a.test", "to": ["ops@a.test"]}),
        json!({"kind": "smtp", "host": "127.0.0.1", "port": 11999, "security": "none", "from": "hub@a.test",
            "to": ["ops@a.test"], "kinds": ["temperature"]}),
    ];
    for channel in channels {
        admin.post("/channels", with(channel.clone(), "name", channel["kind"].clone())).expect(201);
    }
}

/// The customer `acme` and its host `shop`, which has something of each kind under way.
fn add_shop(admin: &Client, place: &Place, tokens: &mut Value) {
    admin.put("/guest-defaults", json!({"config": {"theme": "dark"}})).expect(200);
    let acme = json!({"domain": DOMAIN, "email": "owner@acme.test", "config": {"plan": "gold"}});
    admin.patch("/customers/acme", acme).expect(200);
    admin.put("/customers/acme/notifications", json!({"kinds": ["host_down"]})).expect(200);
    admin
        .put("/geo/cloudflare", json!({"token": TOKEN, "base_url": format!("http://{SERVICES}/client/v4")}))
        .expect(200);
    admin.put("/customers/acme/geo", json!({})).expect(200);
    admin.post("/alert-rules", json!({"kind": "cpu", "tag": "db", "warning": 50})).expect(201);

    let mut shop = PlayedHost::of(admin, "acme", "shop");
    let policy = json!({"docker_images": ["docker.io/library/*"], "commands": ["logs"], "containers": ["web"]});
    shop.account.policy = serde_json::from_value(policy).unwrap();
    let app = json!({"name": "app", "kind": "docker", "image": "app:1", "config": true, "secrets": {"A": "b"}});
    shop.run(&[app.clone(), db(), web(1)]);
    shop.publish(&[app, web(1)]);
    let at = shop.guests.iter().position(|guest| guest.name.as_deref() == Some("app")).unwrap();
    shop.guests[at] = reported_guest(with(json!(shop.guests[at]), "key_sha256", sha256(GUEST_KEY.as_bytes()).into()));
    shop.look();
    let report = json!({
        "apps": [{"name": "mail", "version": "1.2"}], "allowed_countries": ["HU"], "memory": {"used_bytes": 5},
        "batch_id": "first", "issues": [{"app": "mail", "level": "error", "message": "the queue is stuck"}],
    });
    admin.with_token(GUEST_KEY).post("/report", report).expect(200);

    let command = admin.post("/hosts/acme~shop/commands", json!({"action": "logs", "container": "web"})).expect(201);
    let result = json!({"id": command["id"], "outcome": "succeeded", "log": "what the container said"});
    shop.agent.post("/command-results", result).expect(204);
    let direct = json!({"url": format!("http://{SERVICES}"), "credential": "token", "secret": SERVICE_KEY.repeat(2)});
    admin.put("/hosts/acme~shop/direct", direct).expect(200);

    // One alert ends, and the other stays open and is acknowledged.
    tokens["failing"] = admin.add_host("failing").into();
    let failing = admin.with_token(&text(&tokens["failing"]));
    failing.post("/host-report", json!({"failed_units": ["a.service", "b.service"]})).expect(200);
    sweep(place);
    failing.post("/host-report", json!({"failed_units": ["a.service"]})).expect(200);
    // The event of the alert's end is left as a note.
    without(place, "events", || sweep(place));
    admin
        .post(&format!("/alerts/{}/acknowledge", admin.column("/alerts?host=failing", "id")[0]), json!({}))
        .expect(200);
    tokens["shop"] = admin.post("/hosts/acme~shop/rotate", json!({"mode": "staged"})).expect(200)["token"].take();
    tokens["guest"] = GUEST_KEY.into();
}

/// Splits the fleet's shard with 500 copies of a host, and then takes those away again.
fn split_the_fleet(admin: &Client, place: &Place) {
    admin.add_host("seed");
    let seed = String::from_utf8(place.read("hosts/default~seed.json")).unwrap();
    let path = |number| place.path().join(format!("hosts/default~m{number}.json"));
    (0..500).for_each(|n| fs::write(path(n), seed.replace("\"seed\"", &format!("\"m{n}\""))).unwrap());
    sweep(place);
    (0..500).for_each(|number| fs::remove_file(path(number)).unwrap());
    sweep(place);
    admin.delete("/hosts/seed").expect(204);
}

/// Does some work, and then puts back one note of each kind that it made: as if the hub had died before removing them.
fn keeping_notes(place: &Place, work: impl FnOnce()) {
    let (is_done, mut notes) = (AtomicBool::new(false), BTreeMap::new());
    thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(Ordering::SeqCst) {
                for path in
                    fs::read_dir(place.path().join("pending")).into_iter().flatten().flatten().map(|it| it.path())
                {
                    let bytes = fs::read(&path).unwrap_or_default();
                    let note: Value = serde_json::from_slice(&bytes).unwrap_or_default();
                    notes.extend(note["data"]["kind"].as_str().map(|kind| (kind.to_owned(), (path, bytes))));
                }
            }
        });
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work));
        is_done.store(true, Ordering::SeqCst);
        outcome.unwrap();
    });
    assert_eq!(
        Vec::from_iter(notes.keys()),
        ["alert_events", "discard", "event", "mark_hosts", "outbox", "spread_config"]
    );
    fs::create_dir_all(place.path().join("pending")).unwrap();
    notes.into_values().for_each(|(path, bytes)| fs::write(path, bytes).unwrap());
}

/// Does some work while nothing in this folder of the store can be written.
fn without(place: &Place, folder: &str, work: impl FnOnce()) {
    let (path, aside) = (place.path().join(folder), place.scratch.path().join("aside"));
    fs::rename(&path, &aside).unwrap();
    fs::write(&path, "").unwrap();
    work();
    fs::remove_file(&path).unwrap();
    fs::rename(aside, path).unwrap();
}

#[test]
#[ignore = "writes into the repository, once for each release"]
fn write_the_baseline_of_this_version() {
    let folder = repository().join("tests/baselines").join(env!("CARGO_PKG_VERSION")).join("in-use");
    assert!(!folder.exists(), "a baseline is never rewritten");
    let (place, _services, mut operator) = (Place::directory(), services(), Terminal::default());
    let mut serve = HubProcess::command(&place, 0);
    serve.args(["--sweep-every", "0"]).env("CAIRN_DIRECT_CALLS", "true").env("CAIRN_DIRECT_KEY", DIRECT_KEY);
    let hub = HubProcess::spawn(&mut serve);
    let hook = format!("http://{SERVICES}/hook?key={SERVICE_KEY}");
    let mut tokens = furnish(&hub.admin(), &operator.key("operator").public(), &hook);
    let admin = Client::new(&hub.url).with_token(&text(&tokens["api"]));
    operator.set("CAIRN_HUB_URL", &hub.url);
    operator.set("CAIRN_TOKEN", text(&tokens["api"]));
    admin.patch("/settings", json!({"max_reports_per_minute": 60_000})).expect(200);
    split_the_fleet(&admin, &place);
    add_channels(&admin);
    let notify = json!({"channel": id(&admin.items("/channels")[0])});
    admin.post("/rules", json!({"name": "Alerts", "trigger_type": "core.alert.raised", "notify": notify})).expect(201);

    keeping_notes(&place, || {
        admin.post("/customers/acme/block", json!({})).expect(200);
        admin.post("/customers/acme/unblock", json!({})).expect(200);
        add_shop(&admin, &place, &mut tokens);
    });
    tokens["passphrase"] = admin.post("/customers/acme/passphrase", json!({})).expect(201)["passphrase"].take();
    operator.write("dist/x86_64-unknown-linux-musl/cairn-agent", "an installer");
    operator.write("dist/SHA256SUMS", "");
    operator.ok("installers publish dist");
    let upload = json!({"name": "unfinished", "sha256": sha256(b"abcdef"), "size_bytes": 6});
    let upload = id(&admin.post("/uploads", upload).expect(201));
    admin.put(&format!("/uploads/{upload}/parts"), json!({"offset": 0, "data": "YWJjZGVm"})).expect(204);

    let (machines, mut facts) = record_agents::record(&admin, &operator, GUEST_KEY);
    tokens["node"] = machines["node"].token().into();
    tokens["restore"] = admin.post("/hosts/node/restore", json!({"token_only": true})).expect(201)["token"].take();
    // There are hundreds of these, and the shop's command has events of the same kinds.
    for path in ["all", "by-customer/default"]
        .iter()
        .flat_map(|log| fs::read_dir(place.path().join("audit").join(log)).unwrap())
    {
        let path = path.unwrap().path();
        let event = fs::read_to_string(&path).unwrap();
        if event.contains("\"command.") && event.contains("works") {
            fs::remove_file(path).unwrap();
        }
    }
    // Its audit event stays in the record's outbox.
    without(&place, "audit", || drop(admin.patch("/keys/deploy", json!({"description": "changed"})).expect(200)));
    (facts["time"], facts["tokens"], facts["upload"]) = (json!(now()), tokens, upload.into());
    let mut answers = json!(answers(None, &admin, &admin.get("/openapi.json").expect(200)));
    for answer in answers.as_object_mut().unwrap().values_mut().filter_map(Value::as_object_mut) {
        // Neither the time nor the words of a check of readiness come from the store.
        answer.remove("now");
        for check in answer.get_mut("checks").and_then(Value::as_array_mut).into_iter().flatten() {
            check.as_object_mut().unwrap().remove("message");
        }
    }

    copy_tree(&place.path(), &folder.join("store"));
    fs::remove_dir_all(folder.join("store/.work")).unwrap();
    machines.iter().for_each(|(name, machine)| copy_tree(&machine.path("state"), &folder.join("agents").join(name)));
    for (name, value) in [("facts", facts), ("answers", answers)] {
        fs::write(folder.join(format!("{name}.json")), format!("{value:#}\n")).unwrap();
    }
}
