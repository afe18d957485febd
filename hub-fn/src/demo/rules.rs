//! The simulated operator's triggers and rules, and a few events from a build server.

use cairn_core::routes;
use serde_json::json;

use super::{cast::MANAGED, client::Client};

const BUILT: &str = "ci.build_finished";

pub async fn add(admin: &Client) -> anyhow::Result<()> {
    let schema = json!({
        "type": "object", "required": ["branch", "version"],
        "properties": {"branch": {"type": "string"}, "version": {"type": "string"}},
    });
    let trigger = json!({"ref": BUILT, "description": "The build server has a new version.", "payload_schema": schema});
    admin.call(routes::CREATE_TRIGGER, &trigger).await?;
    let rules = [
        json!({
            "name": "Deploy the shop", "trigger_type": BUILT, "conditions": [{"path": "branch", "value": "main"}],
            "action": {"name": "deploy", "host": MANAGED, "parameters_from": {"version": "version"}},
        }),
        json!({
            "name": "Clear logs when a disk fills", "trigger_type": "core.alert.raised", "max_per_minute": 5,
            "conditions": [{"path": "kind", "op": "in", "value": ["disk_space", "disk_filling"]}],
            "action": {"name": "clear-logs", "alert_host": true, "parameters_from": {"mount": "subject"}},
        }),
        json!({
            "name": "Prune images nightly", "trigger_type": "core.timer", "enabled": false,
            "trigger_params": {"cron": "30 3 * * *", "timezone": "Europe/Budapest"},
            "action": {"name": "prune-images", "tag": "docker"},
        }),
    ];
    for rule in rules {
        admin.call(routes::CREATE_AUTOMATION, &rule).await?;
    }
    for (branch, version) in [("new-basket", "2.5.0-beta.1"), ("main", "2.4.1")] {
        admin
            .call(
                routes::RAISE_EVENT,
                &json!({"trigger_type": BUILT, "payload": {"branch": branch, "version": version}}),
            )
            .await?;
    }
    Ok(())
}
