//! Undo points on the simulator.

use cairn_tests::{Client, Process, eventually, proxmox::Disk};
use serde_json::{Value, json};

use super::{DATA, Fleet, Pve, PveSite, expect, fleet, spec};

/// With `db` at version 1, and a keepsake on its root and its volume.
fn with_data(kind: &'static str) -> (Fleet<PveSite>, Value) {
    let (fleet, db) = (fleet(kind), spec("db", kind, &["data"]));
    fleet.site.configure(&[("disposable_roots", "true")]);
    fleet.reach(&db);
    ["/", "/data"].into_iter().for_each(|place| fleet.site.pve.write("db", place, "keepsake", DATA));
    (fleet, db)
}

fn undo(fleet: &Fleet<PveSite>, args: &[&str]) -> cairn_tests::Finished {
    Process::run(fleet.site.command(&["undo"]).args(args))
}

fn keepsakes(pve: &Pve) -> [Option<Vec<u8>>; 2] {
    ["/", "/data"].map(|place| pve.files("db", place).unwrap().remove("keepsake"))
}

fn whole() -> [Option<Vec<u8>>; 2] {
    [Some(DATA.into()), Some(DATA.into())]
}

fn is_up(pve: &Pve, name: &str) -> bool {
    let (vmid, node) = (pve.vmid(name), pve.node());
    node.guests[&vmid].state == "running" && node.guests[&vmid].config["onboot"] == "1"
}

/// Whenever the node restarts, no copy of a guest starts with it.
#[track_caller]
fn expect_one_to_boot_at_most(pve: &Pve) {
    let node = pve.node();
    let booting = node.guests.values().filter(|guest| guest.config.get("onboot").is_some_and(|flag| flag == "1"));
    let names: Vec<_> = booting.map(|guest| guest.name()).filter(|name| name.starts_with("cairn-db")).collect();
    assert!(names.is_empty() || names == ["cairn-db"], "{names:?}");
}

/// There is nothing but templates, guests and points, and no disk that none of those has.
#[track_caller]
fn expect_nothing_left_over(fleet: &Fleet<PveSite>) {
    let count = |list: &Value| list.as_array().map_or(0, Vec::len);
    let known = count(&fleet.report()["guests"]) + count(&fleet.account()["undo_points"]);
    let node = fleet.site.pve.node();
    assert_eq!(node.guests.len(), 3 + known, "{:?}", node.guests);
    assert_eq!(node.disks.len(), node.guests.values().map(|guest| guest.volumes().len()).sum::<usize>());
    assert!(node.guests.values().all(|guest| guest.snapshots.is_empty()));
}

/// Kills the agent once its nth write has been carried out. False if it ended first.
fn is_killed_at(fleet: &Fleet<PveSite>, args: &[&str], nth: u32) -> bool {
    let (pve, mut writes) = (&fleet.site.pve, 0);
    pve.node().stall = Some(Box::new(move |call| {
        writes += u32::from(call.method != "GET");
        writes == nth
    }));
    let mut agent = Process::start(&mut fleet.site.command(args));
    let was_killed = eventually("the write", || {
        let has_stalled = std::mem::take(&mut pve.node().has_stalled);
        (has_stalled || !agent.is_running()).then_some(has_stalled)
    });
    pve.node().stall = None;
    was_killed
}

