//! One guest's life, which every driver must pass: on real Docker, and on the simulator as each of its kinds.

use std::{collections::BTreeMap, ops::Deref};

use cairn_tests::{Client, Machine, Process, docker_says, eventually};
use serde_json::{Value, json};

use super::{
    docker_site::{DockerSite, FAILS, RUNS},
    fleet::Fleet,
    node::{self, PveSite},
};

const SECRET: &str = "a guest's \"own\" $ecret, `é` \\ 100% & more";

/// What the suite needs of the thing behind a driver. It looks there itself, and takes the agent's word for nothing.
trait Bed: Deref<Target = Machine> {
    /// A guest of version 1, with each volume mounted at its name.
    fn guest(&self, role: &str, volumes: &[&str]) -> Value;
    /// To `2`, to `bad`, which does not come up, or to `missing`.
    fn set_version(&self, guest: &mut Value, version: &str);
    fn look(&self, role: &str) -> Option<Seen>;
    fn stop_by_hand(&self, role: &str);
    fn put_data(&self, role: &str, place: &str);
    fn has_data(&self, role: &str, place: &str) -> bool;
    /// Where a guest keeps data outside its volumes.
    fn other_place(&self) -> &'static str;
    fn volume_count(&self) -> usize;
    fn resizes_as_it_runs(&self) -> bool;
    fn says_of_missing_image(&self) -> &'static str;
}

#[derive(Debug, PartialEq)]
struct Seen {
    is_running: bool,
    version: String,
    memory_mib: u64,
    cpus: f64,
    variables: BTreeMap<String, String>,
    /// Changes each time that it starts.
    run: String,
}

#[test]
fn the_driver_suite_passes_in_docker() {
    let mut fleet = Fleet::on(DockerSite::new);
    for (tag, program) in [("1", RUNS), ("2", RUNS), ("bad", FAILS)] {
        fleet.site.make_image(&format!("stateful:{tag}"), &[program, "VOLUME /unnamed"]);
    }
    live(&fleet);
}

#[test]
fn the_driver_suite_passes_on_proxmox_for_lxc() {
    live(&on_proxmox("lxc"));
}

#[test]
fn the_driver_suite_passes_on_proxmox_for_qemu() {
    live(&on_proxmox("qemu"));
}

fn on_proxmox(kind: &'static str) -> Fleet<PveSite> {
    let fleet = Fleet::on(|url, token| PveSite::new(url, token, kind));
    fleet.site.configure(&[("disposable_roots", "true")]);
    fleet
}

fn live(fleet: &Fleet<impl Bed>) {
    let mut db = fleet.site.guest("db", &["data", "cache"]);
    (db["memory_mib"], db["secrets"]) = (json!(32), json!({"PASSWORD": SECRET}));
    is_created(fleet, &db);
    is_resized_and_upgraded_unsigned(fleet, &mut db);
    is_stopped_and_started(fleet, &mut db);
    waits_for_ops_to_rebuild_and_to_drop(fleet, &mut db);
    is_removed_only_once_signed(fleet, &db);
}

fn plan(site: &impl Bed) -> String {
    Process::run(&mut site.command(&["plan"])).succeeded()
}

fn key_status(fleet: &Fleet<impl Bed>, seen: &Seen) -> u16 {
    Client::new(&fleet.hub.url).with_token(&seen.variables["CAIRN_GUEST_KEY"]).post("/report", json!({})).status
}

fn is_created(fleet: &Fleet<impl Bed>, db: &Value) {
    let site = &fleet.site;
    assert!(plan(site).contains("no desired state"));
    fleet.publish(&[db]);
    assert!(plan(site).contains("create it") && site.look("db").is_none());
    fleet.reach(db);
    let seen = site.look("db").unwrap();
    assert_eq!((seen.is_running, &*seen.version, seen.memory_mib, seen.cpus), (true, "1", 32, 0.0));
    assert_eq!((&*seen.variables["PASSWORD"], key_status(fleet, &seen)), (SECRET, 200));
    ["/data", "/cache"].into_iter().for_each(|place| site.put_data("db", place));
}

