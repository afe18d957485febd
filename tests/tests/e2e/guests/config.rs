//! A guest's config: what is in it, who gets it, and how a change of it is gated.

use cairn_protocol::digest::sha256;
use cairn_tests::{Client, Fault, PlayedHost, TestHub, World, leaks, played_host::key_for};
use serde_json::{Value, json};

const SECRET: &str = "the customer's own secret";

/// A host of `acme` that runs `app`, which has data and a config, and `plain`, which has neither.
struct Scene {
    world: World,
    site: PlayedHost,
    app: Client,
    plain: Client,
}

impl Scene {
    fn new() -> Self {
        let TestHub { world, admin, .. } = TestHub::default();
        leaks::note_secret(SECRET);
        let own = json!({"mail": {"password": SECRET, "relay": null}, "apps": ["crm"]});
        admin.post("/customers", json!({"id": "acme", "name": "Acme", "config": own})).expect(201);
        let defaults = json!({"mail": {"port": 25, "relay": "a"}, "apps": ["web", "mail"], "theme": "dark"});
        admin.put("/guest-defaults", json!({"config": defaults})).expect(200);
        let mut site = PlayedHost::of(&admin, "acme", "box");
        let volumes = json!([{"name": "data", "mount": "/data"}]);
        site.run(&[
            json!({"name": "app", "kind": "docker", "image": "app:1", "config": true, "volumes": volumes}),
            json!({"name": "plain", "kind": "docker", "image": "app:1"}),
        ]);
        let [app, plain] = [(0, "app"), (1, "plain")].map(|(at, name)| {
            let (holder, key_sha256) = key_for(&admin, &site.id, name);
            site.guests[at].key_sha256 = Some(key_sha256);
            holder
        });
        site.report();
        Self { world, site, app, plain }
    }

    fn digest(&self) -> String {
        self.site.published().state.guests[0].env["CAIRN_CONFIG_SHA256"].clone()
    }

    #[track_caller]
    fn fetch(&self, digest: &str) -> Value {
        let reply = self.app.get(&format!("/guest-config?sha256={digest}"));
        assert_eq!(sha256(reply.text.as_bytes()), digest, "{}", reply.text);
        reply.expect(200)["config"].take()
    }

    fn set_own(&self, config: Value) -> u16 {
        self.site.admin.patch("/customers/acme", json!({"config": config})).status
    }
}

#[test]
fn a_config_is_the_two_documents_merged_and_only_for_guests_that_ask() {
    let scene = Scene::new();
    let (admin, digest) = (&scene.site.admin, scene.digest());
    admin.post("/customers/acme/passphrase", json!({})).expect(201);
    let merged = json!({"mail": {"port": 25, "password": SECRET}, "apps": ["crm"], "theme": "dark"});
    assert_eq!(scene.fetch(&digest), merged);
    assert_eq!(scene.app.get("/guest-config").expect(200)["config"], merged);
    assert_eq!(admin.get("/customers/acme/guest-config").expect(200)["config"], merged);
    assert!(!leaks::dump(&*scene.world.place.open()).contains("dark"), "the defaults are encrypted too");

    let stranger = PlayedHost::unmanaged(admin, "default", "box").make("app");
    for other in [&scene.plain, &stranger] {
        for path in ["/guest-config".to_owned(), format!("/guest-config?sha256={digest}")] {
            assert!(other.get(&path).refused(404, "not_found").contains("config: true"));
        }
    }
    // An agent that knows nothing of configs understands what it gets, and an operator gets back what they wrote.
    assert_eq!(scene.site.agent.get("/desired").expect(200)["state"]["guests"][0].get("config"), None);
    let written = admin.get(&scene.site.path("")).expect(200);
    assert_eq!((&written["guests"][0]["config"], written["guests"][0].get("env")), (&json!(true), None));
    assert_eq!(scene.site.put(written).expect(200)["desired_generation"], 1);

    admin.delete("/hosts/acme~box").expect(204);
    scene.world.sweep();
    assert_eq!(scene.world.keys("desired/"), [""; 0]);
}

#[test]
fn a_new_config_waits_for_a_signature_and_the_guest_keeps_its_own_meanwhile() {
    let scene = Scene::new();
    let (admin, first) = (&scene.site.admin, scene.digest());
    let before = scene.fetch(&first);
    assert_eq!(admin.items("/ops").len(), 0);
    for round in 0..7 {
        assert_eq!(scene.set_own(json!({"round": round})), 200);
    }
    admin.put("/guest-defaults", json!({"config": {"theme": "light"}})).expect(200);
    let (newest, op) = (scene.digest(), scene.site.waiting());
    assert!(op["op_blob"].as_str().unwrap().contains(&newest), "{op}");
    assert_eq!(scene.fetch(&first), before);
    assert_eq!(scene.fetch(&newest), json!({"round": 6, "theme": "light"}));
    assert_eq!(scene.world.keys("desired/acme~box/config-").len(), 6);

    // Documents that merge to the same thing publish nothing.
    let generation = scene.site.published().stamp.generation;
    assert_eq!(scene.set_own(json!({"round": 6, "theme": "light"})), 200);
    assert_eq!(scene.site.published().stamp.generation, generation);
}

#[test]
fn whichever_write_is_the_last_the_hosts_end_up_with_what_the_documents_say() {
    let scene = Scene::new();
    let (world, admin) = (&scene.world, &scene.site.admin);
    scene.site.publish(&[json!({"name": "app", "kind": "docker", "image": "app:1", "config": true})]);
    // The ops of the guest that was left out are beside the point, and each would add writes to try.
    scene.site.agent.post("/host-report", json!({"uptime_seconds": 1})).expect(200);
    for nth in 0.. {
        let has_died = world.store.die_at_write(nth, Fault::LoseReply);
        scene.set_own(json!({"round": nth}));
        world.store.heal();
        world.advance(120);
        world.sweep();
        assert_eq!(scene.fetch(&scene.digest()), admin.get("/customers/acme/guest-config").expect(200)["config"]);
        if !has_died() {
            assert!(nth > 4 && world.keys("pending/").is_empty());
            break;
        }
    }
}
