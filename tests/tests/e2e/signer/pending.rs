//! Against the real hub.

use cairn_protocol::signed::PublicKey;
use cairn_tests::{Client, HubProcess, Machine, PASSWORD, Place, Process, Terminal, World, now};
use serde_json::{Value, json};

use super::{drop_volume, point_at, screen::Screen, utf16_with_crlf};

/// A terminal whose token can do nothing but sign.
fn hub_and_terminal() -> (World, Client, Terminal) {
    let (world, mut terminal) = (World::default(), Terminal::default());
    world.set_time(now());
    let admin = world.admin();
    let token = admin.post("/tokens", json!({"name": "signer", "scopes": ["ops:sign"]})).expect(201);
    point_at(&mut terminal, &world.url, token["token"].as_str().unwrap());
    (world, admin, terminal)
}

/// A host whose agent waits to drop these volumes.
fn blocked_host(admin: &Client, name: &str, keys: &[PublicKey], needed: u32, volumes: &[&str]) {
    let blocked: Vec<_> = volumes.iter().map(|volume| drop_volume(volume)).collect();
    let management = json!({"keys": {"operational": keys, "signatures_needed": needed}, "blocked": blocked});
    let report = json!({"agent": {"identity": format!("agent-of-{name}")}, "management": management});
    admin.with_token(&admin.add_host(name)).post("/host-report", report).expect(200);
}

fn statuses(admin: &Client, host: &str) -> Vec<String> {
    admin.column(&format!("/ops?host={host}"), "status")
}

#[test]
fn each_op_is_signed_by_whichever_key_its_host_pins() {
    let (_world, admin, terminal) = hub_and_terminal();
    let [one, two, absent] = ["one", "two", "absent"].map(|name| terminal.key(name).public());
    assert_eq!(terminal.sign("--pending --key one").succeeded(), "No op waits for a signature.\n");
    blocked_host(&admin, "web", &[one], 1, &["a", "b"]);
    blocked_host(&admin, "db", &[two], 1, &["a"]);
    blocked_host(&admin, "mail", std::slice::from_ref(&absent), 1, &["a"]);

    let id = &admin.column("/ops?host=web", "id")[0];
    terminal.sign(&format!("--pending --key one --yes --op {id}")).succeeded();
    assert_eq!(statuses(&admin, "web"), ["signed", "pending_signature"]);
    let shown =
        terminal.sign_fails("--pending --key one --key two --yes", &format!("waits for {}", absent.fingerprint()));
    assert!(shown.contains("Destroy volume a of guest db on host db\n"), "{shown}");
    let all = ["web", "db", "mail"].map(|host| statuses(&admin, host)).concat();
    assert_eq!(all, ["signed", "signed", "signed", "pending_signature"]);
}

#[test]
fn every_page_of_the_list_is_read() {
    let (_world, admin, terminal) = hub_and_terminal();
    let (keys, volumes) =
        ([terminal.key("key").public()], (0..26).map(|number| format!("v{number}")).collect::<Vec<_>>());
    for host in ["a", "b", "c", "d"] {
        blocked_host(&admin, host, &keys, 1, &volumes.iter().map(String::as_str).collect::<Vec<_>>());
    }
    assert_eq!(terminal.sign("export ops.json").succeeded(), "Saved 104 op(s) in ops.json.\n");
}

#[test]
fn of_two_needed_keys_one_signs_here_and_one_on_a_machine_with_no_hub() {
    let (_world, admin, terminal) = hub_and_terminal();
    let offline = Terminal::default();
    blocked_host(&admin, "web", &[terminal.key("key").public(), offline.key("key").public()], 2, &["data"]);
    assert!(terminal.sign("--pending --key key --yes").succeeded().contains("It waits for more signatures"));
    assert!(terminal.sign("--pending --key key --yes").succeeded().contains("you have signed it already"));
    assert_eq!(statuses(&admin, "web"), ["pending_signature"]);

    terminal.sign("export ops.json").succeeded();
    terminal.sign_fails("export ops.json", "it exists");
    terminal.sign_fails("import ops.json", "it holds no signature");
    offline.write("ops.json", utf16_with_crlf(&terminal.read("ops.json")));
    let mut screen = Screen::open(&offline, "sign ops.json --key key");
    screen.answer("Destroy volume data of guest db on host web: sign? [y/N] ", "y");
    screen.finish().succeeded();
    assert!(offline.sign("sign ops.json --key key").succeeded().contains("you have signed it already"));

    terminal.write("altered.json", offline.read("ops.json").replace("id-of-data", "id-of-logs"));
    terminal.sign_fails("import altered.json", "not over these exact bytes");
    terminal.write("ops.json", offline.read("ops.json"));
    for _ in 0..2 {
        assert!(terminal.sign("import ops.json").succeeded().contains("It needs no more"));
        assert_eq!(statuses(&admin, "web"), ["signed"]);
    }
}

