//! What is peculiar to Proxmox, on the simulator.

mod losses;
mod undo;

use std::fs;

use cairn_tests::{
    Process, eventually, leaks,
    proxmox::{Disk, Firewall, PRIVILEGES, TOKEN},
    repository,
};
use serde_json::json;

use super::{
    fleet::Fleet,
    node::{Pve, PveSite, spec},
};

const DATA: &[u8] = b"what must not be lost";

fn fleet(kind: &'static str) -> Fleet<PveSite> {
    Fleet::on(|url, token| PveSite::new(url, token, kind))
}

#[track_caller]
fn expect((state, message): (String, String), wanted: &str, cause: &str) {
    assert!(state == wanted && message.contains(cause), "{state}: {message}");
}

#[test]
fn only_the_pinned_or_certified_node_gets_the_token() {
    let (fleet, other) = (fleet("lxc"), Pve::new());
    let (site, pve) = (&fleet.site, &fleet.site.pve);
    fleet.publish(&[&spec("db", "lxc", &[])]);
    fs::write(pve.file("wrong"), "cairn@pve!agent=another").unwrap();
    fs::write(pve.file("bare"), TOKEN.split('=').nth(1).unwrap()).unwrap();
    let cases: [(&[(&str, &str)], &str); 9] = [
        (&[("ca_file", &other.file("ca.pem"))], "unknown authority: name the authority's certificate with manage."),
        (&[("ca_file", ""), ("fingerprint", &other.simulator.fingerprint)], "not manage.proxmox.fingerprint"),
        (&[("ca_file", "")], "set one of manage.proxmox.ca_file and"),
        (&[("url", &pve.simulator.url.replace("https", "http"))], "at an https:// address"),
        (&[("token_file", &pve.file("wrong"))], "does not accept the API token"),
        (&[("token_file", &pve.file("bare"))], "should hold USER@REALM!TOKENID=SECRET"),
        (&[("token_file", TOKEN)], "this is a token"),
        (&[("node", "another")], "hostname lookup failed"),
        (&[("qemu_image", "'{version}'")], "such as controller-{version}"),
    ];
    for (changes, cause) in cases {
        site.configure(changes);
        let said = Process::run(&mut site.command(&["plan"])).failed();
        assert!(said.contains(cause) && !said.contains(TOKEN.split('=').nth(1).unwrap()), "{said}");
    }
    site.configure(&[("ca_file", ""), ("fingerprint", &pve.simulator.fingerprint)]);
    // The hub is on loopback, which no proxy is used for either.
    let proxy = cairn_tests::Mock::start(|_| None);
    Process::run(site.command(&["run", "--once"]).env("HTTPS_PROXY", &proxy.url)).succeeded();
    assert_eq!((&fleet.account()["items"][0]["state"], proxy.requests().len()), (&json!("converged"), 0));
    assert!(!fleet.report().to_string().contains(TOKEN.split('=').nth(1).unwrap()));
}

#[test]
fn a_guest_that_cannot_be_seen_or_is_not_the_agents_is_left_alone() {
    let fleet = fleet("lxc");
    let (pve, db) = (&fleet.site.pve, spec("db", "lxc", &["data"]));
    fleet.reach(&db);
    let vmid = pve.vmid("db");
    // A clone by hand has the description too.
    let description = pve.node().guests[&vmid].config["description"].clone();
    pve.node().add_guest(200, "lxc", &[("hostname", "copy"), ("description", &description)], Disk::default());
    pve.node().add_guest(201, "qemu", &[("name", "cairn-web")], Disk::default());
    let before = pve.node().guests.clone();
    pve.node().writes.clear();

    for (path, cause) in [("/vms", "needs VM.Audit on /vms"), (&format!("/vms/{vmid}"), "hidden from the API token")] {
        pve.node().denied = vec![(path.into(), "VM.Audit")];
        expect(fleet.pass(), "unknown", cause);
        assert_eq!((fleet.report().get("guests"), fleet.account().get("blocked")), (None, None));
    }
    pve.node().denied.clear();
    expect(fleet.settle(&[&db, &spec("web", "lxc", &[])]), "converged", "");
    let web = fleet.account()["items"][1]["message"].to_string();
    assert!(web.contains("a guest named cairn-web (201) that this agent does not own"), "{web}");
    assert_eq!(fleet.report()["guests"].as_array().unwrap().len(), 1);
    assert!(pve.node().writes.is_empty());
    assert_eq!(pve.node().guests, before);
}

