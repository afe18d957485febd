//! Replacing the agent with a release that pinned keys have signed.
//!
//! [`Updater`] checks the release and puts its binary beside the program. The run then ends, and [`hand_over`] tries
//! that binary, swaps it in and starts again. A [`Record`] carries the progress from one process to the next.

mod download;
mod files;
mod handover;
mod record;

use std::path::PathBuf;

use cairn_protocol::{
    orders::{Item, ItemState, OpOutcome, Orders, UPDATE_ITEM, Update},
    release::{File, Release, Version},
    signed::{Intent, KeySet, OpKind},
};
pub use handover::{count_start, hand_over};

use self::{
    download::Download,
    files::Program,
    record::{Record, Stage},
};
use crate::{
    VERSION,
    clock::steady_ms,
    log,
    manage::{gate::Gate, keys::pinned::Pins, mailbox::Link},
    settings::Settings,
};

pub const TARGET: &str = env!("CAIRN_TARGET");
const FIRST_WAIT_MS: i64 = 20_000;
const LONGEST_WAIT_MS: i64 = 3_600_000;
/// How long a version that was swapped in has for its first report, as a multiple of `timeout_seconds`.
const PROBATION_TIMEOUTS: i64 = 20;

pub struct Updater {
    link: Link,
    pins: Pins,
    state_dir: PathBuf,
    /// The running program, or why this agent does not update.
    program: Result<Program, String>,
    is_on_trial: bool,
    record: Option<Record>,
    report_by_ms: i64,
    job: Job,
    is_handing_over: bool,
}

/// The work on one order.
#[derive(Default)]
struct Job {
    order: Update,
    release: Option<Release>,
    download: Option<Download>,
    fault: Option<Standing>,
    wait_ms: i64,
    retry_at_ms: i64,
}

type Standing = (ItemState, String);

#[derive(Default)]
pub struct UpdateStatus {
    pub item: Option<Item>,
    pub blocked: Option<Intent>,
    /// Whether a downgrade op that this pass did not use could be needed by a later one.
    pub may_need_op: bool,
}

impl Updater {
    pub fn new(settings: &Settings, link: Link) -> Self {
        let updater = Self {
            link,
            pins: Pins::new(settings),
            state_dir: settings.state_dir.clone(),
            program: match settings.manage.policy.updates {
                true => handover::check_restartable().and_then(|()| Program::running()),
                false => Err("this agent's settings do not let it update: set manage.updates".into()),
            },
            is_on_trial: handover::is_on_trial(),
            record: Record::load(&settings.state_dir),
            report_by_ms: steady_ms() + PROBATION_TIMEOUTS * 1000 * i64::from(settings.timeout_seconds),
            job: Job::default(),
            is_handing_over: false,
        };
        if !updater.is_on_trial && updater.record.as_ref().is_some_and(|record| record.stage == Stage::Trying) {
            updater.program.iter().for_each(Program::discard_unfinished);
        }
        updater
    }

    pub fn is_handing_over(&self) -> bool {
        self.is_handing_over
    }

    /// `orders` is `None` until the hub has answered. `on_progress` gets the update's status before a download.
    pub fn pass(&mut self, orders: Option<&Orders>, gate: &mut Gate, on_progress: &dyn Fn(Item)) -> UpdateStatus {
        if self.is_on_trial {
            let item = Some(item(VERSION, (ItemState::Working, "on trial".into())));
            return UpdateStatus { item, blocked: None, may_need_op: true };
        }
        self.follow_probation();
        let Some(orders) = orders else { return UpdateStatus::default() };
        self.settle_downgrade(gate);
        let order = orders.update.clone().unwrap_or_default();
        if self.record.take_if(|record| record.order != order).is_some() {
            Record::remove(&self.state_dir);
        }
        if self.job.order != order {
            self.job = Job { order, ..Job::default() };
        }
        if orders.update.is_none() {
            return UpdateStatus::default();
        }
        let mut blocked = None;
        let standing = self.advance(gate, &mut blocked, on_progress);
        let may_need_op = self.job.fault.is_some();
        UpdateStatus { item: Some(item(&self.job.order.version, standing)), blocked, may_need_op }
    }

    /// The previous program is kept until this one has reported.
    fn follow_probation(&mut self) {
        let Some(record) = self.record.as_mut().filter(|record| record.is_on_probation()) else { return };
        if self.link.mailbox.reply().is_some() {
            log::info(&format!("the update from {} to {VERSION} is complete", record.from));
            self.record = None;
            Record::remove(&self.state_dir);
            self.program.iter().for_each(Program::forget_previous);
        } else if steady_ms() >= self.report_by_ms {
            self.is_handing_over = record.enter(Stage::Restoring, "it did not report in time", &self.state_dir);
        }
    }

