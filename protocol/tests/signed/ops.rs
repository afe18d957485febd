//! What is checked of an op beyond its signatures.

use serde_json::json;

use super::forge::Key;
use cairn_protocol::{
    Timestamp,
    signed::{
        Addressee, CLOCK_TOLERANCE_SECONDS, Intent, KeyChange, KeySet, MAX_OP_BYTES, Op, OpKind, Refusal,
        SignatureFault, VolumeRef, describe, literal, verify,
    },
};

const ISSUED: i64 = 1_800_000_000;
const HOUR: i64 = 3600;
const OPERATORS: [u8; 2] = [1, 2];
const COLD: u8 = 9;

fn op(op_kind: &OpKind) -> Op {
    let Intent { op_type, target, params } = op_kind.on("d-1");
    let [op_id, host, agent, nonce] = ["op-1", "acme~web", "agent-1", "0123456789abcdef"].map(String::from);
    let [issued_at, expires_at] = [ISSUED, ISSUED + HOUR].map(Timestamp::from_seconds);
    Op { op_id, op_type, host, agent, target, params, nonce, issued_at, expires_at }
}

fn drop_volume(name: &str) -> Op {
    op(&OpKind::DropVolume { guest: "db".into(), volume: name.into() })
}

fn change_keys() -> Op {
    let [operational, recovery] = [3, 4].map(|seed| vec![Key::plain(seed).public()]);
    op(&OpKind::ChangeKeys(KeyChange { operational, recovery, command: Some(Key::plain(5).public()) }))
}

