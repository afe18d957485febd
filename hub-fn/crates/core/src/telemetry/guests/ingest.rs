//! `POST /report`: validates a guest's own report, and stores it in the guest's head.

use std::collections::BTreeSet;

use cairn_model::{ApiError, ApiResult, GuestId, fields::cut};
use cairn_protocol::{
    Timestamp,
    guest::{App, GuestReceipt, GuestReport, MAX_ENTRIES},
    limits::{self, LimitExceeded},
    report::Cpu,
    series::Metric,
};
use cairn_store::Edit;

use super::head::{self, Head};
use crate::platform::{Call, Json, access::calling, heartbeat, settings};

/// The longest name, version, state or level. Longer ones are truncated.
pub(super) const MAX_WORD_CHARS: usize = 100;
const MAX_METRICS: usize = 32;

pub async fn report(call: Call, Json(report): Json<GuestReport>) -> ApiResult<Json<GuestReceipt>> {
    let (host, name, member) = calling(&call)?;
    let (id, now, report) = (GuestId::new(&host.id, name), call.now, checked(report)?);
    let settings = settings::cached(&call.hub).await?;
    let rate = settings.report_rate();
    let stored = call.hub.records.load(&head::key(&id)).await?;
    let has_old_issues = stored.as_ref().is_some_and(|stored| stored.data().issues.has_old(now));
    let time = heartbeat::trusted_time_if(has_old_issues, &call.hub, now).await?;
    let edit = |head: Option<Head>| {
        let own = head.filter(|head| head.is_of(&host.incarnation, &member.durable_id));
        let mut head = own.unwrap_or_else(|| Head::blank(&host.incarnation, &member.durable_id));
        head.rate_limit = head.rate_limit.spend(rate, now).map_err(|wait| ApiError::rate_limited("reports", wait))?;
        head.issues.forget_old(&time);
        take_in(&mut head, report.clone(), now);
        ApiResult::Ok(Edit::write(head, ()))
    };
    call.hub.records.update_from(&head::key(&id), stored, edit).await?;
    Ok(Json(GuestReceipt {
        guest: id.to_string(),
        host: host.id.to_string(),
        customer: host.id.customer().to_string(),
        received_at: now,
        report_seconds: settings.directives(host).report_seconds,
    }))
}

fn take_in(head: &mut Head, report: GuestReport, now: Timestamp) {
    let GuestReport { controller_version, cpu, memory, apps, allowed_countries, issues, batch_id } = report;
    head.issues.take_in(batch_id.as_deref(), &issues.unwrap_or_default(), now);
    head.day_history.note(Metric::CpuUsed.name(), cpu.as_ref().and_then(|cpu| cpu.used_pct), now);
    head.day_history.note(Metric::MemoryUsed.name(), memory.as_ref().and_then(|memory| memory.used_pct()), now);
    // A report that a later one has just overtaken is ignored. A larger difference means that the clock was set back.
    if (1..60_000).contains(&head.last_seen_at.millis_since(now)) {
        return;
    }
    head.last_seen_at = now;
    head.controller_version = controller_version.or(head.controller_version.take());
    head.cpu = cpu.or(head.cpu.take());
    head.memory = memory.or(head.memory.take());
    head.apps = apps.or(head.apps.take());
    head.allowed_countries = allowed_countries.or(head.allowed_countries.take());
}

/// Refuses invalid values, and truncates texts that are merely too long.
fn checked(report: GuestReport) -> ApiResult<GuestReport> {
    within("apps", report.apps.as_ref().map_or(0, Vec::len), MAX_ENTRIES)?;
    within("issues", report.issues.as_ref().map_or(0, Vec::len), MAX_ENTRIES)?;
    check_share("cpu.used_pct", report.cpu.as_ref().and_then(|cpu| cpu.used_pct))?;
    Ok(GuestReport {
        controller_version: word(report.controller_version),
        cpu: report.cpu.map(|cpu| Cpu { model: word(cpu.model.clone()), ..cpu }),
        apps: report.apps.map(checked_apps).transpose()?,
        allowed_countries: report.allowed_countries.map(checked_countries).transpose()?,
        ..report
    })
}

fn checked_apps(reported: Vec<App>) -> ApiResult<Vec<App>> {
    let mut apps = Vec::<App>::new();
    for App { name, version, state, cpu_pct, memory_bytes, metrics } in reported {
        let name = word(Some(name)).ok_or_else(|| ApiError::invalid("apps: an app needs a name"))?;
        if apps.iter().any(|other| other.name == name) {
            return Err(ApiError::invalid(format!("apps: two are named {name:?}")));
        }
        check_share(&format!("apps: the cpu_pct of {name:?}"), cpu_pct)?;
        within("metrics of one app", metrics.as_ref().map_or(0, |metrics| metrics.len()), MAX_METRICS)?;
        if !metrics.iter().flatten().all(|(_, value)| limits::is_storable(*value)) {
            return Err(ApiError::invalid(format!("apps: a metric of {name:?} is beyond the limit of 1e30")));
        }
        let metrics =
            metrics.map(|all| all.into_iter().map(|(key, value)| (cut(&key, MAX_WORD_CHARS), value)).collect());
        apps.push(App { name, version: word(version), state: word(state), cpu_pct, memory_bytes, metrics });
    }
    Ok(apps)
}

/// One bad code refuses the whole list, since dropping it would lock out the country that was meant.
fn checked_countries(codes: Vec<String>) -> ApiResult<Vec<String>> {
    let code = |text: &String| match text.trim() {
        code if code.len() == 2 && code.bytes().all(|byte| byte.is_ascii_alphabetic()) => Ok(code.to_ascii_uppercase()),
        _ => Err(ApiError::invalid(format!(
            "allowed_countries: {:?} is not a code of two letters, such as HU",
            cut(text, 40)
        ))),
    };
    let codes: BTreeSet<String> = codes.iter().map(code).collect::<ApiResult<_>>()?;
    within("allowed_countries", codes.len(), MAX_ENTRIES)?;
    Ok(codes.into_iter().collect())
}

fn word(text: Option<String>) -> Option<String> {
    text.map(|text| cut(&text, MAX_WORD_CHARS)).filter(|text| !text.is_empty())
}

fn check_share(what: &str, share: Option<f64>) -> ApiResult<()> {
    if share.is_some_and(|share| !(0.0..=100.0).contains(&share)) {
        return Err(ApiError::invalid(format!("{what} is a share of what the guest may use, from 0 to 100")));
    }
    Ok(())
}

fn within(what: &'static str, found: usize, limit: usize) -> ApiResult<()> {
    if found > limit { Err(ApiError::too_large(LimitExceeded { what, found, limit }.to_string())) } else { Ok(()) }
}
