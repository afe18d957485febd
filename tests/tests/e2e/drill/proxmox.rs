//! The drill on the Proxmox simulator, and the traps in its backups.

use std::{fs, sync::mpsc};

use base64::{Engine, prelude::BASE64_STANDARD};
use cairn_agent::manage::keys::backup::BackupKey;
use cairn_tests::{
    Client, Machine, Process, TIME_MACHINE, compile,
    proxmox::{Backup, BackupServer, Node},
    text_or_empty,
};
use serde_json::{Map, Value, json};

use super::tapped_hub::{ANOTHER_CODE, TappedHub, ask_for_a_backup, enrol_to_restore};
use crate::reconcile::node::{Pve, spec};

const TARGET: &str = "pbs:pbs.example.com:main";
const PLACES: [&str; 3] = ["/", "/data", "/more"];

/// A node that has a storage of this name for a server with these backups, and no key for it.
fn node_with(storage: &str, backups: Vec<Backup>) -> (Pve, String) {
    let pve = Pve::new();
    let server = |datastore: &str, backups| BackupServer { datastore: datastore.into(), backups, ..Default::default() };
    let servers = [(storage.into(), server("main", backups)), ("not-allowed".into(), server("other", Vec::new()))];
    pve.node().backup_servers = servers.into();
    let setting = pve.setting(&[("backup_storages", storage)]);
    (pve, setting)
}

fn server(node: &mut Node) -> &mut BackupServer {
    node.backup_servers.values_mut().find(|server| server.datastore == "main").unwrap()
}

fn backups(pve: &Pve) -> Vec<Backup> {
    server(&mut pve.node()).backups.clone()
}

fn with_backups(mut state: Value, restore_test_days: Option<u32>) -> Value {
    let policy = json!({"every_hours": 8760, "keep_days": 7, "restore_test_days": restore_test_days});
    state["storage"] = json!([{"durable_id": TARGET, "role": "backup", "backup": policy}]);
    state
}

/// A container `ct` and a virtual machine `vm`, with random bytes on every disk.
fn site(hub: &TappedHub) -> (Pve, Machine, Value) {
    let (pve, setting) = node_with("pbs", Vec::new());
    let machine = hub.enrolled_machine(&setting);
    let mut guests = [spec("ct", "lxc", &["data", "more"]), spec("vm", "qemu", &["data", "more"])];
    for guest in &mut guests {
        guest["secrets"] = json!({"PASSWORD": "a guest's own secret"});
    }
    // A saved configuration has the colon escaped.
    guests[0]["version"] = json!("1:a");
    pve.node().add_golden_image("1:a", true);
    let state = json!({"guests": guests});
    hub.publish(&state);
    machine.run_once();
    for (guest, place) in ["ct", "vm"].into_iter().flat_map(|guest| PLACES.map(|place| (guest, place))) {
        pve.write(guest, place, "written", &std::iter::repeat_with(|| fastrand::u8(..)).take(9000).collect::<Vec<_>>());
    }
    (pve, machine, state)
}

fn written(pve: &Pve) -> [[Vec<u8>; 3]; 2] {
    ["ct", "vm"].map(|guest| PLACES.map(|place| pve.files(guest, place).unwrap()["written"].clone()))
}

fn guest_keys(pve: &Pve) -> [String; 2] {
    ["ct", "vm"].map(|guest| pve.variables(guest)["CAIRN_GUEST_KEY"].clone())
}

fn statuses(hub: &TappedHub, keys: &[String; 2]) -> [u16; 2] {
    keys.each_ref().map(|key| Client::new(&hub.process.url).with_token(key).post("/report", json!({})).status)
}

fn expect_nothing_forced_or_pruned(pve: &Pve) {
    for call in &pve.node().writes {
        assert!(!call.params.contains_key("force"), "{call:?}");
        assert!(call.path != "N/vzdump" || call.params["remove"] == "0", "{call:?}");
    }
}

