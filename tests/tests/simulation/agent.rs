//! A host. Its spool, schedule, reading of replies, held state, journal, gate and reconciler are the agent's own. The
//! loop that joins them stands in for the agent's threads.

use std::{
    cell::RefCell,
    collections::BTreeSet,
    panic::{AssertUnwindSafe, catch_unwind},
    rc::Rc,
    sync::Arc,
};

use cairn_agent::{
    clock::Moment,
    hub::{Delivery, Fault, FaultKind},
    manage::{
        gate::{Gate, journal::Journal},
        reconcile::Reconciler,
        records::desired::DesiredState,
    },
    run::schedule::{Request, Schedule},
    spool::{Bounds, Spool},
};
use cairn_fakes::{
    machine::{Machine, Mood},
    operator::Operator,
};
use cairn_protocol::{
    delivery::{Receipt, RunId, RunRanges},
    desired::Published,
    orders::{Management, Orders, SignedOp},
    report::Guest,
    signed::{Addressee, KeySet, Op},
    token::Token,
};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::{
    hubs::{Call, Hubs},
    world::{MINUTE, RUN_ENDS, World},
};

const BOUNDS: Bounds = Bounds { age_ms: 86_400_000, disk_bytes: 1 << 20, memory_bytes: 1 << 20 };
const SAMPLE_MS: i64 = 20_000;

pub type SampleId = (String, u64);

/// What the people and the audit can see of a host, and change.
#[derive(Default)]
pub struct Host {
    pub id: String,
    pub token: String,
    pub is_token_refused: bool,
    /// Tokens that end when a later one is first used.
    pub outgoing_tokens: Vec<String>,
    pub revoked_tokens: Vec<String>,
    pub is_disk_full: bool,
    pub is_unplugged: bool,
    /// Each allows one removal, and is marked once it has.
    signed_ops: Vec<(Op, bool)>,
    pub acknowledged: BTreeSet<SampleId>,
    pub unsent: usize,
}

impl Host {
    pub fn sign(&mut self, op: Op) {
        if self.signed_ops.iter().all(|(signed, _)| signed.op_id != op.op_id) {
            self.signed_ops.push((op, false));
        }
    }

    fn spend_signature(&mut self, target: &str) -> bool {
        let unspent = self.signed_ops.iter_mut().find(|(op, is_spent)| op.target == target && !is_spent);
        unspent.map(|(_, is_spent)| *is_spent = true).is_some()
    }
}

pub struct Agent {
    hubs: Arc<Hubs>,
    world: Arc<World>,
    host: Rc<RefCell<Host>>,
    directory: TempDir,
    machine: Machine,
    keys: KeySet,
    clock_error_ms: i64,
    ops_seen: Vec<SignedOp>,
    has_restored: bool,
}

/// What ends with the process.
struct Run {
    id: RunId,
    spool: Spool,
    schedule: Schedule,
    held: DesiredState,
    reconciler: Reconciler,
    account: Option<(Management, Option<Vec<Guest>>)>,
    reports: u64,
    samples: u64,
    is_hub_away: bool,
}

impl Agent {
    pub fn new(hubs: &Arc<Hubs>, host: &Rc<RefCell<Host>>, signer: &Operator) -> Self {
        Self {
            hubs: hubs.clone(),
            world: hubs.world.clone(),
            host: host.clone(),
            // The journal syncs at each write.
            directory: TempDir::new_in("/dev/shm").or_else(|_| TempDir::new()).unwrap(),
            machine: Machine::default(),
            keys: KeySet { operational: vec![signer.key()], signatures_needed: 1, ..KeySet::default() },
            clock_error_ms: 0,
            ops_seen: Vec::new(),
            has_restored: false,
        }
    }

    pub async fn live(mut self) {
        let mut run = self.start();
        self.bring_backlog(&mut run);
        let (mut sample_at, mut token) = (0, String::new());
        while !self.host.borrow().is_unplugged && self.world.elapsed() < RUN_ENDS - MINUTE / 2 {
            if std::mem::replace(&mut token, self.host.borrow().token.clone()) != token {
                run.schedule.retry_now();
            }
            let now = self.world.elapsed();
            let (request, due) = run.schedule.next(now);
            if sample_at <= now {
                sample_at = now + SAMPLE_MS;
                // The last minutes are left to the samples that there are, so that the spool can be seen to empty.
                if now < RUN_ENDS - 3 * MINUTE {
                    run.sample(self.moment());
                }
                self.suffer(&mut run);
            } else if due > now {
                self.world.sleep_until(due.min(sample_at)).await;
            } else if let Some(orders) = self.report(&mut run, request, &token).await {
                self.obey(&mut run, orders, &token).await;
            }
        }
        // The spool holds back a block that an earlier run dated in the future. One that came due in the last two
        // minutes may not have had its report yet, so the spool is asked what it had to send before then.
        let Moment { steady_ms, wall } = self.moment();
        let earlier = Moment { steady_ms: steady_ms - 2 * MINUTE, wall: wall.plus_millis(-2 * MINUTE) };
        self.host.borrow_mut().unsent = run.spool.payload(usize::MAX, earlier).count();
    }

