//! The drill, with real Docker and real restic.

use std::{fs, os::unix::fs::PermissionsExt, path::Path};

use cairn_tests::{Bucket, Machine, Process, TIME_MACHINE, command, compile, eventually, text_or_empty};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::{
    loop_device::LoopDrive,
    tapped_hub::{ANOTHER_CODE, TappedHub, ask_for_a_backup, enrol_to_restore},
    tunnel::{Cloudflared, token},
    workload::Workload,
};

fn repository(location: &str) -> String {
    format!("  restic:\n    repositories: ['{location}']\n")
}

fn backups_to(id: &Value, restore_test_days: u32) -> Value {
    let policy = json!({"every_hours": 8760, "keep_days": 7, "restore_test_days": restore_test_days});
    json!([{"durable_id": id, "role": "backup", "backup": policy}])
}

#[track_caller]
fn expect_backup(hub: &TappedHub) -> Value {
    let backup = hub.report()["backups"][0].take();
    assert_eq!(backup["last_backup"]["ok"], true, "{backup}");
    backup
}

/// Runs the agent once, with a line of shell after each run of restic. Returns its log.
fn run_with_restic_then(machine: &Machine, line: &str) -> String {
    let (shim, path) = (machine.path("restic"), std::env::var("PATH").unwrap());
    fs::write(&shim, format!("#!/bin/sh\nPATH='{path}'\nrestic \"$@\" || exit\n{line}\n")).unwrap();
    fs::set_permissions(&shim, PermissionsExt::from_mode(0o755)).unwrap();
    let agent = machine.command(&["run", "--once"]);
    let mut shimmed = command("sh");
    shimmed.envs(agent.get_envs().filter_map(|(name, value)| Some((name, value?))));
    let finished = Process::run(shimmed.args(["-c", "PATH=$HOME:$PATH exec cairn-agent run --once"]));
    assert_eq!(finished.code, Some(0), "{finished:?}");
    finished.stderr
}

fn variable(workload: &Workload, name: &str) -> String {
    let all = workload.inspect()["Config"]["Env"].take();
    all.as_array().unwrap().iter().find_map(|it| text_or_empty(it).strip_prefix(name)).unwrap().into()
}

fn files_in(machine: &Machine) -> Vec<String> {
    let mut names: Vec<_> =
        fs::read_dir(machine.path("state")).unwrap().map(|it| it.unwrap().file_name().into_string().unwrap()).collect();
    names.retain(|name| !name.starts_with("enrolment-"));
    names
}

