//! What the simulated fleet's operator has set up. It has no channel, so nothing is ever sent anywhere.

use cairn_core::routes;
use cairn_model::DAY;
use cairn_protocol::token::Token;
use cairn_store::ambient::Entropy;
use ed25519_dalek::SigningKey;
use serde::Deserialize;
use serde_json::{Value, json};
use ssh_key::public::{Ed25519PublicKey, KeyData};

use super::{
    Machine,
    cast::{BAKERY, CLINIC, LAPTOP, MANAGED, STUDIO},
    client::Client,
    manager::Manager,
    storage,
};

pub async fn add_customers(admin: &Client) -> anyhow::Result<()> {
    let customers = [
        (BAKERY, "Example Bakery", "Europe/Budapest"),
        (CLINIC, "Sample Clinic", "Europe/London"),
        (STUDIO, "Demo Studio", "America/New_York"),
    ];
    for (id, name, zone) in customers {
        let customer = json!({"id": id, "name": name, "time_zone": zone, "domain": format!("{id}.example")});
        admin.call(routes::CREATE_CUSTOMER, &customer).await?;
    }
    Ok(())
}

/// These only fill the pages, so their secrets are not kept.
pub async fn add_credentials(admin: &Client) -> anyhow::Result<()> {
    admin.call(routes::CREATE_TOKEN, &json!({"name": "Old deploy script", "scopes": ["*"]})).await?;
    admin.call(routes::CREATE_TOKEN, &json!({"name": "Prometheus", "scopes": ["monitoring:read"]})).await?;
    admin.call(routes::CREATE_ACCOUNT, &json!({"name": "ci-webhook", "scope": "webhook", "ttl_days": 30})).await?;
    Ok(())
}

/// Answers with a client that holds the host's token.
pub async fn add_host(admin: &Client, machine: &Machine) -> anyhow::Result<Client> {
    let host = json!({"name": machine.name, "customer": machine.customer, "tags": machine.tags});
    let created = admin.call(routes::CREATE_HOST, &host).await?;
    if let Some(carrier) = machine.guest_of {
        admin.call_on(routes::EDIT_HOST, &machine.id(), &json!({"guest_of": carrier})).await?;
    }
    if machine.name == LAPTOP {
        // With this rule the laptop stays stale during the demo, and never counts as down.
        let rule = json!({"kind": "host_down", "host": machine.id(), "down_after_seconds": 14 * DAY});
        admin.call(routes::SET_ALERT_RULE, &rule).await?;
    }
    let agent = admin.with_token(&Token::deserialize(&created["token"])?);
    if let Some(escrow) = storage::escrow(machine) {
        agent.call(routes::CREATE_ESCROW, &escrow).await?;
    }
    Ok(agent)
}

/// Gives the machine's containers as its desired state. The private half of the pinned key is dropped.
pub async fn manage(admin: &Client, machine: &Machine, entropy: &(dyn Entropy + 'static)) -> anyhow::Result<Manager> {
    let point = SigningKey::from_bytes(&entropy.bytes()).verifying_key().to_bytes();
    let key = ssh_key::PublicKey::from(KeyData::from(Ed25519PublicKey(point))).to_openssh()?;
    admin
        .call(routes::CREATE_OPERATOR_KEY, &json!({"name": "Anna's laptop", "role": "operational", "public_key": key}))
        .await?;
    let guests: Vec<_> = machine.containers.iter().map(|(name, image)| guest(name, image)).collect();
    admin.call_on(routes::PUBLISH_DESIRED, &machine.id(), &json!({"guests": guests})).await?;
    Ok(Manager::new(key.parse().map_err(anyhow::Error::msg)?))
}

/// A benign change that can be undone, and one that is left waiting for a signature.
pub async fn edit_desired_state(admin: &Client) -> anyhow::Result<()> {
    let mut state = admin.call_on(routes::SHOW_DESIRED, MANAGED, &()).await?;
    if let Some(guests) = state["guests"].as_array_mut() {
        guests.retain(|guest| guest["name"] != "cache");
        for db in guests.iter_mut().filter(|guest| guest["name"] == "db") {
            (db["image"], db["memory_mib"]) = ("postgres:17".into(), 8192.into());
        }
    }
    admin.call_on(routes::PUBLISH_DESIRED, MANAGED, &state).await.map(drop)
}

fn guest(name: &str, image: &str) -> Value {
    let mut guest = match name {
        "db" => json!({
            "cpus": 4, "memory_mib": 4096, "volumes": [{"name": "data", "mount": "/var/lib/postgresql/data"}],
            "env": {"POSTGRES_DB": "shop"}, "secrets": {"POSTGRES_PASSWORD": "simulated"},
        }),
        "cache" => json!({"volumes": [{"name": "data", "mount": "/data"}], "needs_backup": false}),
        "proxy" => json!({"ports": [{"host": 443, "guest": 443}]}),
        _ => json!({"memory_mib": 2048}),
    };
    // The database starts on an older image, so that `edit_desired_state` has one to change.
    let image = if name == "db" { "postgres:17.1" } else { image };
    (guest["name"], guest["kind"], guest["image"]) = (name.into(), "docker".into(), image.into());
    guest
}
