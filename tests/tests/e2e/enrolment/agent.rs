//! `cairn-agent enrol` against the real hub.

use std::{
    fs::{self, File},
    process::Command,
};

use cairn_tests::{Machine, Mock, MockReply, Process, TestHub, World, fingerprint_of, leaks, mode, text};
use serde_json::{Value, json};

use super::{api_token, passphrase, register_key, works};

fn enrol(machine: &Machine, name: &str, secret: &str, args: &[&str]) -> Command {
    let mut command = machine.command(&["enrol", "--host-name", name]);
    command.args(args).env("CAIRN_ENROL_SECRET", secret);
    command
}

#[track_caller]
fn assert_fails(command: &mut Command, cause: &str) {
    let output = Process::run(command).failed();
    assert!(output.contains(cause), "{output}");
}

#[test]
fn it_saves_a_private_token_and_prints_the_fingerprints_that_ssh_keygen_does() {
    let world = World::default();
    let (admin, machine) = (world.admin(), Machine::configured(&world.url));
    admin.post("/customers", json!({"name": "Acme"})).expect(201);
    let [daily, cold] = ["operational", "recovery"].map(|role| register_key(&world, &admin, role, role));
    fs::write(machine.path("hub.pub"), text(&admin.get("/operator-keys").expect(200)["command_key"])).unwrap();
    let hubs = fingerprint_of(&machine.path("hub.pub"));
    let words = passphrase(&admin, "acme");

    let args = ["--customer", "acme", "--operational-key", &daily, "--recovery-key", &cold, "--command-key", &hubs];
    let printed = Process::run(&mut enrol(&machine, "pve", &words, &args)).succeeded();
    let keys = format!("operational  {daily}\nrecovery     {cold}\ncommand      {hubs}\n");
    assert!(printed.starts_with("Enrolled as acme~pve.") && printed.ends_with(&keys), "{printed}");
    assert_eq!(leaks::find(&printed), None);
    assert_eq!([mode(&machine.token_file()), mode(&machine.path("state"))], [0o600, 0o700]);
    Process::run(&mut machine.command(&["run", "--once"])).succeeded();
    assert_eq!(admin.get("/hosts/acme~pve").expect(200)["status"], "up");

    // Again, as a provisioning tool would, and with the secret long gone.
    let token = machine.token();
    let printed = Process::run(&mut enrol(&machine, "pve", "", &args)).succeeded();
    assert!(printed.starts_with("Already enrolled as acme~pve.") && printed.ends_with(&keys), "{printed}");
    assert_fails(&mut enrol(&machine, "other", &words, &args), "that of the host acme~pve");
    assert_fails(&mut enrol(&machine, "pve", &words, &["--operational-key", &cold]), "pinned keys differ");
    assert_eq!(machine.token(), token);
}

#[test]
fn the_secret_comes_from_standard_input_a_file_or_systemd_however_it_was_saved() {
    let TestHub { world, admin, .. } = TestHub::default();
    let (words, token) = (passphrase(&admin, "default"), admin.add_enrolment_token(json!({"max_uses": 9})));
    let utf16 = format!("\u{feff}{token}\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let forms: [Vec<u8>; 3] = [utf16, words.replace('-', "\r\n").into(), format!("\u{feff}\"{token}\"\n").into()];
    for (way, saved) in ["file", "stdin", "credential"].into_iter().zip(forms) {
        let machine = Machine::configured(&world.url);
        fs::write(machine.path("enrol-secret"), saved).unwrap();
        let mut command = machine.command(&["enrol", "--host-name", way, "--token-file", "new folder/token"]);
        match way {
            "file" => command.args(["--secret-file", "enrol-secret"]),
            "stdin" => command.stdin(File::open(machine.path("enrol-secret")).unwrap()),
            _ => command.env("CREDENTIALS_DIRECTORY", machine.path("")),
        };
        Process::run(&mut command).succeeded();
        assert!(works(&admin, fs::read_to_string(machine.path("new folder/token")).unwrap().trim()));
    }
}

