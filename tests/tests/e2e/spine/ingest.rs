//! What a report may be, and what a bad one is told.

use cairn_tests::{
    Client, Fault, TestHub, World, gzip,
    samples::{batch, steps},
};
use serde_json::json;

const REPORT: &str = "/api/v1/host-report";

fn with_host() -> (World, Client, Client) {
    let TestHub { world, admin, .. } = TestHub::default();
    let host = admin.with_token(&admin.add_host("web"));
    (world, admin, host)
}

/// A Function URL takes a body of no type, or of JSON's, for UTF-8.
fn in_binary(host: &Client, encoding: &str) -> Client {
    let kind = if cairn_tests::is_lambda_pass() { "application/octet-stream" } else { "application/json" };
    host.with_header("content-type", kind).with_header("content-encoding", encoding)
}

#[test]
fn a_missing_or_unknown_token_is_401() {
    let (world, ..) = with_host();
    world.guest.post("/host-report", json!({})).refused(401, "missing_credentials");
    for token in ["nonsense".into(), format!("crn_h_web_{}", "a".repeat(43)), format!("crn_h_other_{}", "a".repeat(43))]
    {
        world.guest.with_token(&token).post("/host-report", json!({})).refused(401, "invalid_token");
    }
}

#[test]
fn the_tokens_host_overrides_the_name_and_a_heartbeat_moves_only_last_seen() {
    let (world, admin, host) = with_host();
    admin.add_host("other");
    host.post("/host-report", json!({"host": "other", "cpu": {"used_pct": 12.5, "new": 1}, "gpus": []})).expect(200);
    world.advance(30);
    // As `curl -d '{}'` sends it.
    host.with_header("content-type", "application/x-www-form-urlencoded").send("POST", REPORT, b"{}").expect(200);

    let shown = admin.get("/hosts/web").expect(200);
    assert_eq!(shown["report"], json!({"host": "web", "cpu": {"used_pct": 12.5}}));
    assert_eq!(shown["last_seen_at"], json!(world.now()));
    assert_eq!(admin.get("/hosts/other").expect(200)["status"], "new");
    assert_eq!(admin.get("/hosts/web/metrics").expect(200)["series"]["cpu.used_pct"]["mean"], json!([12.5]));
}

#[test]
fn a_delayed_report_does_not_replace_a_newer_one() {
    let (_world, admin, host) = with_host();
    for seq in [2, 1] {
        host.post("/host-report", json!({"uptime_seconds": seq, "delivery": {"run_id": "r", "report_seq": seq}}))
            .expect(200);
    }
    assert_eq!(admin.get("/hosts/web").expect(200)["report"]["uptime_seconds"], 2);
}

