//! Checks a request for a rule, and fills in what it leaves out from the kind's defaults.

use cairn_model::{
    ApiError, ApiResult, CustomerId, Given, HostId, RecordId, Tag,
    alerts::{
        Direction, Kind, Severity, Terms,
        rule::{AlertRule, SubjectPattern},
        terms::{DayCount, DayOfMonth, ForSeconds},
    },
    calendar::ClockTime,
    fields::Silence,
    settings::check_order,
};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

const MAX_LEVEL: f64 = 1e9;

/// What is left out is as in the kind's built-in rule. With no `host`, `tag` or `customer`, it is for the whole
/// fleet, or for the customer that the caller is limited to.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "NewAlertRule")]
pub struct NewRule {
    kind: Kind,
    pub(super) host: Option<HostId>,
    tag: Option<Tag>,
    /// All its hosts, or with `tag` those that have the tag.
    pub(super) customer: Option<CustomerId>,
    /// For a tag that no host has: true accepts it, and false refuses it. By default it is refused if it looks misspelt.
    pub(super) allow_unmatched: Option<bool>,
    subject: Option<SubjectPattern>,
    enabled: Option<bool>,
    /// Null for no such level.
    #[serde(default)]
    warning: Given<Option<f64>>,
    /// Null for no such level.
    #[serde(default)]
    critical: Given<Option<f64>>,
    clear: Option<f64>,
    severity: Option<Severity>,
    for_seconds: Option<ForSeconds>,
    stale_after_seconds: Option<Silence>,
    down_after_seconds: Option<Silence>,
    quota_bytes: Option<u64>,
    reset_day: Option<DayOfMonth>,
    direction: Option<Direction>,
    deadline: Option<ClockTime>,
    every_days: Option<DayCount>,
}

impl NewRule {
    pub fn complete(self, id: RecordId) -> ApiResult<AlertRule> {
        let kind = self.kind.family();
        let default = kind.defaults();
        self.check_target(kind)?;
        let [warning, critical, clear] = self.levels(kind, default)?;
        let terms = Terms {
            enabled: self.enabled.unwrap_or(true),
            warning,
            critical,
            clear,
            severity: self.severity.or(default.severity),
            for_seconds: self.for_seconds.or(default.for_seconds),
            stale_after_seconds: self.stale_after_seconds,
            down_after_seconds: self.down_after_seconds,
            quota_bytes: self.quota_bytes,
            reset_day: self.reset_day.or(default.reset_day),
            direction: self.direction.or(default.direction),
            deadline: self.deadline.or(default.deadline.clone()),
            every_days: self.every_days.or(default.every_days),
        };
        check_terms(kind, &terms)?;
        let Self { host, tag, customer, subject, .. } = self;
        Ok(AlertRule { id, kind, host, tag, customer, subject, terms })
    }

    fn check_target(&self, kind: Kind) -> ApiResult<()> {
        let for_fleet = self.host.is_none() && self.tag.is_none() && self.customer.is_none();
        let has_times = self.stale_after_seconds.or(self.down_after_seconds).is_some();
        Err(ApiError::invalid(match kind {
            _ if self.host.is_some() && self.tag.is_some() => "give a host or a tag, not both".into(),
            _ if self.subject.is_some() && kind.subject().is_none() => format!("{} has no subjects", kind.name()),
            Kind::HostDown if for_fleet && has_times => {
                "the fleet's stale_after_seconds and down_after_seconds are settings; a rule needs a host, a tag or a \
                 customer"
                    .into()
            }
            _ if !for_fleet && !kind.is_about_a_host() => {
                format!("{} is about no host, so it takes no host, tag or customer", kind.name())
            }
            _ => return Ok(()),
        }))
    }

    /// A built-in level that would be out of order with a given one is dropped.
    fn levels(&self, kind: Kind, default: &Terms) -> ApiResult<[Option<f64>; 3]> {
        let (given_warning, given_critical) = (self.warning.0.flatten(), self.critical.0.flatten());
        let (Some(default_first), Some(default_clear)) = (default.warning, default.clear) else {
            return Ok([given_warning, given_critical, self.clear]);
        };
        let is_before = |a: Option<f64>, b: Option<f64>| a.zip(b).is_none_or(|(a, b)| (b - a) * kind.sign() > 0.0);
        let warning = self.warning.0.unwrap_or(default.warning.filter(|_| is_before(default.warning, given_critical)));
        let critical =
            self.critical.0.unwrap_or(default.critical.filter(|_| is_before(given_warning, default.critical)));
        let first = warning.or(critical).ok_or_else(|| {
            ApiError::invalid("a rule needs a warning or a critical level; to turn it off, set enabled to false")
        })?;
        let clear = self.clear.unwrap_or((first * default_clear / default_first * 100.0).round() / 100.0);
        if [warning, critical, Some(clear)].iter().flatten().any(|level| !(0.0..=MAX_LEVEL).contains(level)) {
            return Err(ApiError::invalid("a level is from 0 to 1,000,000,000"));
        }
        if !is_before(warning, critical) || (self.clear.is_some() && is_before(Some(first), Some(clear))) {
            let way = if kind.sign() > 0.0 { "rise" } else { "fall" };
            return Err(ApiError::invalid(format!("the levels must {way} from clear to warning to critical")));
        }
        Ok([warning, critical, Some(clear)])
    }
}

fn check_terms(kind: Kind, terms: &Terms) -> ApiResult<()> {
    if let Some((field, _)) = json!(terms).as_object().into_iter().flatten().find(|(field, _)| !kind.takes(field)) {
        return Err(ApiError::invalid(format!("a rule for {} has no {field}", kind.name())));
    }
    if kind == Kind::TrafficQuota && terms.enabled && terms.quota_bytes.unwrap_or(0) == 0 {
        return Err(ApiError::invalid("a rule for traffic_quota needs quota_bytes above 0"));
    }
    terms.stale_after_seconds.zip(terms.down_after_seconds).map_or(Ok(()), |(stale, down)| check_order(stale, down))
}

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;

    fn complete(request: Value) -> Result<AlertRule, String> {
        let request: NewRule = serde_json::from_value(request).unwrap();
        request.complete("rule".parse().unwrap()).map_err(|error| format!("{error:?}"))
    }

    #[test]
    fn a_rule_that_names_only_its_kind_has_the_defaults() {
        for kind in Kind::with_rules() {
            let rule = complete(json!({"kind": kind, "enabled": false})).unwrap();
            assert_eq!(rule.terms, Terms { enabled: false, ..kind.defaults().clone() }, "{kind:?}");
        }
    }

    #[test]
    fn a_subject_that_could_never_match_is_refused() {
        assert!(complete(json!({"kind": "escrow_missing", "subject": "*"})).unwrap_err().contains("has no subjects"));
        assert!(complete(json!({"kind": "backup_failed", "subject": "*"})).is_ok());
    }
}
