//! The real program as both functions.

use cairn_core::routes;
use cairn_tests::{Client, Emulator, Machine, PASSWORD, Place, Process, block_on, command, free_port};
use serde_json::json;

use super::function;
use crate::backup::furnished;

fn has_swept(place: &Place) -> bool {
    block_on(place.open().get("sweep/pulse.json")).unwrap().is_some()
}

#[test]
fn it_serves_logins_pages_and_a_real_agent_on_s3() {
    let (place, emulator) = (Place::s3(), Emulator::start());
    let (_function, url) = (emulator.run_http(&mut function(&place)), &emulator.url);

    let login = Client::new(url).post("/login", json!({"username": "admin", "password": PASSWORD}));
    assert!(login.header("set-cookie").contains("Secure"), "{login:?}");
    let admin = Client::new(url).with_header("cookie", &format!("a=b; {}; c=d", login.cookies()[0]));
    let agent = Machine::new(url, &admin.add_host("web"));
    Process::run(&mut agent.command(&["run", "--once"])).succeeded();
    assert_eq!(admin.get("/hosts/web").expect(200)["status"], "up");
    assert_eq!(admin.get("/hosts/web/metrics?step=1").expect(200)["samples"][0], 1);
    assert!(admin.get("/hosts/web/metrics.csv").text.starts_with("\u{feff}time,"));
    let page = admin.send("GET", "/", b"").text;
    assert!(page.contains("/hosts/web"));
    let script = page.split('"').find(|value| value.ends_with("app.js")).unwrap().replace("app", "plot");
    let request = ureq::get(format!("{url}{script}")).header("accept-encoding", "gzip").config().proxy(None).build();
    let unpacked =
        std::io::read_to_string(flate2::read::GzDecoder::new(request.call().unwrap().into_body().as_reader()));
    assert_eq!(unpacked.unwrap(), admin.send("GET", &script, b"").text);
}

#[test]
fn it_takes_and_serves_a_binary() {
    let (place, emulator) = (Place::directory(), Emulator::start());
    let _function = emulator.run_http(&mut function(&place));
    crate::updates::assets::check_round_trip(&Client::new(&emulator.url).log_in("admin", PASSWORD), true);
}

#[test]
fn the_pasted_line_downloads_its_agent_from_it() {
    let (place, emulator) = (Place::directory(), Emulator::start());
    let (_function, url) = (emulator.run_http(function(&place).env("CAIRN_PUBLIC_URL", &emulator.url)), &emulator.url);
    let folder = place.scratch.path().join(format!("dist/{}-unknown-linux-gnu", std::env::consts::ARCH));
    std::fs::create_dir_all(&folder).unwrap();
    std::fs::write(folder.join("cairn-agent"), b"#!/bin/sh\necho \"ran $*\"; exit\n\xff\xfe\n").unwrap();
    let new = json!({"name": "publisher", "scopes": ["settings:write", "monitoring:read"]});
    let token = Client::new(url).log_in("admin", PASSWORD).post("/tokens", new).expect(201)["token"].take();
    let line = "cairn installers publish dist && curl -fsS $CAIRN_HUB_URL/install.sh | sh -s -- --destdir top";
    let mut shell = command("sh");
    shell.args(["-c", line]).env("CAIRN_HUB_URL", url).env("CAIRN_TOKEN", token.as_str().unwrap());
    let said = Process::run(shell.current_dir(place.scratch.path())).succeeded();
    assert!(said.contains(&format!("ran install --hub-url {url}")), "{said}");
}

#[test]
fn it_needs_its_secret_and_never_makes_up_a_password() {
    let (place, nowhere) = (Place::directory(), format!("127.0.0.1:{}", free_port()));
    for name in ["CAIRN_SECRET", "CAIRN_ADMIN_PASSWORD"] {
        let said = Process::run(function(&place).envs(Emulator::variables(&nowhere)).env_remove(name)).failed();
        assert!(said.contains(name), "{said}");
    }
}