#[test]
fn a_version_that_clears_the_data_is_undone_and_what_it_wrote_is_set_aside() {
    for kind in ["lxc", "qemu"] {
        let (fleet, mut db) = with_data(kind);
        let (pve, reported) = (&fleet.site.pve, fleet.report()["guests"][0].take());
        let card = |name: &str| {
            let vmid = pve.vmid(name);
            pve.node().guests[&vmid].config["net0"].clone()
        };
        let first_card = card("db");
        db["version"] = json!("2");
        fleet.reach(&db);
        pve.write("db", "/data", "keepsake", b"rubbish");
        assert_eq!((pve.points("db").len(), fleet.report()["guests"].as_array().unwrap().len()), (1, 1));
        assert_eq!(card("db.undo-1"), format!("{first_card},link_down=1"));
        assert_eq!(fleet.account()["undo_points"][0]["image"], "1");
        assert!(undo(&fleet, &["--list"]).succeeded().contains("1; move to version 2"));

        // What a clone would leave out is set aside too.
        let newer = pve.vmid("db");
        pve.node().take_snapshot(newer, "mine").unwrap();
        assert!(undo(&fleet, &["db"]).succeeded().contains("`cairn-agent undo db --to 2` brings that back"));
        assert_eq!((keepsakes(pve), card("db"), is_up(pve, "db")), (whole(), first_card.clone(), true));
        assert_eq!((pve.vmid("db.undo-2"), pve.node().guests[&newer].snapshots.len()), (newer, 1));
        expect(fleet.pass(), "undone", "until its spec changes");
        let back = fleet.report()["guests"][0].take();
        assert!(["durable_id", "controller_version", "spec"].iter().all(|field| back[field] == reported[field]));
        let guest = Client::new(&fleet.hub.url).with_token(&pve.variables("db")["CAIRN_GUEST_KEY"]);
        guest.post("/report", json!({})).expect(200);

        undo(&fleet, &["db", "--to", "2"]).succeeded();
        assert_eq!((keepsakes(pve), card("db")), ([None, Some(b"rubbish".into())], first_card));
        expect(fleet.pass(), "converged", "");
        assert!(fleet.admin.items("/ops").is_empty() && pve.points("db").len() == 3);
        expect_one_to_boot_at_most(pve);

        // As "start all" does.
        let point = pve.vmid("db.undo-1");
        pve.node().guests.get_mut(&point).unwrap().state = "running";
        fleet.pass();
        assert_eq!(pve.node().guests[&point].state, "stopped");
    }
}

#[test]
fn a_new_volume_and_other_variables_need_no_signature_and_are_undone_one_by_one() {
    let (fleet, mut db) = (fleet("lxc"), spec("db", "lxc", &[]));
    let pve = &fleet.site.pve;
    fleet.site.configure(&[("disposable_roots", "true")]);
    fleet.reach(&db);
    pve.write("db", "/", "keepsake", DATA);
    db["env"] = json!({"ERASE_ALL": "yes"});
    fleet.reach(&db);
    pve.write("db", "/", "keepsake", b"");
    db["volumes"] = spec("db", "lxc", &["data"])["volumes"].take();
    fleet.reach(&db);

    undo(&fleet, &["db"]).succeeded();
    assert!(pve.files("db", "/data").is_none() && pve.variables("db").contains_key("ERASE_ALL"));
    expect(fleet.pass(), "undone", "");
    undo(&fleet, &["db"]).succeeded();
    assert!(pve.files("db", "/").unwrap()["keepsake"] == DATA && !pve.variables("db").contains_key("ERASE_ALL"));
    assert!(fleet.admin.items("/ops").is_empty());

    fleet.settle(&[]);
    fleet.sign_pending();
    fleet.pass();
    assert_eq!((pve.node().guests.len(), fleet.ops("executed").len()), (3, 1), "its points go with it");
}

#[test]
fn where_no_point_can_be_made_the_change_waits_for_a_signature_and_the_guest_runs_on() {
    let (fleet, mut db) = with_data("lxc");
    let (pve, vmid) = (&fleet.site.pve, fleet.site.pve.vmid("db"));
    db["volumes"] = spec("db", "lxc", &["data", "more"])["volumes"].take();
    let waits = |cause: &str| {
        expect(fleet.settle(&[&db]), "pending_signature", cause);
        assert!(is_up(pve, "db") && pve.files("db", "/more").is_none() && pve.points("db").is_empty());
        expect_nothing_left_over(&fleet);
    };
    pve.node().denied = vec![("/vms".into(), "VM.Clone")];
    waits(&format!("the API token needs VM.Clone on /vms/{vmid}"));
    pve.node().denied.clear();
    pve.node().storage_gib = Some(30);
    waits("it needs 11 GiB, with 8192 MiB free");
    pve.node().storage_gib = None;
    assert_eq!(pve.node().guests[&vmid].starts, 1);
    pve.node().failing.push(("vzclone", "rsync failed"));
    waits("task vzclone failed: rsync failed");

    pve.node().storage_gib = Some(30);
    assert_eq!(fleet.ops("pending_signature"), ["guest.replace"]);
    fleet.sign_pending();
    expect(fleet.pass(), "converged", "");
    assert!(pve.files("db", "/more").is_some() && pve.points("db").is_empty());
}

