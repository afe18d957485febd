//! Hands over from one version of the agent to another, once the run has ended.
//!
//! The old version tests the new one, which must complete a `run --once` from its staged file before it replaces the
//! program. So after a power cut at any moment, the program is one that has reported.

use std::{
    env,
    ffi::OsString,
    fs::{self, File},
    path::Path,
    process::{Command, Stdio},
    thread,
    time::Duration,
};

use cairn_protocol::text::one_line;

use super::{
    files::Program,
    record::{Record, Stage},
};
#[cfg(windows)]
use crate::windows::supervisor::{START_AGAIN, SUPERVISED};
use crate::{
    VERSION,
    clock::steady_ms,
    log,
    settings::Settings,
    state::{self, StateDir, cannot},
};

/// Set for a version on trial, which must not begin an update of its own.
const ON_TRIAL: &str = "CAIRN_ON_TRIAL";
const TRIAL_LOG: &str = "update-trial.log";
/// The trial is repeated, so that one lost request does not fail a version.
const TRIAL_RUNS: u32 = 3;
const TRIAL_PAUSE: Duration = Duration::from_secs(1);
/// The time limit for all the trial's runs together, as a multiple of `timeout_seconds`.
const TRIAL_TIMEOUTS: i64 = 4;
const MOST_STARTS_WITHOUT_REPORT: u32 = 3;

pub(super) fn is_on_trial() -> bool {
    env::var_os(ON_TRIAL).is_some()
}

pub(super) fn check_restartable() -> Result<(), String> {
    let mut words = env::args_os().chain(env::var_os("CAIRN_CONFIG"));
    match words.any(|word| word == "-" || word == "--config=-") {
        true => Err("its settings came from standard input, so this agent cannot start itself again".into()),
        false => Ok(()),
    }
}

/// Call this first in a run. True if this version keeps dying before it reports, and is to [`hand_over`] at once.
pub fn count_start(settings: &Settings) -> bool {
    let directory = &settings.state_dir;
    let Some(mut record) = Record::load(directory).filter(Record::is_on_probation) else { return false };
    // With updates off, nothing would ever record that this version has reported, so end its probation now.
    if !settings.manage.policy.updates {
        Record::remove(directory);
        return false;
    }
    record.starts = record.starts.saturating_add(1);
    if record.starts > MOST_STARTS_WITHOUT_REPORT {
        return record.enter(Stage::Restoring, "it was started again and again, and never reported", directory);
    }
    record.save(directory).is_ok() && record.stage == Stage::Restoring
}

/// Starts the agent again, as whichever version should run. The lock in `held` is released first, since the trial needs
/// it.
pub fn hand_over(settings: &Settings, held: Option<StateDir>, is_stopped: &dyn Fn() -> bool) -> Result<(), String> {
    drop(held);
    let (program, directory) = (Program::running()?, &settings.state_dir);
    let mut record = Record::load(directory).unwrap_or_default();
    let fault = match record.stage {
        Stage::Trying => {
            log::info(&format!("trying version {}", record.order.version));
            let verdict = try_out(&program, &record.order.version, settings, is_stopped);
            let Some(verdict) = verdict.filter(|_| !is_stopped()) else {
                program.discard_staged();
                Record::remove(directory);
                return Ok(());
            };
            verdict.and_then(|()| install(&program, &mut record, directory)).err()
        }
        Stage::Restoring => Some(restore(&program, &record)),
        Stage::Swapped | Stage::RolledBack => None,
    };
    if let Some(cause) = fault {
        program.discard_staged();
        log::warn(&format!("version {} is rolled back: {cause}", record.order.version));
        record.enter(Stage::RolledBack, &cause, directory);
    }
    restart(Command::new(&program.path).args(env::args_os().skip(1)))
}

