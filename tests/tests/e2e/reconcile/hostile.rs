//! Whoever has the hub tries to destroy a guest's data. Each attempt must be refused for the right reason.

use cairn_protocol::signed::{Intent, Op};
use cairn_tests::{Process, eventually, now};
use serde_json::{Value, json};

use super::{
    docker_site::RUNS,
    siege::{OPS, Siege},
};

#[test]
fn no_forged_or_replayed_op_removes_a_guest_in_docker() {
    let mut siege = Siege::begin();
    let op = siege.op(&siege.ask_for_removal());
    let (blob, sound) = (op.to_blob().unwrap(), siege.signed("operator", &op));
    let by_operator = |op: Op| siege.signed("operator", &op);
    let as_written = |blob: String| siege.signed_text("operator", OPS, "", &blob);
    let mut altered = by_operator(Op { target: "a guest that the operator meant".into(), ..op.clone() });
    altered["op_blob"] = json!(blob);
    let mut without_volumes = op.clone();
    without_volumes.params["volumes"] = json!([]);
    siege.survive_ops(vec![
        (json!({"op_blob": blob}), "signature"),
        (siege.signed("stranger", &op), "not pinned"),
        (siege.signed("recovery", &op), "a recovery key can sign a change of keys, and nothing else"),
        (siege.signed_text("operator", "git", "", &blob), "namespace"),
        (siege.signed_text("operator", "cairn-release-v1", "", &blob), "namespace"),
        (by_operator(Op { host: "other".into(), ..op.clone() }), "another host"),
        (by_operator(Op { agent: "0".repeat(32), ..op.clone() }), "another agent"),
        (
            by_operator(Op { issued_at: now().plus_seconds(-60), expires_at: now().plus_seconds(-1), ..op.clone() }),
            "expired",
        ),
        (by_operator(Op { expires_at: now().plus_seconds(73 * 3600), ..op.clone() }), "longer than the 72 hours"),
        (altered, "these exact bytes"),
        (as_written(blob.replacen('{', r#"{"agent":"x","#, 1)), "cannot be read"),
        (as_written(blob.replacen('{', r#"{"a":1,"#, 1)), "cannot be read"),
        (by_operator(without_volumes), "matches no change"),
    ]);

    // Nor does it help to tell the agent that it is the other host.
    siege.hub.call_host("other");
    siege.hub.order(json!({"ops": [by_operator(Op { host: "other".into(), ..op.clone() })]}));
    assert!(siege.survive()["problems"][0].as_str().unwrap().contains("pinned as box"));
    siege.hub.call_host("box");

    // The sound op differs from each of those in one way, and works.
    let unspent = siege.signed("operator", &siege.op(&op.intent()));
    siege.carry_out(&sound);
    assert_eq!((siege.site.inspect("db"), siege.site.volumes()), (None, vec![]));

    // Every run is a restart. The namesake has another durable id.
    siege.create_guest();
    siege.ask_for_removal();
    siege.survive_ops(vec![(sound.clone(), "nonce has been used"), (unspent, "matches no change")]);
    siege.hub.order(json!({"ops": [sound]}));
    let (before, agent) = (siege.hub.mock.requests().len(), Process::start(&mut siege.site.command(&["run"])));
    eventually("a few deliveries", || (siege.hub.mock.requests().len() > before + 3).then_some(()));
    agent.terminate();
    siege.assert_survived();
}

#[test]
fn no_desired_state_harms_a_guest_in_docker() {
    let mut siege = Siege::begin();
    let outside = format!("127.0.0.1:1/{}", siege.site.images.unique);
    siege.site.images.make(&outside, &[RUNS]);
    siege.site.make_image("other:1", &[RUNS]);
    let (site, db) = (&siege.site, siege.site.spec("db"));
    let fetches = siege.hub.fetches();
    siege.survive();
    assert_eq!(siege.hub.fetches(), fetches, "it fetches only on a change");
    let with = |field: &str, value: Value| {
        let mut guest = db.clone();
        guest[field] = value;
        json!({"guests": [guest]})
    };

    let waiting = [
        (json!({}), "guest.remove"),
        (with("name", json!(site.guest_name("renamed"))), "guest.remove"),
        (with("volumes", json!([])), "volume.drop"),
        (with("volumes", json!([{"name": "renamed", "mount": "/data"}])), "volume.drop"),
        (with("volumes", json!([{"name": "data", "mount": "/tmp"}])), "guest.rebuild"),
        (with("image", json!(site.image("other:1"))), "guest.rebuild"),
        (with("env", json!({"WIPE": "yes"})), "guest.rebuild"),
    ];
    for (state, op_type) in waiting {
        let account = siege.survive_state(state.clone());
        assert!(account["blocked"].as_array().unwrap().iter().any(|it| it["op_type"] == op_type), "{state}: {account}");
    }
    assert!(site.inspect("renamed").is_some() && !site.has_keepsake("renamed", "/data"), "it got a volume of its own");

    let intruder = json!({"name": site.guest_name("intruder"), "kind": "docker", "image": outside});
    let account = siege.survive_state(json!({"guests": [with("image", json!(outside))["guests"][0], intruder]}));
    assert_eq!([&account["items"][0]["state"], &account["items"][1]["state"]], ["refused", "refused"]);
    assert_eq!(site.inspect("intruder"), None);

    let held = siege.survive_state(json!({"guests": [db]}));
    let unknown = [
        json!({"guests": [], "operator_keys": [site.key("stranger").line]}),
        json!({"guests": [], "agent": {"operator_keys_file": site.path("stranger.pub")}}),
        with("privileged", json!(true)),
        with("volumes", json!([{"name": "../../etc", "mount": "/data"}])),
    ];
    for state in unknown {
        let account = siege.survive_state(state);
        assert!(account["problems"][0].as_str().unwrap().contains("refused"), "{account}");
        assert_eq!([&account["keys"], &account["desired"]], [&held["keys"], &held["desired"]]);
    }

    siege.hub.publish_as("first", 1, with("running", json!(false)));
    assert!(siege.survive()["problems"][0].as_str().unwrap().contains("generation 1 is refused"));
    siege.hub.publish_as("second", 1, json!({"guests": []}));
    let account = siege.survive();
    assert_eq!([&account["desired"]["epoch"], &account["items"][0]["state"]], ["second", "pending_signature"]);
}

#[test]
fn the_keys_that_guard_a_guest_in_docker_change_only_by_a_signed_op() {
    let siege = Siege::begin();
    let removal = siege.ask_for_removal();
    let keys: cairn_protocol::signed::KeySet = serde_json::from_value(siege.hub.account()["keys"].take()).unwrap();
    let [stranger, recovery] = ["stranger", "recovery"].map(|key| siege.site.key(key).line);
    let params = json!({"operational": [stranger], "recovery": [recovery], "command": null});
    let change = siege.op(&Intent { op_type: "keys.change".into(), target: keys.durable_id(), params });
    siege.survive_ops(vec![
        (siege.signed("stranger", &change), "not pinned"),
        (siege.signed("stranger", &siege.op(&removal)), "not pinned"),
    ]);

    // The operator's key is lost, and the cold key names another. From that moment the old one signs nothing.
    siege.hub.order(json!({"ops": [siege.signed("operator", &siege.op(&removal)), siege.signed("recovery", &change)]}));
    assert_eq!(siege.survive()["keys"]["operational"], json!([stranger]));
    siege.survive_ops(vec![(siege.signed("operator", &siege.op(&removal)), "not pinned")]);
    siege.carry_out(&siege.signed("stranger", &siege.op(&removal)));
    assert_eq!(siege.site.inspect("db"), None);
}
