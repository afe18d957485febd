//! The real journal, gate and reconciler over the simulated machine.

use std::panic::{AssertUnwindSafe, catch_unwind};

use cairn_agent::manage::{
    gate::{Gate, journal::Journal},
    reconcile::Reconciler,
};
use cairn_protocol::{
    Timestamp,
    desired::{Desired, Published, Salt, Stamp},
    orders::{Item, OpOutcome, OpResult, SignedOp},
    signed::{Addressee, Intent, KeySet, Op},
    token::Token,
};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::{
    machine::{Machine, Mood},
    operator::Operator,
};

pub struct SimulatedAgent {
    pub machine: Machine,
    pub operator: Operator,
    pub keys: KeySet,
    pub now: Timestamp,
    pub directory: TempDir,
    pub wanted: Published,
    reconciler: Reconciler,
    ops_made: u32,
}

#[derive(Debug)]
pub struct Account {
    pub items: Vec<Item>,
    pub blocked: Option<Vec<Intent>>,
    pub results: Vec<OpResult>,
    /// Why the gate was shut.
    pub problem: Option<String>,
}

pub fn database() -> Value {
    json!({"name": "db", "kind": "docker", "image": "db:1", "volumes": [{"name": "data", "mount": "/data"}]})
}

impl Default for SimulatedAgent {
    fn default() -> Self {
        let (machine, operator, directory) = (Machine::default(), Operator::new(1), TempDir::new().unwrap());
        let stamp = Stamp { epoch: "e".into(), generation: 1, revision: "r".into() };
        Self {
            reconciler: Reconciler::new(vec![Box::new(machine.clone())], directory.path(), 14),
            keys: KeySet { operational: vec![operator.key()], signatures_needed: 1, ..KeySet::default() },
            now: Timestamp::from_seconds(1_800_000_000),
            directory,
            wanted: Published { stamp, salt: Salt(Token::new("salt")), state: Desired::default() },
            machine,
            operator,
            ops_made: 0,
        }
    }
}

impl SimulatedAgent {
    /// With a database that runs and is no longer wanted, and the op that would remove it.
    pub fn about_to_remove() -> (Self, Op) {
        let mut agent = Self::default();
        agent.want(json!([database()]));
        agent.pass(&[]);
        agent.want(json!([]));
        let blocked = agent.pass(&[]).blocked.unwrap();
        let op = agent.op(&blocked[0]);
        (agent, op)
    }

    pub fn want(&mut self, guests: Value) {
        self.wanted.state = serde_json::from_value(json!({"guests": guests})).unwrap();
    }

    pub fn wait(&mut self, seconds: i64) {
        self.now = self.now.plus_seconds(seconds);
    }

    pub fn has_guests(&self) -> bool {
        !self.machine.state().guests.is_empty()
    }

    /// Valid for an hour.
    pub fn op(&mut self, intent: &Intent) -> Op {
        self.ops_made += 1;
        let Intent { op_type, target, params } = intent.clone();
        let (op_id, nonce) = (format!("op-{}", self.ops_made), format!("{:032}", self.ops_made));
        let (host, agent, issued_at) = ("box".into(), "identity".into(), self.now);
        Op { op_id, op_type, host, agent, target, params, nonce, issued_at, expires_at: issued_at.plus_seconds(3600) }
    }

    pub fn pass(&mut self, ops: &[SignedOp]) -> Account {
        let now = self.now;
        let clock = move || now;
        let to = Addressee { host: "box", agent: "identity", keys: &self.keys, longest_window_seconds: 86_400 };
        let (mut gate, problem) = match Journal::open(self.directory.path(), now) {
            Ok(journal) => (Gate::open(ops, &to, journal, &clock), None),
            Err(problem) => (Gate::shut(&clock), Some(problem)),
        };
        let assessment = self.reconciler.converge(&self.wanted, &mut gate, &|| now.millis(), |_, _| {});
        let blocked = assessment.blocked();
        let results = gate.close(|intent, _| blocked.as_ref().is_some_and(|blocked| !blocked.contains(intent)));
        Account { items: self.reconciler.items(&assessment), blocked, results, problem }
    }

    /// `None` if the agent died. It is then started again.
    pub fn pass_in(&mut self, mood: Mood, ops: &[SignedOp]) -> Option<Account> {
        self.machine.state().mood = mood;
        let account = catch_unwind(AssertUnwindSafe(|| self.pass(ops))).ok();
        self.machine.state().mood = Mood::Sound;
        if account.is_none() {
            self.reconciler = Reconciler::new(vec![Box::new(self.machine.clone())], self.directory.path(), 14);
        }
        account
    }
}

impl Account {
    /// The message of the one result, which must have this outcome.
    #[track_caller]
    pub fn only(&self, outcome: OpOutcome) -> &str {
        assert_eq!(self.results.iter().map(|result| result.outcome).collect::<Vec<_>>(), [outcome], "{self:?}");
        &self.results[0].message
    }
}
