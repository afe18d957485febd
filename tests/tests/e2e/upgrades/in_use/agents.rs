//! Today's agent goes on from where each of the release's stopped.

use cairn_tests::{
    Client, Images, Machine, Process, TIME_MACHINE, TestHub, block_on, compile, docker, docker_says, eventually,
    free_port, now, proxmox::BackupServer, text, text_or_empty,
};
use serde_json::{Value, json};

use super::{
    BACKUPS, IMAGE, InUse, LOCAL_TOKEN, allow_updates, as_guest, configure_docker, configure_works, machine,
    signed_request, time,
};
use crate::{
    drill::tunnel::{Cloudflared, token},
    reconcile::node::Pve,
    upgrades::{copy_tree, is_kept},
};

impl InUse {
    /// With the state that is kept under this name, and a clock that starts at the hub's.
    fn machine(&self, name: &str) -> Machine {
        let mut machine = machine(name, &self.hub.world.url);
        copy_tree(&self.folder.join("agents").join(name), &machine.path("state"));
        machine.write("operator.pub", text(&self.facts["first_key"]));
        let library = machine.path("time.so");
        compile(TIME_MACHINE, &library, &["-shared", "-fPIC"]);
        machine.set("LD_PRELOAD", library);
        machine.set("DAYS_AGO", (now().seconds_since(self.hub.world.now()) as f64 / 86_400.0).to_string());
        machine
    }

    /// `state: message` of one item in a host's report.
    fn standing(&self, host: &str, item: &str) -> String {
        let report = self.hub.admin.report_of(host);
        let found = report["management"]["items"].as_array().into_iter().flatten().find(|it| it["item"] == item);
        found.map_or_else(
            || format!("none in {report}"),
            |it| format!("{}: {}", text(&it["state"]), text_or_empty(&it["message"])),
        )
    }
}

/// A node that has lost its guests and their backups.
fn empty_node(machine: &Machine) -> Pve {
    let pve = Pve::new();
    pve.node().backup_servers =
        [("pbs".into(), BackupServer { datastore: "main".into(), ..Default::default() })].into();
    machine.configure(&format!("manage:\n{}", pve.setting(&[("backup_storages", "pbs")])));
    pve
}

#[test]
fn executions_go_on_from_their_stages_and_none_runs_twice() {
    for old in InUse::all() {
        let (hub, machine) = (&old.hub, old.machine("works"));
        configure_works(&machine, free_port(), "report", "");
        let path = |name: &str| format!("/executions/{}", text(&old.facts[name]));
        // The second run reads what the first has rewritten.
        for _ in 0..2 {
            machine.run_once();
            assert_eq!(
                ["told", "ended", "wipe"].map(|name| hub.account(&path(name))),
                ["succeeded: exit status: 0"; 3]
            );
            assert!(hub.account(&path("hang")).starts_with("failed: the agent was stopped"));
            assert_eq!(
                (hub.show(&path("ended"))["output"].take(), machine.read("runs")),
                (json!("hello\n"), "wipe\n".into())
            );
        }
    }
}

#[test]
fn a_command_whose_result_was_lost_is_not_run_again() {
    for old in InUse::all() {
        let (machine, path) = (old.machine("works"), format!("/commands/{}", text(&old.facts["command"])));
        assert_eq!(old.hub.show(&path)["status"], "pending");
        // Without consent, only a command that has run already can succeed.
        configure_works(&machine, free_port(), "stop", "");
        machine.run_once();
        assert_eq!(old.hub.account(&path), "succeeded: a report is on its way");
    }
}

#[test]
fn a_command_that_is_older_than_those_remembered_is_refused() {
    for old in InUse::all() {
        let (hub, machine, present) = (&old.hub, old.machine("works"), old.hub.world.now());
        configure_works(&machine, free_port(), "report", "");
        let send_at = |time| {
            hub.world.set_time(time);
            let sent = hub.admin.post("/hosts/works/commands", json!({"action": "report"})).expect(201);
            hub.world.set_time(present);
            machine.run_once();
            hub.account(&format!("/commands/{}", text(&sent["id"])))
        };
        // The second round reads what the first has rewritten.
        for _ in 0..2 {
            let account = send_at(time(&old.facts["forgotten_at"]));
            assert!(account.starts_with("refused") && account.contains("older than"), "{account}");
            assert_eq!(send_at(present), "succeeded: a report is on its way");
        }
    }
}