    /// Records the outcome of a downgrade op. The process that used the op has ended before the outcome was known.
    fn settle_downgrade(&self, gate: &mut Gate) {
        let cause = self.record.as_ref().map_or("the agent stopped before it had finished", |record| &record.cause);
        gate.settle(&|intent| match intent.op_kind() {
            Ok(OpKind::DowngradeAgent { version, .. }) if version == VERSION => {
                Some((OpOutcome::Executed, "the older version runs, and has reported"))
            }
            Ok(OpKind::DowngradeAgent { .. }) => Some((OpOutcome::Failed, cause)),
            _ => None,
        });
    }

    fn advance(&mut self, gate: &mut Gate, blocked: &mut Option<Intent>, on_progress: &dyn Fn(Item)) -> Standing {
        if self.job.order.version == VERSION {
            return (ItemState::Converged, "running".into());
        }
        if let Some(Record { cause, .. }) = &self.record {
            return (ItemState::Failed, format!("rolled back, and not tried until it is triggered again: {cause}"));
        }
        if let Some(fault) = self.job.fault.clone().filter(|_| steady_ms() < self.job.retry_at_ms) {
            return fault;
        }
        let outcome = self.stage(gate, blocked, on_progress);
        self.job.fault = outcome.clone().err();
        outcome.unwrap_or_else(|fault| {
            // Fetch the release again at the next try, when it may have more signatures.
            self.job.release = None;
            self.job.wait_ms = (2 * self.job.wait_ms).clamp(FIRST_WAIT_MS, LONGEST_WAIT_MS);
            self.job.retry_at_ms = steady_ms() + self.job.wait_ms;
            fault
        })
    }

    fn stage(
        &mut self,
        gate: &mut Gate,
        blocked: &mut Option<Intent>,
        on_progress: &dyn Fn(Item),
    ) -> Result<Standing, Standing> {
        let (refused, failed) = (|why: String| (ItemState::Refused, why), |why: String| (ItemState::Failed, why));
        let (link, job) = (&self.link, &mut self.job);
        let program = self.program.as_ref().map_err(|why| refused(why.clone()))?;
        let wanted: Version = job.order.version.parse().map_err(|why: &str| refused(why.into()))?;
        let release = match &job.release {
            Some(release) => release,
            None => job.release.insert(link.token().and_then(|it| link.client.release(&it, &wanted)).map_err(failed)?),
        };
        // The release is verified in every pass, since the keys may change while the update waits for an op.
        let (file, needs) = judge(release, &self.pins.keys().map_err(failed)?, &wanted, VERSION).map_err(refused)?;
        let waiting = (ItemState::PendingSignature, format!("going back from {VERSION} needs a signed op"));
        if needs.as_ref().is_some_and(|intent| !gate.offered().contains(intent)) {
            *blocked = needs;
            return Ok(waiting);
        }
        on_progress(item(&job.order.version, (ItemState::Working, "downloading".into())));
        download::fetch(&mut job.download, link, &file, program).map_err(failed)?;
        // The permit is not handed back: see `settle_downgrade`.
        if needs.as_ref().is_some_and(|intent| gate.permit(intent).is_none()) {
            program.discard_staged();
            *blocked = needs;
            return Ok(waiting);
        }
        Record::begin(job.order.clone())
            .save(&self.state_dir)
            .inspect_err(|_| program.discard_staged())
            .map_err(failed)?;
        self.is_handing_over = true;
        Ok((ItemState::Working, "on trial".into()))
    }
}

/// The binary that this release allows here, and the op that installing it needs, if any.
fn judge(release: &Release, keys: &KeySet, wanted: &Version, running: &str) -> Result<(File, Option<Intent>), String> {
    let verified = release.verify(keys).map_err(|refusal| format!("the release is refused: {refusal}"))?;
    let manifest = verified.manifest();
    if manifest.version != *wanted {
        return Err(format!("the release is refused: it was signed as version {}", manifest.version));
    }
    let file = manifest.file_for(TARGET).ok_or_else(|| format!("the release has no binary for {TARGET}"))?;
    let is_newer = running.parse().is_ok_and(|running: Version| running < *wanted);
    let downgrade = OpKind::DowngradeAgent { version: wanted.to_string(), sha256: file.sha256.clone() };
    Ok((file.clone(), (!is_newer).then(|| downgrade.on(running))))
}

fn item(version: &str, (state, message): Standing) -> Item {
    Item { item: UPDATE_ITEM.into(), state, message: format!("{version:.64}: {message:.430}") }
}
