//! `cairn-agent enrol`. The attempt is saved first, then the keys, and the token last: whatever step is cut short,
//! running it again finishes the job.

mod pinned_keys;
mod secret;

use std::{
    fs,
    path::{Path, PathBuf},
    thread,
    time::Duration,
};

#[cfg(feature = "manage")]
use cairn_protocol::credentials::PinnedKeys;
use cairn_protocol::{
    Timestamp,
    credentials::{Enrol, Enrolled, Fingerprints},
    text::one_line,
    token::Token,
};
pub use pinned_keys::parse_fingerprint;
pub use secret::Secret;

#[cfg(feature = "manage")]
use crate::manage;
#[cfg(feature = "manage")]
use crate::manage::backup::key_recovery::Pinned;
#[cfg(feature = "manage")]
use crate::manage::backup::key_recovery::RecoveredKey;
#[cfg(feature = "manage")]
use crate::manage::backup::restore;
use crate::{
    collect::Scanner,
    hub::{Client, Fault, Stage},
    log,
    settings::{Environment, Settings, TokenSource, token},
    state::{self, cannot},
};

/// The pause before each retry. A longer outage is left to the caller.
const PAUSES_MS: [i64; 2] = [500, 2000];
const LONGEST_PAUSE_MS: i64 = 10_000;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Options {
    pub secret_file: Option<PathBuf>,
    pub customer: Option<String>,
    pub fingerprints: Option<Fingerprints>,
    /// Takes the place of a host that was lost.
    pub restore: bool,
    pub restoring: Restoring,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Restoring {
    pub code_file: Option<PathBuf>,
    /// A file with wrapped keys, for when neither the hub nor the backups can supply them.
    pub wrapped_keys: Option<PathBuf>,
    /// Restores from backups that were taken before this time.
    pub before: Option<Timestamp>,
}

impl Options {
    pub fn expected(&mut self) -> &mut Fingerprints {
        self.fingerprints.get_or_insert_default()
    }
}

struct Enrolment<'a> {
    settings: &'a Settings,
    options: &'a Options,
    client: Client,
    token_file: PathBuf,
    keys_file: PathBuf,
    attempt_file: PathBuf,
}

/// Returns the text to print.
pub fn enrol(settings: &Settings, environment: &Environment, options: &Options) -> Result<String, String> {
    if options.restore && !cfg!(feature = "manage") {
        return Err("this build of the agent only reports, and cannot restore: use the full one".into());
    }
    let token_file = match &settings.token {
        Some(TokenSource::File(path)) => path.clone(),
        Some(TokenSource::Given(_)) => {
            return Err("token or CAIRN_TOKEN is set, and would be used in place of the token that enrolling saves: \
                        unset it. An enrolment token goes in CAIRN_ENROL_SECRET"
                .into());
        }
        None => settings.default_token_file(),
    };
    let directory = &settings.state_dir;
    let enrolment = Enrolment {
        settings,
        options,
        client: Client::new(settings, environment)?,
        token_file,
        keys_file: directory.join(state::PINNED_KEYS),
        attempt_file: directory.join("enrolment-attempt"),
    };
    let _one_at_a_time = state::create_private_dir(directory)
        .and_then(|()| state::wait_for_lock(&directory.join("enrolment-lock")))
        .map_err(cannot("use the state directory", directory))?;
    // An installer may have made an empty file, to give it an owner.
    let text = if fs::metadata(&enrolment.token_file).is_ok_and(|file| file.len() > 0) {
        enrolment.verify()?
    } else {
        enrolment.perform(Secret::read(options.secret_file.as_deref(), environment)?)?
    };
    let _ = fs::remove_file(&enrolment.attempt_file);
    Ok(text)
}

