//! Short ways to make and read the hub's records through its API.

use serde_json::{Value, json};

use crate::{Client, Reply, id, text};

pub const USER_PASSWORD: &str = "a user's own password";

/// A record that was created with a token, and a client that holds the token.
pub struct Made {
    pub client: Client,
    /// Where the API shows it.
    pub path: String,
    pub reply: Value,
}

impl Made {
    pub fn token(&self) -> &str {
        self.reply["token"].as_str().unwrap()
    }
}

impl Client {
    /// Posts to a list whose new items come with a token.
    #[track_caller]
    pub fn make(&self, list: &str, body: Value) -> Made {
        let reply = self.post(list, body).expect(201);
        Made { client: self.as_holder_of(&reply), path: format!("{list}/{}", id(&reply)), reply }
    }

    pub fn add_token(&self, scopes: &[&str]) -> Made {
        self.make("/tokens", json!({"name": "script", "scopes": scopes}))
    }

    pub fn add_account(&self, scope: &str, ttl_hours: u32) -> Made {
        self.make("/service-accounts", json!({"name": "robot", "scope": scope, "ttl_hours": ttl_hours}))
    }

    /// Creates a host and returns its token.
    pub fn add_host(&self, name: &str) -> String {
        self.make("/hosts", json!({"name": name})).token().into()
    }

    pub fn add_host_of(&self, customer: &str, name: &str) -> Made {
        self.make("/hosts", json!({"name": name, "customer": customer}))
    }

    pub fn add_customer(&self, id: &str) {
        self.post("/customers", json!({"id": id, "name": id})).expect(201);
    }

    /// Creates a user and logs them in. `customers` is null for all.
    pub fn add_user(&self, name: &str, role: &str, customers: Value) -> Client {
        let user = json!({"username": name, "password": USER_PASSWORD, "role": role, "customers": customers});
        self.post("/users", user).expect(201);
        Client::new(&self.url).log_in(name, USER_PASSWORD)
    }

    pub fn add_enrolment_token(&self, fields: Value) -> String {
        self.make("/enrolment-tokens", fields).token().into()
    }

    /// A host's report with nothing in it.
    pub fn heartbeat(&self) -> Reply {
        self.post("/host-report", json!({}))
    }

    /// As [`Self::heartbeat`], which the hub must take.
    #[track_caller]
    pub fn beat(&self) {
        self.heartbeat().expect(200);
    }

    /// A guest's report with nothing in it.
    pub fn guest_heartbeat(&self) -> Reply {
        self.post("/report", json!({}))
    }

    /// The last report that the hub has of a host, or null.
    #[track_caller]
    pub fn report_of(&self, host: &str) -> Value {
        self.get(&format!("/hosts/{host}")).expect(200)["report"].take()
    }

    /// The items of every page. `path` has a query already.
    pub fn all_pages(&self, path: &str) -> Vec<Value> {
        let (mut items, mut cursor) = (Vec::new(), String::new());
        loop {
            let page = self.get(&format!("{path}{cursor}")).expect(200);
            items.extend(page["items"].as_array().unwrap().clone());
            if page["next"].is_null() {
                return items;
            }
            cursor = format!("&cursor={}", text(&page["next"]));
        }
    }
}