fn is_resized_and_upgraded_unsigned(fleet: &Fleet<impl Bed>, db: &mut Value) {
    let (site, created) = (&fleet.site, fleet.site.look("db").unwrap());
    (db["memory_mib"], db["cpus"]) = (json!(64), json!(0.5));
    fleet.reach(db);
    let resized = site.look("db").unwrap();
    assert_eq!((resized.is_running, resized.memory_mib, resized.cpus), (true, 64, 0.5));
    assert_eq!(resized.run == created.run, site.resizes_as_it_runs());

    let id = fleet.report()["guests"][0]["durable_id"].take();
    for (version, cause) in [("bad", "the guest stays on"), ("missing", site.says_of_missing_image())] {
        site.set_version(db, version);
        let (state, message) = fleet.settle(&[db]);
        assert!(state == "failed" && message.contains(cause), "{message}");
        let kept = site.look("db").unwrap();
        assert_eq!((kept.is_running, &*kept.version, key_status(fleet, &kept)), (true, "1", 200));
    }

    site.set_version(db, "2");
    fleet.reach(db);
    let upgraded = site.look("db").unwrap();
    assert_eq!((upgraded.is_running, &*upgraded.version, upgraded.memory_mib, upgraded.cpus), (true, "2", 64, 0.5));
    assert_eq!([key_status(fleet, &created), key_status(fleet, &upgraded)], [401, 200]);
    assert_eq!((&*upgraded.variables["PASSWORD"], &fleet.report()["guests"][0]["durable_id"]), (SECRET, &id));
    assert!(site.has_data("db", "/data") && site.has_data("db", "/cache") && fleet.admin.items("/ops").is_empty());
    let desired = fleet.admin.get("/hosts/box/desired").expect(200);
    assert_eq!(fleet.account()["converged_generation"], desired["desired_generation"]);
    assert!(fleet.pass().0 == "converged" && plan(site).contains("Nothing would change"));
    assert_eq!(site.look("db").unwrap(), upgraded);
}

fn is_stopped_and_started(fleet: &Fleet<impl Bed>, db: &mut Value) {
    let site = &fleet.site;
    site.stop_by_hand("db");
    assert!(fleet.pass().0 == "converged" && site.look("db").unwrap().is_running);
    db["running"] = json!(false);
    fleet.reach(db);
    assert!(!site.look("db").unwrap().is_running);
    db["running"] = json!(true);
}

fn waits_for_ops_to_rebuild_and_to_drop(fleet: &Fleet<impl Bed>, db: &mut Value) {
    let site = &fleet.site;
    site.put_data("db", site.other_place());
    (db["env"], db["volumes"]) = (json!({"MODE": "new"}), json!([db["volumes"][0]]));
    assert_eq!((&*fleet.settle(&[db]).0, fleet.ops("pending_signature").len()), ("pending_signature", 2));
    let waiting = site.look("db").unwrap();
    assert!(waiting.is_running && !waiting.variables.contains_key("MODE") && site.has_data("db", "/cache"));

    fleet.sign_pending();
    assert_eq!((&*fleet.pass().0, fleet.ops("executed").len()), ("converged", 2), "{}", fleet.account());
    let rebuilt = site.look("db").unwrap();
    assert_eq!((rebuilt.is_running, &*rebuilt.variables["MODE"], key_status(fleet, &rebuilt)), (true, "new", 200));
    assert!(site.volume_count() == 1 && site.has_data("db", "/data") && site.has_data("db", site.other_place()));
}

/// Here the agent runs as a service does. The benign change beside the removal goes ahead.
fn is_removed_only_once_signed(fleet: &Fleet<impl Bed>, db: &Value) {
    let site = &fleet.site;
    let _agent = Process::start(&mut site.command(&["run"]));
    fleet.publish(&[&site.guest("web", &["data"])]);
    eventually("the other guest", || (fleet.account()["items"][1]["state"] == "converged").then_some(()));
    assert_eq!(fleet.account()["items"][0]["state"], "pending_signature");
    assert_eq!(fleet.ops("pending_signature"), ["guest.remove"]);
    assert!(plan(site).contains("needs a signature") && site.has_data("db", "/data"));

    assert!(fleet.sign_pending().contains(&format!("Remove guest {}", db["name"].as_str().unwrap())));
    eventually("the result", || fleet.ops("executed").contains(&"guest.remove".into()).then_some(()));
    assert_eq!((site.look("db"), site.look("web").unwrap().is_running, site.volume_count()), (None, true, 1));
}