#[test]
fn the_sweep_takes_any_scheduled_event_and_logs_how_it_went_on_s3() {
    let (place, emulator) = (Place::s3(), Emulator::start());
    let _http = emulator.run_http(&mut function(&place));
    let sweep = emulator.run_sweep(function(&place).env_remove("CAIRN_ADMIN_PASSWORD"));
    Client::new(&emulator.url).log_in("admin", PASSWORD).add_host("web");
    for event in [r#"{"source": "aws.events"}"#, r#"{"part": "1/1"}"#, "null"] {
        assert!(emulator.schedule(event).unwrap().contains("hosts 1"));
    }
    assert!(emulator.schedule(r#"{"part": "2/2"}"#).unwrap().contains("hosts 0"));
    assert!(emulator.schedule(r#"{"part": "3/2"}"#).unwrap_err().contains("a part is N/M"));
    place.overwrite("sweep/pulse.json", r#"{"revision":1,"writes":[],"data":{"swept_at":"now"}}"#);
    assert!(emulator.schedule("{}").unwrap().contains("notices 1"));
    // Without its channels, a sweep cannot pass a notice on.
    cairn_tests::block_on(place.open().create("notify/channels.json", Vec::new())).unwrap();
    place.overwrite("fleet/shards/first.json.gz", "junk");
    assert!(emulator.schedule("{}").unwrap_err().contains("notify/channels.json is damaged"));
    let log = sweep.stderr();
    assert!(log.contains("Swept: hosts 1") && log.contains("notify/channels.json is damaged"), "{log}");
}

#[test]
fn no_request_to_the_url_starts_a_sweep() {
    let (place, emulator) = (Place::directory(), Emulator::start());
    let _http = emulator.run_http(&mut function(&place));
    let _sweep = emulator.run_sweep(&mut function(&place));
    let guest = Client::new(&emulator.url).with_header("content-type", "application/json");
    let (admin, event) = (guest.log_in("admin", PASSWORD), br#"{"source": "aws.events", "part": "1/1"}"#);
    // `/events` is where lambda_http can put an event that is not HTTP.
    let unrouted = ["/", "/events", "/sweep", "/api/v1/sweep"].map(|path| ("POST".to_owned(), path.to_owned()));
    let routed = routes::all().into_iter().map(|route| (route.method.to_string(), route.path.replace(['{', '}'], "")));
    for (method, path) in routed.filter(|(_, path)| !path.ends_with("/logout")).chain(unrouted) {
        for client in [&guest, &admin] {
            assert!(client.send(&method, &path, event).status < 500, "{method} {path}");
        }
    }
    admin.get("/self").expect(200);
    // Nor does the schedule's own event, if it is sent to the URL's function.
    assert_ne!(guest.send("POST", "/2015-03-31/functions/_/invocations", event).status, 200);
    assert!(!has_swept(&place));

    emulator.schedule("{}").unwrap();
    assert!(has_swept(&place));
}

#[test]
fn a_url_on_the_sweeps_function_starts_no_sweep_either() {
    let (place, emulator) = (Place::directory(), Emulator::start());
    let _sweep = emulator.attach(function(&place).env("CAIRN_LAMBDA_ROLE", "sweep"));
    let reply = Client::new(&emulator.url).send("POST", "/", b"{}");
    assert!(reply.text.contains("takes no HTTP request"), "{reply:?}");
    assert!(!has_swept(&place));
}

#[test]
fn the_default_report_interval_holds_until_the_setting_is_changed() {
    let (place, emulator) = (Place::directory(), Emulator::start());
    let _function = emulator.run_http(function(&place).env("CAIRN_DEFAULT_REPORT_SECONDS", "300"));
    let admin = Client::new(&emulator.url).log_in("admin", PASSWORD);
    let host = admin.with_token(&admin.add_host("web"));
    let told = || host.post("/host-report", json!({})).expect(200)["directives"]["report_seconds"].take();
    assert_eq!(told(), 300);
    assert_eq!(admin.patch("/settings", json!({"sample_seconds": 30})).expect(200)["report_seconds"], 300);
    admin.patch("/settings", json!({"report_seconds": 60})).expect(200);
    assert_eq!(told(), 60);

    for wrong in ["0", "5x", "2d", "86401"] {
        let refused = emulator.attach(function(&place).env("CAIRN_DEFAULT_REPORT_SECONDS", wrong));
        assert!(refused.wait().failed().contains("CAIRN_DEFAULT_REPORT_SECONDS"));
    }
}

#[test]
fn a_warm_instance_takes_up_the_keys_of_a_hub_that_is_imported_under_it() {
    let (fleet, place, emulator) = (furnished(), Place::directory(), Emulator::start());
    let _http = emulator.run_http(&mut function(&place));
    let _sweep = emulator.run_sweep(&mut function(&place));
    // It has started once it can refuse an event.
    emulator.schedule(r#"{"part": "3/2"}"#).unwrap_err();
    let guest = Client::new(&emulator.url);
    place.overwrite("format.json", r#"{"copying": "another"}"#);
    guest.post("/login", json!({"username": "admin", "password": PASSWORD})).refused(503, "store_replaced");
    assert!(emulator.schedule("{}").unwrap_err().contains("being replaced"));

    Process::run(place.command("cairn").args(["import", "--overwrite"]).arg(fleet.world.place.path())).succeeded();
    let channel = json!({"name": "new", "kind": "webhook", "url": format!("{}/new", fleet.world.url)});
    guest.log_in("admin", PASSWORD).post("/channels", channel).expect(201);
    assert!(emulator.schedule("{}").unwrap().contains("hosts 1"));
    // An export opens each secret with the keys that are in the store.
    let said = Process::run(place.command("cairn").arg("export").arg(place.scratch.path().join("copy"))).succeeded();
    assert!(said.contains("stored secrets: 3"), "{said}");
}

#[test]
fn a_client_behind_a_proxy_cannot_choose_its_address() {
    for (header, expected) in [("", "127.0.0.1"), ("CloudFront-Viewer-Address", "192.0.2.7")] {
        let (place, emulator) = (Place::directory(), Emulator::start());
        let proxy = [("CAIRN_TRUSTED_PROXIES", "127.0.0.1"), ("CAIRN_CLIENT_ADDRESS_HEADER", header)];
        let _function = emulator.run_http(function(&place).envs(proxy));
        let guest = Client::new(&emulator.url).with_header("cloudfront-viewer-address", "192.0.2.7:4000");
        let admin = guest.log_in("admin", PASSWORD);
        admin.with_header("x-forwarded-for", "192.0.2.1").add_host("web");
        assert_eq!(admin.column("/audit?action=host.create", "source"), [expected]);

        let guess = |n: u8| {
            let guesser = guest.with_header("x-forwarded-for", &format!("198.51.100.{n}"));
            guesser.post("/login", json!({"username": format!("user{n}"), "password": "not the password"})).status
        };
        assert!((0..60).any(|n| guess(n) == 429));
    }
    let (place, nowhere) = (Place::directory(), format!("127.0.0.1:{}", free_port()));
    let mut function = function(&place);
    function.envs(Emulator::variables(&nowhere)).env("CAIRN_CLIENT_ADDRESS_HEADER", "X-Forwarded-For");
    assert!(Process::run(&mut function).failed().contains("a header that it sets outright"));
}
