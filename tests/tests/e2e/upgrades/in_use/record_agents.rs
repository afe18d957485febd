//! Runs real agents until each has the state files that it is there for.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex},
};

use cairn_tests::{
    Client, Images, Machine, Mock, MockReply, Process, Terminal, docker_says, eventually, free_port, id, now,
    own_target, proxmox::BackupServer, text,
};
use serde_json::{Value, json};

use super::{
    BACKUPS, IMAGE, LOCAL_TOKEN, allow_updates, as_guest, configure_docker, configure_works, machine, signed_request,
};
use crate::{
    drill::tunnel::{Cloudflared, token},
    reconcile::node::{Pve, spec},
    upgrades::copy_tree,
};

/// Returns the machines by name, and the values that the tests expect.
pub fn record(admin: &Client, operator: &Terminal, guest_key: &str) -> (BTreeMap<&'static str, Machine>, Value) {
    let mut facts = json!({"first_key": operator.key("operator").line});
    let (node, restoring) = node(admin, &mut facts);
    let machines = [
        ("node", node),
        ("restoring", restoring),
        ("dock", dock(admin, &mut facts)),
        ("enrolling", enrolling(admin, &mut facts)),
        ("guest", guest(admin, guest_key)),
        ("updated", updated(admin, operator)),
        // Last, since its commands and tokens soon expire.
        ("works", works(admin, operator, &mut facts)),
    ];
    (machines.into(), facts)
}

fn with_token(name: &str, admin: &Client, hub_url: &str) -> Machine {
    let machine = machine(name, hub_url);
    machine.write("state/token", admin.add_host(name));
    machine
}

/// A Proxmox node with a backup, a recovery code and a request for another backup; and the same in restore mode.
fn node(admin: &Client, facts: &mut Value) -> (Machine, Machine) {
    let (node, restoring, pve) = (machine("node", &admin.url), machine("node", &admin.url), Pve::new());
    pve.node().backup_servers =
        [("pbs".into(), BackupServer { datastore: "main".into(), ..Default::default() })].into();
    let settings = format!("manage:\n{}", pve.setting(&[("backup_storages", "pbs")]));
    node.configure(&settings);
    Process::run(node.command(&["enrol"]).env("CAIRN_ENROL_SECRET", admin.add_enrolment_token(json!({})))).succeeded();
    let storage = json!({"durable_id": BACKUPS, "role": "backup", "backup": {"every_hours": 24, "keep_days": 30}});
    admin
        .put("/hosts/node/desired", json!({"guests": [spec("ct", "lxc", &["data"])], "storage": [storage]}))
        .expect(200);
    facts["recovery_code"] = node.says(&["escrow"]).into();
    node.run_once();
    (facts["backups"], facts["vmid"]) = (admin.report_of("node")["backups"].take(), pve.vmid("ct").into());
    assert_eq!(facts["backups"][0]["last_backup"]["ok"], true, "{}", admin.report_of("node"));
    copy_tree(&node.path("state"), &restoring.path("state"));
    restoring.configure(&settings);
    // With no agent running, each leaves its request for the next run.
    Process::run(&mut node.command(&["backup"]));
    Process::run(&mut restoring.command(&["restore", "--before", "2001-02-03T04:05:06Z"]));
    (node, restoring)
}