#[test]
fn tasks_are_followed_to_their_end_and_a_failure_leaves_nothing_behind() {
    let fleet = fleet("qemu");
    let (pve, mut db) = (&fleet.site.pve, spec("db_1", "qemu", &["data"]));
    let templates = pve.node().disks.clone();
    pve.node().slow.insert("qmclone", 4);
    for task in ["qmclone", "qmconfig"] {
        pve.node().failing.push((task, "no space left on device"));
        expect(fleet.settle(&[&db]), "failed", &format!("task {task} failed: no space left on device"));
        assert_eq!(pve.node().disks, templates);
    }
    fleet.reach(&db);
    let (vmid, reported) = (pve.vmid("db-1"), fleet.report()["guests"][0].take());
    assert_eq!([&reported["vmid"], &reported["spec"]["memory_bytes"]], [vmid, 2048 << 20]);

    let set =
        |name: &str, value: &str| pve.node().guests.get_mut(&vmid).unwrap().config.insert(name.into(), value.into());
    set("lock", "backup");
    db["volumes"][0]["size_gib"] = json!(1024);
    expect(fleet.settle(&[&db]), "failed", "is locked (backup)");
    pve.node().guests.get_mut(&vmid).unwrap().config.remove("lock");
    pve.node().guests.get_mut(&vmid).unwrap().state = "paused";
    fleet.reach(&db);
    assert_eq!(pve.node().disk(vmid, "data").unwrap().gib, 1024);
    assert_eq!(pve.node().guests[&vmid].state, "running");
    assert!(pve.node().writes.iter().any(|call| call.params.get("size").is_some_and(|size| size == "1024G")));

    set("protection", "1");
    fleet.settle(&[]);
    fleet.sign_pending();
    fleet.pass();
    assert!(fleet.admin.items("/ops?status=failed")[0].to_string().contains("protection switched on"));
    assert_eq!(pve.node().guests[&vmid].state, "running");
}

#[test]
fn what_proxmox_cannot_do_is_refused_before_anyone_is_asked_to_sign() {
    let fleet = fleet("lxc");
    let mut db = spec("db", "lxc", &["data"]);
    fleet.site.configure(&[("qemu_image", "")]);
    fleet.reach(&db);
    db["volumes"][0]["size_gib"] = json!(1);
    let with = |name: &str, field: &str, value| {
        let mut guest = spec(name, "lxc", &[]);
        guest[field] = value;
        guest
    };
    let guests = [
        db,
        with("e", "secrets", json!({"PEM": "two\nlines"})),
        with("f", "env", json!({"A.B": "1"})),
        with("g", "version", json!(null)),
        spec("h", "qemu", &[]),
    ];
    let warnings = fleet.publish(&guests.each_ref())["warnings"].to_string();
    for warning in ["cannot shrink data", "guest g: it cannot be created", "manage.proxmox.qemu_image is not set"] {
        assert!(warnings.contains(warning), "{warnings}");
    }
    fleet.pass();
    let causes = ["size_gib of 2 or more", "PEM: in a container", "variable A.B", "needs a version", "qemu_image"];
    let items = fleet.account()["items"].take();
    for (at, cause) in causes.into_iter().enumerate() {
        assert!(items[at]["state"] == "refused" && items[at]["message"].to_string().contains(cause), "{}", items[at]);
    }
    assert_eq!(fleet.ops("pending_signature"), [""; 0]);
}

