//! `cairn tokens`, `service-accounts`, `users`, `settings` and `audit`.

use cairn_tests::{Mock, Terminal, World, assert_fails};
use serde_json::json;

#[test]
fn an_edit_changes_only_what_it_names() {
    let world = World::default();
    let terminal = Terminal::as_admin(&world);
    let id =
        terminal.json("tokens create ci --scopes monitoring:read,hosts:write --customers default --expires 30d")["id"]
            .clone();
    terminal.ok("tokens edit ci --name deploy");
    let row = format!("{} deploy monitoring:read,hosts:write default 2026-04-01T12:00:00Z never", id.as_str().unwrap());
    assert_eq!(terminal.lines("tokens"), ["ID NAME SCOPES CUSTOMERS EXPIRES LAST USED", &row]);

    let edited = terminal.json("tokens edit deploy --scopes settings:read --all-customers --no-expiry");
    assert_eq!(
        json!([edited["scopes"], edited["customers"], edited["expires_at"]]),
        json!([["settings:read"], null, null])
    );
    terminal.fails("tokens edit deploy", 2, "nothing to change");
}

#[test]
fn an_empty_option_never_widens_a_token() {
    let world = World::default();
    let terminal = Terminal::as_admin(&world);
    terminal.fails("tokens create ci --scopes=", 2, "not a scope");
    terminal.fails("tokens create ci --customers=", 2, "customer's id");
    terminal.fails("tokens create ci --expires=", 2, "expected a time");
    assert!(terminal.run("tokens create ci").stderr.contains("full access"));
}

#[test]
fn a_token_is_named_by_its_id_or_by_a_name_that_it_alone_has() {
    let world = World::default();
    let terminal = Terminal::as_admin(&world);
    let [first, second] = [(); 2].map(|()| terminal.json("tokens create ci"));
    terminal.fails("tokens delete ci --yes", 2, "more than one");
    terminal.ok(&format!("tokens delete {} --yes", first["id"].as_str().unwrap()));
    world.guest.as_holder_of(&first).get("/self").refused(401, "token_revoked");

    let rotated = Terminal::with_token(&world.url, &terminal.ok("tokens rotate ci --yes"));
    assert_eq!(rotated.json("whoami")["id"], second["id"]);
    rotated.fails("tokens", 4, "login");
    terminal.fails("tokens show other", 5, "no API token");
}

