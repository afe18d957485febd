//! What the simulated fleet's operator has set up. It has no channel, so nothing is ever sent anywhere.

use serde_json::json;

use super::{
    cast::{BAKERY, CLINIC, LAPTOP, STUDIO},
    client::Client,
    machine::Machine,
};
use crate::history::DAY;

pub async fn add_customers(admin: &Client) -> anyhow::Result<()> {
    let customers = [
        (BAKERY, "Example Bakery", "Europe/Budapest"),
        (CLINIC, "Sample Clinic", "Europe/London"),
        (STUDIO, "Demo Studio", "America/New_York"),
    ];
    for (id, name, zone) in customers {
        let customer = json!({"id": id, "name": name, "time_zone": zone, "domain": format!("{id}.example")});
        admin.post("/customers", &customer).await?;
    }
    Ok(())
}

/// Their secrets are dropped: they are there to be looked at.
pub async fn add_credentials(admin: &Client) -> anyhow::Result<()> {
    admin.post("/tokens", &json!({"name": "Old deploy script", "scopes": ["*"]})).await?;
    admin.post("/tokens", &json!({"name": "Prometheus", "scopes": ["monitoring:read"]})).await?;
    admin.post("/service-accounts", &json!({"name": "ci-webhook", "scope": "webhook", "ttl_days": 30})).await?;
    Ok(())
}

/// Answers with a client that holds the host's token.
pub async fn add_host(admin: &Client, machine: &Machine) -> anyhow::Result<Client> {
    let host = json!({"name": machine.name, "customer": machine.customer, "tags": machine.tags});
    let created = admin.post("/hosts", &host).await?;
    if let Some(carrier) = machine.guest_of {
        admin.patch(&format!("/hosts/{}", machine.id()), &json!({"guest_of": carrier})).await?;
    }
    if machine.name == LAPTOP {
        // So it stays stale for as long as anyone looks.
        let rule = json!({"kind": "host_down", "host": machine.id(), "down_after_seconds": 14 * DAY});
        admin.post("/alert-rules", &rule).await?;
    }
    admin.as_holder_of(&created)
}