impl Enrolment<'_> {
    /// For a host that has a token already. It succeeds, changing nothing, if the host is enrolled as this run asks.
    fn verify(&self) -> Result<String, String> {
        let token = TokenSource::File(self.token_file.clone()).read()?;
        let file = token::shown(&self.token_file);
        let kept = |why: &str| format!("{file} already holds a token, {why}. To enrol afresh, remove that file");
        #[cfg(feature = "manage")]
        if self.options.restore && !restore::has_begun(&self.settings.state_dir) {
            return Err(kept("so this is no new host. To restore its guests, run `cairn-agent restore`"));
        }
        let holder = self.client.whoami(&token).map_err(|fault| match (&fault.refusal, fault.stage) {
            (Some(refusal), Stage::Answered(401)) => kept(&format!("which the hub refuses ({})", refusal.code)),
            _ => fault.message,
        })?;
        if holder.kind != "host" {
            return Err(kept("which is not a host's own"));
        }
        let customer = holder.customers.iter().flatten().next();
        let differs =
            |asked: &Option<String>, has: &str| asked.as_ref().is_some_and(|it| !it.eq_ignore_ascii_case(has));
        if differs(&self.settings.collect.host_name, &holder.name)
            || customer.is_some_and(|customer| differs(&self.options.customer, customer))
        {
            return Err(kept(&format!("which is that of the host {:.200}", holder.id)));
        }
        let pinned = pinned_keys::read(&self.keys_file)?.unwrap_or_default();
        if let Some(expected) = &self.options.fingerprints {
            expected.check(&pinned).map_err(|difference| format!("the pinned keys differ: {difference}"))?;
        }
        Ok(summary("Already enrolled", &holder.id, &self.token_file, &pinned))
    }

    fn perform(&self, secret: Secret) -> Result<String, String> {
        let name = Scanner::new(&self.settings.collect).host_name().ok_or("the machine has no name: set host_name")?;
        // Pinned keys change only if the person who runs the command names new ones, never because the hub offers them.
        let expected = match &self.options.fingerprints {
            Some(given) => Some(given.clone()),
            // An interrupted restore has pinned the keys from the backups, which the hub's keys need not match.
            #[cfg(feature = "manage")]
            None if self.options.restore && restore::has_begun(&self.settings.state_dir) => None,
            None => pinned_keys::read(&self.keys_file)?,
        };
        state::create_private_dir(state::directory_of(&self.token_file))
            .and_then(|()| state::check_writable(&self.token_file))
            .map_err(|error| format!("cannot write {}: {error}", token::shown(&self.token_file)))?;

        let (secret, passphrase, enrolment_token) = match &secret {
            Secret::Passphrase(words) => (words, Some(words.clone()), None),
            Secret::EnrolmentToken(token) => (token, None, Some(token.clone())),
            Secret::Token(_) => {
                return Err("that is another kind of token, which needs no enrolment: put it in the token file".into());
            }
        };
        let (customer, attempt) = (self.options.customer.clone(), Some(self.attempt()?));
        let restore = self.options.restore;
        let request = Enrol { name, customer, passphrase, enrolment_token, attempt, fingerprints: expected, restore };
        #[cfg(feature = "manage")]
        let recovered = restore.then(|| self.recover_key(&request, secret)).transpose()?;
        let enrolled = self.ask(&request, secret).map_err(|fault| self.refusal(fault))?;

        let offered =
            pinned_keys::fingerprints(&enrolled.keys).map_err(|fault| format!("in the hub's answer, {fault}"))?;
        if let Some(Err(difference)) = request.fingerprints.as_ref().map(|expected| expected.check(&offered)) {
            return Err(format!("the hub's keys differ: {difference}. {}", self.mismatch_advice()));
        }
        state::write_json(&self.settings.state_dir.join(state::PINNED_HOST), &enrolled.host)?;
        #[cfg(feature = "manage")]
        let (pinned, next) = match recovered {
            Some(recovered) => self.take_over(&recovered, &enrolled.keys, request.fingerprints.is_some())?,
            None => (state::write_json(&self.keys_file, &enrolled.keys).map(|()| offered)?, String::new()),
        };
        #[cfg(not(feature = "manage"))]
        let (pinned, next) = (state::write_json(&self.keys_file, &enrolled.keys).map(|()| offered)?, String::new());
        token::save(&self.token_file, &enrolled.token)?;
        // This retires any token whose reply was lost. If it fails, the first report does the same.
        let _ = self.client.confirm(&enrolled.token);
        Ok(summary("Enrolled", &enrolled.host, &self.token_file, &pinned) + &next)
    }

    /// Returns what is pinned, and what happens next.
    #[cfg(feature = "manage")]
    fn take_over(
        &self,
        recovered: &RecoveredKey,
        offered: &PinnedKeys,
        is_named: bool,
    ) -> Result<(Fingerprints, String), String> {
        let (drivers, before) = (&mut manage::drivers::enabled(self.settings, "none"), self.options.restoring.before);
        let source = recovered.take_over(self.settings, drivers, (offered, is_named), before)?;
        let pinned = pinned_keys::read(&self.keys_file)?.unwrap_or_default();
        let keys = match source {
            Pinned::AsNamed => "",
            Pinned::FromBackups if pinned_keys::fingerprints(offered)?.check(&pinned).is_ok() => {
                "These are the keys that the lost host had pinned.\n"
            }
            Pinned::FromBackups => {
                "These are the keys that the lost host had pinned. The hub offers others, which are refused.\n"
            }
            Pinned::NotYet => {
                "The hub's keys are not taken. The agent pins those in the backups when it has read them. If they have \
                 none, name yours in operator_keys_file.\n"
            }
        };
        let guests = match self.settings.manage.allows_guests() {
            true => "The agent restores the guests as soon as it runs.\n",
            false => "These settings allow no guests, so none is restored until you add the lost host's.\n",
        };
        Ok((pinned, format!("{keys}{guests}")))
    }

    /// Recovers the backup key. This comes before enrolling, so that a wrong code leaves the old host's token and the
    /// restore window untouched.
    #[cfg(feature = "manage")]
    fn recover_key(&self, request: &Enrol, secret: &Token) -> Result<RecoveredKey, String> {
        let escrows = self.client.escrows(request, secret).map_err(|fault| self.refusal(fault))?;
        let Restoring { code_file, wrapped_keys, .. } = &self.options.restoring;
        let recovered = RecoveredKey::open(self.settings, code_file.as_deref(), wrapped_keys.as_deref(), &escrows);
        recovered.map_err(|fault| format!("{fault}. Nothing was changed"))
    }

    /// A random secret, saved until enrolment succeeds, by which the hub tells a retry from another machine's takeover.
    fn attempt(&self) -> Result<Token, String> {
        if let Ok(earlier) = TokenSource::File(self.attempt_file.clone()).read() {
            return Ok(earlier);
        }
        let attempt = Token::new(state::random_id()?);
        token::save(&self.attempt_file, &attempt).map(|()| attempt)
    }

    fn ask(&self, request: &Enrol, secret: &Token) -> Result<Enrolled, Fault> {
        let mut pauses = PAUSES_MS.into_iter();
        loop {
            let fault = match self.client.enrol(request, secret) {
                Err(fault) if may_pass(&fault) => fault,
                outcome => return outcome,
            };
            let pause_ms = pauses.next().map(|pause| pause.max(fault.retry_after_ms.unwrap_or(0)));
            let Some(pause_ms) = pause_ms.filter(|&pause| pause <= LONGEST_PAUSE_MS) else { return Err(fault) };
            log::warn(&format!("{}; trying again", fault.message));
            thread::sleep(Duration::from_millis(pause_ms.unsigned_abs()));
        }
    }

    fn refusal(&self, fault: Fault) -> String {
        let said = match &fault.refusal {
            Some(refusal) => format!("the hub refused to enrol this host ({}): {}", refusal.code, refusal.message),
            None if fault.stage == Stage::Answered(401) => "something in front of the hub answered 401".into(),
            None => fault.message.clone(),
        };
        if fault.has_code("host_deleted") {
            // That attempt is over for good. The next run is a new one.
            let _ = fs::remove_file(&self.attempt_file);
        }
        if fault.has_code("fingerprint_mismatch") {
            format!("{said}. {}", self.mismatch_advice())
        } else if may_pass(&fault) {
            format!("{said}. It is safe to run the same command again")
        } else {
            said
        }
    }

    fn mismatch_advice(&self) -> String {
        match self.options.fingerprints {
            Some(_) => "Nothing was pinned".into(),
            None => format!(
                "They are compared with those pinned in {}: to replace these, give the new keys' fingerprints",
                self.keys_file.display()
            ),
        }
    }
}

fn may_pass(fault: &Fault) -> bool {
    matches!(fault.stage, Stage::Lookup | Stage::Connection | Stage::Answered(429 | 500..))
}

fn summary(outcome: &str, host: &str, token_file: &Path, pinned: &Fingerprints) -> String {
    let headline = one_line(&format!("{outcome} as {host:.200}. The token is in {}", token::shown(token_file)));
    format!("{headline}\nPinned keys:\n{}", pinned_keys::describe(pinned))
}