/// Runs the trial of the staged version. `None` if the agent was told to stop meanwhile.
fn try_out(
    program: &Program,
    version: &str,
    settings: &Settings,
    is_stopped: &dyn Fn() -> bool,
) -> Option<Result<(), String>> {
    let deadline_ms = steady_ms() + TRIAL_TIMEOUTS * 1000 * i64::from(settings.timeout_seconds);
    let log = settings.state_dir.join(TRIAL_LOG);
    let run = |arguments: &[OsString]| {
        let mut trial = Command::new(program.staged());
        // The trial has no standard input, which a supervised agent would take as the order to stop.
        #[cfg(windows)]
        trial.env_remove(SUPERVISED);
        watch(trial.args(arguments).env(ON_TRIAL, "1"), &log, deadline_ms, is_stopped)
    };
    match run(&["--version".into()])? {
        Err(cause) => return Some(Err(format!("it cannot start: {cause}"))),
        // A binary that reports another version would be installed over and over.
        Ok(said) if said != format!("cairn-agent {version}") => {
            return Some(Err(format!("it calls itself {said:.80}")));
        }
        Ok(_) => {}
    }
    let once: Vec<_> = ["--once".into()].into_iter().chain(env::args_os().skip(1)).collect();
    let mut runs = 1;
    while let Err(cause) = run(&once)? {
        if runs == TRIAL_RUNS || steady_ms() >= deadline_ms {
            return Some(Err(format!("it cannot report: {cause}")));
        }
        runs += 1;
        thread::sleep(TRIAL_PAUSE);
    }
    Some(Ok(()))
}

/// Runs a command until it exits or the deadline passes. Both success and failure carry the last line that it wrote.
fn watch(
    command: &mut Command,
    log: &Path,
    deadline_ms: i64,
    is_stopped: &dyn Fn() -> bool,
) -> Option<Result<String, String>> {
    let started = File::create(log)
        .and_then(|output| command.stdin(Stdio::null()).stdout(output.try_clone()?).stderr(output).spawn());
    let mut child = match started {
        Ok(child) => child,
        Err(error) => return Some(Err(error.to_string())),
    };
    loop {
        if let Ok(Some(status)) = child.try_wait() {
            let output = fs::read(log).unwrap_or_default();
            let said = one_line(String::from_utf8_lossy(&output).trim_end().lines().last().unwrap_or("nothing"));
            return Some(if status.success() { Ok(said) } else { Err(format!("{status}, after saying {said:.300}")) });
        }
        let is_stopped = is_stopped();
        if is_stopped || steady_ms() >= deadline_ms {
            let _ = child.kill().and_then(|()| child.wait());
            return (!is_stopped).then(|| Err("it did not finish in time".into()));
        }
        thread::sleep(Duration::from_millis(50));
    }
}

fn install(program: &Program, record: &mut Record, directory: &Path) -> Result<(), String> {
    let previous = program.previous();
    record.previous = previous.file_name().unwrap_or_default().to_string_lossy().into();
    record.stage = Stage::Swapped;
    record.save(directory)?;
    let swapped = program.swap(&program.staged(), &previous);
    swapped.map_err(cannot("replace", &program.path))?;
    log::info(&format!("version {} passed its trial, and replaces {VERSION}", record.order.version));
    Ok(())
}

/// Puts the previous version back, and returns the cause to report.
fn restore(program: &Program, record: &Record) -> String {
    let previous = state::directory_of(&program.path).join(&record.previous);
    // The failed version cannot go to `previous()`. A process keeps its id across `exec`, so that is the file being put
    // back.
    match program.swap(&previous, &program.staged()) {
        Ok(()) => record.cause.clone(),
        Err(error) => format!("{}, but {} cannot be put back: {error}", record.cause, previous.display()),
    }
}

/// The process keeps its id, so a service manager notices nothing.
#[cfg(unix)]
fn restart(command: &mut Command) -> Result<(), String> {
    Err(format!("cannot start again: {}", std::os::unix::process::CommandExt::exec(command)))
}

/// There is no `exec`. The service starts its child again when asked. Elsewhere this process stays as an idle parent,
/// so that whatever watches it sees the agent's end.
#[cfg(windows)]
fn restart(command: &mut Command) -> Result<(), String> {
    if env::var_os(SUPERVISED).is_some() {
        std::process::exit(START_AGAIN);
    }
    let status = command.status().map_err(|error| format!("cannot start again: {error}"))?;
    if status.success() { Ok(()) } else { Err(format!("the agent ended with {status}")) }
}
