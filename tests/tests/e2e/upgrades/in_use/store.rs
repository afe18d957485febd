//! Today's hub opens each of the release's objects, and loses nothing when it writes one again.

use std::collections::{BTreeMap, BTreeSet};

use cairn_core::platform::hub::{DirectCalls, HubOptions};
use cairn_protocol::digest::sha256;
use cairn_tests::{Place, Process, TestHub, World, id, leaks, text};
use serde_json::{Value, json};

use super::{DIRECT_KEY, DOMAIN, InUse, SERVICE_KEY, services};
use crate::upgrades::{assert_shows_all, copy_tree};

#[test]
fn a_store_shows_all_that_it_showed() {
    for old in InUse::all() {
        assert_shows_all(&old.hub.admin, &old.folder);
    }
}

#[test]
fn what_is_sealed_or_in_parts_still_opens() {
    for InUse { hub, facts, folder } in InUse::all() {
        let ((receiver, _), admin) = (services(), &hub.admin);
        let holder = |name: &str| admin.with_token(&text(&facts["tokens"][name]));
        assert_eq!(
            hub.show(&format!("/commands/{}", admin.column("/hosts/acme~shop/commands", "id")[0]))["log"],
            "what the container said"
        );
        let app = holder("shop").get("/desired").expect(200)["state"]["guests"][0].take();
        assert_eq!(app["secrets"], json!({"A": "b"}));
        let config = holder("guest").get(&format!("/guest-config?sha256={}", text(&app["env"]["CAIRN_CONFIG_SHA256"])));
        assert_eq!(config.expect(200)["config"], json!({"plan": "gold", "theme": "dark"}));
        let enrolment = json!({"name": "new", "customer": "acme", "passphrase": facts["tokens"]["passphrase"]});
        hub.world.guest.post("/enrol", enrolment).expect(201);

        let upload = format!("/uploads/{}", text(&facts["upload"]));
        admin.post(&format!("{upload}/finish"), json!({})).expect(201);
        let assets = admin.column("/assets", "sha256");
        let contents =
            assets.iter().map(|digest| sha256(admin.get(&format!("/assets/{digest}/content")).text.as_bytes()));
        assert_eq!((assets.len(), Vec::from_iter(contents)), (3, assets.clone()));

        let was_sent_the_key = || format!("{:?}", receiver.requests().pop().unwrap()).contains(SERVICE_KEY);
        for channel in admin.items("/channels").iter().filter(|channel| channel["kind"] != "smtp") {
            let (before, tested) = (receiver.requests().len(), hub.test_channel(&format!("/channels/{}", id(channel))));
            assert!(receiver.requests().len() > before && was_sent_the_key(), "{channel}: {tested}");
        }
        let (place, direct_calls) =
            (Place::directory(), DirectCalls { key: DIRECT_KEY.parse().unwrap(), identity: None });
        copy_tree(&folder.join("store"), &place.path());
        let calling = World::on(place, HubOptions { direct_calls: Some(direct_calls), ..HubOptions::default() });
        admin.at(&calling.url).get("/hosts/acme~shop/live");
        assert!(receiver.requests().pop().unwrap().path.ends_with("/status") && was_sent_the_key());
    }
}

#[test]
fn the_sweep_finishes_what_was_left_and_finds_no_damage() {
    for InUse { hub, .. } in InUse::all() {
        let (_receiver, cloudflare) = services();
        let (notes, changes) = (hub.world.keys("pending/"), || hub.admin.items("/audit?action=key.update").len());
        assert!(notes.len() > 6 && changes() == 0, "{notes:?}");
        (0..5).for_each(|_| pass_a_minute(&hub));
        assert!(hub.world.keys("pending/").iter().all(|note| !notes.contains(note)));
        assert_eq!((changes(), cloudflare.lets_in(DOMAIN)), (1, "HU".into()));
        hub.world.advance(40 * 86_400);
        hub.world.sweep();
        Process::run(hub.world.place.command("cairn").arg("doctor")).succeeded();
    }
}

fn pass_a_minute(hub: &TestHub) {
    hub.world.advance(60);
    hub.world.sweep();
}

/// Each value in the data of each object, as `(path, value)`. A path does not count the items of a list.
fn contents(hub: &TestHub) -> BTreeMap<String, (Value, BTreeSet<(String, String)>)> {
    fn gather(path: &str, value: &Value, leaves: &mut BTreeSet<(String, String)>) {
        match value {
            Value::Object(fields) => fields.iter().for_each(|(name, it)| gather(&format!("{path}/{name}"), it, leaves)),
            Value::Array(items) => items.iter().for_each(|item| gather(path, item, leaves)),
            Value::Null => {}
            leaf => drop(leaves.insert((path.into(), leaf.to_string()))),
        }
    }
    let object = |line: &str| {
        let ((key, json), mut leaves) = (line.split_once(' ')?, BTreeSet::new());
        let object: Value = serde_json::from_str(json).ok()?;
        gather("", &object["data"], &mut leaves);
        Some((key.to_owned(), (object["revision"].clone(), leaves)))
    };
    leaks::dump(&*hub.store()).lines().filter_map(object).collect()
}