#[test]
fn the_local_api_takes_no_request_a_second_time() {
    for old in InUse::all() {
        let (machine, port, signed_at) = (old.machine("works"), free_port(), old.facts["signed_at"].as_i64().unwrap());
        let api = Client::new(&format!("http://127.0.0.1:{port}"));
        let command = |id: &str| api.with_token(LOCAL_TOKEN).post("/commands", json!({"action": "report", "id": id}));
        // Without consent, only a command that has run already can succeed. Each start reads what the last rewrote.
        for (round, consent, status) in [(1, "stop", 409), (2, "report", 200), (3, "stop", 409)] {
            configure_works(&machine, port, consent, "");
            let agent = machine.start();
            eventually("the local API", || agent.stderr().contains("the local API listens on").then_some(()));
            command("first").expect(200);
            command(&format!("new-{round}")).expect(status);
            signed_request(&api, signed_at).refused(401, "replayed");
            signed_request(&api, signed_at + round).expect(200);
            if round == 1 {
                let holder = api.with_header("authorization", &text(&old.facts["spent_hub_token"]));
                holder.get("/status").refused(401, "replayed");
            }
        }
    }
}

#[test]
fn the_keys_and_the_tunnel_that_were_signed_for_stay_in_force() {
    for old in InUse::all() {
        let (machine, cloudflared) = (old.machine("works"), Cloudflared::new());
        configure_works(&machine, free_port(), "report", &cloudflared.setting());
        for _ in 0..2 {
            machine.run_once();
            assert_eq!(old.standing("works", "tunnel"), "converged: ");
            cloudflared.expect_token(&token("works", 16));
            let keys = old.hub.admin.report_of("works")["management"]["keys"].take();
            assert_eq!(keys["operational"], json!([old.facts["second_key"]]));
        }
    }
}

#[test]
fn the_first_command_key_stays_pinned() {
    for old in InUse::all() {
        let (other_hub, mut machine) = (TestHub::default(), old.machine("updated"));
        machine.write("state/token", other_hub.token_of("updated"));
        machine.set("CAIRN_HUB_URL", &other_hub.world.url);
        machine.configure("manage:\n  commands: [report]\n");
        machine.run_once();
        let pinned = other_hub.admin.report_of("updated")["management"]["command_key"].take();
        assert_eq!(pinned, text(&old.hub.show("/operator-keys")["command_key"]));
    }
}

#[test]
fn an_update_that_was_given_up_is_not_tried_again() {
    for old in InUse::all() {
        let mut machine = old.machine("updated");
        allow_updates(&mut machine);
        let log = machine.run_once();
        let standing = old.standing("updated", "agent version");
        assert!(standing.starts_with("failed") && standing.contains("exit status: 3"), "{standing}");
        assert!(!machine.path("tried").exists(), "{log}");
    }
}

#[test]
fn a_node_keeps_its_backup_policy_its_record_of_backups_and_its_key() {
    for old in InUse::all() {
        let (hub, machine) = (&old.hub, old.machine("node"));
        let (_pve, key) = (empty_node(&machine), machine.read("state/backup-key"));
        let escrow = hub.admin.items("/hosts/node/escrows").remove(0);
        // The agent hands in again what the hub has lost.
        block_on(hub.store().delete("escrows/default~node.json")).unwrap();
        let storage = json!({"durable_id": BACKUPS, "role": "backup", "backup": {"every_hours": 24, "keep_days": 1}});
        hub.admin.put("/hosts/node/desired", json!({"guests": [], "storage": [storage]})).expect(200);
        for _ in 0..2 {
            machine.run_once();
            let standing = old.standing("node", &format!("storage {BACKUPS}"));
            assert_eq!(standing, "pending_signature: keep its backups for only 1 days");
            let backups = hub.admin.report_of("node")["backups"].take();
            assert!(is_kept(&old.facts["backups"][0]["snapshots"], &backups[0]["snapshots"]), "{backups}");
            assert_eq!(hub.admin.items("/hosts/node/escrows")[0]["wrapped_key"], text(&escrow["wrapped_key"]));
            assert_eq!(machine.read("state/backup-key"), key);
        }
    }
}

