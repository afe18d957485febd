use serde_json::json;

use super::*;

const WEB: &str = "guests:\n  - name: web\n    kind: docker\n    image: app:1\n";

fn with(lines: &str) -> Result<Document, String> {
    read(&format!("{WEB}{lines}\n"))
}

#[test]
fn text_stays_as_it_was_typed() {
    for typed in ["8080", "yes", "No", "1.10", "007", "0x1F", "1e3", "1_000", ".inf", "12:30", "2026-01-31", "true"] {
        let state = with(&format!("    env: {{A: {typed}}}\n    secrets:\n      B: {typed}")).unwrap().state;
        assert_eq!(state.guests[0].variables().collect::<Vec<_>>(), [("A", typed), ("B", typed)]);
    }
    let state = read("guests: [{name: 007, kind: lxc, version: 1.10}]\nversions: {agent: 2.0}").unwrap().state;
    let guest = json!({"name": "007", "kind": "lxc", "version": "1.10", "running": true});
    assert_eq!(json!(state), json!({"guests": [guest], "versions": {"agent": "2.0"}}));
}

#[test]
fn json_and_anchors_say_the_same() {
    let guest = |name| json!({"name": name, "kind": "docker", "image": "app:1", "cpus": 2, "env": {"A": "1.10"}});
    let json = format!("{:#}", json!({"desired_generation": 3, "guests": [guest("a"), guest("b")], "tunnel": null}));
    let yaml = "desired_generation: 3\nguests:\n- &a {name: a, kind: docker, image: app:1, cpus: 2, env: {A: 1.10}}\n\
        - <<: *a\n  name: b";
    assert_eq!(read(yaml).unwrap().desired_generation, Some(3));
    assert_eq!(read(&json), read(yaml));
    assert_eq!(read(&json.replace("  ", "\t")), read(yaml));
}

#[test]
fn only_an_empty_list_means_no_guests() {
    for nothing in ["", " \n", "# later\n", "---\n", "{}", "guests:", "guests: ~", "desired_generation: 4"] {
        assert!(read(nothing).unwrap_err().contains("guests: []"), "{nothing:?}: {:?}", read(nothing));
    }
    assert!(read("null").is_err() && read("[]").is_err());
    assert_eq!(read("guests: []").unwrap().state, Desired::default());
}

