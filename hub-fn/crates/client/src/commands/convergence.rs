//! `cairn desired status`, and the wait for a host to converge.

use std::{
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use cairn_core::{
    control::desired::convergence::{Convergence, State},
    workflows::ingest::undo_command,
};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::{
    api::{Api, member},
    cells::{bytes, text, text_or, time, time_or_never},
    failure::Exit,
    output::{Column, Output, fields, items, remark, table},
    times::Length,
};

const FIRST_PAUSE: Duration = Duration::from_millis(200);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
const USUAL_WAIT_SECONDS: i64 = 600;

const PROGRESS: &[Column] = &[
    ("Host", |status| text(&status["host"])),
    ("State", |status| State::deserialize(&status["state"]).unwrap_or(State::Unknown).words().into()),
    ("Because", |status| text(&status["message"])),
    ("Last seen", |status| time_or_never(&status["last_seen_at"])),
    ("Desired generation", |status| text(&status["desired_generation"])),
];

const ACCOUNT: &[Column] = &[
    ("Agent holds", |status| text(&status["management"]["desired"]["generation"])),
    ("Converged generation", |status| text_or(&status["management"]["converged_generation"], "none")),
    ("Allowed images", |status| text(&status["management"]["policy"]["docker_images"])),
];

const PROBLEMS: &[Column] = &[("Problem", text)];

const ITEMS: &[Column] = &[
    ("Item", |item| text(&item["item"])),
    ("State", |item| text(&item["state"])),
    ("Message", |item| text(&item["message"])),
];

const PAST_ITEMS: &[Column] = &[ITEMS[0], ("State", |item| format!("was {}", text(&item["state"]))), ITEMS[2]];

const UNDO_POINTS: &[Column] = &[
    ("Undo point of", |point| text(&point["guest"])),
    ("Taken", |point| time(&point["taken_at"])),
    ("Before", |point| text(&point["before"])),
    ("Kept until", |point| time(&point["kept_until"])),
    ("Size", |point| bytes(&point["size_bytes"])),
    ("To go back, on the host", |point| undo_command(&text(&point["guest"]), &text(&point["id"]))),
];

#[derive(clap::Args)]
pub struct Wait {
    /// Wait until the host has converged, and exit 8 if it does not
    #[arg(long)]
    wait: bool,
    /// How long to wait [default: 10m]
    #[arg(long, value_name = "LENGTH", requires = "wait")]
    timeout: Option<Length>,
}

/// Fails unless the host is converged.
pub fn status(api: &Api, output: Output, host: &str, wait: &Wait) -> Result<()> {
    let (host, convergence) = wait.for_end(api, host, None)?;
    let management = &host["report"]["management"];
    let status = json!({
        "host": host["id"], "state": convergence.state, "message": convergence.message,
        "last_seen_at": host["last_seen_at"], "desired_generation": host["desired_generation"],
        "management": management,
    });
    output.either(&status, || {
        let of_items = if convergence.state.has_current_items() { ITEMS } else { PAST_ITEMS };
        let tables = [("items", of_items), ("problems", PROBLEMS), ("undo_points", UNDO_POINTS)];
        let tables = tables.into_iter().filter(|(list, _)| !items(&management[list]).is_empty());
        let tables = tables.map(|(list, columns)| format!("\n\n{}", table(items(&management[list]), columns)));
        let columns = [PROGRESS, if management.is_null() { &[] } else { ACCOUNT }].concat();
        fields(&status, &columns) + &tables.collect::<String>()
    })?;
    require_converged(&convergence)
}

impl Wait {
    /// For a command that has published `generation`, or found it in force. Does nothing without `--wait`.
    pub fn for_generation(&self, api: &Api, host: &str, generation: &Value) -> Result<()> {
        if self.wait {
            require_converged(&self.for_end(api, host, Some(generation))?.1)?;
            remark(&format!("{host} has converged to generation {generation}."));
        }
        Ok(())
    }

    /// The host as it was last read. A hub that fails to answer is asked again for as long as there is time.
    fn for_end(&self, api: &Api, host: &str, generation: Option<&Value>) -> Result<(Value, Convergence)> {
        let seconds = if self.wait { self.timeout.map_or(USUAL_WAIT_SECONDS, |it| it.seconds) } else { 0 };
        let (path, began, longest) = (member("/hosts", host)?, Instant::now(), Duration::from_secs(seconds as u64));
        let (mut pause, mut told) = (FIRST_PAUSE, None);
        loop {
            let has_time = began.elapsed() < longest;
            match api.get(&path) {
                Err(error) if has_time && Exit::of(&error) == Exit::Unavailable => {}
                read => {
                    let read = read?;
                    let now = Convergence::deserialize(&read["convergence"])
                        .context("the hub is older than this program: upgrade it")?;
                    let in_force = &read["desired_generation"];
                    if let Some(own) = generation.filter(|own| *own != in_force) {
                        return Err(Exit::Conflict.because(format!("generation {in_force} has replaced {own}")));
                    }
                    if now.state.is_final() || !has_time {
                        return Ok((read, now));
                    }
                    if told.as_ref() != Some(&now) {
                        remark(&in_words(told.insert(now)));
                    }
                }
            }
            thread::sleep(pause.min(longest.saturating_sub(began.elapsed())));
            pause = LONGEST_PAUSE.min(pause * 3 / 2);
        }
    }
}

fn require_converged(convergence: &Convergence) -> Result<()> {
    if convergence.state == State::Converged { Ok(()) } else { Err(Exit::Unhealthy.because(in_words(convergence))) }
}

fn in_words(Convergence { state, message }: &Convergence) -> String {
    format!("{} ({message})", state.words())
}
