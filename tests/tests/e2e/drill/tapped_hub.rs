//! A real hub behind a relay that keeps all that agents send it, and the machines that enrol there.

use std::{
    fs,
    io::Read,
    path::PathBuf,
    process::Command,
    sync::{Arc, Mutex},
};

use cairn_tests::{Client, DOCKER_HOST, Finished, HubProcess, Place, Process, Relay, block_on, command, leaks};
use serde_json::{Value, json};
use tempfile::TempDir;

/// Well formed, and nobody's.
pub const ANOTHER_CODE: &str = "legal winner thank year wave sausage worth useful legal winner thank yellow lava";
/// Moves the wall clock of the program that loads it.
pub const TIME_MACHINE: &str = r#"
#include <stdlib.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>
int clock_gettime(clockid_t clock, struct timespec *time) {
    int failed = syscall(SYS_clock_gettime, clock, time);
    if (clock == CLOCK_REALTIME) time->tv_sec -= 86400 * atol(getenv("DAYS_AGO"));
    return failed;
}"#;

pub struct Office {
    pub admin: Client,
    pub hub: HubProcess,
    /// Has the operator's key.
    pub desk: Arc<TempDir>,
    relay: Relay,
    heard: Arc<Mutex<String>>,
    place: Place,
}

/// Always called `box`.
pub struct Machine {
    pub home: TempDir,
    hub_url: String,
}

impl Office {
    pub fn new() -> Self {
        let desk = TempDir::new().unwrap();
        let mut keygen = command("ssh-keygen");
        Process::run(keygen.args(["-q", "-N", "", "-t", "ed25519", "-f"]).arg(desk.path().join("operator")))
            .succeeded();
        Self::at(Arc::new(desk))
    }

    /// The same operator, with a hub that knows nothing.
    pub fn after_losing_the_hub(self) -> Self {
        let office = Self::at(self.desk.clone());
        office.admin.add_host("box");
        office
    }

    fn at(desk: Arc<TempDir>) -> Self {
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
        Self { admin: hub.admin(), hub, desk, relay, heard, place }
    }

    /// `manage` is the YAML below that key, indented by two spaces.
    pub fn blank_machine(&self, manage: &str) -> Machine {
        let machine = Machine { home: TempDir::new().unwrap(), hub_url: self.relay.url.clone() };
        let keys = self.desk.path().join("operator.pub");
        let config = format!("host_name: box\noperator_keys_file: {}\nmanage:\n{manage}", keys.display());
        fs::write(machine.path("agent.yaml"), config).unwrap();
        machine
    }

    pub fn enrolled_machine(&self, manage: &str) -> Machine {
        let (machine, made) =
            (self.blank_machine(manage), self.admin.post("/enrolment-tokens", json!({"name": "site"})));
        Process::run(machine.command(&["enrol"]).env("CAIRN_ENROL_SECRET", text(&made.expect(201)["token"])))
            .succeeded();
        machine
    }

    pub fn publish(&self, state: &Value) {
        self.admin.put("/hosts/box/desired", state.clone()).expect(200);
    }

    pub fn report(&self) -> Value {
        self.admin.get("/hosts/box").expect(200)["report"].take()
    }

    /// `state: message` of the item whose name starts so.
    pub fn standing(&self, item: &str) -> String {
        let items = self.report()["management"]["items"].take();
        let found = items.as_array().into_iter().flatten().find(|it| text(&it["item"]).starts_with(item));
        found.map(|it| format!("{}: {}", text(&it["state"]), text(&it["message"]))).unwrap_or_default()
    }

    pub fn pending(&self) -> Vec<String> {
        self.admin.column("/ops?status=pending_signature", "op_type")
    }

    /// Returns what the operator was shown.
    #[track_caller]
    pub fn sign(&self, op_type: &str) -> String {
        assert_eq!(self.pending(), [op_type]);
        let made = self.admin.post("/tokens", json!({"name": "signer", "scopes": ["ops:sign"]})).expect(201);
        let mut sign = command("cairn-sign");
        sign.args(["--pending", "--yes", "--key"]).arg(self.desk.path().join("operator"));
        let finished = Process::run(sign.env("CAIRN_HUB_URL", &self.hub.url).env("CAIRN_TOKEN", text(&made["token"])));
        self.admin.delete(&format!("/tokens/{}", text(&made["id"])));
        finished.stderr.clone() + &finished.succeeded()
    }

    pub fn open_window(&self) -> String {
        text(&self.admin.post("/hosts/box/restore", json!({})).expect(201)["token"]).into()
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
        self.heard.lock().unwrap().clone() + &leaks::dump(&*self.place.open()) + &self.hub.process.stderr()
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

impl Machine {
    pub fn path(&self, name: &str) -> PathBuf {
        self.home.path().join(name)
    }

    pub fn state(&self, name: &str) -> String {
        fs::read_to_string(self.path("state").join(name)).unwrap_or_default()
    }

    pub fn command(&self, args: &[&str]) -> Command {
        let mut agent = command("cairn-agent");
        agent.args(args).env("CAIRN_CONFIG", self.path("agent.yaml")).env("CAIRN_STATE_DIR", self.path("state"));
        agent.env("CAIRN_HUB_URL", &self.hub_url).env("DOCKER_HOST", DOCKER_HOST).env("HOME", self.home.path());
        agent
    }

    #[track_caller]
    pub fn says(&self, args: &[&str]) -> String {
        Process::run(&mut self.command(args)).succeeded()
    }

    /// With no agent running the command fails, but the next run takes one if there is a policy.
    #[track_caller]
    pub fn leave_word_for_a_backup(&self) {
        let said = Process::run(&mut self.command(&["backup"])).failed();
        assert!(said.contains("no agent is running"), "{said}");
    }

    /// Returns its log.
    #[track_caller]
    pub fn run_once(&self) -> String {
        let finished = Process::run(&mut self.command(&["run", "--once"]));
        let log = finished.stderr.clone();
        finished.succeeded();
        log
    }

    /// `typed` is its standard input.
    pub fn enrol_to_restore(&self, window: &str, typed: &str, more: &[&str]) -> Finished {
        fs::write(self.path("typed"), typed).unwrap();
        let mut enrol = self.command(&["enrol", "--restore"]);
        enrol.args(more).env("CAIRN_ENROL_SECRET", window).stdin(fs::File::open(self.path("typed")).unwrap());
        Process::run(&mut enrol)
    }
}

pub fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

/// Builds a C program or, given `-shared`, a library.
pub fn compile(source: &str, to: &std::path::Path, flags: &[&str]) {
    fs::write(to.with_extension("c"), source).unwrap();
    Process::run(command("gcc").args(flags).arg("-o").arg(to).arg(to.with_extension("c"))).succeeded();
}