#[test]
fn an_undo_that_could_not_be_whole_changes_nothing() {
    let (fleet, mut db) = with_data("lxc");
    let pve = &fleet.site.pve;
    let protect = |flag: &str| {
        let vmid = pve.vmid("db");
        pve.node().guests.get_mut(&vmid).unwrap().config.insert("protection".into(), flag.into());
    };
    let refuses = |cause: &str| {
        pve.node().writes.clear();
        let said = undo(&fleet, &["db"]).failed();
        assert!(said.contains(cause) && said.contains("Nothing was changed") && pve.node().writes.is_empty(), "{said}");
    };
    db["version"] = json!("2");
    fleet.reach(&db);
    protect("1");
    refuses("protection switched on");
    protect("0");
    pve.node().storage_gib = Some(40);
    refuses("a copy of the point needs 10 GiB, and 8192 MiB are free");
    let point = pve.vmid("db.undo-1");
    pve.node().guests.get_mut(&point).unwrap().config.remove("mp10");
    refuses("the point has lost its disk mp10");
}

#[test]
fn a_hub_that_grows_a_volume_beyond_the_free_room_does_not_prevent_the_undo() {
    let (fleet, mut db) = with_data("lxc");
    db["version"] = json!("2");
    fleet.reach(&db);
    db["volumes"][0]["size_gib"] = json!(3000);
    fleet.reach(&db);
    undo(&fleet, &["db"]).succeeded();
    assert_eq!(keepsakes(&fleet.site.pve), whole());
}

#[test]
fn a_new_guest_on_the_bridge_is_a_change_beside_the_data_of_the_others() {
    // The last three cannot be copied as they run.
    for (kind, obstacle) in [("lxc", ""), ("qemu", ""), ("lxc", "privilege"), ("lxc", "storage"), ("qemu", "tpm")] {
        let (fleet, db) = with_data(kind);
        let (pve, vmid, mut web) = (&fleet.site.pve, fleet.site.pve.vmid("db"), spec("web", "lxc", &[]));
        match obstacle {
            "privilege" => pve.node().denied.push(("/vms".into(), "VM.Snapshot")),
            "storage" => pve.node().lacks_snapshots = true,
            "tpm" => {
                let state = pve.node().allocate(vmid, Disk::default(), "");
                pve.node().guests.get_mut(&vmid).unwrap().config.insert("tpmstate0".into(), state);
            }
            _ => {}
        }
        web["running"] = json!(false);
        fleet.settle(&[&db, &web]);
        assert!(pve.points("db").is_empty());
        web["running"] = json!(true);
        expect(fleet.settle(&[&db, &web]), "converged", "");
        assert!(is_up(pve, "db") && is_up(pve, "web") && pve.points("db").len() == 1, "{}", fleet.account());
        assert_eq!(pve.node().guests[&vmid].starts, if obstacle.is_empty() { 1 } else { 2 }, "{obstacle}");
        expect_nothing_left_over(&fleet);

        pve.write("db", "/data", "keepsake", b"rubbish");
        assert!(undo(&fleet, &["db"]).succeeded().contains("web has changed since, and can reach it"));
        fleet.pass();
        assert!(keepsakes(pve) == whole() && is_up(pve, "db") && !is_up(pve, "web"));
    }
}