#[test]
fn a_move_to_another_version_destroys_the_root_and_so_waits_for_an_op_that_says_so() {
    let fleet = fleet("lxc");
    let (pve, mut db) = (&fleet.site.pve, spec("db", "lxc", &["data"]));
    (db["version"], db["secrets"]) = (json!(null), json!({"PASSWORD": "a guest's own secret"}));
    let publish = |version: &str| {
        let state = json!({"guests": [db], "versions": {"controller": version}});
        fleet.admin.put("/hosts/box/desired", state).expect(200)["changes"][0].take()
    };
    publish("1");
    expect(fleet.pass(), "converged", "");
    ["/", "/data"].into_iter().for_each(|place| pve.write("db", place, "keepsake", DATA));
    let old = pve.vmid("db");
    let config = pve.node().guests[&old].config.clone();
    assert!(leaks::find(&config["description"]).is_none() && !config["description"].contains("own secret"));
    assert_eq!(config["unprivileged"], "1");

    let change = publish("2");
    assert_eq!(
        [&change["detail"], &change["destructive"]],
        [&json!("move to version 2 on a new root disk"), &json!(true)]
    );
    expect(fleet.pass(), "pending_signature", "move to version 2");
    let shown = fleet.sign_pending();
    assert!(shown.contains("Image now: 1\n") && shown.contains("Image afterwards: 2\n"), "{shown}");
    assert!(shown.contains("Its root disk is replaced"), "{shown}");

    // The op is not spent on a move that would take someone's own disk with it.
    let stray = pve.node().allocate(old, Disk::default(), ",mp=/mine");
    pve.node().guests.get_mut(&old).unwrap().config.insert("mp0".into(), stray);
    expect(fleet.pass(), "failed", "its disk mp0 is not the agent's");
    pve.node().guests.get_mut(&old).unwrap().config.remove("mp0");
    pve.node().take_snapshot(old, "mine").unwrap();
    expect(fleet.pass(), "failed", "its snapshot mine is not the agent's");
    pve.node().guests.get_mut(&old).unwrap().snapshots.clear();
    expect(fleet.pass(), "converged", "");
    assert_eq!((fleet.ops("executed").len(), &fleet.report()["guests"][0]["controller_version"]), (1, &json!("2")));
    assert_eq!(pve.files("db", "/").unwrap(), [("version".into(), "2".into())].into());
    assert_eq!(pve.files("db", "/data").unwrap()["keepsake"], DATA);
    let new = pve.vmid("db");
    assert_eq!(pve.node().guests[&new].config["net0"], config["net0"]);
}

#[test]
fn a_guest_keeps_its_firewall_through_a_move_and_an_undo() {
    let fleet = fleet("qemu");
    let (pve, mut db) = (&fleet.site.pve, spec("db", "qemu", &["data"]));
    fleet.site.configure(&[("disposable_roots", "true")]);
    fleet.reach(&db);
    let firewall = |office: &str, ports: &[&str]| {
        let entry = |pairs: &[(&str, &str)]| pairs.iter().map(|(name, it)| ((*name).into(), (*it).into())).collect();
        let rule = |port: &&str| entry(&[("type", "in"), ("action", "ACCEPT"), ("enable", "1"), ("dport", port)]);
        let lists = [
            ("aliases".into(), vec![entry(&[("name", "office"), ("cidr", office)])]),
            ("ipset".into(), vec![entry(&[("name", "admins")])]),
            ("ipset/admins".into(), vec![entry(&[("cidr", office), ("nomatch", "1")])]),
            ("rules".into(), ports.iter().map(rule).collect()),
        ];
        Firewall { options: entry(&[("enable", "1"), ("policy_in", "DROP")]), lists: lists.into() }
    };
    let (own, vmid) = (firewall("192.0.2.0/24", &["22", "5432", "443"]), pve.vmid("db"));
    pve.node().guests.get_mut(&vmid).unwrap().firewall = own.clone();
    // The template of version 2 has one of its own.
    pve.node().guests.get_mut(&9001).unwrap().firewall = firewall("198.51.100.0/24", &["80", "8080"]);
    let firewall_now = || {
        let vmid = pve.vmid("db");
        pve.node().guests[&vmid].firewall.clone()
    };
    db["version"] = json!("2");
    fleet.reach(&db);
    assert_eq!(firewall_now(), own);
    Process::run(&mut fleet.site.command(&["undo", "db"])).succeeded();
    assert_eq!(firewall_now(), own);
}

#[test]
fn a_start_gives_a_virtual_machine_no_variables_that_wait_for_a_signature() {
    let fleet = fleet("qemu");
    let (pve, mut db) = (&fleet.site.pve, spec("db", "qemu", &["data"]));
    db["running"] = json!(false);
    fleet.reach(&db);
    (db["running"], db["env"]) = (json!(true), json!({"ERASE_ALL": "two\nlines"}));
    expect(fleet.settle(&[&db]), "failed", "its variables were changed before");
    assert!(!pve.variables("db").contains_key("ERASE_ALL"));
    fleet.sign_pending();
    expect(fleet.pass(), "converged", "");
    assert_eq!(pve.variables("db")["ERASE_ALL"], "two\nlines");
}

