//! Replacing `CAIRN_SECRET`.

use std::sync::Arc;

use cairn_core::platform::keyring;
use cairn_model::keyring::HubKeys;
use cairn_store::{Records, ambient::System};
use cairn_tests::{Finished, HubProcess, Place, Process, SECRET, block_on, leaks};

const NEW: &str = "fedcba9876543210-the-secret-that-comes-next";

fn secret(place: &Place, args: &[&str], current: &str, new: &str) -> Finished {
    leaks::note_secret(NEW);
    let mut command = place.command("cairn");
    Process::run(command.arg("secret").args(args).env("CAIRN_SECRET", current).env("CAIRN_NEW_SECRET", new))
}

fn keys(place: &Place, secret: &str) -> Option<HubKeys> {
    block_on(keyring::open(&Records::new(place.open(), Arc::new(System)), &secret.parse().unwrap())).ok().flatten()
}

#[test]
fn a_new_secret_logs_nobody_out_and_loses_no_sealed_secret() {
    let place = Place::directory();
    let old_hub = HubProcess::start(&place);
    let admin = old_hub.admin();
    let made = [admin.add_token(&["*"]), admin.add_account("sensor", 1), admin.add_host_of("default", "web")];
    let everyone_is_known = |hub: &HubProcess| {
        for client in made.iter().map(|made| &made.client).chain([&admin]) {
            client.at(&hub.url).get("/self").expect(200);
        }
    };
    let start = || HubProcess::spawn(HubProcess::command(&place, 0).env("CAIRN_SECRET", NEW));
    let before = keys(&place, SECRET).unwrap();
    let sealed = before.seal("a channel", b"a mail password", &System);

    assert!(secret(&place, &["add"], SECRET, NEW).succeeded().starts_with("2 secrets"));
    assert!(secret(&place, &["add"], SECRET, NEW).succeeded().starts_with("2 secrets"));
    [&old_hub, &HubProcess::start(&place), &start()].into_iter().for_each(everyone_is_known);
    secret(&place, &["retire"], NEW, "").succeeded();
    [&old_hub, &start()].into_iter().for_each(everyone_is_known);
    assert!(Process::run(&mut HubProcess::command(&place, 0)).failed().contains("CAIRN_SECRET is not the secret"));

    let after = keys(&place, NEW).unwrap();
    assert_eq!(after.unseal("a channel", &sealed).unwrap(), b"a mail password");
    assert_eq!(after.unseal("another channel", &sealed), None);
    assert_eq!(after.commands.signing_key().verifying_key(), before.commands.signing_key().verifying_key());
    assert_eq!(admin.column("/audit?action=secret", "action")[..2], ["secret.retire", "secret.add"]);
}

#[test]
fn a_slip_in_the_rotation_is_refused_and_shuts_no_hub_out() {
    let place = Place::directory();
    drop(HubProcess::start(&place));
    let opens = || [SECRET, NEW].map(|secret| keys(&place, secret).is_some());
    assert!(secret(&place, &["add"], SECRET, "").failed().contains("set CAIRN_NEW_SECRET"));
    assert!(secret(&place, &["add"], SECRET, "short").failed().contains("32 characters"));
    assert!(secret(&place, &["retire"], NEW, "").failed().contains("CAIRN_SECRET is not the secret"));
    assert_eq!(opens(), [true, false]);

    secret(&place, &["add"], SECRET, NEW).succeeded();
    assert!(secret(&place, &["retire"], SECRET, NEW).failed().contains("a newer secret has been added"));
    assert_eq!(opens(), [true, true]);
    secret(&place, &["retire", "--abandon-newer"], SECRET, "").succeeded();
    assert_eq!(opens(), [true, false]);
}
