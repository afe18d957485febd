//! Runs the actions that the hub asks for. Each execution has its own thread, and executions of one action run in turn.

#[cfg(target_os = "linux")]
mod program;
mod record;
#[cfg(target_os = "linux")]
mod tree;

/// Only Linux can run actions. On other systems the settings refuse them, so these are never called.
#[cfg(not(target_os = "linux"))]
mod program {
    use super::*;

    pub fn run(_: &Action, _: &str, _: &[(&str, &str)], _: &str, _: &Mask) -> Result<Ending, String> {
        Err("the agent can do this on Linux only".into())
    }

    pub fn end_strays(_: &str) {}

    pub fn wind_down() {}
}

use std::{
    path::PathBuf,
    sync::{
        Arc, Mutex,
        atomic::{AtomicUsize, Ordering},
    },
    thread,
    time::Duration,
};

use cairn_protocol::{
    action::{Ending, MAX_OPEN_EXECUTIONS, MAX_PARAMETER_BYTES, Mask, Order, Outcome, is_name},
    digest::sha256,
    orders::Orders,
    signed::{Intent, OpKind},
};
pub use program::wind_down;
use serde_json::value::RawValue;

use self::record::{Entry, Record, Stage};
use crate::{
    clock, log,
    manage::{gate::Gate, mailbox::Link},
    settings::{Settings, actions::Action},
    state,
    threads::{lock, spawn},
};

const CUT_SHORT: &str = "the agent was stopped while it ran this, and will not run it again";

pub struct Actions {
    declared: Vec<Action>,
    state_dir: PathBuf,
    hub_url: String,
    ca_file: String,
    link: Link,
    /// A random id for this process, by which the hub and the record tell it from an earlier one.
    attempt: String,
    /// The names of the actions that are running. Whoever uses the record holds this lock.
    busy: Mutex<Vec<String>>,
    workers: AtomicUsize,
}

impl Actions {
    pub fn new(settings: &Settings, link: Link) -> Arc<Self> {
        let ca_file = settings.ca_file.as_ref().and_then(|path| std::path::absolute(path).ok());
        Arc::new(Self {
            declared: settings.manage.actions.clone(),
            state_dir: settings.state_dir.clone(),
            hub_url: settings.hub_url.as_ref().map(ToString::to_string).unwrap_or_default(),
            ca_file: ca_file.unwrap_or_default().display().to_string(),
            link,
            attempt: format!("{:016x}", state::random().map_or_else(|_| fastrand::u64(..), u64::from_ne_bytes)),
            busy: Mutex::default(),
            workers: AtomicUsize::new(0),
        })
    }

    pub fn keep_working(self: &Arc<Self>) -> Result<(), String> {
        let (actions, mut seen) = (Arc::clone(self), 0);
        let work = move || {
            loop {
                actions.pass();
                actions.link.mailbox.wait(&mut seen, Duration::from_secs(3600));
            }
        };
        spawn("actions", Box::new(work))
    }

    /// Starts every execution that can start, and returns when all have ended.
    pub fn work_once(self: &Arc<Self>) {
        self.pass();
        while self.workers.load(Ordering::SeqCst) > 0 {
            thread::sleep(Duration::from_millis(20));
        }
    }

    /// Uses up the ops that allow the hub's executions. Returns the intents that still need an op, or `None` if that is
    /// unknown.
    ///
    /// An op only marks its execution as permitted, so the gate is never held while a program runs.
    pub fn let_through(
        self: &Arc<Self>,
        orders: Option<&Orders>,
        gate: &mut Gate,
        problems: &mut Vec<String>,
    ) -> Option<Vec<Intent>> {
        let mut needed = Vec::new();
        if !self.declared.iter().any(|action| action.needs_signature) {
            return Some(needed);
        }
        let busy = lock(&self.busy);
        let mut record = Record::open(&self.state_dir).map_err(|fault| problems.push(fault)).ok()?;
        gate.account_for_crash(|intent| {
            matches!(intent.op_kind(), Ok(OpKind::RunAction { .. })).then(|| record.stage(&intent.target).is_some())
        });
        let mut has_permitted = false;
        for order in well_formed(orders?) {
            if record.stage(&order.id).is_some() || !self.action_of(order).is_ok_and(|it| it.needs_signature) {
                continue;
            }
            let intent = order.intent();
            let Some(permit) = gate.permit(&intent) else {
                needed.push(intent);
                continue;
            };
            let noted = record.set(&order.id, Stage::Permitted(digest_of(order), permit.expires_at()));
            gate.finish(permit, &noted);
            has_permitted = true;
        }
        drop(busy);
        if has_permitted {
            problems.extend(self.dispatch().err());
        }
        Some(needed)
    }

    fn pass(self: &Arc<Self>) {
        if let Err(fault) = self.dispatch().and_then(|()| self.tell()) {
            log::warn(&fault);
        }
    }