#[test]
fn each_mistake_is_named_and_costs_no_use() {
    let world = World::default();
    let (admin, machine) = (world.admin(), Machine::configured(&world.url));
    let (token, taken) = (admin.add_enrolment_token(json!({})), admin.add_host("taken"));
    fs::create_dir(machine.path("stuck.tmp")).unwrap();
    assert_fails(&mut enrol(&machine, "a", "", &[]), "from standard input: it is empty");
    assert_fails(&mut enrol(&machine, "a", "", &["--secret-file", &token]), "the file of --secret-file");
    assert_fails(&mut enrol(&machine, "a", "some wrong words", &[]), "the passphrase is wrong");
    assert_fails(&mut enrol(&machine, "a", &taken, &[]), "another kind of token");
    assert_fails(enrol(&machine, "a", "", &[]).env("CAIRN_TOKEN", &token), "goes in CAIRN_ENROL_SECRET");
    assert_fails(&mut enrol(&machine, "a", &token, &["--token-file", "stuck"]), "cannot write stuck");
    assert_fails(&mut enrol(&machine, "taken", &token, &[]), "never takes over");
    assert!(works(&admin, &taken) && !machine.token_file().exists());

    admin.delete("/hosts/taken").expect(204);
    for (held, cause) in [(taken, "token_revoked"), (api_token(&admin, &["host-agent:report"]), "not a host's own")] {
        let machine = Machine::holding(&world.url, &held);
        assert_fails(&mut enrol(&machine, "a", &token, &[]), cause);
        assert_eq!(machine.token(), held);
    }
    Process::run(&mut enrol(&machine, "a", &token, &[])).succeeded();
}

#[test]
fn other_keys_are_refused_whether_or_not_the_hub_plays_along() {
    let TestHub { world, admin, .. } = TestHub::default();
    let ours = register_key(&world, &admin, "ours", "operational");
    let extra = register_key(&world, &admin, "extra", "operational");
    let (token, machine) = (admin.add_enrolment_token(json!({})), Machine::configured(&world.url));
    let complaint = format!("the operational key {extra} is not among");
    assert_fails(&mut enrol(&machine, "a", &token, &["--operational-key", &ours]), &complaint);
    assert!(world.keys("hosts/").is_empty());

    let heedless = Mock::before(&world.url, |request, pass| {
        let (mut request, mut body) = (request.clone(), request.json());
        body["fingerprints"] = Value::Null;
        request.body = body.to_string().into();
        Some(pass(&request))
    });
    machine.point_at(&heedless.url);
    let both = ["--operational-key", &ours, "--operational-key", &extra];
    assert_fails(&mut enrol(&machine, "a", &token, &both[..2]), &complaint);
    assert_fails(enrol(&machine, "a", &token, &both).args(["--command-key", &ours]), "no command key has");
    assert!(!machine.token_file().exists() && !machine.path("state/pinned-keys.json").exists());
    Process::run(&mut enrol(&machine, "a", &token, &both)).succeeded();
}

#[test]
fn enrolling_afresh_changes_pinned_keys_only_when_the_new_ones_are_named() {
    let world = World::default();
    let (admin, machine) = (world.admin(), Machine::configured(&world.url));
    let token = admin.add_enrolment_token(json!({"max_uses": 2}));
    assert!(Process::run(&mut enrol(&machine, "a", &token, &[])).succeeded().contains("operational  none\n"));
    admin.delete("/hosts/a").expect(204);
    fs::remove_file(machine.token_file()).unwrap();
    let added = register_key(&world, &admin, "added", "recovery");
    assert_fails(&mut enrol(&machine, "a", &token, &[]), "give the new keys' fingerprints");
    fs::write(machine.path("state/pinned-keys.json"), "").unwrap();
    assert_fails(&mut enrol(&machine, "a", &token, &[]), "cannot read the pinned keys");
    Process::run(&mut enrol(&machine, "a", &token, &["--recovery-key", &added])).succeeded();
}

#[test]
fn lost_replies_are_retried_and_their_tokens_retired() {
    let TestHub { world, admin, .. } = TestHub::default();
    let token = admin.add_enrolment_token(json!({}));
    let (lose, lost) = std::sync::mpsc::channel();
    let lossy = Mock::before(&world.url, move |request, pass| {
        lose.send(serde_json::from_str::<Value>(&pass(request).body).unwrap()).unwrap();
        None::<MockReply>
    });
    let machine = Machine::configured(&lossy.url);
    assert_fails(&mut enrol(&machine, "a", &token, &[]), "safe to run the same command again");
    assert_fails(&mut enrol(&Machine::configured(&world.url), "a", &token, &[]), "never takes over");

    machine.point_at(&world.url);
    Process::run(&mut enrol(&machine, "a", &token, &[])).succeeded();
    assert!(works(&admin, &machine.token()) && !machine.path("state/enrolment-attempt").exists());
    assert_eq!(Vec::from_iter(lost.try_iter().map(|reply| works(&admin, &text(&reply["token"])))), [false; 3]);
}

#[test]
fn runs_at_the_same_time_enrol_once() {
    let world = World::default();
    let (admin, machine) = (world.admin(), Machine::configured(&world.url));
    let token = admin.add_enrolment_token(json!({}));
    let runs = [(); 4].map(|()| Process::start(&mut enrol(&machine, "a", &token, &[])));
    let printed = runs.map(|run| run.wait().succeeded());
    assert_eq!(printed.iter().filter(|text| text.starts_with("Enrolled")).count(), 1);
    assert!(works(&admin, &machine.token()));
}