#[test]
fn the_hub_s_refusals_reach_the_operator() {
    let (world, admin, mut terminal) = hub_and_terminal();
    blocked_host(&admin, "web", &[terminal.key("key").public()], 1, &["data"]);
    let mut screen = Screen::open(&terminal, "--pending --key key");
    screen.wait_for("sign? ");
    admin.post(&format!("/ops/{}/withdraw", admin.column("/ops", "id")[0]), Value::Null).expect(200);
    screen.answer("[y/N] ", "y");
    assert!(screen.finish().failed().contains("its status is withdrawn"));

    blocked_host(&admin, "db", &[terminal.key("key").public()], 1, &["data"]);
    let reader = admin.post("/tokens", json!({"name": "reader", "scopes": ["monitoring:read"]})).expect(201);
    point_at(&mut terminal, &world.url, reader["token"].as_str().unwrap());
    terminal.sign_fails("--pending --key key --yes", "ops:sign");
}

#[test]
fn the_saved_login_serves_with_its_private_authority() {
    let (place, terminal) = (Place::directory(), Terminal::default());
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    terminal.write("cert.pem", made.cert.pem());
    terminal.write("key.pem", made.signing_key.serialize_pem());
    let mut serve = HubProcess::command(&place, 0);
    let hub = HubProcess::spawn(
        serve.env("CAIRN_TLS_CERT", terminal.path("cert.pem")).env("CAIRN_TLS_KEY", terminal.path("key.pem")),
    );
    terminal.key("key");
    terminal.write("token", "a-token");
    terminal.sign_fails(&format!("--pending --key key --token-file token --hub-url {}", hub.url), "unknown authority");
    terminal
        .pipe_program(PASSWORD, &format!("cairn login {} --password-stdin --ca-file cert.pem", hub.url))
        .succeeded();
    assert_eq!(terminal.sign("--pending --key key").succeeded(), "No op waits for a signature.\n");
}

#[test]
fn a_real_agent_takes_new_keys_from_its_recovery_key_and_then_from_ssh_keygen() {
    let (world, admin, mut terminal) = hub_and_terminal();
    let [_, _, second, third] = ["lost", "cold", "second", "third"].map(|name| terminal.key(name).public());
    let agent = Machine::new(&world.url, &admin.add_host("web"));
    let settings = json!({
        "operator_keys_file": terminal.path("lost.pub"),
        "recovery_keys_file": terminal.path("cold.pub"),
        "container_socket": terminal.path("no-engine"),
        "manage": {"docker": {"images": ["nginx"]}},
    });
    let run_agent = || {
        let mut run = agent.command(&["run", "--once", "--config"]);
        std::fs::write(agent.path("agent.yaml"), settings.to_string()).unwrap();
        Process::run(run.arg(agent.path("agent.yaml"))).succeeded();
        admin.get("/hosts/web").expect(200)["report"]["management"]["keys"]["operational"].clone()
    };
    assert_eq!(run_agent(), json!([terminal.key("lost").public()]));
    admin.post("/hosts/web/keys", json!({"operational": [second], "recovery": []})).expect(201);
    terminal.sign_fails("--pending --key second --yes", "no key that was given is pinned");
    terminal.set("CAIRN_TOKEN", "");
    terminal.pipe_program(PASSWORD, &format!("cairn login {} --password-stdin", world.url)).succeeded();
    let shown = terminal.sign("--pending --key cold --yes").succeeded();
    assert!(shown.contains("Replace all the pinned keys on host web") && shown.contains(&second.fingerprint()));
    assert_eq!(run_agent(), json!([second]));

    let op = admin.post("/hosts/web/keys", json!({"operational": [third], "recovery": []})).expect(201);
    let signature = terminal
        .pipe_program(op["op_blob"].as_str().unwrap(), "ssh-keygen -Y sign -f second -n cairn-op-v1")
        .succeeded();
    admin.post(&format!("/ops/{}/signature", op["id"].as_str().unwrap()), json!({"signature": signature})).expect(200);
    assert_eq!(run_agent(), json!([third]));
    assert_eq!(statuses(&admin, "web"), ["executed", "executed"]);
}
