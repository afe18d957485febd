//! Tells a hub's first channel of the alerts that are open. Their notices had nowhere to go when they were raised.

use cairn_model::{
    ApiResult,
    alerts::{Event, Notice},
};

use super::enqueue::enqueue;
use crate::{
    monitor::{
        alerts::{silences, view::AlertView},
        fleet::Fleet,
    },
    platform::Call,
};

pub async fn tell_what_is_open(call: &Call) -> ApiResult<()> {
    let (fleet, silences) = (Fleet::read(call, None).await?, silences::read(&call.hub).await?);
    let unheard = fleet.alerts().filter(|(alert, tags)| {
        alert.notified && alert.acknowledged.is_none() && !silences.cover(alert, tags, call.now)
    });
    let notice = |(AlertView { id, kind, severity, host, subject, value, summary, since, .. }, _)| Notice {
        id: format!("{id}-open"),
        alert_id: id,
        at: call.now,
        event: Event::Raised,
        kind,
        severity,
        host,
        subject,
        value,
        since,
        summary,
        details: Vec::new(),
        log: None,
        announced: Vec::new(),
        hold_until: None,
    };
    enqueue(&call.hub, &Vec::from_iter(unheard.map(notice))).await?;
    call.hub.due.deliver_by(call.now);
    Ok(())
}