#[test]
fn a_body_may_be_gzipped_or_have_a_byte_order_mark_but_is_utf8() {
    let (_world, admin, host) = with_host();
    let marked = "\u{feff}{\r\n\"uptime_seconds\": 2}\r\n";
    for (encoding, body, uptime) in [("gzip", gzip(br#"{"uptime_seconds": 1}"#), 1), ("identity", marked.into(), 2)] {
        in_binary(&host, encoding).send("POST", REPORT, &body).expect(200);
        assert_eq!(admin.get("/hosts/web").expect(200)["report"]["uptime_seconds"], uptime);
    }
    let utf16 = Vec::from_iter(marked.encode_utf16().flat_map(u16::to_le_bytes));
    let refusal = in_binary(&host, "identity").send("POST", REPORT, &utf16).refused(400, "invalid_json");
    assert!(refusal.ends_with("send it as UTF-8"), "{refusal}");
}

#[test]
fn a_bad_body_is_told_why_and_changes_nothing() {
    let (world, admin, host) = with_host();
    host.post("/host-report", json!({"uptime_seconds": 7})).expect(200);
    let before = admin.get("/hosts/web").expect(200);
    world.advance(5);

    let nested = |depth: usize| format!(r#"{{"x":{}{}}}"#, "[".repeat(depth - 1), "]".repeat(depth - 1));
    let padded = |size: usize| format!(r#"{{"x":"{}"}}"#, "a".repeat(size - 8));
    let list = |name: &str, count| json!({name: vec![json!({}); count]}).to_string();
    let cases = [
        (r#"{"host": "#.to_owned(), 400, "line 1 column 9"),
        ("[]".into(), 400, "expected an object"),
        (r#"{"cpu": {"used_pct": NaN}}"#.into(), 400, "not JSON"),
        (r#"{"cpu": {"used_pct": 101}}"#.into(), 400, "0 to 100"),
        (r#"{"disks": [{"total_bytes": "big"}]}"#.into(), 400, "disks[0].total_bytes"),
        (nested(33), 400, "limit of 32"),
        (padded((1 << 20) + 1), 413, "1 MiB"),
        (padded(8 << 20), 413, "1 MiB"),
        (list("disks", 257), 413, "257 disks"),
        (list("containers", 2001), 413, "2001 containers"),
        (list("containers", 200_000), 413, "200001 objects, and the limit is 200000"),
    ];
    for (body, status, words) in cases {
        let message = host.send("POST", REPORT, body.as_bytes()).expect(status)["error"]["message"].to_string();
        assert!(message.contains(words), "{message}");
    }
    let packed = in_binary(&host, "gzip");
    assert!(
        packed.send("POST", REPORT, &gzip(padded(5 << 20).as_bytes())).refused(413, "limit_exceeded").contains("4 MiB")
    );
    assert!(packed.send("POST", REPORT, b"{}").refused(400, "invalid_request").contains("gzip"));
    assert_eq!(admin.get("/hosts/web").expect(200), before);

    for at_the_limit in [nested(32), padded(1 << 20), list("disks", 256)] {
        host.send("POST", REPORT, at_the_limit.as_bytes()).expect(200);
    }
}

#[test]
fn a_store_that_is_down_is_503_and_the_resend_is_kept() {
    let (world, admin, host) = with_host();
    let report = batch("r", world.now(), [(1, world.now())]);
    world.store.on_request(|_, _| Some(Fault::Fail));
    for reply in [host.post("/host-report", report.clone()), host.get("/poll"), admin.get("/hosts/web")] {
        reply.refused(503, "store_unavailable");
        assert_eq!(reply.header("retry-after"), "5");
    }
    world.store.heal();
    host.post("/host-report", report).expect(200);
    assert_eq!(steps(&admin, "web", "step=1").len(), 1);
}

#[test]
fn a_directory_that_has_gone_is_503_and_not_an_unknown_token() {
    let (world, _, host) = with_host();
    let away = world.place.scratch.path().join("unmounted");
    std::fs::rename(world.place.path(), &away).unwrap();
    host.post("/host-report", json!({})).refused(503, "store_unavailable");
    std::fs::rename(&away, world.place.path()).unwrap();
    host.post("/host-report", json!({})).expect(200);
}

#[test]
fn settings_reach_agents_on_every_instance_within_a_minute() {
    let (world, admin, host) = with_host();
    let twin = world.twin();
    let elsewhere = host.at(&twin.url);
    assert_eq!(elsewhere.get("/poll").expect(200)["directives"]["report_seconds"], 60);
    assert_eq!(admin.patch("/settings", json!({"report_seconds": 300})).expect(200)["sample_seconds"], 15);
    assert_eq!(host.post("/host-report", json!({})).expect(200)["directives"]["report_seconds"], 300);
    world.advance(60);
    assert_eq!(elsewhere.get("/poll").expect(200)["directives"]["report_seconds"], 300);

    let refusals = [
        (json!({"report_secs": 1}), "report_seconds"),
        (json!({"sample_seconds": 0}), "from 1 to"),
        (json!({"stale_after_seconds": 4000, "down_after_seconds": 3600}), "down_after_seconds"),
    ];
    for (patch, words) in refusals {
        assert!(admin.patch("/settings", patch).refused(400, "invalid_request").contains(words));
    }
    assert_eq!(admin.get("/settings").expect(200)["stale_after_seconds"], 630);

    let mut shown = admin.get("/settings").expect(200);
    shown["report_seconds"] = 10.into();
    assert_eq!(admin.patch("/settings", shown).expect(200)["stale_after_seconds"], 50);
    admin.patch("/settings", json!({"stale_after_seconds": "10m"})).expect(200);
    assert_eq!(admin.patch("/settings", json!({"stale_after_seconds": null})).expect(200)["stale_after_seconds"], 50);
}
