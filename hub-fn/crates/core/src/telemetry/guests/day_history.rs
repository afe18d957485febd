//! A guest's last day of CPU and memory, in five-minute steps. It lives in the head, so it costs no request.

use std::collections::{BTreeMap, BTreeSet};

use cairn_model::{DAY, periods};
use cairn_protocol::Timestamp;
use serde::{Deserialize, Serialize};

use crate::telemetry::history::query::{Chart, Series};

const STEP_SECONDS: i64 = 300;

/// By series, and then by the second at which the step begins.
#[derive(Default, Serialize, Deserialize)]
pub struct DayHistory(BTreeMap<String, BTreeMap<i64, Step>>);

/// The minimum, sum and maximum, in tenths of a percent, and the number of readings.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Step(u64, u64, u64, u64);

impl DayHistory {
    pub(super) fn note(&mut self, series: &str, percent: Option<f64>, now: Timestamp) {
        let steps = self.0.entry(series.into()).or_default();
        let Some(tenths) = percent.map(|percent| (percent.clamp(0.0, 100.0) * 10.0).round() as u64) else { return };
        let step = steps.entry(now.floor(STEP_SECONDS).seconds()).or_insert(Step(tenths, 0, tenths, 0));
        *step = Step(step.0.min(tenths), step.1 + tenths, step.2.max(tenths), step.3 + 1);
        periods::keep_around(steps, now.seconds(), (DAY / STEP_SECONDS) as usize);
    }

    pub fn chart(&self, now: Timestamp) -> Chart {
        let from = now.plus_seconds(-DAY);
        let seconds = self.0.values().flat_map(BTreeMap::keys).copied();
        let seconds: BTreeSet<i64> =
            seconds.filter(|second| (from.seconds() + 1..=now.seconds()).contains(second)).collect();
        let column = |steps: &BTreeMap<i64, Step>, tenths: fn(&Step) -> f64| {
            seconds.iter().map(|second| steps.get(second).map(|step| tenths(step).round() / 10.0)).collect()
        };
        let series = self.0.iter().filter(|(_, steps)| seconds.iter().any(|second| steps.contains_key(second)));
        let series = series.map(|(name, steps)| {
            let mean = column(steps, |step| step.1 as f64 / step.3.max(1) as f64);
            (name.clone(), Series { min: column(steps, |it| it.0 as f64), mean, max: column(steps, |it| it.2 as f64) })
        });
        let readings = |second| self.0.values().filter_map(|steps| Some(steps.get(second)?.3)).max().unwrap_or(0);
        Chart {
            from,
            to: now,
            step_seconds: STEP_SECONDS,
            complete: true,
            at: seconds.iter().copied().map(Timestamp::from_seconds).collect(),
            samples: seconds.iter().map(readings).collect(),
            series: series.collect(),
        }
    }
}