#[test]
fn a_lost_host_in_docker_comes_back_byte_for_byte_by_restic() {
    let (hub, workload, cloudflared) = (TappedHub::new(), Workload::new(), Cloudflared::new());
    let nas = TempDir::with_prefix("the nas ").unwrap();
    let settings = workload.setting() + &cloudflared.setting() + &repository(nas.path().to_str().unwrap());
    let old = hub.enrolled_machine(&settings);
    let mut state = json!({"guests": [workload.spec()], "tunnel": {"token": token("site", 16)}});
    hub.publish(&state);
    old.run_once();
    hub.sign("tunnel.change");
    let (written, old_guest_key) = (workload.files(), variable(&workload, "CAIRN_GUEST_KEY="));
    assert_eq!(written.len(), 10, "{:?}", written.keys());

    let code = old.says(&["escrow"]);
    state["storage"] = backups_to(&hub.report()["storage_targets"][0]["durable_id"], 7);
    hub.publish(&state);
    let states = old.path("states");
    let look = format!("docker inspect --format '{{{{.State.Status}}}}' cairn-{}", workload.name);
    run_with_restic_then(&old, &format!("case $* in backup*) {look} >>{} ;; esac", states.display()));
    // Two volumes have files: a draft of each, then each again, and then the manifest.
    assert_eq!(fs::read_to_string(states).unwrap(), "running\nrunning\npaused\npaused\nrunning\n");
    assert_eq!(hub.admin.get("/hosts/box/recovery").expect(200)["ready"], true);
    let backup = expect_backup(&hub);
    assert_eq!([&backup["last_restore_test"]["ok"], &backup["holds_wrapped_key"]], [true, true], "{backup}");
    assert_eq!(
        [&backup["snapshots"][0]["guest"], &backup["snapshots"][0]["size_bytes"]],
        [&json!(workload.name), &json!(300_100)]
    );
    assert_eq!(workload.inspect()["State"]["Status"], "running");
    assert!(!old.run_once().contains("backed up"));
    // A later code takes nothing from the earlier one.
    assert_ne!(old.says(&["escrow"]), code);

    let (key, old_token) =
        (old.read_or_empty("state/backup-key"), hub.admin.with_token(old.read_or_empty("state/token").trim()));
    drop(old);
    workload.destroy();
    cloudflared.kill();
    hub.prune_reports();
    assert!(workload.inspect().is_null() && workload.volumes().is_empty());

    let (new, window) = (hub.blank_machine(&settings), hub.open_window());
    let swapped = code.split_whitespace().rev().collect::<Vec<_>>().join(" ");
    for (typed, cause) in [(ANOTHER_CODE, "is not this host's"), (&swapped, "checksum"), ("", "no recovery code")] {
        let said = enrol_to_restore(&new, &window, typed, &[]).failed();
        assert!(said.contains(cause) && said.contains("Nothing was changed"), "{said}");
        assert_eq!(files_in(&new), [""; 0]);
        old_token.get("/self").expect(200);
    }
    enrol_to_restore(&new, &window, &code.to_uppercase().replace(' ', " -\r\n "), &[]).succeeded();
    old_token.get("/self").expect(401);

    // While the backups are out of reach, nothing is made in the guest's place.
    let away = nas.path().with_extension("away");
    fs::rename(nas.path(), &away).unwrap();
    new.run_once();
    fs::rename(&away, nas.path()).unwrap();
    assert!(hub.standing("guest").starts_with("failed: cannot restore it: restic:"), "{}", hub.standing("guest"));
    assert!(workload.volumes().is_empty() && hub.report()["recovery"]["restoring"] == true);

    // Nothing runs on half of the data, or backs it up.
    let log = run_with_restic_then(&new, "[ $1 != restore ]");
    assert!(!workload.volumes().is_empty() && workload.inspect().is_null() && !log.contains("backed up"), "{log}");

    let log = new.run_once();
    assert!(workload.files() == written, "{log}");
    assert!(log.find("restore it").unwrap() < log.find("backed up").unwrap(), "{log}");
    assert_eq!(["guest", "storage", "tunnel"].map(|item| hub.standing(item)), ["converged: "; 3]);
    cloudflared.expect_token(&token("site", 16));
    hub.admin.with_token(&variable(&workload, "CAIRN_GUEST_KEY=")).post("/report", json!({})).expect(200);
    hub.admin.with_token(&old_guest_key).post("/report", json!({})).expect(401);
    assert_eq!(
        (new.read_or_empty("state/backup-key"), &hub.report()["recovery"]["restoring"]),
        (key.clone(), &json!(false))
    );
    hub.expect_no_trace_of(&code, &key);
}

