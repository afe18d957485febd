//! Sets up hubs for the scripts that drive Chromium.

use std::{fs, net::TcpStream, process::Command};

use cairn_tests::{
    HubProcess, Mock, PASSWORD, Place, PlayedHost, Process, TestHub, World, command, eventually, free_port,
    played_host::{db, op_path, web},
    repository, tool, with,
};
use serde_json::{Value, json};

pub const MARKUP: &str = r#""'></td><img src=x onerror=alert(1)><script>alert(2)</script>&amp;"#;

pub fn script(name: &str, url: &str, place: &Place) -> Command {
    let mut python = command(tool("python"));
    python.arg("-B").arg(repository().join("tests/browser").join(name));
    python.env("CAIRN_HUB_URL", url).env("PASSWORD", PASSWORD).env("HOME", place.scratch.path());
    python
}

fn run(script: &mut Command) {
    print!("{}", Process::run(script).succeeded());
}

#[test]
fn a_first_day_in_chromium() {
    let place = Place::directory();
    let hub = HubProcess::spawn(HubProcess::command(&place, 0).args(["--sweep-every", "1"]));
    run(&mut script("first_day.py", &hub.url, &place));
}

#[test]
fn a_first_day_in_chromium_behind_nginx_under_a_sub_path() {
    let (place, port) = (Place::directory(), free_port());
    let url = format!("http://127.0.0.1:{port}/mon");
    let hub =
        HubProcess::spawn(HubProcess::command(&place, 0).args(["--sweep-every", "1"]).env("CAIRN_PUBLIC_URL", &url));
    let temporary =
        ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(|it| format!("{it}_temp_path {it};")).concat();
    let server = format!("server {{ listen 127.0.0.1:{port}; location /mon/ {{ proxy_pass {}/; }} }}", hub.url);
    let config = format!(
        "daemon off; master_process off; pid nginx.pid; events {{}} http {{ access_log off; {temporary} {server} }}"
    );
    fs::write(place.scratch.path().join("nginx.conf"), config).unwrap();
    let mut nginx =
        Process::start(command("nginx").args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(place.scratch.path()));
    eventually("nginx", || {
        assert!(nginx.is_running());
        TcpStream::connect(("127.0.0.1", port)).ok()
    });
    run(&mut script("first_day.py", &url, &place));
}

#[test]
fn every_form_works_in_chromium() {
    let (world, hook) = (World::default(), Mock::accepting());
    run(script("administering.py", &world.url, &world.place).env("WEBHOOK", &hook.url));
    assert_eq!(hook.requests().len(), 1);
}

#[test]
fn desired_state_is_edited_and_its_ops_are_followed_in_chromium_by_ssh_keygen() {
    let world = World::default();
    let (admin, key) = (world.admin(), world.ssh_key("anna"));
    admin.post("/customers", json!({"id": "acme", "name": "Acme"})).expect(201);
    admin.post("/operator-keys", json!({"name": "anna", "role": "operational", "public_key": key.line})).expect(201);
    let mut site = PlayedHost::of(&admin, "acme", "box");
    site.pin(&[&key], &[], 1);
    site.account.converged_generation = Some(1);
    site.account.items = serde_json::from_value(json!([{"item": "guest db", "state": "converged"}])).unwrap();
    // A form's field cannot hold a carriage return.
    let db = with(db(), "env", json!({"LINES": " a\r\nb\n", "EMPTY": ""}));
    site.run(&[with(db, "secrets", json!({"PASSWORD": "hunter2"})), web(1)]);
    run(&mut script("managing.py", &world.url, &world.place));

    let guests = site.published().state.guests;
    let variables: Vec<_> = guests.iter().flat_map(|guest| guest.variables().map(|(_, value)| value)).collect();
    assert_eq!(variables, ["", " a\r\nb\n", "hunter2", "1.10", " s3cret"]);
}

#[test]
fn the_fleet_refreshes_and_charts_read_true_in_chromium() {
    let TestHub { world, admin, .. } = TestHub::default();
    for n in 0..60 {
        let new = json!({"name": format!("h{n:02}"), "tags": [if n % 2 == 1 { "odd" } else { "even" }]});
        let mut report = json!({"cpu": {"used_pct": n}, "os": {"name": "Debian GNU/Linux 12 (bookworm)"}});
        if n == 0 {
            let sample = |minute: i64| {
                let (cpu, memory) = (if minute == 100 { 97 } else { 10 }, if minute < 200 { 40 } else { 60 });
                let values = json!({"cpu.used_pct": cpu, "memory.used_pct": memory});
                json!({"seq": minute, "at": world.now().plus_seconds((minute - 360) * 60), "values": values})
            };
            let samples: Vec<Value> = (0..180).chain(240..=360).map(sample).collect();
            report["delivery"] = json!({"run_id": "r", "batches": [{"run_id": "r", "samples": samples}]});
            report["disks"] = json!([{"mount": "/", "used_pct": 99}]);
        }
        admin.as_holder_of(&admin.post("/hosts", new).expect(201)).post("/host-report", report).expect(200);
    }
    world.sweep();
    run(&mut script("watching.py", &world.url, &world.place));
}