#[test]
fn a_fault_is_named_with_its_line_and_never_with_a_secret() {
    let cases = [
        ("    secrets:\n      A: hunter2\n      A: hunter2", 7, "given twice"),
        ("    image: hunter2", 5, "given twice"),
        ("guests: []", 5, "given twice"),
        ("    hunter2: 1", 5, "choose from name, kind"),
        ("    secrets: hunter2", 5, "name: value"),
        ("    secrets:\n      - A=hunter2", 6, "name: value"),
        ("    secrets: {A:hunter2}", 5, "a value is missing"),
        ("    secrets:\n      A: #hunter2", 6, "a value is missing"),
        ("    secrets:\n      A: *hunter2", 6, "in quotes"),
        ("    secrets:\n      A: !hunter2", 6, "in quotes"),
        ("    secrets:\n      A: [hunter2]", 6, "in quotes"),
        ("    secrets:\n      A: @hunter2", 6, "not YAML"),
        ("    secrets:\n      A: \"hunter2", 6, "not YAML"),
        ("    secrets:\n      A: x: hunter2", 6, "not YAML"),
        ("    secrets:\n      A: !h!hunter2 x", 6, "not YAML"),
        ("      A=hunter2", 4, "this is not an image"),
        ("    memory_mib: hunter2", 5, "a whole number"),
        ("    cpus: hunter2", 5, "a number"),
        ("    running: hunter2", 5, "true or false"),
        ("    ports: [\"80:80\"]", 5, "name: value"),
        ("    ports: [{host: 70000, guest: 1}]", 5, "up to 65535"),
        ("    ports: [{host: 1, guest: 1, address: hunter2}]", 5, "IP address"),
        ("    volumes: hunter2", 5, "a list"),
        ("  - name: db\n    kind: hunter2", 6, "docker, lxc, qemu"),
        ("  - name: db", 5, "kind is missing"),
        ("  - name: db\n    kind: docker\n  - {name: c, kind: lxc}", 5, "guest db: a docker guest needs an image"),
        ("  - {name: db, kind: lxc}\n  - {name: web, kind: lxc}", 6, "two guests are named web"),
        ("tunnel: {token: hunter2 hunter2}", 5, "one word"),
        ("agent: {poll_seconds: 0}", 5, "agent.poll_seconds is from 1"),
        ("---\nguests: []", 6, "second document"),
    ];
    let mut wrong = Vec::new();
    for (lines, line, cause) in cases {
        let fault = with(lines).err().unwrap_or_default();
        let has_line = fault.split([',', ':']).next() == Some(&format!("line {line}"));
        if !has_line || !fault.contains(cause) || fault.contains("hunter2") {
            wrong.push((lines, fault));
        }
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn what_would_take_all_memory_or_stack_is_refused() {
    let wide =
        format!("    env: &e {{A: {}}}\n", "x".repeat(500_000)) + &"  - {name: a, kind: lxc, env: *e}\n".repeat(999);
    assert!(with(&wide).unwrap_err().contains("too large"));
    let merges = (1..30).map(|n| format!("  - &a{n} {{<<: [*a{0}, *a{0}, *a{0}]}}\n", n - 1));
    let bomb = format!("  - &a0 {{name: a, kind: lxc}}\n{}", merges.collect::<String>());
    assert!(with(&bomb).unwrap_err().starts_with("line "));
    for opening in ["[", "{<<: ", "{? ", "- "] {
        assert!(with(&format!("    env:\n      {}", opening.repeat(100_000))).unwrap_err().starts_with("line "));
    }
    assert!(with(&"#".repeat(MAX_BODY_BYTES)).unwrap_err().contains("1 MiB"));
}

#[test]
fn what_is_written_reads_the_same() {
    let pieces = [
        "",
        " ",
        "\n",
        "\r",
        "\t",
        "#",
        ": ",
        "- ",
        "'",
        "\"",
        "\\",
        "null",
        "~",
        "yes",
        "1.10",
        "007",
        "*",
        "&",
        "!",
        "|",
        "{",
        "]",
        "---",
        "<<",
        "é",
        "\u{1b}",
        "\u{7f}",
        "\u{85}",
        "\u{a0}",
        "\u{2028}",
        "\u{feff}",
        "\u{ffff}",
        "a long word ",
    ];
    let names = ["A", "null", "007", "7", "0x7", "1.10", "yes", "-", "---", ".", "1_0", "10"];
    let mut random = fastrand::Rng::with_seed(6);
    for generation in 0..500 {
        let mut value = || (0..random.usize(..4)).filter_map(|_| random.choice(pieces)).collect::<String>();
        let env: serde_json::Map<_, _> = names.iter().map(|name| (name.to_string(), value().into())).collect();
        let state = json!({
            "guests": [
                {"name": "null", "kind": "docker", "image": "a:1", "cpus": 0.1, "env": env, "secrets": {"S": value()},
                    "ports": [{"host": 1, "guest": 2, "protocol": "udp", "address": "::"}], "running": false},
                {"name": "1", "kind": "qemu", "version": "null", "volumes": [{"name": "no", "size_gib": 1}]},
            ],
            "storage": [{"durable_id": "1:2", "role": "backup", "backup": {"every_hours": 1, "keep_days": 2}}],
            "versions": {"agent": "1.0"}, "tunnel": {"token": "(unchanged)"}, "agent": {"poll_seconds": 5},
        });
        let document = Document { desired_generation: Some(generation), state: serde_json::from_value(state).unwrap() };
        let yaml = write(&document.state, Some(generation)).unwrap();
        assert_eq!(read(&yaml), Ok(document), "{yaml}");
    }
}