#[test]
fn a_lost_proxmox_node_comes_back_byte_for_byte() {
    let hub = TappedHub::new();
    let (pve, old, state) = site(&hub);
    let targets = hub.report()["storage_targets"].take();
    let ids: Vec<_> = targets.as_array().unwrap().iter().map(|target| text_or_empty(&target["durable_id"])).collect();
    assert_eq!(ids, ["pve:local", "pve:local-lvm", TARGET]);
    let (data, old_keys, code) = (written(&pve), guest_keys(&pve), old.says(&["escrow"]));
    let guests = pve.node().guests.clone();
    let disks = pve.node().disks.clone();
    pve.node().writes.clear();
    hub.publish(&with_backups(state, Some(7)));
    old.run_once();
    let backup = hub.report()["backups"][0].take();
    let outcomes = [&backup["last_backup"]["ok"], &backup["last_restore_test"]["ok"], &backup["holds_wrapped_key"]];
    assert_eq!(outcomes, [true; 3], "{backup}");
    assert_eq!([&backup["snapshots"][0]["guest"], &backup["snapshots"][1]["guest"]], ["ct", "vm"]);
    let writes = pve.node().writes.clone();
    assert!(writes.iter().any(|call| call.path == "N/qemu") && !writes.iter().any(|call| call.path.ends_with("start")));
    assert!(pve.node().guests == guests);
    assert!(pve.node().disks == disks, "the test's copies are gone");
    expect_nothing_forced_or_pruned(&pve);

    let pbs_key: Value = serde_json::from_str(&writes[0].params["encryption-key"]).unwrap();
    let (key, old_token) =
        (old.read_or_empty("state/backup-key"), hub.admin.with_token(old.read_or_empty("state/token").trim()));
    let (saved, lost) = (backups(&pve), (old, pve));
    assert!(saved.len() == 2 && saved.iter().all(|backup| backup.key.is_some()));
    drop(lost);
    hub.prune_reports();

    // The rebuilt node has another name for the storage, no image of that version, and a stranger at the old number.
    let (pve, setting) = node_with("offsite", saved.clone());
    pve.node().add_guest(100, "lxc", &[("hostname", "stranger")], Default::default());
    let (new, window, stranger) = (hub.blank_machine(&setting), hub.open_window(), pve.node().guests[&100].clone());
    let said = enrol_to_restore(&new, &window, ANOTHER_CODE, &[]).failed();
    assert!(said.contains("is not this host's") && said.contains("2 beside the backups"), "{said}");
    assert!(pve.node().writes.is_empty() && old_token.get("/self").status == 200);
    enrol_to_restore(&new, &window, &code, &[]).succeeded();
    old_token.get("/self").expect(401);

    server(&mut pve.node()).is_down = true;
    new.run_once();
    assert!(hub.standing("guest").starts_with("failed: cannot restore it") && pve.node().writes.is_empty());
    server(&mut pve.node()).is_down = false;

    let log = new.run_once();
    assert!(written(&pve) == data, "{log}");
    assert!(log.rfind("restore it").unwrap() < log.find("backed up").unwrap(), "{log}");
    assert_eq!(["guest ct", "guest vm", "storage"].map(|item| hub.standing(item)), ["converged: "; 3]);
    assert_eq!([statuses(&hub, &old_keys), statuses(&hub, &guest_keys(&pve))], [[401; 2], [200; 2]]);
    assert_eq!(["ct", "vm"].map(|guest| pve.variables(guest)["PASSWORD"].clone()), ["a guest's own secret"; 2]);
    assert!(!format!("{:?}", pve.node().guests).contains(&old_keys[0]));
    assert!(backups(&pve).starts_with(&saved));
    assert_eq!(pve.node().guests[&100], stranger);
    expect_nothing_forced_or_pruned(&pve);
    hub.expect_no_trace_of(&code, &key);
    assert!(!hub.all_that_it_knows().contains(text_or_empty(&pbs_key["data"])));
}

#[test]
fn backups_on_proxmox_outlive_the_hub_and_a_spec_other_than_the_saved_one_waits_to_be_signed() {
    let hub = TappedHub::new();
    let (pve, old, state) = site(&hub);
    let (data, code, mut state) = (written(&pve), old.says(&["escrow"]), with_backups(state, None));
    hub.publish(&state);
    old.run_once();

    let (hub, (pve, setting)) = (hub.after_losing_the_hub(), node_with("pbs", backups(&pve)));
    let new = hub.blank_machine(&setting);
    enrol_to_restore(&new, &hub.open_window(), &code, &[]).succeeded();
    (state["guests"][0]["version"], state["guests"][1]["env"]) = (json!("2"), json!({"ERASE_ALL": "yes"}));
    hub.publish(&state);
    pve.node().failing.push(("qmrestore", "connection reset"));
    new.run_once();
    assert!(hub.standing("guest vm").contains("connection reset") && pve.node().named("cairn-vm").is_empty());
    new.run_once();
    assert_eq!(hub.standing("guest ct"), "pending_signature: move to version 2 on a new root disk");
    assert_eq!(hub.standing("guest vm"), "pending_signature: change its environment");
    assert!(written(&pve) == data && !pve.variables("vm").contains_key("ERASE_ALL"));
    assert_eq!(statuses(&hub, &guest_keys(&pve)), [200; 2]);
}

