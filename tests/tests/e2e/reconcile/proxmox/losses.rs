//! What was deleted in Proxmox is not made again empty.

use std::fs;

use cairn_tests::Process;
use serde_json::json;

use super::{DATA, Fleet, PveSite, expect, fleet, spec};

/// Runs `check` with the state directory as it is, and then without each of its files in turn.
fn without_each_file(fleet: &Fleet<PveSite>, check: impl Fn(&str)) {
    check("nothing");
    let paths = fs::read_dir(fleet.site.path("state")).unwrap().map(|entry| entry.unwrap().path());
    let files: Vec<_> = paths.filter_map(|path| Some((fs::read(&path).ok()?, path))).collect();
    assert!(files.iter().any(|(_, path)| path.ends_with("proxmox-guests")));
    for (_, lost) in &files {
        files.iter().for_each(|(bytes, path)| fs::write(path, bytes).unwrap());
        fs::remove_file(lost).unwrap();
        check(lost.to_str().unwrap());
    }
}

#[test]
fn a_guest_or_volume_that_was_deleted_or_hidden_is_not_made_again_whatever_file_is_lost() {
    let fleet = fleet("lxc");
    let (pve, db) = (&fleet.site.pve, spec("db", "lxc", &["data"]));
    fleet.reach(&db);
    let vmid = pve.vmid("db");
    let stays = |wanted: &str, cause: &str| {
        pve.node().writes.clear();
        without_each_file(&fleet, |lost| {
            let (state, message) = fleet.pass();
            assert!(state == wanted && message.contains(cause), "without {lost}: {state}: {message}");
            assert!(pve.node().writes.is_empty(), "without {lost}");
        });
    };
    pve.node().denied = vec![(format!("/vms/{vmid}"), "VM.Audit")];
    stays("unknown", "hidden from the API token");
    pve.node().denied.clear();
    pve.node().guests.get_mut(&vmid).unwrap().config.remove("mp10");
    stays("held", "it has lost the volume data, and");
    pve.node().destroy(vmid);
    stays("held", "it has lost the volume data and its root disk");

    Process::run(&mut fleet.site.command(&["reset", "db"])).succeeded();
    expect(fleet.pass(), "converged", "");
    assert!(pve.files("db", "/data").unwrap().is_empty());
}

#[test]
fn a_deleted_guest_comes_back_from_its_undo_point() {
    let fleet = fleet("qemu");
    let (pve, mut db) = (&fleet.site.pve, spec("db", "qemu", &["data"]));
    fleet.reach(&db);
    pve.write("db", "/data", "keepsake", DATA);
    db["volumes"] = json!(spec("db", "qemu", &["data", "more"])["volumes"]);
    fleet.reach(&db);
    let vmid = pve.vmid("db");
    pve.node().destroy(vmid);
    expect(fleet.pass(), "held", "cairn-agent undo --list db");
    Process::run(&mut fleet.site.command(&["undo", "db"])).succeeded();
    assert_eq!(pve.files("db", "/data").unwrap()["keepsake"], DATA);
    expect(fleet.pass(), "held", "it has lost the volume more, and");
}
