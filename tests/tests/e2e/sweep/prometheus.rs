//! A real Prometheus scrapes the fleet.

use cairn_tests::{Client, Process, TestHub, command, eventually, free_port};
use serde_json::{Value, json};

use super::disk;

#[test]
fn the_fleet_is_scraped_by_prometheus() {
    let hub = TestHub::watching();
    hub.set(json!({"stale_after_seconds": 120}));
    let (web, old) = (hub.host("web"), hub.host("old"));
    old.post("/host-report", disk(50)).expect(200);
    hub.report(2, &web, &disk(96));
    let token = hub.admin.post("/tokens", json!({"name": "scraper", "scopes": ["monitoring:read"]})).expect(201);

    let job = json!({
        "job_name": "cairn", "scrape_interval": "1s", "metrics_path": "/api/v1/metrics",
        "authorization": {"credentials": token["token"]},
        "static_configs": [{"targets": [hub.world.url.trim_start_matches("http://")]}],
    });
    let (scratch, address) = (hub.world.place.scratch.path(), format!("127.0.0.1:{}", free_port()));
    std::fs::write(scratch.join("prometheus.yml"), json!({"scrape_configs": [job]}).to_string()).unwrap();
    let flags =
        ["--config.file=prometheus.yml", "--storage.tsdb.path=tsdb", &format!("--web.listen-address={address}")];
    let mut server = Process::start(command("prometheus").current_dir(scratch).args(flags));

    let api = Client::new(&format!("http://{address}"));
    let mut query = |metric: &str| {
        eventually(metric, || {
            assert!(server.is_running());
            let reply = api.try_send("GET", &format!("/api/v1/query?query={metric}"), b"").ok()?;
            let found = serde_json::from_str::<Value>(&reply.text).ok()?["data"]["result"].take();
            let line = |series: &Value| {
                let words = [&series["metric"]["host"], &series["metric"]["kind"], &series["value"][1]];
                words.iter().filter_map(|word| word.as_str()).collect::<Vec<_>>().join(" ")
            };
            let mut lines: Vec<String> = found.as_array()?.iter().map(line).collect();
            lines.sort();
            (!lines.is_empty()).then_some(lines)
        })
    };
    assert_eq!(query("cairn_host_up"), ["old 0", "web 1"]);
    assert_eq!(query("cairn_host_disk_used_ratio"), ["web 0.96"]);
    assert_eq!(query("cairn_alerts"), ["old host_stale 1", "web disk_space 1"]);
}