impl Bed for DockerSite {
    fn guest(&self, role: &str, volumes: &[&str]) -> Value {
        let volumes: Vec<_> = volumes.iter().map(|name| json!({"name": name, "mount": format!("/{name}")})).collect();
        json!({"name": self.guest_name(role), "kind": "docker", "image": self.image("stateful:1"), "volumes": volumes})
    }

    fn set_version(&self, guest: &mut Value, version: &str) {
        guest["image"] = json!(self.image(&format!("stateful:{version}")));
    }

    fn look(&self, role: &str) -> Option<Seen> {
        let found = self.inspect(role)?;
        assert_eq!(found["Config"]["Labels"]["cairn.guest"], self.guest_name(role));
        let variables = found["Config"]["Env"].as_array()?.iter().filter_map(|it| it.as_str()?.split_once('='));
        Some(Seen {
            is_running: found["State"]["Status"] == "running",
            version: found["Config"]["Image"].as_str()?.rsplit(':').next()?.into(),
            memory_mib: found["HostConfig"]["Memory"].as_u64()? >> 20,
            cpus: found["HostConfig"]["NanoCpus"].as_f64()? / 1e9,
            variables: variables.map(|(name, value)| (name.into(), value.into())).collect(),
            run: found["State"]["StartedAt"].to_string(),
        })
    }

    fn stop_by_hand(&self, role: &str) {
        docker_says(&["stop", &self.container(role)]);
    }

    fn put_data(&self, role: &str, place: &str) {
        self.leave_keepsake(role, place);
    }

    fn has_data(&self, role: &str, place: &str) -> bool {
        self.has_keepsake(role, place)
    }

    fn other_place(&self) -> &'static str {
        "/unnamed"
    }

    fn volume_count(&self) -> usize {
        self.volumes().len()
    }

    fn resizes_as_it_runs(&self) -> bool {
        true
    }

    fn says_of_missing_image(&self) -> &'static str {
        "the engine cannot get"
    }
}

impl Bed for PveSite {
    fn guest(&self, role: &str, volumes: &[&str]) -> Value {
        node::spec(role, self.kind, volumes)
    }

    fn set_version(&self, guest: &mut Value, version: &str) {
        guest["version"] = json!(version);
    }

    fn look(&self, role: &str) -> Option<Seen> {
        self.pve.node().named(&format!("cairn-{role}")).first()?;
        let vmid = self.pve.vmid(role);
        let guest = self.pve.node().guests[&vmid].clone();
        assert_eq!(guest.config["onboot"] == "1", guest.state == "running");
        Some(Seen {
            is_running: guest.state == "running",
            version: String::from_utf8(self.pve.files(role, "/").unwrap()["version"].clone()).unwrap(),
            memory_mib: guest.config["memory"].parse().unwrap(),
            cpus: guest.config["cpulimit"].parse().unwrap(),
            variables: self.pve.variables(role),
            run: format!("{vmid} {}", guest.starts),
        })
    }

    fn stop_by_hand(&self, role: &str) {
        let vmid = self.pve.vmid(role);
        self.pve.node().guests.get_mut(&vmid).unwrap().state = "stopped";
    }

    fn put_data(&self, role: &str, place: &str) {
        self.pve.write(role, place, "keepsake", place.as_bytes());
    }

    fn has_data(&self, role: &str, place: &str) -> bool {
        self.pve.files(role, place).is_some_and(|files| files.get("keepsake").is_some_and(|it| it == place.as_bytes()))
    }

    fn other_place(&self) -> &'static str {
        "/"
    }

    fn volume_count(&self) -> usize {
        self.pve.volume_count()
    }

    fn resizes_as_it_runs(&self) -> bool {
        self.kind == "lxc"
    }

    fn says_of_missing_image(&self) -> &'static str {
        "the node has no template"
    }
}