#[test]
fn guests_on_proxmox_are_looked_at_for_a_backup_only_when_one_is_due() {
    let hub = TappedHub::new();
    let (pve, machine, mut state) = site(&hub);
    let (sender, paths) = mpsc::channel();
    pve.node().stall = Some(Box::new(move |call| sender.send(call.path.clone()).is_err()));
    let looks_in_a_run = || {
        machine.run_once();
        paths.try_iter().filter(|path| path.starts_with("N/lxc")).count()
    };
    let without_a_policy = looks_in_a_run();
    hub.publish(&with_backups(state.clone(), None));
    assert!(looks_in_a_run() > without_a_policy && backups(&pve).len() == 2);
    assert_eq!(looks_in_a_run(), without_a_policy);

    state["guests"].as_array_mut().unwrap().push(spec("later", "lxc", &["data"]));
    hub.publish(&with_backups(state, None));
    machine.run_once();
    assert_eq!(backups(&pve).len(), 3);
}

#[test]
fn a_backup_on_proxmox_that_would_not_be_whole_or_safe_fails_by_name() {
    let hub = TappedHub::new();
    let (pve, machine, state) = site(&hub);
    hub.publish(&with_backups(state, None));
    let fails_with = |cause: &str| {
        ask_for_a_backup(&machine);
        machine.run_once();
        let outcome = hub.report()["backups"][0]["last_backup"].take();
        assert!(outcome["ok"] == false && text_or_empty(&outcome["message"]).contains(cause), "{outcome}");
    };
    server(&mut pve.node()).key = Some("aa:bb".into());
    fails_with("the storage pbs has another encryption key");
    assert_eq!(server(&mut pve.node()).key.take().unwrap(), "aa:bb");
    assert_eq!(backups(&pve), []);

    let (name, notes) = ("backup/vm/500/2026-01-01T00:00:00Z".into(), "by a job".into());
    server(&mut pve.node()).backups.push(Backup { name, vmid: 500, notes, ..Backup::default() });
    fails_with("the storage pbs has somebody else's backups");
    assert!(server(&mut pve.node()).key.is_none() && backups(&pve).len() == 1);
    server(&mut pve.node()).backups.clear();

    let vmid = pve.vmid("ct");
    let disk = pve.node().guests[&vmid].config["mp11"].replace(",backup=1", "");
    pve.node().guests.get_mut(&vmid).unwrap().config.insert("mp11".into(), disk);
    pve.node().failing.push(("vzdump", "the datastore is full"));
    fails_with(
        "for its volume more (mp11); vm: Proxmox's task vzdump failed: job errors (Backup of VM 101 failed - the",
    );

    pve.node().denied = vec![("/vms".into(), "VM.Backup")];
    fails_with("the API token needs VM.Backup on /vms");
}

#[test]
fn a_hundred_pinned_keys_travel_with_a_backup_on_proxmox() {
    let hub = TappedHub::new();
    let (pve, old, state) = site(&hub);
    let path = hub.operator.path("operator.pub");
    let key = |n: u8| [b"\0\0\0\x0bssh-ed25519\0\0\0\x20".as_slice(), &[n; 32]].concat();
    let more: String = (1..100).map(|n| format!("ssh-ed25519 {}\n", BASE64_STANDARD.encode(key(n)))).collect();
    fs::write(&path, fs::read_to_string(&path).unwrap() + &more).unwrap();
    let (data, code) = (written(&pve), old.says(&["escrow"]));
    hub.publish(&with_backups(state, None));
    old.run_once();
    assert_eq!(hub.report()["backups"][0]["last_backup"]["ok"], true, "{}", hub.report()["backups"]);

    let (pve, setting) = node_with("pbs", backups(&pve));
    let new = hub.blank_machine(&setting);
    fs::write(new.path("agent.yaml"), format!("host_name: box\nmanage:\n{setting}")).unwrap();
    enrol_to_restore(&new, &hub.open_window(), &code, &[]).succeeded();
    new.run_once();
    let pinned = new.read("state/pinned-keys.json");
    let is_pinned = |line: &&str| pinned.contains(line.split(' ').nth(1).unwrap());
    assert_eq!(fs::read_to_string(&path).unwrap().lines().filter(is_pinned).count(), 100);
    assert!(written(&pve) == data);
}

