//! Damages each kind of object in turn, in one hub that has them all.

use cairn_model::Prefix;
use cairn_store::OnDamage;
use cairn_tests::{PASSWORD, Place, TestHub, World, block_on, samples::batch, text};
use serde_json::json;

use super::{banner, doctor, full_disk, troubles};
use crate::upgrades::{baselines, copy_tree, read_json};

type Harm = fn(&[u8]) -> Vec<u8>;

const HARMS: [Harm; 4] = [
    |_| Vec::new(),
    |bytes| bytes[..bytes.len() / 2].to_vec(),
    |_| b"\0\0 neither gzip nor JSON".to_vec(),
    |_| br#"{"revision":1,"writes":[],"data":42}"#.to_vec(),
];

/// A release's store that was in use, with nothing left in it that calls an outside service.
fn furnished() -> (TestHub, Vec<(String, Vec<u8>)>) {
    let (folder, place) = (baselines()[0].join("in-use"), Place::directory());
    copy_tree(&folder.join("store"), &place.path());
    let world = World::on(place, Default::default());
    world.set_time(text(&read_json(folder.join("facts.json"))["time"]).parse().unwrap());
    let keys = [world.keys("pending/0"), world.keys("geo.json")].concat();
    let taken_out = Vec::from_iter(keys.iter().map(|key| (key.clone(), world.place.read(key))));
    keys.iter().for_each(|key| block_on(world.place.open().delete(key)).unwrap());

    let hub = TestHub::on(world);
    for channel in hub.admin.column("/channels", "id") {
        hub.admin.delete(&format!("/channels/{channel}")).expect(204);
    }
    hub.add_webhook(&hub.hook, json!({}));
    (hub, taken_out)
}

#[test]
fn each_kind_of_object_costs_only_itself_is_told_and_is_repaired() {
    let (hub, taken_out) = furnished();
    let (world, store, web, now) = (&hub.world, hub.store(), hub.host("web"), hub.world.now());
    for (seq, age) in [(1, 7200), (2, 0)] {
        web.post("/host-report", batch("r", now, [(seq, now.plus_seconds(-age))])).expect(200);
    }
    let shared = hub.admin.add_token(&["host-agent:report"]).client;
    shared.post("/host-report", json!({"host": "registered"})).expect(200);
    web.post("/host-report", full_disk("/")).expect(200);
    let sweep = || {
        world.advance(15);
        world.sweep();
    };
    sweep();
    let log = format!("/commands/{}", hub.admin.column("/hosts/acme~shop/commands", "id")[0]);
    let chart = format!("/hosts/web/metrics?from={}&to={now}", now.plus_seconds(-3 * 3600));

    // What is kept under `damaged/` is damaged already.
    for (index, &prefix) in Prefix::ALL.iter().filter(|prefix| **prefix != Prefix::Damaged).enumerate() {
        let is_spared = |key: &str| key.ends_with("~web.json") || key == "users/admin.json";
        let keys = world.keys(prefix.as_str()).into_iter().filter(|key| !is_spared(key));
        let spare = taken_out.iter().filter(|(key, _)| Prefix::of(key) == Some(prefix)).cloned();
        let victims: Vec<_> = spare.chain(keys.map(|key| (key.clone(), world.place.read(&key)))).take(8).collect();
        assert!(!victims.is_empty(), "there is no object under {prefix} to damage");
        let harm = HARMS[index % HARMS.len()];
        for (key, bytes) in &victims {
            block_on(store.delete(key)).unwrap();
            block_on(store.create(key, harm(bytes))).unwrap();
        }

        // The hub learns of damage when it reads the object.
        let get = |path: &str| drop(hub.admin.get(path));
        let list = |path: &str| assert_eq!(hub.admin.get(path).status, 200, "{prefix} on {path}");
        let mut is_read = true;
        match prefix {
            Prefix::Keyring | Prefix::OpenOps | Prefix::Assets => is_read = false,
            Prefix::GuestDefaults => get("/guest-defaults"),
            Prefix::Catalog => get("/assets"),
            Prefix::Users => list("/users"),
            Prefix::Tokens => list("/tokens"),
            Prefix::Accounts => list("/service-accounts"),
            Prefix::EnrolmentTokens => list("/enrolment-tokens"),
            Prefix::Registered => {
                _ = shared.post("/host-report", json!({"host": "next"})).refused(503, "store_corrupt")
            }
            Prefix::OperatorKeys => get("/operator-keys"),
            Prefix::Throttle => drop(world.guest.log_in("admin", PASSWORD)),
            Prefix::Escrows => get("/hosts/node/recovery"),
            Prefix::CustomerNotifications => get("/customers/acme/notifications"),
            Prefix::ActionKeys => list("/keys"),
            Prefix::Geo => get("/geo"),
            Prefix::Customers => list("/customers"),
            Prefix::Desired => get("/hosts/acme~shop/desired"),
            Prefix::OpTexts => list("/ops"),
            Prefix::CommandLogs => get(&log),
            Prefix::Events => {
                list("/events");
                // An entry of the index is read only when it expires.
                is_read = false;
            }
            Prefix::Executions => list("/executions"),
            Prefix::History => list(&chart),
            Prefix::AlertHistory => list("/alert-history"),
            Prefix::Audit => list("/audit"),
            Prefix::CustomerAudit => list("/audit?customer=acme"),
            _ => {}
        }
        let mount = format!("/{index}");
        web.post("/host-report", full_disk(&mount)).expect(200);
        (0..2).for_each(|_| sweep());
        let told = hub.told();
        assert!(told.contains(&format!("raised disk_space web {mount}")), "{prefix}: {told:?}");
        assert!(!told.iter().any(|line| line.contains("_failing")), "{prefix}: {told:?}");
        for path in ["/", "/hosts/web", "/alerts", "/audit"] {
            assert!(banner(&hub.admin, path).contains("Object damaged") || !is_read, "{prefix} on {path}");
        }
        if is_read {
            let is_told = |(key, _): &(String, _)| told.contains(&format!("raised object_damaged {key}"));
            assert!(victims.iter().any(is_told), "{prefix}: {told:?}");
            assert_eq!(troubles(&hub.admin)[0], "object_damaged", "{prefix}");
        }
        if prefix.on_damage() == OnDamage::Waits {
            assert!(victims.iter().all(|(key, bytes)| world.place.read(key) == harm(bytes)), "{prefix} was touched");
        }

        let repaired = doctor(&hub, &["--repair"]);
        if matches!(prefix, Prefix::Keyring | Prefix::Assets) {
            assert!(repaired.failed().contains(prefix.as_str()), "nothing can make {prefix} again");
        } else {
            let said = repaired.succeeded();
            for (key, bytes) in &victims {
                let kept = world.keys(&format!("damaged/{key}."));
                assert!(kept.iter().any(|kept| world.place.read(kept) == harm(bytes)), "{key} is lost: {said}");
                assert!(said.contains(key) && said.contains("Lost: "), "{said}");
            }
            sweep();
            assert_eq!(troubles(&hub.admin), [""; 0], "{prefix}");
        }
        if prefix.on_damage() == OnDamage::Waits && prefix != Prefix::Geo {
            victims.into_iter().for_each(|(key, bytes)| world.place.overwrite(&key, bytes));
        }
    }
    doctor(&hub, &[]).succeeded();
}