/// The host of a Docker guest with a volume.
fn dock(admin: &Client, facts: &mut Value) -> Machine {
    let (mut machine, mut images) = (with_token("dock", admin, &admin.url), Images::of_programs(&["sleep"]));
    images.make(IMAGE, &[r#"CMD ["/bin/sleep", "600"]"#]);
    configure_docker(&mut machine);
    let volumes = json!([{"name": "data", "mount": "/data"}]);
    let guest = json!({"name": "baseline", "kind": "docker", "image": IMAGE, "volumes": volumes});
    admin.put("/hosts/dock/desired", json!({"guests": [guest]})).expect(200);
    machine.run_once();
    let labels = docker_says(&["volume", "inspect", "--format", "{{json .Labels}}", "cairn-baseline.data"]);
    facts["volume_labels"] = serde_json::from_str(&labels).unwrap();
    drop(images);
    docker_says(&["volume", "rm", "cairn-baseline.data"]);
    machine
}

/// The hub has enrolled it with a token that has one use, but the reply was lost.
fn enrolling(admin: &Client, facts: &mut Value) -> Machine {
    let lossy = Mock::before(&admin.url, |request, pass_on| Some(pass_on(request)).filter(|_| false));
    let machine = machine("enrolling", &lossy.url);
    facts["spent_enrolment"] = admin.add_enrolment_token(json!({"max_uses": 1})).into();
    Process::run(machine.command(&["enrol"]).env("CAIRN_ENROL_SECRET", text(&facts["spent_enrolment"]))).failed();
    machine
}

/// A guest's reporter with a batch of issues that the hub has not had.
fn guest(admin: &Client, key: &str) -> Machine {
    let (mut machine, down) = (machine("app", &admin.url), Mock::start(|_| Some(MockReply::new(503, "{}"))));
    as_guest(&mut machine, &down.url, key);
    machine.write("app.log", "ERROR the disk is on fire\n");
    Process::run(&mut machine.command(&["guest", "--once", "--follow", "app.log"])).failed();
    machine
}

/// It has given up an update, whose program failed its trial.
fn updated(admin: &Client, operator: &Terminal) -> Machine {
    let mut machine = with_token("updated", admin, &admin.url);
    machine.write("operator.pub", operator.key("operator").line);
    allow_updates(&mut machine);
    operator.write(
        "new",
        "#!/bin/sh\n[ \"$1\" = --version ] && echo cairn-agent 9.9.9 && exit\ntouch \"${0%/*}/../tried\"; exit 3\n",
    );
    operator.sign(&format!("release --key operator --version 9.9.9 {}=new", own_target())).succeeded();
    operator.ok("releases publish release.json new");
    operator.ok("updates trigger 9.9.9 --host updated");
    machine.run_once();
    assert!(machine.path("tried").exists());
    machine
}

/// It has spent ops on its keys and its tunnel, and is killed with commands and executions at every stage.
fn works(admin: &Client, operator: &Terminal, facts: &mut Value) -> Machine {
    let dropped = Arc::new(Mutex::new(Vec::<String>::new()));
    let ends = dropped.clone();
    let relay = Mock::before(&admin.url, move |request, pass_on| {
        let is_dropped = ends.lock().unwrap().iter().any(|end| request.path.ends_with(end));
        Some(if is_dropped { MockReply::new(503, "{}") } else { pass_on(request) })
    });
    let (machine, cloudflared, port) = (with_token("works", admin, &relay.url), Cloudflared::new(), free_port());
    machine.write("operator.pub", operator.key("operator").line);
    configure_works(&machine, port, "report", &cloudflared.setting());
    let run_and_sign = |key: &str| {
        machine.run_once();
        let op = &admin.column("/ops?host=works&status=pending_signature", "id")[0];
        operator.sign(&format!("--pending --yes --key {key} --op {op}")).succeeded();
        machine.run_once();
    };
    machine.run_once();
    facts["second_key"] = operator.key("second").line.into();
    admin.post("/hosts/works/keys", json!({"operational": [facts["second_key"]], "recovery": []})).expect(201);
    run_and_sign("operator");
    admin.put("/hosts/works/desired", json!({"tunnel": {"token": token("works", 16)}})).expect(200);
    run_and_sign("second");

    // So many that the agent forgets the first.
    let command = || admin.post("/hosts/works/commands", json!({"action": "report"})).expect(201);
    facts["forgotten_at"] = json!(now());
    for _ in 0..9 {
        (0..16).for_each(|_| drop(command()));
        machine.run_once();
    }
    let ask = |name: &str| {
        let trigger = format!("ask.{name}");
        admin.post("/triggers", json!({"ref": trigger})).expect(201);
        let action = json!({"name": name, "host": "works", "keys": ["deploy"], "parameters": {"table": "orders"}});
        admin.post("/rules", json!({"name": name, "trigger_type": trigger, "action": action})).expect(201);
        admin.post("/events", json!({"trigger_type": trigger, "payload": {}})).expect(201);
        id(&admin.items("/executions").into_iter().find(|it| it["action"] == name).unwrap())
    };
    facts["told"] = ask("told").into();
    machine.run_once();
    (facts["ended"], facts["wipe"]) = (ask("ended").into(), ask("wipe").into());
    let start = format!("{}/start", text(&facts["wipe"]));
    *dropped.lock().unwrap() = vec!["/finish".into(), "/command-results".into(), start];
    facts["command"] = command()["id"].take();
    run_and_sign("second");
    facts["hang"] = ask("hang").into();

    let agent = machine.start();
    eventually("the action", || machine.read("runs").contains("hang").then_some(()));
    eventually("the local API", || agent.stderr().contains("the local API listens on").then_some(()));
    let api = Client::new(&format!("http://127.0.0.1:{port}"));
    api.with_token(LOCAL_TOKEN).post("/commands", json!({"action": "report", "id": "first"})).expect(200);
    facts["signed_at"] = now().seconds().into();
    signed_request(&api, facts["signed_at"].as_i64().unwrap()).expect(200);
    let tap = Mock::before(&api.url, |request, pass_on| Some(pass_on(request)));
    admin.put("/hosts/works/direct", json!({"url": tap.url})).expect(200);
    admin.get("/hosts/works/live").expect(200);
    admin.delete("/hosts/works/direct").expect(204);
    facts["spent_hub_token"] = tap.requests().last().unwrap().header("authorization").into();
    drop(agent);
    machine
}
