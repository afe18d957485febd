//! The node's storage, as the report shows it.

use cairn_protocol::{digest, report::StorageTarget, text::is_plain};
use serde_json::Value;

use super::api::{Api, is_set, number, text};

pub const PBS: &str = "pbs";
const MAX_ID_BYTES: usize = 128;

/// The node's storage targets. A backup server is listed only if it is among those `allowed`.
pub fn targets(api: &Api, allowed: &[String]) -> Result<Vec<StorageTarget>, String> {
    api.prove("Datastore.Audit", "/storage", true)?;
    let (configs, statuses) = (api.list("/storage")?, api.list("storage")?);
    let mut targets = Vec::new();
    for config in &configs {
        let (name, is_pbs) = (text(&config["storage"]), text(&config["type"]) == PBS);
        let status = statuses.iter().find(|status| text(&status["storage"]) == name).unwrap_or(&Value::Null);
        let is_shown = if is_pbs { allowed.iter().any(|it| it == name) } else { is_set(&status["enabled"]) };
        if !is_shown {
            continue;
        }
        let reachable = is_set(&status["active"]);
        let cause = if is_set(&status["enabled"]) { "Proxmox cannot reach it" } else { "it is disabled on this node" };
        targets.push(StorageTarget {
            durable_id: Some(durable_id(config)),
            name: Some(name.into()),
            kind: Some(if is_pbs { PBS } else { "pve" }.into()),
            reachable: Some(reachable),
            message: (!reachable).then(|| cause.into()),
            in_use: (!is_pbs).then(|| format!("Proxmox keeps {} on it", text(&config["content"]))),
            location: is_pbs.then(|| location(config)),
            total_bytes: number(&status["total"]).filter(|_| reachable),
            used_bytes: number(&status["used"]).filter(|_| reachable),
            ..StorageTarget::default()
        });
    }
    for name in allowed {
        if !targets.iter().any(|target| target.name.as_ref() == Some(name) && target.location.is_some()) {
            targets.push(StorageTarget {
                durable_id: Some(format!("{PBS}:{name}")),
                name: Some(name.clone()),
                kind: Some(PBS.into()),
                reachable: Some(false),
                message: Some("Proxmox has no backup server of this name".into()),
                ..StorageTarget::default()
            });
        }
    }
    Ok(targets)
}

/// A storage's durable id. That of a backup server comes from its address, since a rebuilt node may give it another
/// name.
pub fn durable_id(config: &Value) -> String {
    if text(&config["type"]) != PBS {
        return format!("pve:{:.120}", text(&config["storage"]));
    }
    let id = format!("{PBS}:{}", location(config)).replace('/', "+");
    if is_plain(&id, b"._-+:") && id.len() <= MAX_ID_BYTES {
        id
    } else {
        format!("{PBS}:{:.32}", digest::sha256(id.as_bytes()))
    }
}

fn location(config: &Value) -> String {
    let port = number(&config["port"]).filter(|port| *port != 8007).map(|port| format!(":{port}")).unwrap_or_default();
    let (server, datastore) = (text(&config["server"]).to_ascii_lowercase(), text(&config["datastore"]));
    format!("{server}{port}:{datastore}/{}", text(&config["namespace"])).trim_end_matches('/').to_owned()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_backup_server_is_known_by_where_it_is() {
        let id = |server: &str, namespace: &str| {
            durable_id(
                &json!({"type": PBS, "storage": "any", "server": server, "datastore": "main", "namespace": namespace}),
            )
        };
        assert_eq!(id("PBS.example.com", ""), "pbs:pbs.example.com:main");
        assert_eq!(id("192.0.2.1", "acme/box"), "pbs:192.0.2.1:main+acme+box");
        let odd = [id("[2001:db8::1]", ""), id("a", &"n".repeat(200)), id("a", &"n".repeat(201))];
        assert!(odd.iter().all(|id| id.len() == 36) && odd[1] != odd[2], "{odd:?}");
    }
}