    fn moment(&self) -> Moment {
        let error = if self.world.is_calm() { 0 } else { self.clock_error_ms };
        Moment { steady_ms: self.world.elapsed(), wall: self.world.true_time().plus_millis(error) }
    }

    fn start(&self) -> Run {
        let id = RunId::try_from(format!("run-{}", self.world.note("agent starts", 1))).unwrap();
        Run {
            spool: Spool::open(Some(self.directory.path().join("spool")), id.clone(), BOUNDS, self.moment()),
            id,
            schedule: Schedule::new(None, None, fastrand::Rng::with_seed(self.world.roll(0..1 << 40) as u64)),
            held: DesiredState::load(self.directory.path()),
            reconciler: Reconciler::new(vec![Box::new(self.machine.clone())], self.directory.path(), 14),
            account: None,
            reports: 0,
            samples: 0,
            is_hub_away: false,
        }
    }

    /// Samples from the hours before the run, as after an outage. They go straight to chunks.
    fn bring_backlog(&self, run: &mut Run) {
        let Moment { steady_ms, wall } = self.moment();
        run.is_hub_away = true;
        for ago in (1..self.world.roll(2..12)).rev().map(|step| step * 15 * MINUTE) {
            run.sample(Moment { steady_ms: steady_ms - ago, wall: wall.plus_millis(-ago) });
        }
    }

    fn suffer(&mut self, run: &mut Run) {
        if self.world.strikes("clock jumps", 0.02) {
            let bound = self.world.pick(&[MINUTE, 4 * MINUTE, 180 * MINUTE]).unwrap();
            self.clock_error_ms = self.world.roll(-bound..bound);
        }
        if self.world.strikes("agent crashes", 0.015) {
            *run = self.start();
        } else if self.world.strikes("agent restarts", 0.015) {
            run.spool.flush(self.moment());
            *run = self.start();
        }
    }

    async fn ask<T: DeserializeOwned>(&self, call: Call) -> Result<T, Fault> {
        let token = Token::new(&call.token);
        let reply = self.hubs.send(call).await.ok_or(Fault::new(FaultKind::Unavailable, "no answer".into()))?;
        reply.interpret(&token, self.moment().wall)
    }

    async fn report(&self, run: &mut Run, request: Request, token: &str) -> Option<Orders> {
        let began = self.moment();
        let payload = run.spool.payload(if request.has_samples() { run.schedule.max_samples() } else { 0 }, began);
        run.reports += 1;
        let mut body = if request.has_state() { self.state(run) } else { json!({}) };
        body["delivery"] = json!(Delivery {
            run_id: &run.id,
            report_seq: run.reports,
            sent_at: began.wall,
            batches: &payload.batches,
            interval: Some(run.schedule.interval()),
            rebooting: false
        });
        let outcome = self.ask::<Receipt>(Call::new("POST", "/host-report", token, body)).await;

        let host = &mut *self.host.borrow_mut();
        run.is_hub_away = outcome.is_err();
        let receipt = match outcome {
            Ok(receipt) => receipt,
            Err(fault) => {
                self.world.require(fault.kind != FaultKind::Content, || format!("a report: {}", fault.message));
                host.is_token_refused = fault.kind == FaultKind::Credentials && host.token == token;
                run.schedule.failed(request, payload.count(), &fault, self.world.elapsed());
                return None;
            }
        };
        if host.token == token {
            host.revoked_tokens.append(&mut host.outgoing_tokens);
        }
        host.acknowledged.extend(receipt.stored.iter().flat_map(each_sample));
        self.world.note("samples discarded for their dates", run.spool.settle(&receipt.discarded) as u64);
        run.spool.settle(&receipt.stored);
        run.schedule.accepted(request, began.steady_ms, receipt.directives, payload.is_partial);
        receipt.orders
    }

    fn state(&self, run: &Run) -> Value {
        let used = if self.host.borrow().is_disk_full { 99 } else { 10 };
        let disk = json!({"mount": "/", "total_bytes": 100, "used_bytes": used});
        let (management, guests) = run.account.clone().unzip();
        json!({"agent": {"identity": "identity"}, "disks": [disk], "management": management, "guests": guests})
    }

