//! A hub that is connected to the mock, with customers whose guests report.

use cairn_protocol::digest::sha256;
use cairn_tests::{Client, World};
use serde_json::{Value, json};

use super::cloudflare::{Cloudflare, TOKEN};

pub const ZONE: &str = "example.com";
pub const ACME: &str = "acme.example.com";
pub const EVERYONE: &str = "AT DE HU US";

pub struct Rig {
    pub world: World,
    pub admin: Client,
    pub cloudflare: Cloudflare,
}

/// A host named `box`.
pub struct Site {
    customer: String,
    host: Client,
}

impl Rig {
    pub fn new() -> Self {
        let (world, cloudflare) = (World::default(), Cloudflare::start());
        let admin = world.admin();
        cloudflare.account().add_zone(ZONE);
        admin.put("/geo/cloudflare", json!({"token": TOKEN, "base_url": cloudflare.base_url()})).expect(200);
        Self { world, admin, cloudflare }
    }

    /// With the customer `acme`, whose guest `app` allows HU, and no work left over.
    pub fn settled() -> (Self, Site) {
        let rig = Self::new();
        let acme = rig.site("acme", ACME);
        acme.allow("app", &["HU"]);
        rig.wait(6);
        assert_eq!((rig.cloudflare.lets_in(ACME).as_str(), rig.world.keys("pending/")), ("HU", vec![]));
        (rig, acme)
    }

    /// A customer whose rule is on, with the guests `app` and `shop`.
    pub fn site(&self, customer: &str, domain: &str) -> Site {
        self.admin.post("/customers", json!({"id": customer, "name": customer, "domain": domain})).expect(201);
        self.admin.put(&format!("/customers/{customer}/geo"), json!({})).expect(200);
        let host = self.admin.post("/hosts", json!({"name": "box", "customer": customer})).expect(201);
        let site = Site { customer: customer.into(), host: self.admin.as_holder_of(&host) };
        site.run(&["app", "shop"]);
        site
    }

    /// Sweeps once a minute.
    pub fn wait(&self, minutes: i64) {
        for _ in 0..minutes {
            self.world.advance(60);
            self.world.sweep();
        }
    }

    /// Who gets through to a host after the next sweep.
    pub fn next(&self, host: &str) -> String {
        self.wait(1);
        self.cloudflare.lets_in(host)
    }

    pub fn rule(&self, customer: &str) -> Value {
        self.admin.get(&format!("/customers/{customer}/geo")).expect(200)["rules"][0].take()
    }

    #[track_caller]
    pub fn assert_failing(&self, customer: &str, words: &str) {
        let rule = self.rule(customer);
        assert!(rule["status"] == "failing" && rule["error"].as_str().unwrap().contains(words), "{rule}");
    }

    pub fn alerts(&self) -> Vec<String> {
        self.admin.column("/alerts?kind=geo_failed", "subject")
    }
}

impl Site {
    /// The host reports that these are its guests.
    pub fn run(&self, names: &[&str]) {
        let guest = |name: &&str| json!({"name": name, "durable_id": name, "state": "running", "key_sha256": sha256(self.key(name).as_bytes())});
        self.host.post("/host-report", json!({"guests": names.iter().map(guest).collect::<Vec<_>>()})).expect(200);
    }

    pub fn guest(&self, name: &str) -> Client {
        self.host.with_token(&self.key(name))
    }

    pub fn allow(&self, name: &str, countries: &[&str]) {
        self.guest(name).post("/report", json!({"allowed_countries": countries})).expect(200);
    }

    fn key(&self, name: &str) -> String {
        format!("crn_g_{}~box.{name}_{}", self.customer, "k".repeat(43))
    }
}
