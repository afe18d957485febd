//! `cairn desired status`, and the wait for a host to converge.

use std::{
    thread,
    time::{Duration, Instant},
};

use cairn_core::{
    control::desired::convergence::{Convergence, State},
    workflows::{hosts::api::HostDetail, ingest::undo_command},
};
use cairn_protocol::{
    Timestamp,
    orders::{Item, Management, UndoPoint},
};
use serde::Serialize;

use crate::prelude::*;

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
const USUAL_WAIT_SECONDS: i64 = 600;

const PROGRESS: &[Column<Status>] = &[
    ("Host", |status| text(&status.host)),
    ("State", |status| status.convergence.state.words().into()),
    ("Because", |status| text(&status.convergence.message)),
    ("Last seen", |status| time_or_never(status.last_seen_at)),
    ("Desired generation", |status| text(status.desired_generation)),
];

const MANAGEMENT: &[Column<Status>] = &[
    ("Agent holds", |Status { management, .. }| text(field!(management.desired?.generation))),
    ("Converged generation", |Status { management, .. }| text_or(field!(management.converged_generation), "none")),
    ("Allowed images", |Status { management, .. }| text(field!(management.policy.docker_images))),
];

const PROBLEMS: Columns<String> = &[("Problem", |problem| text(problem))];

const ITEMS: Columns<Item> = &[
    ("Item", |item| text(field!(item.item))),
    ("State", |item| text(field!(item.state))),
    ("Message", |item| text(field!(item.message))),
];

const PAST_ITEMS: Columns<Item> = &[ITEMS[0], ("State", |item| format!("was {}", field!(item.state))), ITEMS[2]];

const UNDO_POINTS: Columns<UndoPoint> = &[
    ("Undo point of", |point| text(field!(point.guest))),
    ("Taken", |point| time(field!(point.taken_at))),
    ("Before", |point| text(field!(point.before))),
    ("Kept until", |point| time(field!(point.kept_until))),
    ("Size", |point| bytes(field!(point.size_bytes))),
    ("To go back, on the host", |point| undo_command(&text(field!(point.guest)), &text(field!(point.id)))),
];

/// What `cairn desired status --json` prints.
#[derive(Serialize)]
struct Status {
    host: Reply<HostId>,
    #[serde(flatten)]
    convergence: Convergence,
    last_seen_at: Option<Timestamp>,
    desired_generation: Option<u64>,
    management: Reply<Management>,
}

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
    let status = Status {
        host: field!(host.view.id),
        convergence,
        last_seen_at: field!(host.view.last_seen_at).into(),
        desired_generation: field!(host.desired_generation).get(),
        management: field!(host.report?.management?),
    };
    let Status { convergence, management, .. } = &status;
    output.either(&status, || {
        let of_items = if convergence.state.has_current_items() { ITEMS } else { PAST_ITEMS };
        sections([
            Some(fields(&status, &[PROGRESS, if management.is_null() { &[] } else { MANAGEMENT }].concat())),
            table_if_any(&field!(management.items).each(), of_items),
            table_if_any(&field!(management.problems).each(), PROBLEMS),
            table_if_any(&field!(management.undo_points).each(), UNDO_POINTS),
        ])
    })?;
    require_converged(convergence)
}

impl Wait {
    /// For a command that has published `generation`, or found it in force. Does nothing without `--wait`.
    pub fn for_generation(&self, api: &Api, host: &str, generation: u64) -> Result<()> {
        if self.wait {
            require_converged(&self.for_end(api, host, Some(generation))?.1)?;
            remark(&format!("{host} has converged to generation {generation}."));
        }
        Ok(())
    }

    /// Polls the host until its state is final or the time is up. It retries a hub that does not answer.
    fn for_end(&self, api: &Api, host: &str, generation: Option<u64>) -> Result<(Reply<HostDetail>, Convergence)> {
        let seconds = if self.wait { self.timeout.map_or(USUAL_WAIT_SECONDS, |it| it.seconds) } else { 0 };
        let (began, longest) = (Instant::now(), Duration::from_secs(seconds as u64));
        let (mut pause, mut told) = (FIRST_PAUSE, None);
        loop {
            let has_time = began.elapsed() < longest;
            match api.call_on(routes::SHOW_HOST, host, ()) {
                Err(error) if has_time && Exit::of(&error) == Exit::Unavailable => {}
                read => {
                    let read = read?;
                    let now =
                        field!(read.convergence).get().context("the hub is older than this program: upgrade it")?;
                    let in_force = field!(read.desired_generation);
                    if let Some(own) = generation.filter(|own| !in_force.is(*own)) {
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
            pause = LONGEST_PAUSE.min(pause * 9 / 8);
        }
    }
}

fn require_converged(convergence: &Convergence) -> Result<()> {
    if convergence.state == State::Converged { Ok(()) } else { Err(Exit::Unhealthy.because(in_words(convergence))) }
}

fn in_words(Convergence { state, message }: &Convergence) -> String {
    format!("{} ({message})", state.words())
}