/// Its label has neither a line nor keys. Here the server does not know its size either.
#[test]
fn a_backup_that_version_0_1_took_on_proxmox_holds_its_deleted_guest_and_is_restored() {
    let hub = TappedHub::new();
    let (pve, machine, state) = site(&hub);
    hub.publish(&with_backups(state, None));
    machine.run_once();
    let (data, key) = (written(&pve), BackupKey::read(&machine.path("state")).unwrap().unwrap());
    for backup in &mut server(&mut pve.node()).backups {
        let label = key.open(backup.notes.strip_prefix("cairn-label-1.").unwrap()).unwrap();
        let mut label: Map<_, _> = serde_json::from_slice(&label).unwrap();
        label.retain(|field, _| ["guest", "guest_id", "at", "keep_days", "tunnel"].contains(&field.as_str()));
        backup.notes = format!("cairn-label-1.{}", key.seal(&serde_json::to_vec(&label).unwrap()).unwrap());
    }
    server(&mut pve.node()).lacks_sizes = true;
    for vmid in ["ct", "vm"].map(|guest| pve.vmid(guest)) {
        pve.node().destroy(vmid);
    }
    // That version kept no record of what data a guest has had.
    for file in ["guests.json", "guests.json.spare"] {
        fs::remove_file(machine.path("state").join(file)).unwrap();
    }
    machine.run_once();
    assert!(hub.standing("guest ct").starts_with("held: it has lost all its data"), "{}", hub.standing("guest"));
    machine.says(&["restore"]);
    machine.run_once();
    assert!(written(&pve) == data && hub.standing("guest vm") == "converged: ");
}

#[test]
fn an_undo_point_on_proxmox_is_not_backed_up_and_goes_when_its_time_is_up() {
    let hub = TappedHub::new();
    let (pve, machine, mut state) = site(&hub);
    compile(TIME_MACHINE, &machine.path("time.so"), &["-shared", "-fPIC"]);
    let points_in = |days: i32| {
        let mut agent = machine.command(&["run", "--once"]);
        Process::run(agent.env("LD_PRELOAD", machine.path("time.so")).env("DAYS_AGO", (-days).to_string())).succeeded();
        ["ct", "vm"].map(|guest| pve.points(guest).len())
    };
    let (data, disks) = (written(&pve), pve.node().disks.len());
    state["guests"][1]["volumes"] = spec("vm", "qemu", &["data", "more", "new"])["volumes"].take();
    hub.publish(&with_backups(state, None));
    assert_eq!([0, 13, 15].map(points_in), [[1, 1], [1, 1], [0, 0]]);
    assert!(written(&pve) == data && pve.node().disks.len() == disks + 1 && backups(&pve).len() == 2);
}

#[test]
fn only_the_agents_own_expired_backups_on_proxmox_go_and_a_damaged_one_fails_its_test() {
    let hub = TappedHub::new();
    let (pve, machine, state) = site(&hub);
    compile(TIME_MACHINE, &machine.path("time.so"), &["-shared", "-fPIC"]);
    let run = |days_ago: &str| {
        let mut agent = machine.command(&["run", "--once"]);
        Process::run(agent.env("LD_PRELOAD", machine.path("time.so")).env("DAYS_AGO", days_ago)).succeeded();
    };
    let back_up = |days_ago: &str| {
        ask_for_a_backup(&machine);
        run(days_ago);
    };
    hub.publish(&with_backups(state.clone(), None));
    back_up("30");
    // Someone else's backup of the same guest, and one that only has a copy of the label.
    let first = backups(&pve).remove(0);
    let theirs = Backup { name: format!("{}0", first.name), notes: "by hand".into(), ..first.clone() };
    let copy = Backup { name: format!("{}1", first.name), key: None, ..first.clone() };
    server(&mut pve.node()).backups.extend([theirs.clone(), copy.clone()]);
    back_up("20");
    back_up("0");
    let left = backups(&pve);
    assert!(
        left.len() == 6 && left.starts_with(&[theirs, copy]),
        "{:?}",
        left.iter().map(|it| &it.name).collect::<Vec<_>>()
    );

    let disks = pve.node().disks.clone();
    server(&mut pve.node()).backups[5].is_corrupt = true;
    hub.publish(&with_backups(state, Some(1)));
    // The last test was just now.
    run("-2");
    let test = hub.report()["backups"][0]["last_restore_test"].take();
    assert!(
        test["ok"] == false && text_or_empty(&test["message"]).starts_with("vm: Proxmox's task qmrestore failed"),
        "{test}"
    );
    assert!(pve.node().disks == disks);
}
