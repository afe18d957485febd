use base64::{
    Engine,
    prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD},
};
use ring::signature::{Ed25519KeyPair, KeyPair};
use serde_json::{Value, json};

use super::*;
use crate::{digest::sha256, signed::PublicKey};

const NOW: i64 = 1_800_000_000;

fn pair(seed: u8) -> Ed25519KeyPair {
    Ed25519KeyPair::from_seed_unchecked(&[seed; 32]).unwrap()
}

/// The parts of a signed command. A test changes one of them before signing.
struct Draft {
    seed: u8,
    header: Value,
    claims: Value,
    body: String,
}

impl Draft {
    fn new(scope: &str, mut body: Value) -> Self {
        (body["id"], body["requested_at"]) = ("c1".into(), json!(Timestamp::from_seconds(NOW)));
        let claims = json!({
            "iss": "cairn-hub", "aud": "cairn-agent:me", "host": "acme~web", "scope": scope, "iat": NOW, "exp": NOW + 60,
            "vmid": body["container"].as_str().unwrap_or_default(), "jti": "c1",
            "body_sha256": sha256(body.to_string().as_bytes()),
        });
        Self { seed: 1, header: json!({"alg": "EdDSA"}), claims, body: body.to_string() }
    }

    fn stop() -> Self {
        Self::new("container:stop", json!({"action": "stop", "container": "db"}))
    }

    fn order(&self) -> SignedCommand {
        let signed = [&self.header, &self.claims].map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
        let signature = BASE64_URL_SAFE_NO_PAD.encode(pair(self.seed).sign(signed.as_bytes()));
        SignedCommand { id: "c1".into(), body: self.body.clone(), token: Token::new(format!("{signed}.{signature}")) }
    }

    fn refusal(&self) -> Option<Refusal> {
        refusal_at(&self.order(), NOW)
    }
}

fn refusal_at(order: &SignedCommand, now: i64) -> Option<Refusal> {
    let blob = [b"\0\0\0\x0bssh-ed25519\0\0\0\x20", pair(1).public_key().as_ref()].concat();
    let key: PublicKey = format!("ssh-ed25519 {}", BASE64_STANDARD.encode(blob)).parse().unwrap();
    verify(order, &Addressee { host: "acme~web", agent: "me", key: &key }, Timestamp::from_seconds(now)).err()
}

#[test]
fn each_claim_has_its_own_refusal() {
    assert_eq!(Draft::stop().refusal(), None);
    for (claim, value, refusal) in [
        ("iss", json!("another"), Refusal::OtherIssuer),
        ("aud", json!("cairn-agent:you"), Refusal::OtherAgent),
        ("host", json!("web"), Refusal::OtherHost),
        ("vmid", json!("db2"), Refusal::OtherTarget),
        ("vmid", json!("*"), Refusal::OtherTarget),
        ("scope", json!("*"), Refusal::OtherScope),
        ("iat", json!(NOW - 61), Refusal::Lifetime),
        ("iat", json!(i64::MIN), Refusal::Lifetime),
        ("exp", json!(NOW + 29), Refusal::Lifetime),
        ("exp", json!(NOW + 121), Refusal::Lifetime),
        ("jti", json!("c2"), Refusal::OtherId),
        ("jti", json!(""), Refusal::OtherId),
        ("body_sha256", json!(sha256(b"")), Refusal::OtherBody),
    ] {
        let mut draft = Draft::stop();
        draft.claims[claim] = value;
        assert!(refusal.to_string().contains(claim));
        assert_eq!(draft.refusal(), Some(refusal), "{claim}");
    }
    let refiled = SignedCommand { id: "c2".into(), ..Draft::stop().order() };
    assert_eq!(refusal_at(&refiled, NOW), Some(Refusal::OtherId));
}

#[test]
fn no_claim_may_be_missing_or_unknown() {
    for claim in Draft::stop().claims.as_object().unwrap().keys().map(String::as_str).chain(["nbf"]) {
        let mut draft = Draft::stop();
        if draft.claims.as_object_mut().unwrap().remove(claim).is_none() {
            draft.claims[claim] = 0.into();
        }
        assert!(matches!(draft.refusal(), Some(Refusal::Malformed(fault)) if fault.contains(claim)), "{claim}");
    }
}

#[test]
fn only_the_pinned_key_signs_and_no_byte_may_change() {
    assert_eq!(Draft { seed: 2, ..Draft::stop() }.refusal(), Some(Refusal::Signature));
    assert_eq!(Draft { header: json!({"alg": "none"}), ..Draft::stop() }.refusal(), Some(Refusal::Algorithm));
    let order = Draft::stop().order();
    let token = order.token.expose();
    for at in (0..token.len()).step_by(7).chain([token.len() - 1]) {
        let other = if &token[at..=at] == "A" { "B" } else { "A" };
        for spoiled in [format!("{}{other}{}", &token[..at], &token[at + 1..]), token[..at].into()] {
            assert!(refusal_at(&SignedCommand { token: Token::new(spoiled), ..order.clone() }, NOW).is_some());
        }
    }
    let altered = SignedCommand { body: order.body.replace("db", "dc"), ..order };
    assert_eq!(refusal_at(&altered, NOW), Some(Refusal::OtherBody));
}

#[test]
fn drift_is_tolerated_up_to_the_limit_and_named_past_it() {
    let at = |drift: i64| refusal_at(&Draft::stop().order(), NOW + drift).map(|refusal| refusal.to_string());
    assert_eq!([at(-60), at(119)], [None, None]);
    assert!(at(-61).unwrap().contains("clock is 61 s behind"));
    assert!(at(120).unwrap().contains("clock is 120 s ahead"));
}

#[test]
fn a_command_from_the_future_is_refused() {
    let mut draft = Draft::stop();
    (draft.claims["iat"], draft.claims["exp"]) = (json!(NOW - 3600), json!(NOW - 3540));
    assert_eq!(refusal_at(&draft.order(), NOW - 3600), Some(Refusal::Postdated));
}

#[test]
fn a_scope_allows_one_action() {
    for (granted, asked) in
        Action::ALL.iter().flat_map(|&granted| Action::ALL.iter().map(move |&asked| (granted, asked)))
    {
        let body = json!({"action": asked, "container": (asked != Action::Report).then_some("db")});
        assert_eq!(Draft::new(granted.scope(), body).refusal(), (granted != asked).then_some(Refusal::OtherScope));
    }
}

#[test]
fn a_signed_body_can_ask_for_nothing_else() {
    for (scope, body) in [
        ("container:remove", json!({"action": "remove", "container": "db"})),
        ("container:stop", json!({"action": "stop", "container": "db", "remove": true})),
        ("container:stop", json!({"action": "stop", "container": "../volumes/prune?"})),
        ("container:stop", json!({"action": "stop", "container": ".."})),
        ("container:stop", json!({"action": "stop"})),
        ("container:logs", json!({"action": "logs", "container": "db", "lines": 1001})),
        ("host:report", json!({"action": "report", "container": "db"})),
    ] {
        assert!(matches!(Draft::new(scope, body.clone()).refusal(), Some(Refusal::Unreadable(_))), "{body}");
    }
}

#[test]
fn a_long_log_loses_its_start_and_no_half_of_a_character() {
    let log = format!("{}end", "é".repeat(MAX_LOG_BYTES));
    assert_eq!((log_tail(&log).len(), log_tail(&log).ends_with("éend")), (MAX_LOG_BYTES - 1, true));
    assert_eq!([log_tail(""), log_tail("a")], ["", "a"]);
}
