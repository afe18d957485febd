//! A real hub behind a relay that keeps all that agents send it, and the machines that enrol there.

use std::{
    io::Read,
    sync::{Arc, Mutex},
};

use cairn_tests::{
    Client, DOCKER_HOST, Finished, Home, HubProcess, Machine, Place, Process, Relay, block_on, leaks, text_or_empty,
};
use serde_json::{Value, json};

/// Well formed, and nobody's.
pub const ANOTHER_CODE: &str = "legal winner thank year wave sausage worth useful legal winner thank yellow lava";

pub struct TappedHub {
    pub admin: Client,
    pub process: HubProcess,
    /// Has the operator's key, in the file `operator`.
    pub operator: Arc<Home>,
    relay: Relay,
    heard: Arc<Mutex<String>>,
    place: Place,
}

impl TappedHub {
    pub fn new() -> Self {
        Self::at(Arc::default())
    }

    /// The same operator, with a hub that knows nothing.
    pub fn after_losing_the_hub(self) -> Self {
        let hub = Self::at(self.operator.clone());
        hub.admin.add_host("box");
        hub
    }

    fn at(operator: Arc<Home>) -> Self {
        let (place, heard) = (Place::directory(), Arc::new(Mutex::new(String::new())));
        let (hub, log) = (HubProcess::start(&place), heard.clone());
        let relay = Relay::start(&hub.url, move |request, pass_on| {
            let mut body = Vec::new();
            if flate2::read::GzDecoder::new(&request.body[..]).read_to_end(&mut body).is_err() {
                body.clone_from(&request.body);
            }
            *log.lock().unwrap() +=
                &format!("{} {:?} {}\n", request.path, request.headers, String::from_utf8_lossy(&body));
            pass_on(&request)
        });
        Self { admin: hub.admin(), process: hub, operator, relay, heard, place }
    }

    /// The machine is called `box`. `manage` is the YAML below that key, indented by two spaces.
    pub fn blank_machine(&self, manage: &str) -> Machine {
        let (mut machine, keys) =
            (Machine::blank(&self.relay.url), self.operator.key("operator").path.with_extension("pub"));
        machine.set("DOCKER_HOST", DOCKER_HOST);
        machine.configure(&format!("host_name: box\noperator_keys_file: {}\nmanage:\n{manage}", keys.display()));
        machine
    }

    pub fn enrolled_machine(&self, manage: &str) -> Machine {
        let (machine, token) = (self.blank_machine(manage), self.admin.add_enrolment_token(json!({"name": "site"})));
        Process::run(machine.command(&["enrol"]).env("CAIRN_ENROL_SECRET", token)).succeeded();
        machine
    }

    pub fn publish(&self, state: &Value) {
        self.admin.put("/hosts/box/desired", state.clone()).expect(200);
    }

    pub fn report(&self) -> Value {
        self.admin.report_of("box")
    }

    /// `state: message` of the item whose name starts so.
    pub fn standing(&self, item: &str) -> String {
        let items = self.report()["management"]["items"].take();
        let found = items.as_array().into_iter().flatten().find(|it| text_or_empty(&it["item"]).starts_with(item));
        found
            .map(|it| format!("{}: {}", text_or_empty(&it["state"]), text_or_empty(&it["message"])))
            .unwrap_or_default()
    }

    pub fn pending(&self) -> Vec<String> {
        self.admin.column("/ops?status=pending_signature", "op_type")
    }

    /// Returns what the operator was shown.
    #[track_caller]
    pub fn sign(&self, op_type: &str) -> String {
        assert_eq!(self.pending(), [op_type]);
        self.operator.key("operator").sign_pending(&self.admin)
    }

    pub fn open_window(&self) -> String {
        text_or_empty(&self.admin.post("/hosts/box/restore", json!({})).expect(201)["token"]).into()
    }

    pub fn prune_reports(&self) {
        let store = self.place.open();
        let heads = block_on(store.list("heads/", None, 10)).unwrap().entries;
        assert_eq!(heads.len(), 1);
        block_on(store.delete(&heads[0].key)).unwrap();
        assert_eq!(self.report(), Value::Null);
    }

    /// Whatever an agent has sent, the hub has stored, or the hub has logged.
    pub fn all_that_it_knows(&self) -> String {
        self.heard.lock().unwrap().clone() + &leaks::dump(&*self.place.open()) + &self.process.process.stderr()
    }

    #[track_caller]
    pub fn expect_no_trace_of(&self, code: &str, key: &str) {
        let known = self.all_that_it_knows();
        assert!(known.contains("cairn-escrow-1."));
        assert!(!known.contains(key.trim().trim_start_matches("cairn-key-1.")));
        let letters = known.to_lowercase().replace(|c: char| !c.is_ascii_lowercase(), "");
        let words: Vec<_> = code.split_whitespace().collect();
        assert!(words.len() == 13 && words.windows(3).all(|three| !letters.contains(&three.concat())));
    }
}

/// With no agent running the command fails, but the next run takes a backup if there is a policy.
#[track_caller]
pub fn ask_for_a_backup(machine: &Machine) {
    let said = Process::run(&mut machine.command(&["backup"])).failed();
    assert!(said.contains("no agent is running"), "{said}");
}

/// `typed` is its standard input.
pub fn enrol_to_restore(machine: &Machine, window: &str, typed: &str, more: &[&str]) -> Finished {
    machine.feed(typed, machine.command(&["enrol", "--restore"]).args(more).env("CAIRN_ENROL_SECRET", window))
}