/// Makes a small change to a record of each kind that is ever written twice.
fn touch_everything(InUse { hub, facts, .. }: &InUse) {
    let admin = &hub.world.admin();
    let holder = |name: &str| admin.with_token(&text(&facts["tokens"][name]));
    for host in admin.column("/hosts", "id") {
        admin.patch(&format!("/hosts/{host}"), json!({"tags": ["touched"]})).expect(200);
    }
    hub.set(json!({"poll_seconds": 20}));
    let first = |list: &str| format!("{list}/{}", admin.column(list, "id")[0]);
    for (path, change) in [
        ("/customers/acme".into(), json!({"name": "Touched"})),
        ("/keys/deploy".into(), json!({"description": "touched"})),
        (first("/tokens"), json!({"name": "touched"})),
        (first("/channels"), json!({"name": "touched"})),
        (first("/rules"), json!({"name": "touched"})),
        (format!("/executions/{}", text(&facts["told"])), json!({"result": "touched"})),
    ] {
        admin.patch(&path, change).expect(200);
    }
    for path in [first("/service-accounts"), first("/enrolment-tokens")] {
        admin.delete(&path).expect(204);
    }
    admin.log_in("viewer", cairn_tests::PASSWORD);
    admin.put("/customers/acme/notifications", json!({"kinds": ["host_down", "host_stale"]})).expect(200);
    admin.post("/silences", json!({"tag": "other", "minutes": 5})).expect(201);
    admin.post("/uploads", json!({"name": "other", "sha256": sha256(b"a"), "size_bytes": 1})).expect(201);
    admin
        .post("/operator-keys", json!({"name": "b", "role": "recovery", "public_key": facts["second_key"]}))
        .expect(201);
    admin.post("/events", json!({"trigger_type": "ci.built", "payload": {}})).expect(201);
    holder("guest").guest_heartbeat().expect(200);
    holder("node").post("/escrows", crate::restore_window::escrow(1, "a")).expect(201);
    for units in [json!(["a.service", "c.service"]), json!(["a.service"])] {
        holder("failing").post("/host-report", json!({"failed_units": units})).expect(200);
        pass_a_minute(hub);
    }
}

/// The starts of the keys of the objects that [`touch_everything`] must write again.
const REWRITTEN: [&str; 24] = [
    "accounts/",
    "alerts/history/",
    "alerts/silences.json",
    "catalog.json",
    "customers/",
    "enrolment-tokens/",
    "escrows/",
    "events/meters/",
    "executions/",
    "fleet/shards/",
    "geo.json",
    "heads/acme~shop.~app",
    "heads/default~failing",
    "hosts/acme~shop",
    "hosts/default~works",
    "keys/",
    "notify/channels.json",
    "notify/customers/",
    "notify/queues/",
    "operator-keys.json",
    "rules.json",
    "settings.json",
    "tokens/",
    "users/",
];

/// The values that it and the passing minutes may change: the start of a key, and names in a path.
const CHANGED: [(&str, &str); 14] = [
    ("accounts/", "issued_at sha256"),
    ("customers/acme", "name"),
    ("events/meters/", "verdicts senders rules"),
    ("fleet/shards/", "judged_at read_at status record_stamp head_stamp last_seen_at report_at"),
    ("geo.json", "checked_at confirm_at"),
    ("heads/", "allowance last_seen_at report_at"),
    ("keys/deploy", "description updated_at id kind name"),
    ("notify/agenda.json", "ticket"),
    ("notify/channels.json", "name sealed"),
    ("notify/queues/", "channel_revision"),
    ("rules.json", "name updated_at"),
    ("sweep/pulse.json", "swept_at"),
    ("tokens/", "name"),
    ("users/admin", "last_login_at"),
];

#[test]
fn an_object_that_is_written_again_keeps_every_other_value() {
    for old in InUse::all() {
        let (_services, before) = (services(), contents(&old.hub));
        touch_everything(&old);
        let (after, mut rewritten, mut lost) = (contents(&old.hub), Vec::new(), Vec::new());
        for (key, (revision, leaves)) in before.iter().filter(|(key, _)| !key.starts_with("pending/")) {
            let (new_revision, kept) = after.get(key).unwrap_or_else(|| panic!("{key} is gone"));
            rewritten.extend(Some(key).filter(|_| new_revision != revision));
            let names =
                CHANGED.iter().filter(|(start, _)| key.starts_with(start)).flat_map(|(_, names)| names.split(' '));
            let may_change = |path: &str| names.clone().any(|name| path.split('/').any(|part| part == name));
            lost.extend(leaves.difference(kept).filter(|(path, _)| !may_change(path)).map(|leaf| (key, leaf)));
        }
        assert!(
            lost.is_empty(),
            "{}",
            String::from_iter(lost.iter().map(|(key, (path, was))| format!("{key} {path} was {was}\n")))
        );
        for start in REWRITTEN {
            assert!(rewritten.iter().any(|key| key.starts_with(start)), "nothing in {start} was written again");
        }
    }
}