/// One of each type.
pub fn examples() -> [Op; 11] {
    let volumes = vec![VolumeRef { name: "data".into(), durable_id: "v-1".into() }];
    let pair = |name: &str, value: &str| [(name.to_owned(), value.to_owned())].into();
    let rebuild = OpKind::RebuildGuest {
        guest: "db".into(),
        changes: vec!["environment".into()],
        from_image: Some("postgres:16".into()),
        image: None,
        env: pair("MOTD", "a = b\u{202e}"),
        secrets: pair("PASSWORD", "0f"),
        ports: vec!["127.0.0.1:80:80/tcp".into()],
        mounts: pair("data", "/data"),
        volumes: volumes.clone(),
    };
    [
        op(&rebuild),
        op(&OpKind::RemoveGuest { guest: "db".into(), kind: "docker".into(), volumes }),
        drop_volume("data"),
        op(&OpKind::ShrinkVolume { guest: "db".into(), volume: "data".into(), size_gib: 10 }),
        change_keys(),
        op(&OpKind::ResetGuest { guest: "db".into(), lost: vec!["the volume data".into()] }),
        op(&OpKind::ChangeWithoutUndo {
            guest: "db".into(),
            change: "move to db:2".into(),
            image: Some("db:2".into()),
            env: [("MODE".into(), "safe".into())].into(),
            spec: "cd".repeat(32),
            exposed: vec!["db".into(), "cache".into()],
        }),
        op(&OpKind::StopBackups { every_hours: 24 }),
        op(&OpKind::SlowBackups { from_hours: 24, every_hours: 720 }),
        op(&OpKind::DowngradeAgent { version: "1.0.0".into(), sha256: "ab".repeat(32) }),
        op(&OpKind::RunAction { action: "restart".into(), parameters: r#"{"load":1.5,"unit":"a  b"}"#.into() }),
    ]
}

/// `age` is in seconds since the op was issued.
fn check(blob: &str, signers: &[u8], signatures_needed: u32, age: i64) -> Result<Op, Refusal> {
    let public = |seeds: &[u8]| seeds.iter().map(|&seed| Key::plain(seed).public()).collect();
    let keys =
        KeySet { operational: public(&OPERATORS), recovery: public(&[COLD]), release: public(&[7]), signatures_needed };
    let to = Addressee { host: "acme~web", agent: "agent-1", keys: &keys, longest_window_seconds: HOUR };
    let signatures: Vec<_> = signers.iter().map(|&seed| Key::plain(seed).sign(blob)).collect();
    verify(blob, &signatures, &to, Timestamp::from_seconds(ISSUED + age)).map(|verified| verified.op().clone())
}

fn refusal(op: &Op, signers: &[u8], signatures_needed: u32, age: i64) -> Option<Refusal> {
    check(&op.to_blob().unwrap(), signers, signatures_needed, age).err()
}

#[test]
fn enough_operators_sign_anything_and_a_recovery_key_only_a_change_of_keys() {
    for op in examples() {
        assert_eq!(check(&op.to_blob().unwrap(), &OPERATORS, 2, 0), Ok(op.clone()));
        let too_few = Refusal::Signature(SignatureFault::TooFew { found: 1, needed: 2 });
        assert_eq!(refusal(&op, &[1, 1], 2, 0), Some(too_few));
        let for_releases = SignatureFault::NotPinned(Key::plain(7).public().fingerprint());
        assert_eq!(refusal(&op, &[7], 1, 0), Some(Refusal::Signature(for_releases)));
        for signers in [&[COLD][..], &[1, COLD]] {
            assert_eq!(refusal(&op, signers, 2, 0), (op != change_keys()).then_some(Refusal::RecoveryKey));
        }
    }
}

#[test]
fn an_op_holds_for_one_host_one_agent_and_one_window() {
    let op = drop_volume("data");
    assert_eq!(refusal(&Op { host: "web".into(), ..op.clone() }, &[1], 1, 0), Some(Refusal::OtherHost));
    assert_eq!(refusal(&Op { agent: "agent-2".into(), ..op.clone() }, &[1], 1, 0), Some(Refusal::OtherAgent));
    let longer = Op { expires_at: op.expires_at.plus_seconds(1), ..op.clone() };
    assert_eq!(refusal(&longer, &[1], 1, 0), Some(Refusal::WindowTooLong { longest_seconds: HOUR }));
    let early = CLOCK_TOLERANCE_SECONDS + 1;
    assert_eq!(
        [-early, 1 - early, HOUR - 1, HOUR].map(|age| refusal(&op, &[1], 1, age)),
        [Some(Refusal::Early { seconds: early }), None, None, Some(Refusal::Expired { at: op.expires_at })]
    );
}

#[test]
fn size_comes_before_the_signature_and_that_before_a_strict_parse() {
    assert_eq!(check(&" ".repeat(MAX_OP_BYTES + 1), &[], 1, 0), Err(Refusal::TooLarge));
    let op = drop_volume("data");
    let blob = op.to_blob().unwrap();
    let loose = [
        format!("{blob}\n"),
        blob.replace(r#""host":"#, r#""host":"other","host":"#),
        blob.replace(r#""host":"#, r#""force":true,"host":"#),
        blob.replace(r#""volume":"#, r#""volume":"logs","volume":"#),
        Op { params: json!({"guest": "db", "volume": "data", "wipe": true}), ..op.clone() }.to_blob().unwrap(),
        Op { params: json!(["db", "data"]), ..op.clone() }.to_blob().unwrap(),
        Op { op_type: "disk.wipe".into(), ..op.clone() }.to_blob().unwrap(),
        Op { nonce: "short".into(), ..op }.to_blob().unwrap(),
    ];
    for text in loose {
        assert!(matches!(check(&text, &[1], 1, 0), Err(Refusal::Malformed(_))), "{text}");
        assert!(matches!(check(&text, &[8], 1, 0), Err(Refusal::Signature(SignatureFault::NotPinned(_)))), "{text}");
    }
}

#[test]
fn a_name_cannot_pass_for_the_words_around_it() {
    let (op, op_kind) = Op::from_blob(&drop_volume("tmp of guest x\n\u{1b}[2K\u{202e}").to_blob().unwrap()).unwrap();
    let heading = r#"Destroy volume "tmp of guest x\n\u{1b}[2K\u{202e}" of guest db on host acme~web"#;
    assert_eq!(describe(&op, &op_kind)[0], heading);
    assert_eq!(
        ["", "d\u{430}ta", "a\"b", "a   b"].map(literal),
        [r#""""#, r#""d\u{430}ta""#, r#""a\"b""#, r#""a \u{20} b""#]
    );
}