#[test]
fn a_service_account_is_renewed_by_a_token_that_cannot_list_them() {
    let world = World::default();
    let terminal = Terminal::as_admin(&world);
    let made = terminal.json(r#"service-accounts create probe --scope sensor --ttl 2d --metadata {"rack":4}"#);
    assert_eq!(json!([made["expires_at"], made["metadata"]]), json!(["2026-03-04T12:00:00.000Z", {"rack": 4}]));
    terminal.fails("service-accounts create probe --scope sensor --ttl 90m", 2, "whole hours");

    world.advance(86_400);
    let cron = Terminal::with_token(&world.url, &terminal.ok("tokens create cron --scopes accounts:renew"));
    let renewed = cron.ok(&format!("service-accounts renew {}", made["id"].as_str().unwrap()));
    let probe = Terminal::with_token(&world.url, &renewed);
    assert_eq!(probe.json("whoami")["expires_at"], "2026-03-05T12:00:00.000Z");
    assert_eq!(terminal.column("service-accounts", "name"), ["probe"]);
    terminal.ok("service-accounts delete probe --yes");
    probe.fails("whoami", 3, "token_revoked");
}

#[test]
fn a_user_is_created_promoted_given_a_new_password_and_deleted() {
    let world = World::default();
    let terminal = Terminal::as_admin(&world);
    let password = terminal.ok("users create eva --role viewer --customers default --random-password");
    let eva = Terminal::as_user(&world, "eva", &password);
    eva.fails("hosts create web", 4, "hosts:write");
    assert_eq!(
        terminal.lines("users edit eva --role operator")[..3],
        ["User: eva", "Role: operator", "Customers: default"]
    );
    eva.ok("hosts create web");

    terminal.pipe("eva's second password\n", "users set-password eva --password-stdin --yes").succeeded();
    eva.fails("whoami", 3, "cairn login");
    eva.pipe("eva's second password", "login --password-stdin").succeeded();
    eva.ok("enrolment-tokens create rack");
    assert_eq!(terminal.column("users credentials eva", "name"), ["rack"]);
    let told = terminal.run("users edit eva --role viewer").stderr;
    assert!(told.contains("rack") && told.contains("cairn enrolment-tokens delete "), "{told}");
    assert!(!terminal.run("users edit eva --role operator").stderr.contains("rack"));
    assert!(terminal.ok("users delete eva --yes").contains("rack"));
    assert!(terminal.column("enrolment-tokens", "name").is_empty());
    assert_eq!(terminal.column("users", "id"), ["admin"]);
    terminal.fails("users delete admin --yes", 6, "yourself");
}

#[test]
fn settings_change_together_or_not_at_all() {
    let world = World::default();
    let terminal = Terminal::as_admin(&world);
    terminal.ok("settings set report_seconds=300 accept-imported-tokens=true");
    terminal.fails("settings set report_seconds=5 sample_seconds=soon", 2, "sample_seconds");
    terminal.fails("settings set colour=red", 2, "not a setting");
    terminal.fails("settings set report_seconds", 2, "NAME=VALUE");
    let shown = terminal.lines("settings");
    assert!(["report_seconds 300", "accept_imported_tokens true"].iter().all(|line| shown.contains(&line.to_string())));
}

#[test]
fn the_audit_log_is_filtered_by_the_hubs_clock() {
    let world = World::default();
    let terminal = Terminal::as_admin(&world);
    for name in ["first", "second", "third"] {
        terminal.ok(&format!("hosts create {name}"));
        world.advance(3600);
    }
    assert_eq!(terminal.column("audit --action host --actor admin -n 0", "target"), ["third", "second", "first"]);
    assert_eq!(terminal.column("audit --since 150m --until 2026-03-02T13:30", "target"), ["second"]);
    assert!(
        terminal.lines("audit --target third")[1]
            .starts_with("2026-03-02T14:00:00Z user:admin host.create third 127.0.0.1")
    );
}

#[test]
fn the_safe_defaults_give_way_to_flags() {
    let world = World::default();
    let terminal = Terminal::as_admin(&world);
    terminal.ok("hosts create web");
    for (flag, token_only) in [("", true), (" --token-only", true), (" --allow-enrolment-secrets", false)] {
        assert_eq!(terminal.json(&format!("recovery open web{flag}"))["token_only"], token_only);
        assert_eq!(terminal.run("recovery show web").stdout.contains("enrolment secrets"), !token_only);
    }
    let eva = Terminal::as_user(&world, "eva", &terminal.ok("users create eva --role admin --random-password"));
    assert_eq!(eva.json("tokens create agents --max-hosts 5")["max_hosts"], 5);
    terminal.ok("users delete eva --keep-credentials --yes");
    assert_eq!(terminal.json("tokens edit agents --max-hosts 2000")["max_hosts"], 2000);
}

#[test]
fn a_value_that_the_api_would_refuse_is_named_and_not_sent_and_no_secret_is_repeated() {
    let hub = Mock::start(|_| None);
    let terminal = Terminal::with_token(&hub.url, "a-token");
    terminal.fails("enrolment-tokens create --max-uses 0", 2, "--max-uses: expected a whole number from 1 to 10000");
    terminal.fails("ops list --status waiting", 2, "pending_signature");
    for (secret, line, cause) in [
        ("hunter2".to_owned(), "users create eva --role viewer --password-stdin", "8 to 1,024 characters"),
        ("hunter2".repeat(2000), "keys create deploy --value-file -", "1 to 8,192 characters"),
    ] {
        let refused = terminal.pipe(secret, line);
        assert!(!refused.stderr.contains("hunter2"), "{refused:?}");
        assert_fails(refused, 2, cause);
    }
    assert_eq!(hub.requests().len(), 0);
}