#[test]
fn a_drive_on_a_loop_device_outlives_host_and_hub_and_a_new_spec_in_docker_waits_to_be_signed_by_restic() {
    let (hub, workload, mut drive) = (TappedHub::new(), Workload::new(), LoopDrive::new());
    drive.undergo("mkfs.ext4", &["-q"]);
    let settings = workload.setting() + &drive.setting();
    let old = hub.enrolled_machine(&settings);
    let mut state = json!({"guests": [workload.spec()]});
    hub.publish(&state);
    let running = Process::start(old.command(&["run"]).env("CAIRN_REPORT_SECONDS", "1"));
    eventually("it runs", || (hub.standing("guest") == "converged: ").then_some(()));
    let (written, code) = (workload.files(), old.says(&["escrow"]));
    state["storage"] = backups_to(&json!(drive.id()), 0);
    hub.publish(&state);
    eventually("a backup", || (hub.report()["backups"][0]["holds_wrapped_key"] == true).then_some(()));
    expect_backup(&hub);
    running.terminate().succeeded();

    drive.unplug();
    ask_for_a_backup(&old);
    assert!(!old.run_once().contains("backed up") && fs::read_dir(drive.point()).unwrap().next().is_none());
    workload.destroy();
    drive.plug_in();
    let hub = hub.after_losing_the_hub();
    let new = hub.blank_machine(&settings);
    enrol_to_restore(&new, &hub.open_window(), &code, &[]).succeeded();
    hub.publish(&json!({"guests": [workload.spec()]}));
    new.run_once();
    assert!(hub.standing("guest").contains("no backup was found") && workload.volumes().is_empty());

    state["guests"][0]["env"] = json!({"ERASE_ALL": "yes"});
    hub.publish(&state);
    new.run_once();
    assert!(hub.standing("guest").starts_with("pending_signature") && workload.inspect().is_null());
    assert!(hub.sign("guest.rebuild").contains("ERASE_ALL"));
    new.run_once();
    assert!(workload.files() == written);
    assert_eq!(hub.admin.items("/hosts/box/escrows").len(), 1);
}

#[test]
fn backups_in_docker_are_pruned_by_restic_and_a_damaged_one_fails_its_test() {
    let (hub, workload, nas) = (TappedHub::new(), Workload::new(), TempDir::new().unwrap());
    let machine =
        hub.enrolled_machine(&(workload.setting() + &repository(nas.path().to_str().unwrap()) + "    pause: false\n"));
    compile(TIME_MACHINE, &machine.path("time.so"), &["-shared", "-fPIC"]);
    let run = |days_ago: &str| {
        let mut agent = machine.command(&["run", "--once"]);
        Process::run(agent.env("LD_PRELOAD", machine.path("time.so")).env("DAYS_AGO", days_ago)).succeeded()
    };
    let mut state = json!({"guests": [workload.spec()]});
    hub.publish(&state);
    run("30");
    workload.files();
    // One volume is enough here, and each costs a run of restic.
    let unnamed =
        workload.inspect()["Mounts"].as_array().unwrap().iter().find(|it| it["Destination"] == "/unnamed").cloned();
    fs::remove_file(Path::new(text_or_empty(&unnamed.unwrap()["Source"])).join("more")).unwrap();
    let id = hub.report()["storage_targets"][0]["durable_id"].take();
    state["storage"] = backups_to(&id, 0);
    hub.publish(&state);
    let mut times = Vec::new();
    for days_ago in ["30", "20", "0"] {
        fs::write(workload.folder().join("age"), days_ago).unwrap();
        ask_for_a_backup(&machine);
        run(days_ago);
        times.push(expect_backup(&hub)["snapshots"][0]["at"].take());
    }
    let folder = fs::read_dir(nas.path()).unwrap().next().unwrap().unwrap().path();
    assert_eq!(fs::read_dir(folder.join("snapshots")).unwrap().count(), 4, "two backups, of a volume and a manifest");

    workload.destroy();
    machine.says(&["restore", "--before", "2001-01-01T00:00:00Z"]);
    run("0");
    assert!(hub.standing("guest").contains(&format!("the oldest is of {}", text_or_empty(&times[1]))));
    machine.says(&["restore", "--before", text_or_empty(&times[2])]);
    run("0");
    assert_eq!(fs::read_to_string(workload.folder().join("age")).unwrap(), "20");

    let packs = Process::run(command("find").arg(folder.join("data")).args(["-size", "+200k"])).succeeded();
    let mut bytes = fs::read(packs.trim()).unwrap();
    bytes[100_000] ^= 1;
    fs::write(packs.trim(), bytes).unwrap();
    state["storage"] = backups_to(&id, 1);
    hub.publish(&state);
    run("0");
    let test = hub.report()["backups"][0]["last_restore_test"].take();
    assert!(test["ok"] == false && text_or_empty(&test["message"]).starts_with(&workload.name), "{test}");
}