/// Each run clears up after the last, begins a move, and is killed one write later than that one was.
#[test]
fn an_agent_that_is_killed_at_any_write_of_a_move_loses_no_volume() {
    let fleet = fleet("lxc");
    let (site, pve, mut db) = (&fleet.site, &fleet.site.pve, spec("db", "lxc", &["data", "more"]));
    site.configure(&[("disposable_roots", "true")]);
    fleet.reach(&db);
    ["/data", "/more"].into_iter().for_each(|place| pve.write("db", place, "keepsake", DATA));
    let volumes = fleet.report()["guests"][0]["spec"]["volumes"].take();
    pve.node().slow.extend(["vzcreate", "vzstart", "vzshutdown", "vzdestroy"].map(|task| (task, 0)));
    for last_write in 1.. {
        // The fourth hands over a volume, which is to be still on its way when the next run has looked.
        pve.node().slow.insert("move_volume", if last_write == 4 { 18 } else { 0 });
        let mut writes = 0;
        pve.node().stall = Some(Box::new(move |call| {
            // These depend on whether the last run left the guest stopped, and would shift the count.
            let is_stopping =
                call.path.ends_with("shutdown") || call.params.keys().eq(["description", "digest", "onboot"]);
            writes += u32::from(call.method != "GET" && !is_stopping && (writes > 0 || call.path == "N/lxc"));
            writes == last_write
        }));
        db["version"] = json!(format!("1.{last_write}"));
        let root = Disk { gib: 4, ..Disk::default() };
        pve.node().templates.insert(format!("local:vztmpl/controller-1.{last_write}.tar.zst"), root);
        fleet.publish(&[&db]);
        let mut agent = Process::start(&mut site.command(&["run", "--once"]));
        let was_killed = eventually("the write", || {
            let has_stalled = std::mem::take(&mut pve.node().has_stalled);
            (has_stalled || !agent.is_running()).then_some(has_stalled)
        });
        // Left there, the points would count as copies of the volumes, and in the end use up their room.
        for point in pve.points("db") {
            pve.node().destroy(point);
        }
        let kept = pve.node().disks.values().filter(|disk| disk.files.contains_key("keepsake")).count();
        assert_eq!(kept, 2, "at write {last_write}");
        if !was_killed {
            assert!(last_write > 10, "{}", agent.stderr());
            break;
        }
    }
    let guest = fleet.report()["guests"][0].take();
    assert_eq!([&guest["state"], &guest["controller_version"]], [&json!("running"), &db["version"]]);
    assert_eq!((&guest["spec"]["volumes"], pve.node().disks.len()), (&volumes, 3 + 3));
    assert!(["/data", "/more"].iter().all(|place| pve.files("db", place).unwrap()["keepsake"] == DATA));
}

#[test]
fn a_volume_that_a_killed_agent_had_only_detached_is_deleted_by_the_next() {
    let fleet = fleet("lxc");
    let pve = &fleet.site.pve;
    fleet.reach(&spec("db", "lxc", &["data"]));
    fleet.settle(&[&spec("db", "lxc", &[])]);
    fleet.sign_pending();
    pve.node().stall = Some(Box::new(|call| call.params.contains_key("delete")));
    let agent = Process::start(&mut fleet.site.command(&["run", "--once"]));
    eventually("the write", || pve.node().has_stalled.then_some(()));
    drop(agent);
    assert_eq!(pve.node().disks.len(), 3 + 2);
    expect(fleet.pass(), "converged", "");
    assert_eq!((pve.node().disks.len(), fleet.ops("executed")), (3 + 1, vec!["volume.drop".into()]));
}

#[test]
fn the_manual_names_every_privilege_that_the_simulator_grants() {
    let manual = fs::read_to_string(repository().join("docs/proxmox.md")).unwrap();
    let words: Vec<_> = manual.split(|c: char| !c.is_ascii_alphabetic() && c != '.').collect();
    assert_eq!(PRIVILEGES.iter().find(|privilege| !words.contains(privilege)), None);
}
