//! Plays the fleet's past in rounds: hosts are added, all of them report, and the sweep runs.

use std::sync::Arc;

use cairn_core::{
    platform::{Hub, access::users, password::NewPassword},
    sweep,
};
use cairn_model::{DAY, HOUR};
use cairn_protocol::Timestamp;
use futures_util::{StreamExt, TryStreamExt, stream};

use super::{StageClock, cast, client::Client, operator, reporter::Reporter, rules};
use crate::router::router;

const HOSTS_AT_ONCE: usize = 8;
const FIRST_DAYS_AGO: i64 = 32;
/// Sweeps before the first round, in hours before it. They slow down by degrees, or the hub would take the days between
/// rounds for a jump of its clock.
const WARMING_UP_HOURS: [i64; 8] = [80, 79, 78, 75, 72, 63, 54, 27];
/// When the desired state is edited. It must be one of [`rounds`].
const EDITED_SECONDS_AGO: i64 = 40 * 60;

/// When each round is, in seconds before the present.
///
/// No gap is longer than one sweep can roll up. The gaps only shrink, since the hub takes a sudden long gap for its own
/// outage and then raises no alert about silent hosts.
fn rounds() -> impl Iterator<Item = i64> {
    let days = (1..=FIRST_DAYS_AGO / 2).rev().map(|pair| 2 * pair * DAY);
    days.chain([1500, 900, 540, 360, 300, 240, 180, 120, 80, 40, 5, 0].map(|minutes| minutes * 60))
}

pub async fn play(
    hub: &Arc<Hub>,
    clock: &StageClock,
    password: &NewPassword,
    hosts: usize,
) -> anyhow::Result<Vec<Reporter>> {
    let (origin, router) = (hub.clock.now(), router(hub.clone()));
    let log_in = || Client::log_in(router.clone(), password);
    for hours in WARMING_UP_HOURS {
        clock.set(Some(origin.plus_seconds(-FIRST_DAYS_AGO * DAY - hours * HOUR)));
        sweep::sweep(hub, sweep::Part::WHOLE).await?;
    }
    clock.set(Some(origin.plus_seconds(-FIRST_DAYS_AGO * DAY)));
    users::create_first_admin(hub, password).await?;
    operator::add_customers(&log_in().await?).await?;

    let (mut waiting, mut reporters) = (cast::fleet(hosts, origin), Vec::new());
    let has_managed_host = waiting.iter().any(|machine| machine.name == cast::MANAGED);
    for ago in rounds() {
        let now = origin.plus_seconds(-ago);
        clock.set(Some(now));
        let arrivals: Vec<_> = waiting.extract_if(.., |machine| machine.age_seconds >= ago).collect();
        if !arrivals.is_empty() {
            // A login does not last a month, so each round makes its own.
            let admin = log_in().await?;
            for machine in arrivals {
                let client = operator::add_host(&admin, &machine).await?;
                let mut manager = None;
                if machine.name == cast::MANAGED {
                    manager = Some(operator::manage(&admin, &machine, &*hub.entropy).await?);
                }
                reporters.push(Reporter::new(machine, client, manager));
            }
        }
        if has_managed_host && ago == EDITED_SECONDS_AGO {
            operator::edit_desired_state(&log_in().await?).await?;
        }
        reporters = report_all(reporters, now).await?;
        sweep::sweep(hub, sweep::Part::WHOLE).await?;
    }
    operator::add_credentials(&log_in().await?).await?;
    if has_managed_host {
        rules::add(&log_in().await?).await?;
    }
    Ok(reporters)
}

/// On tasks of their own, so that every core works.
async fn report_all(reporters: Vec<Reporter>, now: Timestamp) -> anyhow::Result<Vec<Reporter>> {
    let report = |mut reporter: Reporter| async move {
        tokio::spawn(async move { reporter.catch_up(now).await.map(|()| reporter) }).await?
    };
    stream::iter(reporters).map(report).buffered(HOSTS_AT_ONCE).try_collect().await
}