    /// Fails the executions that an earlier process left running, and starts those that may start. It never calls the
    /// hub.
    fn dispatch(self: &Arc<Self>) -> Result<(), String> {
        let mut busy = lock(&self.busy);
        let mut record = Record::open(&self.state_dir)?;
        let ended = |outcome, why: &str| Stage::Ended(Ending::without_output(outcome, why.into()));
        for Entry(id, stage) in record.entries().to_vec() {
            if let Stage::Running(mark) = stage
                && !mark.starts_with(&self.attempt)
            {
                program::end_strays(&mark);
                record.set(&id, ended(Outcome::Failed, CUT_SHORT))?;
            }
        }
        let orders = self.link.mailbox.reply().and_then(|reply| reply.orders).unwrap_or_default();
        for order in well_formed(&orders).filter(|order| !busy.contains(&order.action)).collect::<Vec<_>>() {
            match self.judge(order, record.stage(&order.id)) {
                Err(why) => record.set(&order.id, ended(Outcome::Refused, why))?,
                Ok(Some(action)) if !busy.contains(&action.name) => {
                    let (actions, own_action, order) = (Arc::clone(self), action.clone(), order.clone());
                    spawn("action", Box::new(move || actions.work(&own_action, &order)))?;
                    // The worker needs the lock to undo these two steps, so it cannot get ahead of them.
                    self.workers.fetch_add(1, Ordering::SeqCst);
                    busy.push(action.name.clone());
                }
                Ok(_) => {}
            }
        }
        Ok(())
    }

    /// The action to start for this order. `None` if the order has been dealt with, or waits for a signature.
    fn judge(&self, order: &Order, stage: Option<&Stage>) -> Result<Option<&Action>, &'static str> {
        match stage {
            None => self.action_of(order).map(|action| Some(action).filter(|action| !action.needs_signature)),
            Some(Stage::Permitted(digest, _)) if *digest != digest_of(order) => Err("it is not what was signed"),
            Some(Stage::Permitted(_, until)) if *until <= clock::now() => Err("its op expired before it started"),
            Some(Stage::Permitted(..)) => self.action_of(order).map(Some),
            Some(_) => Ok(None),
        }
    }

    fn action_of(&self, order: &Order) -> Result<&Action, &'static str> {
        if order.parameters.len() > MAX_PARAMETER_BYTES
            || serde_json::from_slice::<Box<RawValue>>(order.parameters.as_bytes()).is_err()
        {
            return Err("its parameters are not JSON of at most 16 KiB");
        }
        self.declared.iter().find(|action| action.name == order.action).ok_or("this agent declares no such action")
    }

    fn work(self: Arc<Self>, action: &Action, order: &Order) {
        let outcome = self.run(action, order);
        lock(&self.busy).retain(|name| *name != action.name);
        match outcome {
            Ok(()) => self.pass(),
            // The hub sends the execution again with its next orders.
            Err(fault) => log::warn(&format!("execution {} of {}: {fault}", order.id, action.name)),
        }
        self.workers.fetch_sub(1, Ordering::SeqCst);
    }

    fn run(&self, action: &Action, order: &Order) -> Result<(), String> {
        let (id, own_token) = (&order.id, self.link.token()?);
        let Some(mut started) =
            self.link.client.start_execution(&own_token, id, &self.attempt, action.timeout_seconds)?
        else {
            return self.note(id, Stage::Told);
        };
        let mark = format!("{}-{id}", self.attempt);
        self.note(id, Stage::Running(mark.clone()))?;
        started.secrets.extend([&started.token, &own_token].map(|token| token.expose().to_owned()));
        let variables = [
            ("CAIRN_HUB_URL", &*self.hub_url),
            ("CAIRN_CA_FILE", &self.ca_file),
            ("CAIRN_TOKEN", started.token.expose()),
            ("CAIRN_EXECUTION_ID", id),
        ];
        let ending = program::run(action, &order.parameters, &variables, &mark, &Mask::of(&started.secrets))
            .unwrap_or_else(|fault| Ending::without_output(Outcome::Failed, fault));
        let say = if ending.outcome == Outcome::Succeeded { log::info } else { log::warn };
        say(&format!("execution {id} of {}: {}", action.name, ending.message));
        // If the result cannot be saved, as on a full disk, it goes straight to the hub.
        self.note(id, Stage::Ended(ending.clone())).or_else(|fault| {
            log::warn(&fault);
            self.link.client.finish_execution(&self.link.token()?, id, &ending)
        })
    }

    fn tell(&self) -> Result<(), String> {
        let Some(token) = self.link.mailbox.token() else { return Ok(()) };
        for Entry(id, stage) in Record::open(&self.state_dir)?.entries() {
            let Stage::Ended(ending) = stage else { continue };
            match self.link.client.finish_execution(&token, id, ending) {
                Ok(()) => self.note(id, Stage::Told)?,
                Err(fault) => log::warn(&format!("cannot give the result of execution {id}: {fault}")),
            }
        }
        Ok(())
    }

    fn note(&self, id: &str, stage: Stage) -> Result<(), String> {
        let _busy = lock(&self.busy);
        Record::open(&self.state_dir)?.set(id, stage)
    }
}

/// The orders whose ids are safe to put in a URL and a log. Any other order is ignored.
fn well_formed(orders: &Orders) -> impl Iterator<Item = &Order> {
    orders.executions.iter().take(MAX_OPEN_EXECUTIONS).filter(|order| is_name(&order.id))
}

fn digest_of(order: &Order) -> String {
    sha256(format!("{} {}", sha256(order.action.as_bytes()), order.parameters).as_bytes())
}