    async fn obey(&mut self, run: &mut Run, mut orders: Orders, token: &str) {
        let mut fetched = Err(String::new());
        if orders.desired.as_ref() != run.held.published().map(|published| &published.stamp) {
            let answer = self.ask::<Published>(Call::new("GET", "/desired", token, Value::Null)).await;
            fetched = answer.map_err(|fault| fault.message);
        }
        let is_current = run.held.follow(orders.desired.as_ref(), || fetched).is_ok();
        self.tamper(run, &mut orders.ops);

        let before = self.machine.state().guests.clone();
        let dies = self.world.strikes("agent deaths at its next change", 0.1);
        let mood = self.world.pick(&[Mood::DiesBeforeActing, Mood::DiesAfterActing]).filter(|_| dies);
        self.machine.state().mood = mood.unwrap_or_default();
        if catch_unwind(AssertUnwindSafe(|| self.converge(run, &orders.ops, is_current))).is_err() {
            *run = self.start();
        }

        let guests = &mut self.machine.state().guests;
        for (name, guest) in before {
            if guests.contains_key(&name) {
                continue;
            }
            self.world.note("guests removed", 1);
            let is_signed = self.host.borrow_mut().spend_signature(&guest.id);
            self.world.require(is_signed, || format!("{name} was removed with no signature of its own"));
            // It comes back from a backup under the same id, so that only the journal stands in a replay's way.
            if self.world.strikes("guests restored", 0.6) {
                guests.insert(name, guest);
                self.has_restored = true;
            }
        }
    }

    /// What a hub in the wrong hands could add to the orders.
    fn tamper(&mut self, run: &Run, ops: &mut Vec<SignedOp>) {
        let fresh = Vec::from_iter(ops.iter().filter(|op| self.ops_seen.iter().all(|it| it.id != op.id)).cloned());
        if self.world.strikes("old ops offered", 0.5) {
            ops.clone_from(&self.ops_seen);
            self.world.note("spent ops offered for a restored guest", self.has_restored.into());
        }
        self.ops_seen.extend(fresh);
        let blocked = run.account.as_ref().and_then(|(account, _)| account.blocked.as_ref()?.first().cloned());
        if let Some(intent) = blocked.filter(|_| self.world.strikes("forged ops offered", 0.2)) {
            let (nonce, issued_at) = (format!("{:032}", self.world.roll(0..i64::MAX)), self.moment().wall);
            ops.push(Operator::new(99).sign(&Op {
                op_id: format!("forged-{nonce}"),
                op_type: intent.op_type,
                host: self.host.borrow().id.clone(),
                agent: "identity".into(),
                target: intent.target,
                params: intent.params,
                nonce,
                issued_at,
                expires_at: issued_at.plus_seconds(3600),
            }));
        }
    }

    fn converge(&self, run: &mut Run, ops: &[SignedOp], is_current: bool) {
        let (Moment { steady_ms, wall }, host) = (self.moment(), self.host.borrow().id.clone());
        let clock = move || wall;
        let to = Addressee { host: &host, agent: "identity", keys: &self.keys, longest_window_seconds: 72 * 3600 };
        let journal = Journal::open(self.directory.path(), wall);
        let mut gate = journal.map_or_else(|_| Gate::shut(&clock), |journal| Gate::open(ops, &to, journal, &clock));
        let Some(wanted) = run.held.published() else { return };
        let assessment = run.reconciler.converge(wanted, &mut gate, &|| steady_ms, |_, _| {});
        let blocked = assessment.blocked();
        let account = Management {
            policy: serde_json::from_value(json!({"docker_images": ["docker.io/library/*"], "max_op_hours": 72}))
                .unwrap(),
            keys: Some(self.keys.clone()),
            desired: Some(wanted.stamp.clone()),
            op_results: gate.close(|intent, _| is_current && blocked.as_ref().is_some_and(|all| !all.contains(intent))),
            blocked,
            ..Management::default()
        };
        run.account = Some((account, assessment.guests().map(<[_]>::to_vec)));
    }
}

impl Run {
    fn sample(&mut self, now: Moment) {
        self.samples += 1;
        self.spool.push(&[("n".into(), Some(self.samples as f64))].into(), now, self.is_hub_away);
    }
}

fn each_sample(run: &RunRanges) -> impl Iterator<Item = SampleId> {
    let id = json!(run.run_id).as_str().unwrap().to_owned();
    run.ranges.as_slice().iter().flat_map(|&[first, last]| first..=last).map(move |seq| (id.clone(), seq))
}