#[test]
fn the_recovery_code_and_the_restore_window_bring_back_the_key() {
    for old in InUse::all() {
        let (lost, new) = (old.machine("node"), machine("node", &old.hub.world.url));
        let mut enrol = new.command(&["enrol", "--restore"]);
        enrol.env("CAIRN_ENROL_SECRET", text(&old.facts["tokens"]["restore"]));
        new.feed(text(&old.facts["recovery_code"]), &mut enrol).succeeded();
        assert_eq!(new.read("state/backup-key"), lost.read("state/backup-key"));
    }
}

#[test]
fn a_proxmox_guest_that_cannot_be_seen_is_not_made_again() {
    for old in InUse::all() {
        let machine = old.machine("node");
        let pve = empty_node(&machine);
        let vmid = old.facts["vmid"].as_u64().unwrap();
        pve.node().add_guest(vmid, "lxc", &[], Default::default());
        pve.node().denied = vec![(format!("/vms/{vmid}"), "VM.Audit")];
        machine.run_once();
        let standing = old.standing("node", "guest ct");
        assert!(
            standing.contains("hidden from the API token") && pve.node().named("cairn-ct").is_empty(),
            "{standing}"
        );
    }
}

#[test]
fn a_restore_that_was_begun_makes_no_guest_empty() {
    for old in InUse::all() {
        let machine = old.machine("restoring");
        let pve = empty_node(&machine);
        machine.run_once();
        let standing = old.standing("node", "guest ct");
        assert!(standing.contains("cannot restore it") && pve.node().named("cairn-ct").is_empty(), "{standing}");
    }
}

#[test]
fn an_enrolment_whose_reply_was_lost_is_finished() {
    for old in InUse::all() {
        let machine = old.machine("enrolling");
        Process::run(machine.command(&["enrol"]).env("CAIRN_ENROL_SECRET", text(&old.facts["spent_enrolment"])))
            .succeeded();
        assert_eq!(old.hub.admin.with_token(&machine.token()).get("/self").expect(200)["id"], "enrolling");
    }
}

#[test]
fn a_guests_unsent_issues_are_sent_once() {
    for old in InUse::all() {
        let mut machine = old.machine("guest");
        as_guest(&mut machine, &old.hub.world.url, &text(&old.facts["tokens"]["guest"]));
        machine.write("app.log", "");
        for _ in 0..2 {
            machine.says(&["guest", "--once", "--follow", "app.log"]);
            let issues = old.hub.admin.items("/issues");
            let fires = issues.iter().filter(|issue| text(&issue["message"]).contains("on fire"));
            assert_eq!(Value::from_iter(fires.map(|issue| issue["count"].clone())), json!([1]), "{issues:?}");
        }
    }
}

#[test]
fn a_lost_container_is_made_again_on_its_volume_without_a_signature_in_docker() {
    struct Volume;
    impl Drop for Volume {
        fn drop(&mut self) {
            Process::run(docker().args(["volume", "rm", "cairn-baseline.data"]));
        }
    }
    for old in InUse::all() {
        // The names are the recorded ones, so this keeps out another run on the same engine.
        let _alone = super::services();
        let (mut machine, _volume, mut images) = (old.machine("dock"), Volume, Images::of_programs(&["sleep"]));
        images.make(IMAGE, &[r#"CMD ["/bin/sleep", "600"]"#]);
        let labels = old.facts["volume_labels"].as_object().unwrap().iter();
        let labels = labels.map(|(name, value)| format!("--label={name}={}", text(value)));
        Process::run(docker().args(["volume", "create", "cairn-baseline.data"]).args(labels)).succeeded();
        configure_docker(&mut machine);
        machine.run_once();
        assert_eq!(old.standing("dock", "guest baseline"), "converged: ");
        assert_eq!(
            docker_says(&["inspect", "--format", "{{(index .Mounts 0).Name}}", "cairn-baseline"]),
            "cairn-baseline.data"
        );
    }
}
