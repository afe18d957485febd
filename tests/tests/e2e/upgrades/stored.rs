//! A release's store and agent state open whole, and its agent's report is taken.

use std::path::Path;

use cairn_agent::{
    clock::Moment,
    manage::{gate::journal::Journal, records::desired::DesiredState},
    spool::Spool,
};
use cairn_protocol::signed::Op;
use cairn_tests::{Client, PASSWORD, Place, Process, World, command, text};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::{SPOOL_BOUNDS, assert_shows_all, baselines, copy_tree, is_kept, read_json};

/// Today's hub on a copy of that release's store, at the time that it was left.
pub struct Reopened {
    pub world: World,
    pub reader: Client,
    pub state: TempDir,
    pub facts: Value,
}

impl Reopened {
    pub fn from(baseline: &Path) -> Self {
        let (place, state, facts) =
            (Place::directory(), TempDir::new().unwrap(), read_json(baseline.join("facts.json")));
        copy_tree(&baseline.join("store"), &place.path());
        copy_tree(&baseline.join("agent-state"), state.path());
        let world = World::on(place, Default::default());
        world.set_time(text(&facts["time"]).parse().unwrap());
        Self { reader: world.guest.with_token(&text(&facts["tokens"]["api"])), world, state, facts }
    }

    pub fn host_token(&self) -> String {
        std::fs::read_to_string(self.state.path().join("token")).unwrap().trim().into()
    }

    fn host(&self) -> Value {
        self.reader.get(&format!("/hosts/{}", text(&self.facts["host"]))).expect(200)
    }

    fn run_agent(&self) {
        let (mut agent, state) = (command("cairn-agent"), self.state.path());
        agent.args(["run", "--once", "--hub-url", &self.world.url, "--state-dir"]).arg(state);
        // Only an agent that may manage reports its pins. It is given no engine to manage.
        agent.args(["--manage-docker-images", "web", "--container-socket"]).arg(state.join("absent.sock"));
        Process::run(&mut agent).succeeded();
    }
}

#[test]
fn a_store_shows_all_that_it_showed() {
    for baseline in baselines() {
        let Reopened { world, reader, facts, .. } = Reopened::from(&baseline);
        assert_shows_all(&reader, &baseline);
        world.guest.with_token(&text(&facts["tokens"]["account"])).get("/events").expect(200);
        assert_eq!(world.guest.log_in("viewer", PASSWORD).column("/customers", "id"), ["acme"]);
        world.advance(40 * 86_400);
        world.sweep();
        Process::run(world.place.command("cairn").arg("doctor")).succeeded();
    }
}

#[test]
fn a_recorded_report_is_taken_whole() {
    for baseline in baselines() {
        let (old, report) = (Reopened::from(&baseline), read_json(baseline.join("report.json")));
        let answer = old.world.guest.with_token(&old.host_token()).post("/host-report", report.clone()).expect(200);
        assert_eq!(answer["stored"][0]["run_id"], text(&report["delivery"]["run_id"]));
        for part in ["os", "cpu", "memory", "load"] {
            assert!(report[part].is_object() && is_kept(&report[part], &old.host()["report"][part]), "{part}");
        }
    }
}

#[test]
fn an_agent_keeps_its_samples_orders_pins_and_spent_ops() {
    for baseline in baselines() {
        let old = Reopened::from(&baseline);
        let (state, facts, wall) = (old.state.path(), &old.facts, old.world.now());
        let now = Moment { steady_ms: 0, wall };
        let mut spool =
            Spool::open(Some(state.join("spool")), "later".to_owned().try_into().unwrap(), SPOOL_BOUNDS, now);
        let unsent = json!(spool.payload(9, now).batches);
        assert!(facts["unsent"][0].is_object() && is_kept(&facts["unsent"], &unsent), "{unsent}");
        assert!(is_kept(&facts["desired"], &json!(DesiredState::load(state).published())));
        let (op, _) = Op::from_blob(&text(&facts["spent_op"])).unwrap();
        assert!(Journal::open(state, wall).unwrap().check_unused(&op).is_err());

        old.run_agent();
        let report = &old.host()["report"];
        assert!(report["memory"].is_object());
        assert_eq!(report["agent"]["identity"], facts["identity"]);
        assert_eq!(report["management"]["keys"]["operational"], json!([facts["pinned_key"]]));
    }
}