#[test]
fn a_guest_in_docker_is_backed_up_by_restic_on_s3_and_an_operator_with_custody_needs_no_code() {
    let (hub, workload, bucket) = (TappedHub::new(), Workload::new(), Bucket::on_seaweed());
    let mut told = command("true");
    let variables = bucket.give_to(&mut told).get_envs().filter(|(name, _)| name.to_str().unwrap().contains("KEY"));
    let variables: String =
        variables.map(|(name, value)| format!("export {}={}\r\n", name.display(), value.unwrap().display())).collect();
    let env_file = hub.operator.path("restic.env");
    fs::write(&env_file, format!("\u{feff}{variables}")).unwrap();
    let location = bucket.location().replace("s3://", &format!("s3:{}/", bucket.endpoint));
    let settings = format!(
        "{}{}    pause: false\n    env_file: {}\n",
        workload.setting(),
        repository(&location),
        env_file.display()
    );
    let old = hub.enrolled_machine(&settings);
    let mut state = json!({"guests": [workload.spec()]});
    hub.publish(&state);
    old.run_once();
    let (written, operator) = (workload.files(), hub.operator.path("operator"));
    let listed = Process::run(command("ssh-keygen").arg("-lf").arg(&operator)).succeeded();
    let code = old.says(&["escrow", "--custody", listed.split(' ').nth(1).unwrap()]);
    state["storage"] = backups_to(&hub.report()["storage_targets"][0]["durable_id"], 0);
    hub.publish(&state);
    old.run_once();
    assert_eq!(expect_backup(&hub)["holds_wrapped_key"], true);

    let escrow = hub.admin.items("/hosts/box/escrows").remove(0);
    fs::write(old.path("custody.age"), text_or_empty(&escrow["custody"][0]["wrapped_key"])).unwrap();
    let key = Process::run(command("age").args(["-d", "-i"]).arg(&operator).arg(old.path("custody.age"))).succeeded();
    assert_eq!(key, old.read_or_empty("state/backup-key"));
    workload.destroy();
    let new = hub.blank_machine(&settings);
    assert!(enrol_to_restore(&new, &hub.open_window(), &key, &[]).succeeded().contains("restores the guests"));
    state["storage"][0]["backup"].take();
    hub.publish(&state);
    new.run_once();
    assert!(workload.files() == written);
    hub.expect_no_trace_of(&code, &key);

    // Without the hub, the repository's own key files hold what the code opens.
    let (hub, store) = (hub.after_losing_the_hub(), bucket.open());
    let keys =
        cairn_tests::block_on(store.list(&format!("{}/keys/", text_or_empty(&escrow["key_fingerprint"])), None, 9))
            .unwrap();
    let read = |key: &str| cairn_tests::block_on(store.get(key)).unwrap().unwrap().bytes.to_vec();
    let (last, window) = (hub.blank_machine("  max_op_hours: 1\n"), hub.open_window());
    fs::write(last.path("keys"), keys.entries.iter().flat_map(|entry| read(&entry.key)).collect::<Vec<_>>()).unwrap();
    assert!(enrol_to_restore(&last, &window, &code, &[]).failed().contains("--wrapped-keys"));
    let said = enrol_to_restore(&last, &window, &code, &["--wrapped-keys", last.path("keys").to_str().unwrap()]);
    assert!(said.succeeded().contains("These settings allow no guests"));
    assert_eq!(last.read_or_empty("state/backup-key"), key);
}
