//! Geo rules, against a mock of Cloudflare.
pub mod cloudflare;
mod failures;
mod operating;
mod rules;

use cairn_tests::{PlayedHost, TestHub};
use serde_json::{Value, json};

use self::cloudflare::{Cloudflare, TOKEN};

const ZONE: &str = "example.com";
const ACME: &str = "acme.example.com";
const EVERYONE: &str = "AT DE HU US";

/// A hub that is connected to the mock.
struct Geo {
    hub: TestHub,
    cloudflare: Cloudflare,
}

impl Geo {
    fn new() -> Self {
        let (hub, cloudflare) = (TestHub::default(), Cloudflare::start());
        cloudflare.account().add_zone(ZONE);
        hub.admin.put("/geo/cloudflare", json!({"token": TOKEN, "base_url": cloudflare.base_url()})).expect(200);
        Self { hub, cloudflare }
    }

    /// With the customer `acme`, whose guest `app` allows HU, and no work left over.
    fn settled() -> (Self, PlayedHost) {
        let geo = Self::new();
        let acme = geo.site("acme", ACME);
        allow(&acme, "app", &["HU"]);
        geo.hub.wait(6);
        assert_eq!((geo.cloudflare.lets_in(ACME).as_str(), geo.hub.world.keys("pending/")), ("HU", vec![]));
        (geo, acme)
    }

    /// A customer whose rule is on, and whose host `box` has the guests `app` and `shop`.
    fn site(&self, customer: &str, domain: &str) -> PlayedHost {
        self.hub.admin.post("/customers", json!({"id": customer, "name": customer, "domain": domain})).expect(201);
        self.hub.admin.put(&format!("/customers/{customer}/geo"), json!({})).expect(200);
        let mut host = PlayedHost::unmanaged(&self.hub.admin, customer, "box");
        host.make("app");
        host.make("shop");
        host
    }

    /// Who gets through to a host after the next sweep.
    fn next(&self, host: &str) -> String {
        self.hub.wait(1);
        self.cloudflare.lets_in(host)
    }

    fn rule(&self, customer: &str) -> Value {
        self.hub.admin.get(&format!("/customers/{customer}/geo")).expect(200)["rules"][0].take()
    }

    #[track_caller]
    fn assert_failing(&self, customer: &str, words: &str) {
        let rule = self.rule(customer);
        assert!(rule["status"] == "failing" && rule["error"].as_str().unwrap().contains(words), "{rule}");
    }

    fn alerts(&self) -> Vec<String> {
        self.hub.admin.column("/alerts?kind=geo_failed", "subject")
    }
}

fn allow(host: &PlayedHost, guest: &str, countries: &[&str]) {
    host.guest(guest).post("/report", json!({"allowed_countries": countries})).expect(200);
}
