//! What the backups know, whose they are, and true answers about them.

use std::fs;

use cairn_fakes::promise::{
    site::{Place, Words},
    story::STRANGER,
};
use cairn_tests::{Process, eventually, now, text_or_empty};
use serde_json::{Value, json};

use super::host::{Host, Network};

impl Host {
    /// Returns the target's record of backups.
    #[track_caller]
    fn settle_with_backups(&self, guests: &[&Value]) -> Value {
        let policy = json!({"every_hours": 8760, "keep_days": 30, "restore_test_days": 0});
        let storage = json!([{"durable_id": self.target_id(), "role": "backup", "backup": policy}]);
        self.hub.publish(json!({"guests": guests, "storage": storage}));
        self.run(&["run", "--once"]).succeeded();
        self.hub.report()["backups"][0].take()
    }

    fn with_word(&mut self, short: &str, word: u32, others: &[&Value]) -> Value {
        let spec = self.spec(short, "app:1", &["v"]);
        self.settle(&[&[&spec], others].concat());
        self.leave(&self.name(short), &Place::Volume("v".into()), word);
        spec
    }
}

#[test]
fn a_restored_host_in_docker_pins_the_lost_ones_keys_and_its_own_line_of_backups_by_restic_wins() {
    let mut host = Host::new(Network::None);
    let (a, spec) = (host.name("a"), host.with_word("a", 1, &[]));
    host.settle_with_backups(&[&spec]);
    let said = host.take_over(&[]);
    assert!(said.contains("The hub offers others, which are refused"), "{said}");
    let planned = host.run(&["plan"]).succeeded();
    assert!(planned.contains("restore it, as it was at") && !planned.contains("create it"), "{planned}");
    host.settle_with_backups(&[&spec]);
    assert_eq!(host.live(&a).words(), Words::from([1]));

    host.settle_with_backups(&[]);
    host.sign_as(STRANGER, "guest.remove");
    host.settle_with_backups(&[]);
    assert_eq!((&host.hub.account()["op_results"][0]["outcome"], host.live(&a).is_running), (&json!("rejected"), true));
    host.sign("guest.remove");
    host.settle_with_backups(&[]);
    assert!(host.volumes().is_empty());

    // The machine that was replaced comes back, and is told so.
    host.state.pop();
    host.run(&["reset", &a]).succeeded();
    host.run(&["backup"]).failed();
    let backup = host.settle_with_backups(&[&spec]);
    assert!(text_or_empty(&backup["last_backup"]["message"]).contains("another machine was restored"), "{backup}");
    host.run(&["escrow", "--new-key"]).succeeded();
    host.run(&["backup"]).failed();
    assert_eq!(host.settle_with_backups(&[&spec])["last_backup"]["ok"], true);
    assert_eq!(fs::read_dir(host.path("share")).unwrap().count(), 2);
}

#[test]
fn a_guest_in_docker_that_only_backups_by_restic_know_of_is_never_made_empty() {
    let mut host = Host::new(Network::None);
    let first = host.with_word("a", 1, &[]);
    let second = host.with_word("b", 2, &[&first]);
    let (a, b) = (host.name("a"), host.name("b"));
    // The second is backed up later than the first, and then the first again a week on.
    host.lose_container(&b);
    host.settle_with_backups(&[&first]);
    let between = now().to_string();
    host.settle_with_backups(&[&first, &second]);
    host.lose_container(&b);
    host.days = 7;
    host.run(&["backup"]).failed();
    host.settle_with_backups(&[&first]);

    host.take_over(&[]);
    host.settle_with_backups(&[&first]);
    assert_eq!(host.hub.report()["recovery"]["restoring"], false);
    host.settle_with_backups(&[&first, &second]);
    assert!(host.standing(&b).starts_with("held") && host.places(&b).is_empty(), "{}", host.standing(&b));

    host.lose_guests(true);
    host.run(&["restore", "--before", &between]).succeeded();
    host.settle_with_backups(&[&first, &second]);
    assert!(host.standing(&b).contains("no backup from before") && host.places(&b).is_empty());
    host.run(&["restore"]).succeeded();
    host.settle_with_backups(&[&first, &second]);
    assert_eq!([&a, &b].map(|guest| host.live(guest).words()), [[1].into(), [2].into()]);
}

#[test]
fn a_restore_in_docker_by_restic_does_not_bring_back_a_change_that_was_undone() {
    let mut host = Host::new(Network::None);
    host.with_word("a", 1, &[]);
    let (a, hostile) = (host.name("a"), host.spec("a", "app:wipe", &["v"]));
    host.settle(&[&hostile]);
    host.run(&["undo", &a]).succeeded();
    host.settle_with_backups(&[&hostile]);
    host.lose_guests(true);
    host.settle_with_backups(&[&hostile]);
    host.run(&["restore"]).succeeded();
    host.settle_with_backups(&[&hostile]);
    assert!(host.standing(&a).starts_with("undone") && host.live(&a).is_running, "{}", host.standing(&a));
    assert_eq!(host.live(&a).words(), Words::from([1]));
}

#[test]
fn a_backup_in_docker_by_restic_that_is_asked_for_succeeds_only_if_it_is_taken() {
    let mut host = Host::new(Network::None);
    let (a, spec) = (host.name("a"), host.with_word("a", 1, &[]));
    assert!(host.run(&["backup"]).failed().contains("no storage has a backup policy"));
    host.settle_with_backups(&[&spec]);
    assert!(host.run(&["backup", "--wait"]).failed().contains("no agent is running"));
    host.run(&["run", "--once"]).succeeded();

    // A restore test is due as the agent starts, and no backup is.
    let policy = json!({"every_hours": 8760, "keep_days": 30});
    host.hub.publish(
        json!({"guests": [spec], "storage": [{"durable_id": host.target_id(), "role": "backup", "backup": policy}]}),
    );
    let running = Process::start(&mut host.command(&["run"]));
    let test = eventually("a test", || host.hub.report()["backups"][0]["last_restore_test"].as_object().cloned());
    assert_eq!(test["ok"], true, "{test:?}");
    assert!(host.run(&["backup", "--wait"]).succeeded().contains(&format!("Backed up {a}")));

    fs::rename(host.path("share"), host.path("away")).and_then(|()| fs::create_dir(host.path("share"))).unwrap();
    assert!(host.run(&["backup", "--wait"]).failed().contains("it had backups, and now has none"));
    assert!(fs::read_dir(host.path("share")).unwrap().next().is_none());
    eventually("none is reported", || host.hub.report()["backups"][0]["snapshots"].is_null().then_some(()));
    host.run(&["backup", "--wait", "--afresh"]).succeeded();
    fs::remove_file(format!(
        "{}/word-1.txt",
        text_or_empty(&host.places(&a)[&Place::Volume("v".into())]["Mountpoint"])
    ))
    .unwrap();
    assert!(host.run(&["backup", "--wait"]).failed().contains("had data, and now has none"));
    running.terminate().succeeded();

    host.hub.publish(json!({"guests": [spec], "storage": [{"durable_id": host.target_id(), "role": "backup"}]}));
    host.run(&["run", "--once"]).succeeded();
    assert_eq!(host.hub.report()["storage_targets"][0]["every_hours"], 8760);
    host.sign("backups.stop");
    host.run(&["run", "--once"]).succeeded();
    assert!(host.hub.report()["storage_targets"][0]["every_hours"].is_null());
}