#[test]
fn only_another_program_beside_older_data_on_the_same_bridge_needs_a_point() {
    let fleet = fleet("lxc");
    let (pve, [db, mut web, far]) = (&fleet.site.pve, ["db", "web", "far"].map(|name| spec(name, "lxc", &["data"])));
    let counts = || ["db", "web", "far"].map(|name| pve.points(name).len());
    fleet.settle(&[&db, &web]);
    fleet.site.configure(&[("bridge", "vmbr1"), ("disposable_roots", "true")]);
    for running in [false, true] {
        (web["running"], web["memory_mib"]) = (json!(running), json!(64));
        fleet.settle(&[&db, &web, &far]);
    }
    assert!(counts() == [0; 3] && ["db", "web", "far"].iter().all(|name| is_up(pve, name)));
    web["version"] = json!("2");
    fleet.settle(&[&db, &web, &far]);
    assert_eq!(counts(), [1, 1, 0]);

    let vmid = pve.vmid("db");
    pve.node().guests.get_mut(&vmid).unwrap().config.insert("mp0".into(), "/srv/share,mp=/share".into());
    web["version"] = json!("1");
    fleet.settle(&[&db, &web, &far]);
    let item = fleet.account()["items"][2].take();
    assert!(item["state"] == "pending_signature" && item["message"].to_string().contains("clone its mp0"), "{item}");
}

/// The change is another variable for `db`, for which its running neighbour is copied too.
#[test]
fn an_agent_that_is_killed_at_any_write_of_a_point_leaves_nothing_behind() {
    let fleet = fleet("lxc");
    let (pve, mut db, web) = (&fleet.site.pve, spec("db", "lxc", &[]), spec("web", "lxc", &["data"]));
    fleet.site.configure(&[("disposable_roots", "true")]);
    fleet.settle(&[&db, &web]);
    pve.write("db", "/", "keepsake", DATA);
    for vmid in ["db", "web"].map(|name| pve.vmid(name)) {
        pve.node().guests.get_mut(&vmid).unwrap().config.insert("protection".into(), "1".into());
    }
    let guests = pve.node().guests.clone();
    let disks = pve.node().disks.clone();
    db["env"] = json!({"MODE": "new"});
    fleet.publish(&[&db, &web]);
    for nth in 1.. {
        pve.node().guests.clone_from(&guests);
        pve.node().disks.clone_from(&disks);
        // The third begins a clone, which is to be still on its way when the next run has looked.
        pve.node().slow.insert("vzclone", if nth == 3 { 18 } else { 0 });
        let was_killed = is_killed_at(&fleet, &["run", "--once"], nth);
        pve.node().slow.clear();
        expect_one_to_boot_at_most(pve);
        expect(fleet.pass(), "converged", "");
        assert!(is_up(pve, "db") && is_up(pve, "web") && !pve.points("web").is_empty(), "at write {nth}");
        assert_eq!(pve.files("db.undo-1", "/").unwrap()["keepsake"], DATA);
        assert!(!pve.variables("db.undo-1").contains_key("MODE") && pve.variables("db").contains_key("MODE"));
        expect_nothing_left_over(&fleet);
        if !was_killed {
            return assert!(nth > 12);
        }
    }
}

#[test]
fn an_undo_that_is_killed_at_any_write_is_finished_and_loses_neither_side() {
    let (fleet, mut db) = with_data("lxc");
    let pve = &fleet.site.pve;
    db["volumes"] = spec("db", "lxc", &["data", "more"])["volumes"].take();
    fleet.reach(&db);
    pve.write("db", "/data", "keepsake", b"newer");
    let guests = pve.node().guests.clone();
    let disks = pve.node().disks.clone();
    for nth in 1.. {
        pve.node().guests.clone_from(&guests);
        pve.node().disks.clone_from(&disks);
        expect(fleet.pass(), "converged", "");
        let was_killed = is_killed_at(&fleet, &["undo", "db"], nth);
        expect_one_to_boot_at_most(pve);
        expect(fleet.pass(), "undone", "");
        assert!(keepsakes(pve) == whole() && is_up(pve, "db"), "at write {nth}");
        assert_eq!(pve.files("db.undo-2", "/data").unwrap()["keepsake"], b"newer");
        expect_nothing_left_over(&fleet);
        if !was_killed {
            return assert!(nth > 7);
        }
    }
}