#[test]
fn markup_is_text_and_axe_is_content_on_every_page_in_chromium() {
    let world = World::default();
    let (admin, x) = (world.admin(), MARKUP);
    for (list, body) in [
        ("/customers", json!({"id": "acme", "name": x, "config": {x: x}})),
        ("/users", json!({"username": "viewer", "password": PASSWORD, "role": "viewer"})),
        ("/tokens", json!({"name": x})),
        ("/service-accounts", json!({"name": x, "description": x, "scope": "sensor", "ttl_hours": 1})),
        ("/enrolment-tokens", json!({"name": x})),
        ("/channels", json!({"name": x, "kind": "webhook", "url": world.url})),
        ("/alert-rules", json!({"kind": "unit_failed", "subject": x})),
        ("/silences", json!({"subject": x, "note": x, "minutes": 60})),
        ("/hosts", json!({"name": "new", "tags": ["a"]})),
    ] {
        admin.post(list, body).expect(201);
    }
    let silent = admin.with_token(&admin.add_host("silent"));
    let web = admin.as_holder_of(&admin.post("/hosts", json!({"name": "web", "customer": "acme"})).expect(201));
    let (process, outcome) = (json!([{"name": x}]), json!({"ok": false, "message": x, "at": world.now()}));
    let targets = json!([
        {"durable_id": x, "name": x, "kind": x, "device": x, "contents": x},
        {"durable_id": "d", "role": x, "class": x, "location": x, "message": x, "in_use": x},
    ]);
    let mut report = json!({
        "host": x, "agent": {"version": x, "identity": x}, "os": {"family": x, "name": x, "kernel": x, "arch": x},
        "cpu": {"used_pct": 85, "model": x}, "disks": [{"mount": x, "device": x, "filesystem": x, "used_pct": 99}],
        "disk_io": [{"device": x, "read_bytes_per_second": 1}], "network": [{"name": x, "up": true}],
        "temperatures": [{"sensor": x, "celsius": -5}], "processes": {"by_cpu": process, "by_memory": process},
        "failed_units": [x], "containers": [{"id": x, "name": x, "image": x, "state": x, "health": x}],
        "guests": [{"name": x, "kind": x, "state": x, "controller_version": x}], "storage_targets": targets,
        "backups": [{"target": x, "last_backup": outcome, "last_restore_test": outcome, "snapshots": [{"guest": x, "id": x}]}],
        "recovery": {"key_fingerprint": x}, "tunnel": {"healthy": false, "version": x},
        "problems": [{"part": x, "message": x}],
    });
    silent.post("/host-report", report.clone()).expect(200);
    let mut site = PlayedHost::of(&admin, "acme", "box");
    site.account.items = serde_json::from_value(json!([{"item": x, "state": "failed", "message": x}])).unwrap();
    (site.account.problems, site.account.policy.docker_images) = (vec![x.into()], vec![x.into()]);
    site.run(&[db()]);
    site.publish(&[with(db(), "env", json!({"A": format!("</textarea>{x}")}))]);
    let removal = json!({"op_type": "guest.remove", "target": x, "params": {"guest": x, "kind": x, "volumes": []}});
    site.look();
    site.account.blocked.get_or_insert_default().push(serde_json::from_value(removal).unwrap());
    site.report();
    let op = op_path(&site.open_ops()[0], "");
    admin.put("/guest-defaults", json!({"config": {x: x}})).expect(200);
    let (app, issue) =
        (json!({"name": x, "version": x, "state": x, "metrics": {x: 1}}), json!({"app": x, "level": x, "message": x}));
    let own = json!({"controller_version": x, "cpu": {"used_pct": 5}, "apps": [app], "issues": [issue]});
    PlayedHost::unmanaged(&admin, "acme", "carrier").make("app").post("/report", own).expect(200);
    admin.post("/alert-rules", json!({"kind": "host_down", "host": "silent", "stale_after_seconds": 1})).expect(201);
    for full in [1, 99, 1] {
        world.advance(60);
        report["disks"][0]["used_pct"] = full.into();
        web.post("/host-report", report.clone()).expect(200);
        world.sweep();
    }
    run(script("every_page.py", &world.url, &world.place).env("MARKUP", x).env("OP_PAGE", op));
}
